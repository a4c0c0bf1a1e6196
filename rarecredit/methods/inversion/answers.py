"""From what the contours have told to a cell's rows and its tail curve."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Task
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions, with_factors
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.precision import with_precision_caveats
from rarecredit.measures.questions import Question
from rarecredit.measures.records import LEVEL_MEASURES, Columns, Detail, Estimate, Measure, Outcome
from rarecredit.measures.sampled import curve_indices
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.inverse import Inverse, Quantile, Reading
from rarecredit.methods.inversion.shares import factors_without_loss

DEFAULT_PRECISION = 0.005
_CLEAR_OF_ATOM = 5  # resolutions, beyond which its ripples have died down


@dataclass
class Found:
    """What the contours so far have told, by loss or by level."""

    outcome: Outcome = field(default_factory=lambda: Outcome([]))
    tails: dict[float, Reading] = field(default_factory=dict)
    excesses: dict[float, Reading] = field(default_factory=dict)
    tail_errors: dict[float, float] = field(default_factory=dict)
    curves: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)
    replications: int = 0


def tail_errors(quantiles: dict[float, Quantile]) -> dict[float, float]:
    return {level: quantile.tail.error / (1 - level) for level, quantile in quantiles.items()}


def least_precision(task: Task) -> float:
    """A count of points says nothing of the terms, whose error must still be within reason."""
    return task.effort.precision or 4 * DEFAULT_PRECISION


def _row(task: Task, measure: Measure, level: float, value: float, error: float) -> Estimate:
    book, margin = task.model.book, NORMAL_CRITICAL * error
    ends = book.money(max(value - margin, 0)), book.money(value + margin)
    return Estimate(measure, level, book.money(value), book.unit * error, *ends)


def level_rows(task: Task, inverse: Inverse, level: float, quantile: Quantile) -> list[Estimate]:
    book, rarity, var = task.model.book, 1 - level, quantile.var
    excess = inverse.excess(var.value)
    es = var.value + max(excess.value, 0) / rarity
    es_error = math.hypot(excess.error, quantile.drift) / rarity
    mean, mean_error = _tail_mean(task, inverse, rarity, quantile)
    low, high = book.money(quantile.low), book.money(quantile.high)
    return [
        replace(_row(task, "var", level, var.value, var.error), ci_low=low, ci_high=high),
        _row(task, "es", level, es, es_error),
        _row(task, "tail_mean", level, mean, math.hypot(es_error, mean_error)),
    ]


def _tail_mean(
    task: Task, inverse: Inverse, rarity: float, quantile: Quantile
) -> tuple[float, float]:
    """E[L given L >= VaR], which differs from ES by the atom at VaR; and the error of that part."""
    var, contour = quantile.var.value, inverse.contour

    def given(loss: float, reached: float) -> float:
        return (
            loss + max(inverse.excess(loss).value, 0) / max(reached, rarity)
            if loss
            else task.model.mean
        )

    if not (contour.is_whole or quantile.rough):
        if not contour.on_lattice:
            return given(var, rarity), 0.0
        mean = given(var, inverse.tail(var - 1).value)
        return mean, math.hypot(quantile.var.error, given(var, rarity) - mean)
    if contour.is_whole:
        mean, *others = (
            given(x, inverse.tail(max(x - 1, 0)).value) for x in (var, quantile.low, quantile.high)
        )
    else:
        # Just below VaR the tail holds the atom, and any losses too near to tell from it.
        step = min(_CLEAR_OF_ATOM * contour.resolution, var / 8)
        near, far, farther = (inverse.tail(var - k * step).value for k in (1, 2, 4))
        mean, *others = (given(var, p) for p in (2 * near - far, near, 2 * far - farther))
        others += [mean - (var - quantile.low), mean + (quantile.high - var)]
        # All but a sliver of that mass may lie in atoms below VaR, which would leave ES.
        others.append(given(var, rarity))
    return mean, max(abs(other - mean) for other in others) / NORMAL_CRITICAL


def add_zero_var(
    task: Task, level: float, integral: Integral, inverse: Inverse, found: Found
) -> None:
    """Any loss at all is rarer than 1 - level, so ES holds all of the expected loss."""
    model, found.tail_errors[level] = task.model, 0.0
    values = 0.0, model.mean / (1 - level), model.mean
    found.outcome.estimates.extend(
        _row(task, m, level, v, 0.0) for m, v in zip(LEVEL_MEASURES, values, strict=True)
    )
    if task.request.contributions:
        means = model.conditional.loan_means
        shares = (means / (1 - level), 0 * means), (0 * means, 0 * means)
        parts = computed_contributions(model, task.request, level, *shares)
        factors = factors_without_loss(task, integral, inverse, level)
        found.outcome.contributions.extend(with_factors(parts, *factors))


def answer(task: Task, question: Question, found: Found) -> Estimate:
    model, variance = task.model, 0.0

    def read(readings: dict[float, Reading], loss: float, beyond: float) -> Reading:
        return readings.get(loss) or Reading(beyond, np.zeros(1))

    def tail(x: float) -> Reading:
        return read(found.tails, x - model.book.on_lattice, float(x <= 0))

    def excess(x: float) -> Reading:
        return read(found.excesses, x, model.mean - x if x <= 0 else 0.0)

    for loss, height, slope in question.payoff.knots:
        variance += (height * tail(loss).error) ** 2 + (slope * excess(loss).error) ** 2
    value = question.payoff.mean(lambda x: tail(x).value, lambda x: excess(x).value)
    value, margin = float(np.clip(value, 0, 1)), NORMAL_CRITICAL * math.sqrt(variance)
    return question.answer(
        value, math.sqrt(variance), max(value - margin, 0), min(value + margin, 1)
    )


def finished(task: Task, found: Found) -> Outcome:
    rows = [answer(task, question, found) for question in task.questions] + found.outcome.estimates
    effort = replace(task.effort, precision=least_precision(task))
    # The tail mean follows VaR's atom, which no refinement need resolve; its error says so.
    means = [row for row in rows if row.measure == "tail_mean"]
    rows, parts = with_precision_caveats(
        task.model,
        [row for row in rows if row.measure != "tail_mean"],
        found.outcome.contributions,
        found.tail_errors,
        effort,
        Caveat("inversion_unresolved"),
    )
    of_var = {row.at: row.caveats for row in rows if row.measure == "var"}
    rows += [replace(row, caveats=of_var[row.at]) for row in means]
    rows = [replace(row, replications=found.replications or None) for row in rows]
    details: dict[Detail, Columns] = {}
    if task.request.needs_curve and any(len(losses) for losses, _, _ in found.curves):
        details["curve"] = _curve(task, found)
    return Outcome(rows, parts, details)


def _curve(task: Task, found: Found) -> Columns:
    """Each contour gives the stretch that no shorter one reaches."""
    pieces, reached = [], -math.inf
    for piece in sorted((c for c in found.curves if len(c[0])), key=lambda curve: curve[0][-1]):
        pieces.append(np.array(piece)[:, piece[0] > reached])
        reached = piece[0][-1]
    losses, tail, errors = np.hstack(pieces)
    shown = curve_indices(losses, tail)
    tail, margin = np.minimum(tail[shown], 1), NORMAL_CRITICAL * errors[shown]
    tail = np.minimum.accumulate(tail)
    return {
        "loss": [task.model.book.money(loss) for loss in losses[shown]],
        "tail": tail.tolist(),
        "ci_low": np.maximum(tail - margin, 0).tolist(),
        "ci_high": np.minimum(tail + margin, 1).tolist(),
    }
