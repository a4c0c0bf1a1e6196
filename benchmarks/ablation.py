"""What each tuned number and heuristic of inversion buys, on synthetic books from the generator.

Each number is lowered and raised in turn, and each heuristic is switched off. Work is counted and
not timed, and a pass that several variants share is computed once.
`python -m benchmarks.ablation --help` lists the options.
"""

import argparse
import importlib
import math
import pickle
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from hashlib import sha256
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import rarecredit
from benchmarks.checks import Row, total_of, verdict
from benchmarks.generated.books import draw
from benchmarks.generated.cache import kept_truths
from benchmarks.generated.inputs import loan_table, options
from benchmarks.generated.truth import BASE, Figure, Truths
from rarecredit.engine.contract import Task
from rarecredit.engine.executors import serial
from rarecredit.measures.records import Outcome
from rarecredit.methods import inversion
from rarecredit.methods.inversion.integrals.closed_form import ClosedForm
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled_loans import SampledLoans
from rarecredit.methods.inversion.integrals.sampled_tables import SampledTables
from rarecredit.methods.inversion.method import Inversion, invert
from rarecredit.running.contributions import doubts_es

SEED, BOOKS = 11, 80
_LONGEST = 1.0  # counted seconds of a book that is used
_HOME = "rarecredit.methods.inversion."
# These bound memory or are the user's; the others serve only scenarios, figures or `auto`.
_NOT_VARIED = re.compile("CELLS|IN_BLOCK|PRECISION|^scenarios|CURVE|THAN_BASE|TYPICAL")
_SHARES = re.compile("SHORTER|RATE|AIMED_AT|MARGIN")  # whose range is narrow
_SWITCHES: dict[str, tuple[str, Any]] = {
    "no enumeration": ("enumeration._MOST_SECONDS", 0),
    "no ripples": ("laws.ripples._COHERENT_FROM", 2),
    "no lumps": ("laws.smoothed._LONE_ATOM", 0),
    "no allowance for noise": ("laws.smoothed._NOISE_ERRORS", 0),
    "no window at VaR": ("laws.smoothed._ROUGH_FROM", 1e9),
    "no trust in convergence": ("errors._CONVERGING_BELOW", 1e-99),
    "no goal for the atom": ("refinement._ATOM_TOLERANCE", 1e9),
    "no spare digits": ("budget._SPARE_SECONDS", 0),
    "no second aim": ("aiming._MOST_AIMS", 1),
}


@dataclass(frozen=True)
class Case:
    index: int
    task: Task
    truths: Truths


def _case(seed: int, index: int) -> Case | None:
    """The task that `risk` would give to inversion, without any scenario."""
    book, question = draw(seed, index)
    truths = kept_truths(book, question)
    keys = options(book, replace(question, scenario=None), truths.threshold)
    with mock.patch.object(Inversion, "prepare", side_effect=RuntimeError) as prepare:
        rarecredit.risk(
            loan_table(book), method="inversion", capital=False, contribution_precision=0.01, **keys
        )
    return Case(index, prepare.call_args.args[0], truths) if prepare.called else None


class _TooLong(Exception):
    pass


