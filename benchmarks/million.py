"""Every contribution of a million loans in 20 sectors, with random LGDs, at 99.9%.

Each size has a process of its own, for its peak memory. Times are CPU seconds on one core, and
computing is all of `estimate`: binding the model, the method, and the frames of results.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import rarecredit
from benchmarks import sector_books
from benchmarks.release import peak_bytes, side_by_side

_PRECISION, _LGD_SD = 0.01, 0.25


def reading_seconds(path: Path) -> float:
    started = time.process_time()
    rarecredit.read_portfolio(path)
    return time.process_time() - started


def _compute(small: Path, path: Path, matrix: str) -> dict[str, Any]:
    model = {"kind": "gaussian", "factor_correlation": sector_books.factor_correlation(matrix)}
    keys = {"model": model, "levels": [0.999], "contribution_precision": _PRECISION}
    for file in (small, path):  # The small one loads the kernels.
        portfolio, started = rarecredit.read_portfolio(file), time.process_time()
        results = rarecredit.estimate(portfolio, jobs=1, **keys)
    seconds, loans = time.process_time() - started, results.contributions
    print(f"  {len(portfolio):,} loans: {seconds:.1f} s.", *results.notes, *results.warnings)
    if results.failures:
        raise RuntimeError(results.failures[0])
    errors = {"ES": ("std_error", "es_contribution"), "VaR": ("var_std_error", "var_contribution")}
    return {"seconds": seconds, "peak": peak_bytes()} | {
        name: (loans[error] / loans[value]).abs().max(skipna=False)
        for name, (error, value) in errors.items()
    }


def _alone(*arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_compute, *arguments).result()


def main(words: Sequence[str] = ()) -> None:
    from benchmarks.measure import target  # It imports more than the release has.
    from benchmarks.million import reading_seconds  # By a name that the workers can import.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=1_000_000)
    size = parser.parse_args(words).loans
    with tempfile.TemporaryDirectory() as folder:
        small, tenth, whole = (Path(folder, f"{name}.csv") for name in ("small", "tenth", "whole"))
        for path, count in ((small, 5000), (tenth, size // 10), (whole, size)):
            sector_books.loans(count, _LGD_SD).to_csv(path, index=False)
        with side_by_side() as pair:
            reading = min(pair.run(partial(reading_seconds, whole))[0] for _ in range(2))
        print(f"The release reads {size:,} loans in {reading:.1f} s.")
        for matrix in sector_books.MATRICES:
            print(matrix, flush=True)
            fewer, found = (_alone(small, path, matrix) for path in (tenth, whole))
            for name in ("ES", "VaR"):
                target(f"  worst relative error of a share of {name}", found[name], most=_PRECISION)
            target("  peak GB", found["peak"] / 1e9, most=2)
            target("  computing over the release's reading", found["seconds"] / reading, most=3)
            target("  time for ten times the loans", found["seconds"] / fewer["seconds"], most=12)


if __name__ == "__main__":
    from benchmarks.measure import missed

    main(sys.argv[1:])
    sys.exit(bool(missed))
