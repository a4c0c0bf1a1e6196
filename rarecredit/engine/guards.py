"""Holding each answer against bounds that are sure, and cost next to nothing.

They catch what no estimator foresaw: a sample that never met the way in which the loss happens.
"""

import math
from dataclasses import replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import groups_of
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Contributions, Estimate
from rarecredit.measures.rounding import money_rounding, row_with_rounding
from rarecredit.models.base import Model

ERRORS_ALLOWED = 4  # standard errors by which a sound estimate may cross a bound
_SLACK = 1 + 1e-6  # for quadrature, and for a level that ties with a pd
_SD_SLACK = 1.02  # the standard deviation is approximate for the very largest books
_BISECTIONS = 30


def tail_bounds(model: Model, loss: float) -> tuple[float, float]:
    """Bounds on P(L >= loss): one obligor alone, and Cantelli's inequality on either side."""
    gap = loss - model.mean
    variance = (_SD_SLACK * model.sd) ** 2
    beyond = variance / (variance + gap * gap) if gap else 1.0
    alone = model.conditional.chance_alone(loss)
    return (alone, beyond) if gap > 0 else (max(alone, 1 - beyond), 1.0)


def least_var(model: Model, level: float, start: float) -> float:
    """`start`, or else a higher loss that VaR surely reaches."""

    def surely_reached(loss: float) -> bool:
        return tail_bounds(model, loss)[0] > (1 - level) * _SLACK

    low = start + 1e-9 * (abs(start) + abs(model.mean))
    if not surely_reached(low):
        return start
    high = max(model.mean, float(model.book.severities.most.max())) * _SLACK
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if surely_reached(middle) else (low, middle)
    return low


def guarded(model: Model, rows: list[Estimate]) -> list[Estimate]:
    """A row beyond a bound gets a warning, and an error bar that reaches the bound."""
    book = model.book
    var_at = {row.at: row for row in rows if row.measure == "var"}

    def bounds(row: Estimate) -> tuple[float, float]:
        if row.measure == "tail":
            return tail_bounds(model, book.target(row.at))
        if row.measure == "var":
            reach = max(row.estimate + _margin(row), row.ci_high if row.ci_high > 0 else -math.inf)
            least = least_var(model, row.at, book.in_units(reach))
            return book.money(least) if least > book.in_units(reach) else -math.inf, math.inf
        if row.measure == "es":
            # ES is the least of v + E[(L - v)+] / (1 - level), so it is judged at the row's own
            # VaR.
            var = book.in_units(var_at[row.at].estimate)
            excess = max(float(model.conditional.excess_alone(var).sum()), model.mean - var)
            spare = _margin(var_at[row.at]) / book.unit
            return book.money(var - spare + excess / (1 - row.at)), math.inf
        return -math.inf, math.inf

    rounding = money_rounding(book)

    def rounded(row: Estimate) -> Estimate:
        """A VaR on a lattice is exact, and so is one of 0."""
        is_inexact = row.measure in ("es", "tail_mean")
        is_inexact |= row.measure == "var" and row.estimate != 0 and not book.on_lattice
        return row_with_rounding(row, rounding) if is_inexact else row

    return [row if row.approximate else _within(rounded(row), *bounds(row)) for row in rows]


def checked_splits(
    model: Model, rows: list[Estimate], parts: list[Contributions]
) -> list[Contributions]:
    """Flag each level whose contributions break what must hold of them."""
    totals = {(row.measure, row.at): row for row in rows if not row.approximate}
    broken = set()
    for loans in (part for part in parts if part.column is None):
        es, var = (totals.get((measure, loans.level)) for measure in ("es", "var"))
        groups = [part for part in parts if part.column and part.level == loans.level]
        if es and var and not _is_consistent(model, es, var, loans, groups):
            broken.add(loans.level)
    return [
        replace(part, caveats=(*part.caveats, Caveat("split_inconsistent")))
        if part.level in broken
        else part
        for part in parts
    ]


def loan_ranges_in_money(model: Model) -> tuple[Floats, Floats]:
    """The least and the most that each of the portfolio's rows can lose."""
    book = model.book
    least, most = (book.in_portfolio(end) for end in model.conditional.loan_ranges)
    return least + book.certain_by_loan, most + book.certain_by_loan


def _is_consistent(
    model: Model, es: Estimate, var: Estimate, loans: Contributions, groups: list[Contributions]
) -> bool:
    """They add up to their totals, each is within its loan's range, and a group of one loan has
    that loan's value."""
    book = model.book
    least, most = loan_ranges_in_money(model)
    for total, values, errors in (
        (es, loans.values, loans.std_errors),
        (var, loans.var_values, loans.var_std_errors),
    ):
        rounding = (_SLACK - 1) * np.abs(values).sum() + book.unit * book.stray(book.gains)
        room = ERRORS_ALLOWED * np.nan_to_num(errors) + rounding
        # An interpolated VaR lies between two atoms, and its split is that of the upper one.
        step = book.unit * (total is var and book.on_lattice)
        if abs(values.sum() - total.estimate) > _margin(total) + rounding + step:
            return False
        if ((values < least - room) | (values > most + room)).any():
            return False
    return all(_lone_loans_agree(model, loans, part) for part in groups)


def _lone_loans_agree(model: Model, loans: Contributions, groups: Contributions) -> bool:
    """Their values are sums of the loans', so it is their errors that can differ."""
    _, index = groups_of(model, groups.column or "")
    alone = np.flatnonzero(np.bincount(index)[index] == 1)

    def agree(of_loans: Floats, of_groups: Floats, values: Floats) -> bool:
        floor = (_SLACK - 1) * np.abs(values).sum()
        return not (ERRORS_ALLOWED * of_groups[index[alone]] + floor < of_loans[alone]).any()

    return agree(loans.std_errors, groups.std_errors, loans.values) and agree(
        loans.var_std_errors, groups.var_std_errors, loans.var_values
    )


def _margin(row: Estimate) -> float:
    return 0.0 if math.isnan(row.std_error) else ERRORS_ALLOWED * row.std_error


def _within(row: Estimate, low: float, high: float) -> Estimate:
    margin = _margin(row) + (_SLACK - 1) * abs(row.estimate)
    if low - margin <= row.estimate <= high + margin:
        return row
    bound = low if row.estimate < low else high
    code = "below_sure_bound" if row.estimate < low else "above_sure_bound"
    kept = tuple(caveat for caveat in row.caveats if caveat.code != "underflow")
    row = replace(row, caveats=(*kept, Caveat(code, {"bound": bound})))
    if math.isnan(row.std_error):
        return row if row.ci_low <= bound <= row.ci_high else replace(row, ci_high=math.nan)
    error = abs(row.estimate - bound) / NORMAL_CRITICAL
    ends = (row.ci_low, math.nan) if row.estimate < low else (0.0, row.ci_high)
    return replace(row, std_error=error, ci_low=ends[0], ci_high=ends[1])
