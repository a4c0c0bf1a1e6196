"""ES and its contributions at 99.9%: the cost of `auto` beside release 0.2.0's.

A time is that of the whole call, with set-up and contributions. Where the factors are sampled, the
cost is variance times CPU time. Where they are not, the error is a numerical bound far below the
precision asked for, and the cost is the time. Variances are the reported ones, which are held
against the scatter over seeds and against the release's estimates.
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
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import rarecredit
from benchmarks import sector_books
from benchmarks.release import MOST_WORSE, CostRatio, Pair, side_by_side

_EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "loans.csv"
_FALSE_ALARM = 1e-3  # of each check on the errors
_LEAST_SEEDS = 4
_MOST_GAP = 3  # between the two sides' means, in standard errors of one run


@dataclass(frozen=True)
class Case:
    name: str
    model: dict[str, Any]
    lgd_sd: float


CASES = (
    Case("random LGD", {"kind": "gaussian"}, 0.25),
    Case("fixed LGD", {"kind": "gaussian"}, 0),
    Case("t(4), random LGD", {"kind": "t", "dof": 4}, 0.25),
)


class Run(NamedTuple):
    """Element 0 of an array is for ES, and the rest for the loans' shares of it."""

    seconds: float
    values: Any
    errors: Any
    chosen: str
    is_sampled: bool


def split(path: Path, **keys: Any) -> tuple[Any, ...]:
    """The fields of a `Run`."""
    portfolio = rarecredit.read_portfolio(path)
    started = time.process_time()
    results = rarecredit.estimate(portfolio, jobs=1, levels=[0.999], contributions=True, **keys)
    seconds = time.process_time() - started
    if results.failures:
        raise RuntimeError(results.failures[0])
    es: Any = results.estimates.set_index("measure").loc["es"]
    values = np.append(es["estimate"], results.contributions["es_contribution"])
    errors = np.append(es["std_error"], results.contributions["std_error"])
    return seconds, values, errors, str(es["chosen"]), not pd.isna(es["replications"])


def command_seconds(path: Path) -> float:
    """The wall time of `rarecredit risk`, from start-up to the written folder."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-P", "-m", "rarecredit", "risk", str(path), "--out", out]
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started


def _es_and_median_loan(values: Any) -> dict[str, float]:
    return {"ES": float(values[0]), "median loan": float(np.median(values[1:]))}


def _cost_ratios(pairs: Sequence[Sequence[Run]]) -> dict[str, CostRatio]:
    """`pairs` are the release's run and this tree's, by seed."""
    if not any(run.is_sampled for run in pairs[0]):
        return {"time": CostRatio.of([[run.seconds for run in both] for both in pairs])}

    def cost(run: Run, subject: str) -> float:
        return run.seconds * _es_and_median_loan(run.errors / run.values)[subject] ** 2

    return {
        f"{subject}: variance x time": CostRatio.of(
            [[cost(run, subject) for run in both] for both in pairs]
        )
        for subject in ("ES", "median loan")
    }


def _runs(pair: Pair, work: "partial[tuple[Any, ...]]", most_seeds: int) -> list[list[Run]]:
    pair.run(partial(work, seed=0))  # Loads the kernels.
    pairs: list[list[Run]] = []
    for seed in range(1, most_seeds + 1):
        pairs.append([Run(*fields) for fields in pair.run(partial(work, seed=seed))])
        if seed >= _LEAST_SEEDS and all(ratio.is_settled for ratio in _cost_ratios(pairs).values()):
            break
    return pairs


def _judge(pairs: Sequence[Sequence[Run]], precision: float) -> None:
    from benchmarks.measure import target  # It imports more than the release has.

    # (seeds, sides, 1 + loans)
    values = np.array([[run.values for run in both] for both in pairs])
    errors = np.array([[run.errors for run in both] for both in pairs])
    means = values.mean(axis=0)
    variances = (errors**2).mean(axis=0)
    relative_errors = [_es_and_median_loan(row) for row in np.sqrt(variances) / means]
    for side, name in enumerate(("release", "now")):
        seconds = np.mean([both[side].seconds for both in pairs])
        es, loan = relative_errors[side].values()
        print(
            f"  {name}: {pairs[0][side].chosen}, {seconds:.2f} s, ES ± {es:.1e}, loan ± {loan:.1e}"
        )
    for name, ratio in _cost_ratios(pairs).items():
        target(ratio.label(f"  {name}"), ratio.value, most=MOST_WORSE)
    target("  ES: relative error", relative_errors[1]["ES"], most=precision)

    freedom = len(pairs) - 1
    most_scatter = round(np.sqrt(stats.chi2.isf(_FALSE_ALARM, freedom) / freedom), 2)
    scatters = _es_and_median_loan(values[:, 1].std(axis=0, ddof=1) / np.sqrt(variances[1]))
    # Numerical errors are the same for each seed, so a mean is no surer than one run.
    gaps = _es_and_median_loan(np.abs(means[1] - means[0]) / np.sqrt(variances.sum(axis=0)))
    for name, scatter in scatters.items():
        target(f"  {name}: scatter over the reported error", scatter, most=most_scatter)
        target(f"  {name}: standard errors from the release", gaps[name], most=_MOST_GAP)


def _time_the_example(pair: Pair, repeats: int) -> None:
    from benchmarks.contributions import command_seconds  # By a name that the workers can import.
    from benchmarks.measure import target

    # The fastest counts, so the first may compile.
    runs = [pair.run(partial(command_seconds, _EXAMPLE)) for _ in range(repeats + 1)]
    before, now = np.min(runs, axis=0)
    print(f"rarecredit risk examples/loans.csv: {now:.2f} s, and {before:.2f} s under the release")
    target("  time over the release's", now / before, most=MOST_WORSE)


def main(words: Sequence[str] = ()) -> None:
    from benchmarks.contributions import split

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases whose name holds it")
    parser.add_argument("--loans", type=int, default=5000)
    parser.add_argument("--most-seeds", type=int, default=24, help="at least 2")
    parser.add_argument("--precision", type=float, default=0.005, help="asked of both")
    options = parser.parse_args(words)
    with tempfile.TemporaryDirectory() as folder, side_by_side() as pair:
        if options.only in "example":
            _time_the_example(pair, min(_LEAST_SEEDS, options.most_seeds))
        for case, matrix in product(CASES, sector_books.MATRICES):
            if options.only not in (name := f"{case.name}, {matrix}"):
                continue
            print(name, flush=True)
            path = Path(folder, "loans.csv")
            sector_books.loans(options.loans, case.lgd_sd).to_csv(path, index=False)
            model = case.model | {"factor_correlation": sector_books.factor_correlation(matrix)}
            work = partial(split, path, model=model, precision=options.precision)
            _judge(_runs(pair, work, options.most_seeds), options.precision)


if __name__ == "__main__":
    from benchmarks.measure import missed

    main(sys.argv[1:])
    sys.exit(bool(missed))
