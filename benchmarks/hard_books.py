"""Synthetic books on which release 0.1.0 was wrong or slow: coverage over seeds, and time."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rarecredit
from benchmarks.checks import TOTALS, Row, cpu_timed, judged
from benchmarks.generated.book import Book, FactorTree, Question
from benchmarks.generated.inputs import loan_table
from benchmarks.generated.truth import Truths, truths
from benchmarks.measure import missed, target
from benchmarks.processes import in_processes
from benchmarks.release import MOST_WORSE, side_by_side, timed_estimates

FOLDER = Path(__file__).resolve().parent.parent / "tests" / "data" / "hard"
SEEDS = 200


@dataclass(frozen=True)
class HardBook:
    """`stated` are figures from a separate calculation, against which `truths` are tested.

    `efforts` are the config keys to try beside the defaults. Without a `file` it is the book of
    20,001 loans that `_one_loan_among_many` builds.
    """

    file: str | None
    model: dict[str, Any]
    question: Question
    stated: dict[str, float]
    efforts: tuple[dict[str, Any], ...] = ()

    @cached_property
    def loans(self) -> pd.DataFrame:
        return pd.read_csv(FOLDER / self.file) if self.file else _one_loan_among_many()

    @property
    def portfolio(self) -> rarecredit.Portfolio:
        return rarecredit.read_portfolio(FOLDER / self.file if self.file else loan_table(self.book))

    @cached_property
    def book(self) -> Book:
        loans, model = self.loans, self.model

        def column(name: str, default: Any) -> Any:
            return np.broadcast_to(loans.get(name, default), len(loans))

        correlation = model.get("asset_correlation", 0)
        if correlation == "basel":
            correlation = 0.24 - 0.12 * np.expm1(-50 * column("pd", 0)) / np.expm1(-50)
        sector, names = pd.factorize(column("sector", 0))
        tree = FactorTree()
        if "factor_correlation" in model:
            tree = FactorTree.star(np.full(len(names), model["factor_correlation"] ** 0.5))
        return Book(
            kind=model["kind"],
            exposure=column("exposure", 1) / column("pool_size", 1),
            lgd=column("lgd", 1.0),
            lgd_sd=column("lgd_sd", 0.0),
            obligor=np.arange(len(loans)),
            pd=column("pd", 0),
            members=column("pool_size", 1),
            sector=sector,
            loading=column("loading", correlation**0.5),
            tree=tree,
            dof=model.get("dof", np.inf),
            variance=(model["variance"],) * len(names) if "variance" in model else (),
        )

    @cached_property
    def truths(self) -> Truths:
        """Of the tail, or of VaR and ES."""
        found = truths(self.book, self.question)
        figures = {key: truth for key, truth in found.figures.items() if key.measure in TOTALS}
        return Truths(found.threshold, figures)

    def check(self, seed: int, **keys: Any) -> list[Row]:
        keys = {"model": self.model, "seed": seed, "jobs": 1, **keys}
        if self.question.level:
            keys["levels"] = [self.question.level]
        else:
            keys["thresholds"] = {"loss": [self.question.threshold]}
        results, seconds = cpu_timed(partial(rarecredit.estimate, self.portfolio, **keys))
        return [row | {"seconds": seconds} for row in judged(results, self.truths)]


def _one_loan_among_many() -> pd.DataFrame:
    k = np.arange(20_000)
    return pd.DataFrame(
        {
            "pd": [*(0.005 + 0.035 * (k % 8) / 7), 1e-4],
            "exposure": [*(1000 + 137 * (k % 101)), 1e9],
            "sector": [*(k % 20), 0],
        }
    )


_INDEPENDENT = {"kind": "independent"}
_ONE_FACTOR = {"kind": "gaussian", "asset_correlation": 0.2}
_SECTORS = {"kind": "gaussian", "factor_correlation": 0.5}
_T_SECTORS = {"kind": "t", "dof": 3, "factor_correlation": 0.5}
_FEW = ({"replications": 16_384},)
_AS_RISK = ({"precision": 0.005},)  # what `rarecredit risk` asks for

HARD_BOOKS = {
    "few_names, independent": HardBook(
        "few_names.csv", _INDEPENDENT, Question(threshold=880.5), {"tail": 9.912e-6}, _FEW
    ),
    "few_names, one factor": HardBook(
        "few_names.csv", _ONE_FACTOR, Question(threshold=905.5), {"tail": 1.4262e-5}, _FEW
    ),
    "few_names_low_lgd": HardBook(
        "few_names_low_lgd.csv", _ONE_FACTOR, Question(0.999), {"var": 117, "es": 210.43}, _FEW
    ),
    "one_large_loan": HardBook(
        "one_large_loan.csv", _INDEPENDENT, Question(0.9999), {"var": 927, "es": 978.16}, _FEW
    ),
    "safe_large_names": HardBook(
        "safe_large_names.csv", _SECTORS, Question(0.99), {"var": 729, "es": 953.90}, _AS_RISK
    ),
    "var_at_a_jump": HardBook(
        "var_at_a_jump.csv", _SECTORS, Question(0.999), {"es": 540.31}, _AS_RISK
    ),
    "sovereigns, 99%": HardBook(
        "sovereigns.csv", _T_SECTORS, Question(0.99), {"var": 125, "es": 295.73}, _AS_RISK
    ),
    "sovereigns, 99.9%": HardBook(
        "sovereigns.csv", _T_SECTORS, Question(0.999), {"var": 553, "es": 819.75}, _AS_RISK
    ),
    "fifty_loans": HardBook(
        "fifty_loans.csv",
        {"kind": "gaussian", "asset_correlation": "basel"},
        Question(0.999),
        {"var": 207_580},
        _AS_RISK,
    ),
    "one loan among 20,000": HardBook(
        None, {"kind": "creditrisk_plus", "variance": 0.5}, Question(0.999), {"var": 5_727_000}
    ),
}
# As `rarecredit risk` runs them, at these levels.
_TIMED = {"var_at_a_jump": [0.999], "sovereigns, 99%": [0.99, 0.999]}


def _check(task: tuple[str, dict[str, Any], int]) -> list[Row]:
    name, effort, seed = task
    label = ", ".join(f"{key} {value}" for key, value in effort.items()) or "defaults"
    return [{"book": name, "effort": label} | row for row in HARD_BOOKS[name].check(seed, **effort)]


def _coverage(names: list[str], seeds: int, processes: int) -> None:
    tasks = [
        (name, effort, seed)
        for name in names
        for effort in ({}, *HARD_BOOKS[name].efforts)
        for seed in range(1, seeds + 1)
    ]
    rows = pd.DataFrame([row for rows in in_processes(_check, tasks, processes) for row in rows])
    table = rows.groupby(["book", "effort", "measure"], sort=False).agg(
        truth=("truth", "first"),
        mean=("estimate", "mean"),
        std_error=("std_error", "median"),
        covered=("covered", "mean"),
        worst_z=("z", lambda z: z.abs().max()),
        warned=("warning", lambda warnings: (warnings != "").mean()),
        seconds=("seconds", "median"),
        chosen=("chosen", lambda chosen: ", ".join(sorted(set(chosen)))),
    )
    digits = ("", "", "", ".7g", ".7g", ".2g", ".1%", ".1f", ".1%", ".2f")
    print(table.reset_index().to_markdown(index=False, tablefmt="simple", floatfmt=digits))
    target("lowest coverage", table["covered"].min(), least=0.92)


def _times(names: list[str], seeds: int) -> None:
    with side_by_side() as pair:
        for name in names:
            hard = HARD_BOOKS[name]
            portfolio = {"file": str(FOLDER / str(hard.file))}
            keys = {"model": hard.model, "levels": _TIMED[name], "contributions": True}
            run = partial(timed_estimates, portfolio, **keys, **_AS_RISK[0])
            pair.run(partial(run, max_replications=65_536))  # Loads the kernels.
            pairs = (pair.run(partial(run, seed=seed)) for seed in range(1, seeds + 1))
            before, now = np.mean([[t["call_seconds"][0] for t in both] for both in pairs], axis=0)
            label = f"{hard.file}: {now:.2f} s over the release's {before:.2f} s"
            target(label, now / before, most=MOST_WORSE)


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="the books whose name holds it")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="for coverage; 0 skips that")
    parser.add_argument("--timed-seeds", type=int, default=2, help="for time; 0 skips that")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args(arguments)
    names = [name for name in HARD_BOOKS if options.only in name]
    if options.seeds:
        _coverage(names, options.seeds, options.processes)
    if options.timed_seeds and (timed := [name for name in names if name in _TIMED]):
        _times(timed, options.timed_seeds)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
