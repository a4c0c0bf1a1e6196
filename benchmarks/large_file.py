"""Time and memory of reading large loan files: python -m benchmarks.large_file

Each reading has a process of its own, so that its peak memory is its own. The yardstick is
pandas reading the same file as text, which checks and converts nothing.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

from rarecredit.portfolio.loan_file import read_portfolio

FORMS = ("plain", "formatted")


def write_book(path: Path, rows: int, form: str) -> None:
    """`formatted` has semicolons, decimal commas, thousands points, euro and percent signs."""
    rng = np.random.default_rng(1)
    swap = str.maketrans(".,", ",.")
    exposures, pds = rng.lognormal(11, 1.5, rows), rng.uniform(0.0001, 0.1, rows)
    with path.open("w", encoding="utf-8") as file:
        file.write(
            ("," if form == "plain" else ";").join(("id", "sector", "exposure", "pd", "lgd"))
        )
        for row, (exposure, p, lgd) in enumerate(
            zip(exposures, pds, rng.random(rows), strict=True)
        ):
            line = f"\nL{row},Sector {row % 20},{exposure:.2f},{p:.7f},{lgd:.3f}"
            if form == "formatted":
                line = f"\nL{row};Sector {row % 20};{exposure:,.2f} €;{p:.5%};{lgd:.1%}"
                line = line.translate(swap)
            file.write(line)


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def measure(path: Path, form: str, ours: bool) -> tuple[float, int]:
    """CPU seconds, and the growth of the peak memory in bytes."""
    memory, start = _peak_bytes(), time.process_time()
    if ours:
        read_portfolio(path)
    else:
        pd.read_csv(path, sep="," if form == "plain" else ";", dtype=object, na_filter=False)
    return time.process_time() - start, _peak_bytes() - memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="rows of the larger file")
    largest = parser.parse_args().rows
    lines = []
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "loans.csv"
        for form in FORMS:
            for rows in (largest // 4, largest):
                pool.apply(write_book, (path, rows, form))
                seconds, memory = pool.apply(measure, (path, form, True))
                pandas_seconds, pandas_memory = pool.apply(measure, (path, form, False))
                size = path.stat().st_size
                ratios = seconds / pandas_seconds, memory / max(pandas_memory, 1), memory / size
                lines.append((form, rows, size / 1e6, seconds, memory / 1e6, *ratios))
    headers = ("form", "rows", "file MB", "CPU s", "memory MB")
    ratio_headers = ("time / pandas", "memory / pandas", "memory / file")
    print(tabulate(lines, (*headers, *ratio_headers), floatfmt=".1f", intfmt=","))


if __name__ == "__main__":
    main()
