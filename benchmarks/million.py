"""Every contribution of a million loans in 20 sectors, with random LGDs, at 99.9%.

Each run has a process of its own, for its peak memory. Times are CPU seconds on one core, and
computing is all of `estimate`: binding the model, the method, and the frames of results.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import rarecredit
from benchmarks import sector_books
from benchmarks.release import MOST_WORSE, peak_bytes, side_by_side

_PRECISION = 0.01
_LGD_SD = 0.25


def compute(small: Path, path: Path, matrix: str) -> dict[str, Any]:
    model = {"kind": "gaussian", "factor_correlation": sector_books.factor_correlation(matrix)}
    keys = {"model": model, "levels": [0.999], "contribution_precision": _PRECISION}
    for file in (small, path):  # The small one loads the kernels.
        portfolio = rarecredit.read_portfolio(file)
        started = time.process_time()
        results = rarecredit.estimate(portfolio, jobs=1, **keys)
    seconds = time.process_time() - started
    loans = results.contributions
    if results.failures:
        raise RuntimeError(results.failures[0])
    errors = {"ES": ("std_error", "es_contribution"), "VaR": ("var_std_error", "var_contribution")}
    return {
        "seconds": seconds,
        "peak": peak_bytes(),
        "said": [*results.notes, *results.warnings],
    } | {
        name: (loans[error] / loans[value]).abs().max(skipna=False)
        for name, (error, value) in errors.items()
    }


def _both(small: Path, path: Path, matrix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    from benchmarks.million import compute  # By a name that the workers can import.

    with side_by_side() as pair:
        before, now = pair.run(partial(compute, small, path, matrix))
    times = f"{now['seconds']:.1f} s, and {before['seconds']:.1f} s under the release."
    print(f"  The {path.stem} book: {times}", *now["said"])
    return before, now


def main(words: Sequence[str] = ()) -> None:
    from benchmarks.measure import target  # It imports more than the release has.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=1_000_000)
    size = parser.parse_args(words).loans
    with tempfile.TemporaryDirectory() as folder:
        small, tenth, whole = (Path(folder, f"{name}.csv") for name in ("small", "tenth", "whole"))
        for path, count in ((small, 5000), (tenth, size // 10), (whole, size)):
            sector_books.loans(count, _LGD_SD).to_csv(path, index=False)
        for matrix in sector_books.MATRICES:
            print(matrix, flush=True)
            _, fewer = _both(small, tenth, matrix)
            before, found = _both(small, whole, matrix)
            for name in ("ES", "VaR"):
                target(f"  worst relative error of a share of {name}", found[name], most=_PRECISION)
            target("  peak GB", found["peak"] / 1e9, most=2)
            target(
                "  time over the release's", found["seconds"] / before["seconds"], most=MOST_WORSE
            )
            target("  time for ten times the loans", found["seconds"] / fewer["seconds"], most=12)


if __name__ == "__main__":
    from benchmarks.measure import missed

    main(sys.argv[1:])
    sys.exit(bool(missed))
