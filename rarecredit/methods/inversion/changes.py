"""A scenario's changes from its base, with the errors of the changes themselves.

Both transforms are taken at the same frequencies, nodes and points. Their difference is a
transform too, whose variants show what is left of each error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecredit.engine.contract import Task
from rarecredit.measures.questions import Question
from rarecredit.measures.records import Change, Estimate, Quantity
from rarecredit.methods.inversion.answers import Found, answer, level_rows
from rarecredit.methods.inversion.following import Inverted, Stage, follow, reaches, reaches_var
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.inverse import RELATIVE_FLOOR, Inverse
from rarecredit.methods.inversion.refinement import Budget, Refinement
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP

_UNSHARED = 1e-8  # of an estimate: the error of the tabulated normal cdf, which need not cancel


@dataclass(frozen=True)
class _Pair:
    """`ratio` is the base's unit in the scenario's, in which all losses here are."""

    base: Inverse
    own: Inverse
    ratio: float
    loans: int

    def difference(
        self, base_at: float, own_at: float, weight: float = 1.0
    ) -> tuple[Inverse, float]:
        """The scenario less `weight` times the base, and the loss at which the two places meet.

        The lower one is moved up, for no loss may fall below 0.
        """
        contour, place = self.own.contour, max(base_at * self.ratio, own_at)
        base = self.base.transforms.copy()
        base[:, -2] = base[:, -2].real + 1j * self.ratio * base[:, -2].imag
        s = np.append(contour.s, [1j * COMPLEX_STEP, 0])
        own = self.own.transforms * np.exp(-s * (place - own_at))
        gap = own - weight * base * np.exp(-s * (place - base_at * self.ratio))
        return Inverse(contour, gap, self.own.variants, self.loans, 0.0, 0.0), place


def inverted_changes(base: Inverted, task: Task, own: Inverted | None) -> dict[Quantity, Change]:
    """For all that lies within reach of the base's contours. `own` may save evaluating them."""
    pairs = {stage: pair for stage in base.stages if (pair := _pair(base, stage, task, own))}
    changes: dict[Quantity, Change] = {}
    for stage, pair in pairs.items():
        for level in stage.targets.levels:
            if level in task.request.levels and reaches_var(pair.own, level):
                changes |= dict(_level_changes(base.task, task, pair, level))
    asked = {(q.measure, q.at, q.detach): q for q in base.task.questions}
    for question in task.questions:
        quantity = question.measure, question.at, question.detach
        if quantity in asked and (change := _change(base, asked[quantity], task, question, pairs)):
            changes[quantity] = change
    return changes


def _pair(base: Inverted, stage: Stage, task: Task, own: Inverted | None) -> _Pair | None:
    followed = [each.inverse for each in (own.stages if own else []) if each.guide is stage]
    if not followed:
        refinement = Refinement(task, choose_integral(task.model, 1.0), Budget(0, 0, False), 1.0)
        if not follow(refinement, base, stage):
            return None
        followed = [refinement.inverse]
    ratio = base.task.model.book.unit / task.model.book.unit
    return _Pair(stage.inverse, followed[0], ratio, stage.integral.shares.shape[1])


def _level_changes(
    base: Task, task: Task, pair: _Pair, level: float
) -> Iterator[tuple[Quantity, Change]]:
    rarity, unit = 1 - level, task.model.book.unit
    before, after = pair.base.quantile(rarity), pair.own.quantile(rarity)
    rows = level_rows(base, pair.base, level, before), level_rows(task, pair.own, level, after)
    places = before.var.value, after.var.value
    densities = pair.base.density(places[0]) / pair.ratio, pair.own.density(places[1])
    # What no variant shows, since it is finer than the contour, need not cancel.
    blurs = pair.base.blur * pair.ratio, pair.own.blur
    gap, place = pair.difference(*places)
    drifts = before.drift * pair.ratio, after.drift
    blurred = (blur**2 * density for blur, density in zip(blurs, densities, strict=True))
    es_error = unit * math.hypot(gap.excess(place).error, *blurred, *drifts) / rarity
    var_error = math.hypot(*(each[0].std_error for each in rows))
    contours = pair.base.contour, pair.own.contour
    if not (before.rough or after.rough or pair.own.contour.is_whole) and min(densities) > 0:
        # Each VaR is off by the error of its tail, over its density.
        gap, place = pair.difference(*places, densities[1] / densities[0])
        steps = [s / 2 for s, c in zip((pair.ratio, 1), contours, strict=True) if c.on_lattice]
        var_error = unit * math.hypot(gap.tail(place).error / densities[1], *blurs, *steps)
    atoms = (math.sqrt(max(mean.std_error**2 - es.std_error**2, 0)) for _, es, mean in rows)
    errors = var_error, es_error, math.hypot(es_error, *atoms)
    for old, new, error in zip(*rows, errors, strict=True):
        yield new.quantity, _between(old, new, error)


def _change(
    base: Inverted, asked: Question, task: Task, question: Question, pairs: dict[Stage, _Pair]
) -> Change | None:
    """That of a tail or a tranche. A tranche's ends move with the total exposure."""
    models, found, variance = (base.task.model, task.model), (Found(), Found()), 0.0
    for old, new in zip(asked.payoff.knots, question.payoff.knots, strict=True):
        knots = list(zip((old, new), models, strict=True))
        inside = [0 < knot.loss <= model.largest for knot, model in knots]
        if not any(inside):
            continue
        places = [knot.loss - (model.book.on_lattice and not knot.slope) for knot, model in knots]
        pair = next((p for stage, p in pairs.items() if places[0] in stage.targets.losses), None)
        if not (pair and all(inside) and reaches(pair.own.contour, places[1])):
            return None
        for each, inverse, x in zip(found, (pair.base, pair.own), places, strict=True):
            each.tails[x], each.excesses[x] = inverse.tail(x), inverse.excess(x)
        weight = old.slope / pair.ratio / new.slope if new.slope else 1.0
        gap, place = pair.difference(places[0], places[1], weight)
        error = new.slope * gap.excess(place).error if new.slope else gap.tail(place).error
        blur = max(pair.base.blur * pair.ratio, pair.own.blur)
        blurred = (new.slope * blur or 1.0) * blur * pair.own.density(places[1])
        variance += error**2 + 2 * blurred**2
    rows = answer(base.task, asked, found[0]), answer(task, question, found[1])
    return _between(*rows, math.sqrt(variance))


def _between(old: Estimate, new: Estimate, error: float) -> Change:
    change = new.estimate - old.estimate
    return Change(change, math.hypot(error, RELATIVE_FLOOR * change, _UNSHARED * new.estimate))
