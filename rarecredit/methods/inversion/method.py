"""The `inversion` method."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions, worst_contribution_error
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.precision import needed_gain, with_precision_caveats
from rarecredit.measures.questions import Question
from rarecredit.measures.records import LEVEL_MEASURES, Columns, Estimate, Measure, Outcome
from rarecredit.measures.sampled import curve_indices
from rarecredit.methods.inversion.choice import choose_integral
from rarecredit.methods.inversion.inverse import Inverse, Quantile, Reading
from rarecredit.methods.inversion.refinement import (
    LOWEST,
    Budget,
    Refinement,
    Targets,
    guess_var,
)
from rarecredit.methods.inversion.shares import invert_contributions
from rarecredit.models.traits import Trait

DEFAULT_PRECISION = 0.005
_POLISH, _POLISH_A_LOAN = (
    3e8,
    5e3,
)  # nanoseconds of counted work; reading a loan takes about as long
_MOST_WORK, _WORK_A_LOAN = 4e10, 1e5
_RAREST_THRESHOLD = 1e-9  # assumed of a threshold, whose probability is not known beforehand
_CLEAR_OF_ATOM = 5  # resolutions, beyond which its ripples have died down
_MOOT = 1e-7  # of the expected loss: a mean excess that no tranche would notice


class Inversion(Estimator):
    name = "inversion"
    summary = "Inverts the loss's Laplace transform, so that only the factors leave any error"
    needs = (Trait.TRANSFORM,)
    takes_pools = True
    default_precision = DEFAULT_PRECISION

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        return Plan(task.request, invert(task), self.name)


@dataclass
class _Found:
    """What the contours so far have told, by loss or by level."""

    outcome: Outcome = field(default_factory=lambda: Outcome([]))
    tails: dict[float, Reading] = field(default_factory=dict)
    excesses: dict[float, Reading] = field(default_factory=dict)
    tail_errors: dict[float, float] = field(default_factory=dict)
    curves: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)
    replications: int = 0


def invert(task: Task, worth: float | None = None) -> Outcome:
    """Targets of about one size share a contour. The highest is served first.

    `worth` is the work beyond which the caller would rather sample what is flagged as unresolved.
    """
    model, request, found = task.model, task.request, _Found()
    budget = Budget(
        max(_POLISH, _POLISH_A_LOAN * len(model.book)),
        worth or max(_MOST_WORK, _WORK_A_LOAN * len(model.book)),
        bool(worth),
    )
    knots = [k for q in task.questions for k in q.payoff.knots if 0 < k.loss <= model.largest]
    # On a lattice, P(L >= x) is P(L > x - 1).
    tails = {knot.loss - model.book.on_lattice for knot in knots if knot.height}
    excesses = {knot.loss for knot in knots if knot.slope and knot.loss < model.largest}
    levels = sorted(request.levels)
    integral = choose_integral(model, _RAREST_THRESHOLD if knots else 1 - max(levels, default=0))
    while levels or tails or excesses:
        refinement = Refinement(
            task, integral, budget, 1 - levels[-1] if levels else _RAREST_THRESHOLD
        )
        if levels and not refinement.aim(guess_var(model, levels[-1]), levels[-1]):
            for level in levels:
                _add_zero_var(task, level, found)
            levels = []
            continue
        if not levels:
            top = max(tails | excesses)
            refinement.aim(max(top, 1e-300), None)
        targets = _within_reach(task, refinement.inverse, tails, excesses, levels)
        _serve(task, refinement, targets, found)
        levels = [level for level in levels if level not in targets.levels]
        tails, excesses = tails - set(found.tails), excesses - set(found.excesses)
    return _finished(task, found)


def _within_reach(
    task: Task, inverse: Inverse, tails: set[float], excesses: set[float], levels: list[float]
) -> Targets:
    """What a contour serves that was fitted to the last level, or else to the highest loss."""
    contour = inverse.contour
    lowest = 0.0 if contour.is_whole else LOWEST * contour.period
    # A far tail can afford less damping than a level, and so needs a contour of its own.
    highest = max(inverse.rough_quantile(1 - levels[-1]), lowest) if levels else math.inf
    near = [
        a
        for a in levels[:-1]
        if inverse.rough_quantile(1 - a) > 1.3 * lowest and inverse.any_loss.value > 1.01 * (1 - a)
    ]
    return Targets(
        tuple(sorted(x for x in tails if lowest <= x <= highest)),
        tuple((x, _MOOT * task.model.mean) for x in sorted(excesses) if lowest <= x <= highest),
        (*near, *levels[-1:]),
    )


def _serve(task: Task, refinement: Refinement, targets: Targets, found: _Found) -> None:
    effort = task.effort
    tolerance = (effort.precision or DEFAULT_PRECISION) / 2
    for _ in range(3):
        refinement.settle(targets, tolerance)
        inverse = refinement.inverse
        quantiles = {level: inverse.quantile(1 - level) for level in targets.levels}
        rows = {level: _level_rows(task, inverse, level, q) for level, q in quantiles.items()}
        parts = []
        if not (quantiles and task.request.contributions):
            break
        if refinement.budget.has_fallback and all(
            needed_gain(three[:2], _tail_errors(quantiles), _precision(task)) > 1
            for three in rows.values()
        ):
            break
        book = task.model.book
        es = {
            a: (q, (rows[a][1].estimate - book.certain) / book.unit) for a, q in quantiles.items()
        }
        parts = invert_contributions(task, refinement.integral, inverse, es)
        gain = worst_contribution_error(parts) / (effort.contribution_precision or math.inf)
        if gain <= 1:
            break
        # The loans' errors fall about as the portfolio's do.
        tolerance = min(tolerance, float(np.linalg.norm(refinement.errors(targets)[0]))) / (
            2 * gain
        )
        refinement.settle(targets, tolerance)
        if refinement.inverse is inverse:
            break
    found.outcome.estimates.extend(row for three in rows.values() for row in three)
    found.outcome.contributions.extend(parts)
    found.tails |= {x: inverse.tail(x) for x in targets.tails}
    found.excesses |= {x: inverse.excess(x) for x, _ in targets.excesses}
    found.tail_errors |= _tail_errors(quantiles)
    found.curves.append(inverse.curve())
    found.replications = max(
        found.replications, inverse.variants.scrambles and (refinement.integral.replications or 0)
    )


def _tail_errors(quantiles: dict[float, Quantile]) -> dict[float, float]:
    return {level: quantile.tail.error / (1 - level) for level, quantile in quantiles.items()}


def _precision(task: Task) -> float:
    """A count of points says nothing of the terms, whose error must still be within reason."""
    return task.effort.precision or 4 * DEFAULT_PRECISION


def _row(task: Task, measure: Measure, level: float, value: float, error: float) -> Estimate:
    book, margin = task.model.book, NORMAL_CRITICAL * error
    ends = book.money(max(value - margin, 0)), book.money(value + margin)
    return Estimate(measure, level, book.money(value), book.unit * error, *ends)


def _level_rows(task: Task, inverse: Inverse, level: float, quantile: Quantile) -> list[Estimate]:
    book, rarity, var = task.model.book, 1 - level, quantile.var
    excess = inverse.excess(var.value)
    # ES is the least of v + E[(L - v)+] / (1 - level), so VaR's error moves it only in second
    # order.
    drift = var.error * min(quantile.tail.error, rarity) / 2
    es, es_error = (
        var.value + max(excess.value, 0) / rarity,
        math.hypot(excess.error, drift) / rarity,
    )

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
        reached = inverse.tail(var - 1).value if contour.on_lattice else rarity
        return given(var, reached), quantile.var.error if contour.on_lattice else 0.0
    if contour.is_whole:
        mean, *others = (
            given(x, inverse.tail(max(x - 1, 0)).value) for x in (var, quantile.low, quantile.high)
        )
    else:
        # Just below VaR the tail holds the atom, and some losses that the contour cannot tell from
        # it.
        step = min(_CLEAR_OF_ATOM * contour.resolution, var / 8)
        near, far, farther = (inverse.tail(var - k * step).value for k in (1, 2, 4))
        mean, *others = (given(var, p) for p in (2 * near - far, near, 2 * far - farther))
        others += [mean - (var - quantile.low), mean + (quantile.high - var)]
    return mean, max(abs(other - mean) for other in others) / NORMAL_CRITICAL


def _add_zero_var(task: Task, level: float, found: _Found) -> None:
    """Any loss at all is rarer than 1 - level, so ES holds all of the expected loss."""
    model, found.tail_errors[level] = task.model, 0.0
    values = 0.0, model.mean / (1 - level), model.mean
    found.outcome.estimates.extend(
        _row(task, m, level, v, 0.0) for m, v in zip(LEVEL_MEASURES, values, strict=True)
    )
    if task.request.contributions:
        means = model.conditional.loan_means
        shares = (means / (1 - level), 0 * means), (0 * means, 0 * means)
        found.outcome.contributions.extend(
            computed_contributions(model, task.request, level, *shares)
        )


def _answer(task: Task, question: Question, found: _Found) -> Estimate:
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


def _finished(task: Task, found: _Found) -> Outcome:
    rows = [_answer(task, question, found) for question in task.questions] + found.outcome.estimates
    effort = replace(task.effort, precision=_precision(task))
    # The tail mean follows VaR's atom, which no refinement need resolve; its error says so.
    means = [row for row in rows if row.measure == "tail_mean"]
    rows, parts = with_precision_caveats(
        [row for row in rows if row.measure != "tail_mean"],
        found.outcome.contributions,
        found.tail_errors,
        effort,
        Caveat("inversion_unresolved"),
    )
    of_var = {row.at: row.caveats for row in rows if row.measure == "var"}
    rows += [replace(row, caveats=of_var[row.at]) for row in means]
    rows = [replace(row, replications=found.replications or None) for row in rows]
    details = {"curve": _curve(task, found)} if task.request.needs_curve and found.curves else {}
    return Outcome(rows, parts, dict(details))  # type: ignore[arg-type]


def _curve(task: Task, found: _Found) -> Columns:
    """Each contour gives the stretch that no shorter one reaches."""
    pieces, reached = [], -math.inf
    for piece in sorted((c for c in found.curves if len(c[0])), key=lambda curve: curve[0][-1]):
        pieces.append(np.array(piece)[:, piece[0] > reached])
        reached = piece[0][-1]
    losses, tail, errors = np.hstack([np.zeros((3, 0)), *pieces])
    shown = curve_indices(losses, tail) if len(losses) else np.zeros(0, dtype=np.int64)
    tail, margin = (
        np.minimum.accumulate(np.minimum(tail[shown], 1)),
        NORMAL_CRITICAL * errors[shown],
    )
    return {
        "loss": [task.model.book.money(loss) for loss in losses[shown]],
        "tail": tail.tolist(),
        "ci_low": np.maximum(tail - margin, 0).tolist(),
        "ci_high": np.minimum(tail + margin, 1).tolist(),
    }
