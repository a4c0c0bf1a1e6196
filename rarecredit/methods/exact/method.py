"""The `exact` method."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.limits import MAX_LATTICE
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.distribution import Distribution
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.questions import questions
from rarecredit.measures.records import LEVEL_MEASURES, Columns, Estimate, Measure, Outcome, Request
from rarecredit.measures.rounding import OF_MEANS, money_rounding, row_with_rounding
from rarecredit.measures.sampled import curve_indices
from rarecredit.measures.scores import SMALLEST_PROBABILITY, UNDERFLOW
from rarecredit.methods.exact.layout import Layout, choose_layout
from rarecredit.methods.exact.shares import exact_contributions
from rarecredit.models.base import Model
from rarecredit.models.book import Book
from rarecredit.models.traits import Trait

_WIDE_BRACKET = 0.05


class Exact(Estimator):
    name = "exact"
    summary = "Recursion, and quadrature over one factor. Off a lattice, a bracket"
    takes_pools = True
    needs = (Trait.RECURSION, Trait.UNLINKED_LGD, Trait.KNOWN_AMOUNTS)

    points: int | None = Field(
        None, ge=64, le=MAX_LATTICE, description="Grid points of a bracket. Default: by cost"
    )
    interpolate: bool = Field(
        False, description="Read VaR off a linearly interpolated cdf, as CreditRisk+ does"
    )

    @property
    def joint(self) -> bool:
        return True

    def check(self, model: Model, request: Request) -> None:
        choose_layout(model, request, self.points)

    def prepare(self, task: Task) -> Plan:
        layout = choose_layout(task.model, task.request, self.points)
        outcome = exact_outcome(task.model, task.request, layout, self.interpolate)
        return Plan(task.request, outcome, self.name)


def exact_outcome(
    model: Model, request: Request, layout: Layout, interpolate: bool = False
) -> Outcome:
    """With two laws, the interval holds the truth for certain, and the estimate is its middle."""
    book = model.book
    laws = layout.laws()
    outcome = Outcome([])
    asked = questions(model, request)
    targets = [question.payoff.start for question in asked]
    distributions = [law.distribution(targets, request.levels) for law in laws]
    for question in asked:
        ends = [question.payoff.mean(each.tail_at, each.excess_at) for each in distributions]
        outcome.estimates.append(
            replace(_row(question.measure, question.at, ends), detach=question.detach)
        )
    for level in request.levels:
        outcome.estimates.extend(_level_rows(book, level, distributions, interpolate))
        if request.contributions:
            shares = exact_contributions(model, request, level, laws, distributions)
            outcome.contributions.extend(shares)
    if request.needs_curve:
        outcome.details["curve"] = _curve(model, request, targets, distributions)
    if layout.bracket:
        step = book.unit * float(np.diff(distributions[0].losses[:2])[0])
        outcome.notes.append(
            f"The losses were rounded down and up to multiples of {step:.4g}. The interval "
            "brackets the exact value, and std_error is its half-width over 1.96."
        )
    if interpolate and request.levels:
        outcome.notes.append("VaR is read off the linearly interpolated cdf.")
    return outcome


def _level_rows(
    book: Book, level: float, distributions: list[Distribution], interpolate: bool
) -> list[Estimate]:
    """ES is added to VaR in money, so that it keeps its digits beside far larger gains."""
    ends = []
    rounding = 0.0
    for distribution in distributions:
        loss, *added = distribution.beyond_var(level)
        var = book.money(loss)
        shown = book.money(distribution.interpolated_var(level)) if interpolate else var
        ends.append([shown, *(_tidy(var + book.unit * each) for each in added)])
        if var and not book.on_lattice:
            rounding = money_rounding(book)
    rows = [
        _row(measure, level, list(values))
        for measure, values in zip(LEVEL_MEASURES, zip(*ends, strict=True), strict=True)
    ]
    # A VaR that is a gain may cancel against the losses beyond it.
    rounding += OF_MEANS * max(-rows[0].estimate, 0)
    return [row_with_rounding(row, rounding) for row in rows]


def _tidy(money: float) -> float:
    """Without the stray last digits of a decimal unit."""
    return float(f"{money:.15g}")


def _row(measure: Measure, at: float, ends: list[float]) -> Estimate:
    low, high = min(ends), max(ends)
    # A tail falls about exponentially between the two roundings.
    geometric = measure == "tail" and 0 < low < high
    value = math.sqrt(low) * math.sqrt(high) if geometric else (low + high) / 2
    if measure == "tail" and high < SMALLEST_PROBABILITY:
        return Estimate(measure, at, 0.0, math.nan, 0.0, SMALLEST_PROBABILITY, (UNDERFLOW,))
    wide = high - low > 2 * _WIDE_BRACKET * abs(value)
    caveats = (Caveat("wide_bracket"),) if wide else ()
    reference = value if len(ends) == 1 else math.nan
    error = (high - low) / (2 * NORMAL_CRITICAL)
    return Estimate(measure, at, value, error, low, high, caveats, reference=reference)


def _curve(
    model: Model, request: Request, targets: list[float], distributions: list[Distribution]
) -> Columns:
    lower, upper = distributions[0], distributions[-1]
    # Quadrature is accurate only about as far out as it was asked to go.
    asked = min([upper.tail_at(x) for x in targets] + [1 - level for level in request.levels])
    shown = curve_indices(upper.losses, np.where(upper.tail > asked / 1e4, upper.tail, 0))
    low, high = np.minimum(lower.tail[shown], 1), np.minimum(upper.tail[shown], 1)
    return {
        "loss": [model.book.money(loss) for loss in upper.losses[shown]],
        "tail": ((low + high) / 2).tolist(),
        "ci_low": low.tolist(),
        "ci_high": high.tolist(),
    }
