"""Time and memory of reading large loan files, beside release 0.2.0.

Each reading has a process of its own, so that its peak memory is its own.
"""

import argparse
import gzip
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

import rarecredit
from benchmarks.release import MOST_WORSE, peak_bytes, side_by_side

_ROWS = 1_000_000


def write_files(folder: Path, rows: int) -> None:
    """`formatted` has semicolons, decimal commas, thousands points, euro and percent signs."""
    rng = np.random.default_rng(1)
    exposures, lgds = rng.lognormal(11, 1.5, rows), rng.random(rows)
    pds = rng.uniform(0.0001, 0.1, rows // 4)
    lines = {
        "plain": ["id,obligor,sector,exposure,pd,lgd"],
        "formatted": ["id;obligor;sector;exposure;pd;lgd"],
        "loans": ["id,obligor,exposure,lgd"],
        "issuers": ["obligor,sector,pd", *(f"C{k},S{k % 20},{p:.7f}" for k, p in enumerate(pds))],
    }
    swap = str.maketrans(".,", ",.")
    for row, (exposure, lgd) in enumerate(zip(exposures, lgds, strict=True)):
        k = row % len(pds)
        lines["plain"].append(f"L{row},C{k},S{k % 20},{exposure:.2f},{pds[k]:.7f},{lgd:.3f}")
        lines["loans"].append(f"L{row},C{k},{exposure:.2f},{lgd:.3f}")
        line = f"L{row};C{k};S{k % 20};{exposure:,.2f} €;{pds[k]:.5%};{lgd:.1%}"
        lines["formatted"].append(line.translate(swap))
    for name, texts in lines.items():
        (folder / f"{name}.csv").write_text("\n".join(texts), encoding="utf-8")
    (folder / "plain.gz").write_bytes(gzip.compress((folder / "plain.csv").read_bytes(), 1))


def measure(path: Path, options: dict[str, Any]) -> tuple[float, int, str]:
    """CPU seconds, the growth of the peak memory in bytes, and the portfolio's digest."""
    memory, start = peak_bytes(), time.process_time()
    portfolio = rarecredit.read_portfolio(path, **options)
    return time.process_time() - start, peak_bytes() - memory, portfolio.digest


def main(words: Sequence[str] = ()) -> None:
    from benchmarks.large_file import measure  # By a name that the workers can import.
    from benchmarks.measure import target  # It imports more than the release has.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=_ROWS)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest one counts")
    arguments, lines = parser.parse_args(words), []
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name), arguments.rows)
        join = {"join": [{"file": str(folder / "issuers.csv"), "on": "obligor"}]}
        for form, file, options in (
            ("plain", "plain.csv", {}),
            ("formatted", "formatted.csv", {}),
            ("gzip", "plain.gz", {}),
            ("joined", "loans.csv", join),
        ):
            work, runs = partial(measure, folder / file, options), []
            for _ in range(arguments.repeats):
                with side_by_side() as pair:
                    runs.append(pair.run(work))
            before, now = (min(side) for side in zip(*runs, strict=True))
            if before[2] != now[2]:
                sys.exit(f"{form}: the two read different loans.")
            target(f"{form}: time over the release's", now[0] / before[0], most=MOST_WORSE)
            size = (folder / file).stat().st_size
            lines.append((form, size / 1e6, now[0], before[0], now[1] / 1e6, before[1] / 1e6))
    headers = ("form", "file MB", "CPU s", "release", "memory MB", "release")
    print(tabulate(lines, headers, floatfmt=".1f"))


if __name__ == "__main__":
    from benchmarks.measure import missed

    main(sys.argv[1:])
    sys.exit(bool(missed))
