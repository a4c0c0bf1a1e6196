"""Holding what rarecredit says against a book's truths."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd
from numba.core import event

from benchmarks.generated.law import Truth
from benchmarks.generated.truth import BASE, Figure, Truths
from rarecredit import Results
from rarecredit.running.contributions import OF_VAR_ALONE

T = TypeVar("T")
Row = dict[str, Any]
TOTALS = ("tail", "var", "es")
# By measure: the total that it splits, and its two columns.
_SPLITS = {
    "es_contribution": ("es", "es_contribution", "std_error"),
    "var_contribution": ("var", "var_contribution", "var_std_error"),
    "group_es_contribution": ("es", "es_contribution", "std_error"),
    "group_var_contribution": ("var", "var_contribution", "var_std_error"),
    "factor_in_tail": ("es", "mean_in_tail", "std_error"),
    "factor_at_var": ("var", "mean_at_var", "var_std_error"),
}
# A split's warning excuses only the column that it speaks of.
_OF_THE_OTHER = {"es": OF_VAR_ALONE, "var": {"precision_not_reached"}}
_ROUNDING = 1e-9  # in proportion: what a result without an error bar may be off by
FAR_ERRORS, NEGLIGIBLE, SHARPER = 6, 1e-6, 10
_BLUNT = 0.01  # of a figure's total


def judged(results: Results, truths: Truths) -> list[Row]:
    """One row for each true figure.

    An interval covers if it meets the truth's own, and `z` is the distance to the truth's interval
    in standard errors. A figure that is missing does not cover, and is infinitely far off.
    """
    tables, rows = _Tables(results), []
    for figure, truth in truths.figures.items():
        found = tables.find(figure)
        row = figure._asdict() | {"chosen": tables.chosen(figure)}
        row |= verdict(found, truth, total_of(figure, truths))
        rows.append(row | {"failure": " ".join(results.failures)})
    return rows


def total_of(figure: Figure, truths: Truths) -> float:
    """What a figure is small against. For a factor, that is its standard deviation or its mean."""
    if figure.measure.startswith("factor"):
        return 1.0
    if figure.measure in _SPLITS:
        figure = Figure(_SPLITS[figure.measure][0], "", figure.scenario)
    elif figure.measure == "change":
        figure = Figure(*figure.subject.split(" ", 1))
    return abs(truths.figures.get(figure, Truth(0, 0)).value)


class _Tables:
    """Finds a figure where a user would."""

    def __init__(self, results: Results) -> None:
        self.results = results

    def chosen(self, figure: Figure) -> str:
        measure = _SPLITS.get(figure.measure, [figure.measure])[0]
        names = figure.subject.split(" ", 1) if measure == "change" else [measure, figure.subject]
        row = self._estimate(self.results.estimates, Figure(*names)._replace(scenario=figure[2]))
        return str(row.get("chosen", "none"))

    def find(self, figure: Figure) -> Row:
        if figure.measure in _SPLITS:
            return self._split(figure)
        if figure.measure == "expected_loss":
            row = _first(self.results.estimates, figure.scenario)
            return {"estimate": row.get("expected_loss", math.nan), "std_error": 0.0}
        if figure.measure == "change":
            changing = Figure(*figure.subject.split(" ", 1))._replace(scenario=figure.scenario)
            row = self._estimate(self.results.tables.get("scenarios", pd.DataFrame()), changing)
            return row | {"estimate": row.get("change", math.nan)}
        return self._estimate(self.results.estimates, figure)

    def _estimate(self, table: pd.DataFrame, figure: Figure) -> Row:
        ends = {}
        if figure.measure.startswith("tranche"):
            ends = dict(
                zip(("attach", "detach"), map(float, figure.subject.split()[::2]), strict=True)
            )
        return _first(table, figure.scenario, measure=figure.measure, **ends)

    def _split(self, figure: Figure) -> Row:
        results, (total, value, error) = self.results, _SPLITS[figure.measure]
        if figure.measure.startswith("factor"):
            row = _first(results.factors, figure.scenario, factor=figure.subject)
        elif figure.measure.startswith("group"):
            column, group = figure.subject.split()
            row = _first(results.group_contributions, figure.scenario, column=column, group=group)
        else:
            row = _first(results.contributions, figure.scenario, id=figure.subject)
        # A table without warnings of its own comes under those of the loans' split.
        split = row if "warning_codes" in row else _first(results.contributions, figure.scenario)
        is_warned = _codes(split) - _OF_THE_OTHER[total]
        warned = split if is_warned else _first(results.estimates, figure.scenario, measure=total)
        return {
            "estimate": row.get(value, math.nan),
            "std_error": row.get(error, math.nan),
            "warning_codes": warned.get("warning_codes"),
        }


def _first(table: pd.DataFrame, scenario: str, **cells: Any) -> Row:
    if "scenario" in table or scenario != BASE:
        cells["scenario"] = scenario
    if not cells.keys() <= set(table.columns):
        return {}
    for column, cell in cells.items():
        table = table[table[column] == cell]
    return {} if table.empty else {str(key): cell for key, cell in table.iloc[0].items()}


def _codes(row: Row) -> set[str]:
    codes = row.get("warning_codes")
    return set(codes.split(";")) - {""} if isinstance(codes, str) else set()


def verdict(found: Row, truth: Truth, total: float) -> Row:
    value, error = (float(found.get(key, math.nan)) for key in ("estimate", "std_error"))
    low = found.get("ci_low", value - 1.96 * error)
    high = found.get("ci_high", value + 1.96 * error)
    slack = truth.uncertainty + _ROUNDING * abs(truth.value)
    gap = math.inf if math.isnan(value) else abs(value - truth.value) - slack
    z = 0.0 if gap <= 0 else gap / error if error > 0 else math.inf
    warning = ";".join(sorted(_codes(found)))
    return {
        "estimate": value,
        "std_error": error,
        "truth": truth.value if math.isfinite(truth.uncertainty) else math.nan,
        "uncertainty": truth.uncertainty,
        "total": total,
        "z": math.copysign(z, value - truth.value),
        "covered": bool(gap <= 0 or low - slack <= truth.value <= high + slack),
        "sharp": error > 0 and error >= SHARPER * slack,
        "blunt": not truth.uncertainty <= max(_BLUNT * total, error),
        "far_off": z > FAR_ERRORS and gap >= NEGLIGIBLE * total and not warning,
        "warning": warning,
    }


class _Compiling(event.Listener):  # type: ignore[misc]
    """Adds up the CPU time in which Numba compiles or loads a kernel."""

    seconds = 0.0
    depth = 0

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self.seconds -= time.thread_time()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += time.thread_time()


def cpu_timed(work: Callable[[], T]) -> tuple[T, float]:
    """With the CPU seconds of all threads, less those of compiling."""
    started = time.process_time()
    compiling = _Compiling()
    with event.install_listener("numba:compiler_lock", compiling):
        result = work()
    return result, time.process_time() - started - compiling.seconds
