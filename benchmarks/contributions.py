"""ES and its contributions at 99.9%: variance times CPU time of `auto`, beside release 0.1.0's.

A time is that of the whole call, with set-up and contributions. Variances are the reported ones,
which are held against the scatter over seeds and against the release's estimates.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import rarecredit
from benchmarks import sector_books
from benchmarks.release import Pair, side_by_side

_EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "loans.csv"
_FALSE_ALARM = 1e-3  # of each check on the errors


@dataclass(frozen=True)
class Case:
    """The gains are those asked for ES, and for the median loan's contribution."""

    name: str
    model: dict[str, Any]
    lgd_sd: float
    es_gain: float
    loan_gain: float


CASES = (
    Case("random LGD", {"kind": "gaussian"}, 0.25, 1000, 3000),
    Case("fixed LGD", {"kind": "gaussian"}, 0, 300, 1000),
    Case("t(4), random LGD", {"kind": "t", "dof": 4}, 0.25, 100, 100),
)


def split(path: Path, **keys: Any) -> tuple[float, Any, Any, str]:
    """CPU seconds; ES and then each loan's share of it; their errors; and the method that ran."""
    portfolio = rarecredit.read_portfolio(path)
    started = time.process_time()
    results = rarecredit.estimate(portfolio, jobs=1, levels=[0.999], contributions=True, **keys)
    seconds = time.process_time() - started
    if results.failures:
        raise RuntimeError(results.failures[0])
    es, loans = results.estimates.set_index("measure").loc["es"], results.contributions
    values = np.append(es["estimate"], loans["es_contribution"])
    return seconds, values, np.append(es["std_error"], loans["std_error"]), str(es["chosen"])


def command_seconds(path: Path) -> float:
    """The wall time of `rarecredit risk`, from start-up to the written folder."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-P", "-m", "rarecredit", "risk", str(path), "--out", out]
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started


class Runs:
    """One side's runs, a seed each. Element 0 of an array is for ES, and the rest for the loans."""

    def __init__(self, runs: Sequence[tuple[float, Any, Any, str]]) -> None:
        seconds, values, errors, chosen = zip(*runs, strict=True)
        self.seconds, self.chosen = np.mean(seconds), " and ".join(dict.fromkeys(chosen))
        self.mean, self.variance = np.mean(values, axis=0), np.mean(np.square(errors), axis=0)
        self.scatter = np.var(values, axis=0, ddof=1)


def _es_and_median_loan(values: Any) -> tuple[float, float]:
    return float(values[0]), float(np.nanmedian(values[1:]))


@np.errstate(divide="ignore", invalid="ignore")  # The release gives a loan without a hit 0 ± 0.
def _judge(case: Case, before: Runs, now: Runs, seeds: int) -> None:
    from benchmarks.measure import target  # It imports more than the release has.

    for name, side in (("release", before), ("now", now)):
        es, loan = _es_and_median_loan(np.sqrt(side.variance) / now.mean)
        print(f"  {name}: {side.chosen}, {side.seconds:.2f} s, ES ± {es:.1e}, loan ± {loan:.1e}")
    speed = before.seconds / now.seconds
    gains = _es_and_median_loan(speed * before.variance / now.variance)
    scatters = _es_and_median_loan(np.sqrt(now.scatter / now.variance))
    gaps = _es_and_median_loan(
        np.abs(now.mean - before.mean) / np.sqrt((before.variance + now.variance) / seeds)
    )
    most_scatter = round(np.sqrt(stats.chi2.isf(_FALSE_ALARM, seeds - 1) / (seeds - 1)), 2)
    # The release's errors are nearly independent from loan to loan, so their median is near 0.67.
    subjects = ("ES", case.es_gain, 4), ("median loan", case.loan_gain, 1)
    for (name, least, most_gap), gain, scatter, gap in zip(
        subjects, gains, scatters, gaps, strict=True
    ):
        target(f"  {name}: gain", gain, least=least)
        target(f"  {name}: scatter over the reported error", scatter, most=most_scatter)
        target(f"  {name}: standard errors from the release", gap, most=most_gap)


def _time_the_example(pair: Pair, repeats: int) -> None:
    from benchmarks.contributions import command_seconds  # By a name that the workers can import.
    from benchmarks.measure import target

    # The fastest counts, so the first may compile.
    runs = [pair.run(partial(command_seconds, _EXAMPLE)) for _ in range(repeats + 1)]
    before, now = np.min(runs, axis=0)
    print(f"rarecredit risk examples/loans.csv: {now:.2f} s, and {before:.2f} s under the release")
    target("  time over the release's", now / before, most=1)


def main(words: Sequence[str] = ()) -> None:
    from benchmarks.contributions import split

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases whose name holds it")
    parser.add_argument("--loans", type=int, default=5000)
    parser.add_argument("--seeds", type=int, default=4, help="at least 2")
    parser.add_argument("--precision", type=float, default=0.005, help="asked of both")
    options = parser.parse_args(words)
    with tempfile.TemporaryDirectory() as folder, side_by_side() as pair:
        if options.only in "example":
            _time_the_example(pair, options.seeds)
        for case, matrix in product(CASES, sector_books.MATRICES):
            if options.only not in (name := f"{case.name}, {matrix}"):
                continue
            print(name, flush=True)
            path = Path(folder, "loans.csv")
            sector_books.loans(options.loans, case.lgd_sd).to_csv(path, index=False)
            model = case.model | {"factor_correlation": sector_books.factor_correlation(matrix)}
            work = partial(split, path, model=model, precision=options.precision)
            # Seed 0 loads the kernels.
            runs = [pair.run(partial(work, seed=seed)) for seed in range(options.seeds + 1)][1:]
            before, now = map(Runs, zip(*runs, strict=True))
            _judge(case, before, now, options.seeds)


if __name__ == "__main__":
    from benchmarks.measure import missed

    main(sys.argv[1:])
    sys.exit(bool(missed))