class _Passes:
    """Remembers one book's passes, and counts their work."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.limit = math.inf
        self._known: dict[bytes, Any] = {}

    @contextmanager
    def counting(self) -> Iterator[None]:
        with ExitStack() as stack:
            for kind in (ClosedForm, Quadrature, SampledLoans, SampledTables):
                for name, work in (("transform", "work"), ("by_loan", "by_loan_work")):
                    remembered = self._remembered(getattr(kind, name), work)
                    stack.enter_context(mock.patch.object(kind, name, remembered))
            yield

    def _remembered(self, compute: Callable[..., Any], work: str) -> Callable[..., Any]:
        def call(integral: Any, s: Any, *rest: Any) -> Any:
            self.seconds += getattr(integral, work)(s).seconds
            if self.seconds > self.limit:
                raise _TooLong
            tables = getattr(integral, "tables", None)
            nodes = tables and [(n.step, n.reach) for n in (tables.nodes, tables.shocks)]
            sample = getattr(integral, "sample", None)
            points = sample and (sample.points, sample.draw(0)[0].tobytes())
            facts = type(integral).__name__, work, s, rest[:-1], nodes, points, integral.variants
            key = sha256(pickle.dumps(facts)).digest()
            if key not in self._known:
                self._known[key] = compute(integral, s, *rest)
            return self._known[key]

        return call


def _figures(task: Task, outcome: Outcome) -> Iterator[tuple[Figure, float, float, bool]]:
    """Each with its estimate, its error, and whether it is warned."""
    warned = {row.measure: bool(row.caveats) for row in outcome.estimates}
    for row in outcome.estimates:
        subject = f"{row.at:g} to {row.detach:g}" if row.detach else ""
        yield Figure(row.measure, subject), row.estimate, row.std_error, bool(row.caveats)
    for part in outcome.contributions:
        of_es, of_var = warned["es"] or doubts_es(part), warned["var"] or bool(part.caveats)
        names = [f"{part.column} {group}" for group in part.groups]
        prefix = "group_" if part.column else ""
        for k, name in enumerate(names or task.model.portfolio.labels("id")):
            es, var = (Figure(f"{prefix}{each}_contribution", name) for each in ("es", "var"))
            yield es, part.values[k], part.std_errors[k], of_es
            yield var, part.var_values[k], part.var_std_errors[k], of_var
        for k, value in enumerate(part.factor_var_values):
            figure = Figure("factor_at_var", task.model.factors.common_names[k])
            yield figure, value, part.factor_var_std_errors[k], of_var


def _rows(case: Case, passes: _Passes) -> list[Row]:
    passes.seconds = 0.0
    task = replace(case.task, rng=np.random.default_rng(case.index), executor=serial)
    rows = []
    for figure, value, error, is_warned in _figures(task, invert(task)):
        if truth := case.truths.figures.get(figure._replace(scenario=BASE)):
            found = {"estimate": value, "std_error": error, "warning_codes": "warned" * is_warned}
            row = verdict(found, truth, total_of(figure, case.truths))
            rows.append({"book": case.index, "seconds": passes.seconds, **figure._asdict(), **row})
    return rows


@cache
def _modules() -> list[ModuleType]:
    names = (each.name for each in pkgutil.walk_packages(inversion.__path__, _HOME))
    return [importlib.import_module(name) for name in names]


def variants() -> dict[str, tuple[str, Any]]:
    """By label: a constant's place within the package, and its other value."""
    found = dict(_SWITCHES)
    for module in _modules():
        source = module.__loader__.get_source(module.__name__)  # type: ignore[union-attr]
        for names in re.findall(r"^([A-Z_][A-Z_, ]+) = ", source, re.MULTILINE):
            for name in names.split(", "):
                value, place = getattr(module, name), f"{module.__name__[len(_HOME) :]}.{name}"
                if isinstance(value, int | float) and not _NOT_VARIED.search(place):
                    factor = 1.25 if _SHARES.search(name) else 10 if value < 2e-3 else 2
                    found[f"{place} / {factor}"] = place, type(value)(value / factor)
                    found[f"{place} x {factor}"] = place, type(value)(value * factor)
    return found


@contextmanager
def _with_constant(place: str, value: Any) -> Iterator[None]:
    """In its own module, and in those that import it."""
    home, name = place.rsplit(".", 1)
    usual = getattr(sys.modules[_HOME + home], name)
    with ExitStack() as stack:
        for module in _modules():
            is_home = module.__name__ == _HOME + home
            if is_home or (getattr(module, name, None) is usual and name[0] != "_"):
                stack.enter_context(mock.patch.object(module, name, value))
        yield


def measure(case: Case, chosen: dict[str, tuple[str, Any]]) -> Iterator[Row]:
    """Nothing for a book that is too long. A variant may take some times as long as that."""
    passes = _Passes()
    with passes.counting():
        for label, change in {"as shipped": None, **chosen}.items():
            passes.limit = 4 * _LONGEST if change else _LONGEST
            try:
                with _with_constant(*change) if change else ExitStack():
                    yield from (row | {"variant": label} for row in _rows(case, passes))
            except (_TooLong, ArithmeticError, ValueError, IndexError):
                if not change:
                    return
                yield {"variant": label, "book": case.index, "seconds": passes.limit, "failed": 1}


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Work and errors are geometric means of their ratios to those as shipped."""
    figure = ["book", "measure", "subject"]
    shipped = rows[rows["variant"] == "as shipped"]
    rows = rows.merge(shipped[[*figure, "std_error"]], "left", figure, suffixes=("", "_shipped"))
    seconds = rows.pivot_table("seconds", "book", "variant", "first")
    floor = 1e-7 * rows["total"] + 1e-300
    rows["error"] = np.log((rows["std_error"] + floor) / (rows["std_error_shipped"] + floor))
    rows["warned"] = rows["warning"] == "warned"
    rows["missed"] = rows["covered"].eq(False) & ~rows["warned"]
    by_variant = rows.reindex(columns=rows.columns.union(["failed"])).groupby("variant", sort=False)
    table = by_variant[["far_off", "missed", "warned", "failed"]].sum()
    table["work"] = np.log(seconds.div(seconds["as shipped"], axis=0)).mean().map(math.exp)
    table["error"] = by_variant["error"].mean().map(math.exp)
    return table


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED, help="of the generator")
    parser.add_argument("--books", type=int, default=BOOKS)
    parser.add_argument("--only", default="", metavar="REGEX", help="the variants that match")
    given = parser.parse_args(words)
    chosen = {label: each for label, each in variants().items() if re.search(given.only, label)}
    cases = filter(None, (_case(given.seed, index) for index in range(given.books)))
    rows = pd.DataFrame([row for case in cases for row in measure(case, chosen)])
    print(
        f"{rows['book'].nunique()} books. Counts are of figures. far_off: unwarned, 6 errors off."
    )
    print(summary(rows).to_markdown(tablefmt="simple", floatfmt=".3g"))


if __name__ == "__main__":
    main(sys.argv[1:])
