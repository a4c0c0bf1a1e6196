"""A scenario's changes from its base, with the errors of the changes themselves.

Both laws come from the same frequencies, nodes and points. So a change has variants too, which are
the differences of theirs, and show what is left of each error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecredit.engine.contract import Task
from rarecredit.measures.questions import Question, questions
from rarecredit.measures.records import Change, Estimate, Quantity
from rarecredit.methods.inversion.aiming import Aiming
from rarecredit.methods.inversion.answers import answer, level_rows
from rarecredit.methods.inversion.errors import RELATIVE_FLOOR, Reading, Source, errors_by_source
from rarecredit.methods.inversion.laws.law import Law
from rarecredit.methods.inversion.passes import Pass
from rarecredit.methods.inversion.scenarios.pairing import Stage, Stages, followed
from rarecredit.methods.inversion.targets import just_below, serves_level, serves_loss
from rarecredit.models.base import Model

_UNSHARED = 1e-8  # of an estimate: the error of the tabulated normal cdf, which need not cancel


@dataclass(frozen=True)
class _Pair:
    """A stage of the base, and the scenario's pass that follows it."""

    base: Stage
    model: Model
    own: Pass

    @property
    def laws(self) -> tuple[Law, Law]:
        return self.base.settled.law, self.own.law

    @property
    def models(self) -> tuple[Model, Model]:
        return self.base.model, self.model

    def error(self, before: Reading, after: Reading, weights: tuple[float, float]) -> float:
        """That of the second weight times `after`, less the first times `before`.

        Hidden structure and rounding are in no variant, and need not cancel.
        """
        ratio = weights[0] / weights[1]
        deviations = after.deviations.less(before.deviations, ratio)
        shared = errors_by_source(
            after.value - ratio * before.value, deviations, self.own.law.variants
        )
        unshared = [
            weight * math.hypot(r.hidden, r.errors[Source.ROUNDING] - RELATIVE_FLOOR * abs(r.value))
            for weight, r in zip(weights, (before, after), strict=True)
        ]
        return math.hypot(weights[1] * float(np.linalg.norm(shared)), *unshared)


def inverted_changes(task: Task, stages: Stages) -> dict[Quantity, Change]:
    """For all that lies within reach of the base's contours."""
    pairs = list(_pairs(task, stages))
    changes: dict[Quantity, Change] = {}
    for pair in pairs:
        for level in pair.base.targets.levels:
            if level in task.request.levels and serves_level(pair.own, level):
                changes |= dict(_level_changes(pair, level))
    for question in task.questions if pairs else ():
        if change := _payoff_change(pairs, question):
            changes[question.measure, question.at, question.detach] = change
    return changes


def _pairs(task: Task, stages: Stages) -> Iterator[_Pair]:
    """The scenario's own stages save a pass where they followed the base."""
    known = {stage.guide: stage.settled for stage in stages.own}
    for stage in stages.base.own if stages.base else ():
        own = known.get(stage) or followed(Aiming(task, 1.0), stage)
        if own:
            yield _Pair(stage, task.model, own)


def _level_changes(pair: _Pair, level: float) -> Iterator[tuple[Quantity, Change]]:
    rarity = 1 - level
    base, own = pair.laws
    before, after = base.quantile(rarity), own.quantile(rarity)
    rows = [
        level_rows(model, law, level) for model, law in zip(pair.models, pair.laws, strict=True)
    ]
    units = pair.base.model.book.unit, pair.model.book.unit
    of_excess = pair.error(base.excess(before.var), own.excess(after.var), units)
    of_vars = units[0] * before.excess_error, units[1] * after.excess_error
    es_error = math.hypot(of_excess, *of_vars) / rarity
    var_error = math.hypot(*(var.std_error for var, _, _ in rows))
    if base.is_smooth(before.var) and own.is_smooth(after.var):
        # Each VaR is off by the error of its tail, over its density.
        densities = base.density(before.var).value, own.density(after.var).value
        weights = units[0] / densities[0], units[1] / densities[1]
        steps = [model.book.unit / 2 for model in pair.models if model.book.on_lattice]
        var_error = math.hypot(pair.error(before.tail, after.tail, weights), *steps)
    of_atoms = (math.sqrt(max(mean.std_error**2 - es.std_error**2, 0)) for _, es, mean in rows)
    errors = var_error, es_error, math.hypot(es_error, *of_atoms)
    for old, new, error in zip(*rows, errors, strict=True):
        yield new.quantity, _between(old, new, error)


def _payoff_change(pairs: list[_Pair], question: Question) -> Change | None:
    """That of a tail or a tranche. A tranche's ends move with the total exposure."""
    base, model = pairs[0].models
    (asked,) = questions(base, question.request)
    readings: list[dict[float, Reading]] = [{}, {}]
    variance = 0.0
    for old, new in zip(asked.payoff.knots, question.payoff.knots, strict=True):
        inside = [m.smallest < k.loss <= m.largest for m, k in ((base, old), (model, new))]
        if not any(inside):
            continue
        x_before = old.loss if old.slope else just_below(base, old.loss)
        x_after = new.loss if new.slope else just_below(model, new.loss)
        pair = next((each for each in pairs if x_before in each.base.targets.losses), None)
        if not (pair and all(inside) and serves_loss(pair.own, x_after)):
            return None
        before, after = (
            law.excess(x) if new.slope else law.tail(x)
            for law, x in zip(pair.laws, (x_before, x_after), strict=True)
        )
        readings[0][x_before], readings[1][x_after] = before, after
        variance += (
            pair.error(before, after, (old.slope or old.height, new.slope or new.height)) ** 2
        )
    old_row = answer(base, asked, readings[0], readings[0])
    new_row = answer(model, question, readings[1], readings[1])
    return _between(old_row, new_row, math.sqrt(variance))


def _between(old: Estimate, new: Estimate, error: float) -> Change:
    change = new.estimate - old.estimate
    return Change(change, math.hypot(error, RELATIVE_FLOOR * change, _UNSHARED * new.estimate))
