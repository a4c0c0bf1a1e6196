"""The `inversion` method: from a task's targets to its outcome, one contour at a time."""

import math
from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.records import Contributions, Outcome
from rarecredit.methods.inversion.aiming import Aiming, contour_for, guess_var, has_least_var
from rarecredit.methods.inversion.answers import (
    DEFAULT_PRECISION,
    Answers,
)
from rarecredit.methods.inversion.budget import Budget, charged_pass, steered
from rarecredit.methods.inversion.by_loan.shares import invert_contributions
from rarecredit.methods.inversion.control import Goal
from rarecredit.methods.inversion.far_tails import resolve_far_targets
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.passes import Pass
from rarecredit.methods.inversion.refinement import Refinement
from rarecredit.methods.inversion.scenarios.pairing import Stage, followed, stages_of
from rarecredit.methods.inversion.targets import (
    Targets,
    errors_by_figure,
    serves_level,
    serves_loss,
)
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_RAREST_THRESHOLD = 1e-9  # assumed of a threshold, whose probability is not known beforehand
_TYPICAL_LEVEL = 0.999
# Errors aim at half of the precision, so a scenario's may be this many times its base's.
_WORSE_THAN_BASE = 1.8
_FOR_LATER_CONTOURS = 1 / 3  # of the allowance. They have no pass by loan, as a rule.
_MOST_SPLITS = 4  # passes by loan, toward the precision that is asked of contributions


class Inversion(Estimator):
    name = "inversion"
    summary = "Inverts the loss's Laplace transform, so that only the factors leave any error"
    needs = (Trait.TRANSFORM,)
    takes_pools = True
    has_work_limit = True
    default_precision = DEFAULT_PRECISION

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        return Plan(task.request, invert(task), self.name)


def first_pass_seconds(model: Model) -> float:
    """The counted work of a first pass at a typical level."""
    rarity = 1 - _TYPICAL_LEVEL
    contour = contour_for(model, abs(guess_var(model, _TYPICAL_LEVEL)), rarity)
    return choose_integral(model, rarity, to_price=True).work(contour.s).seconds


def invert(
    task: Task,
    fallback_seconds: float | None = None,
    reserve: float = 0.0,
    *,
    has_fallback_split: bool = True,
) -> Outcome:
    """Targets of about one size share a contour. The highest is served first.

    `fallback_seconds` is the work beyond which the caller would rather sample what is unresolved,
    and `reserve` is the part of the task's allowance that it keeps for that. Unless it
    `has_fallback_split`, it samples no contributions, so these may have the reserve.
    """
    left = Targets.of(task)
    answers = Answers(task)
    stages = stages_of(task)
    aiming = Aiming(task, _RAREST_THRESHOLD if left.losses else 1 - max(left.levels, default=0))
    while left:
        guide = stages.base_stage()
        as_in_base = _as_in_base(aiming, guide, left) if guide else None
        first = as_in_base or _aimed(aiming, left)
        if left.levels and has_least_var(first, left.levels[-1]):
            for level in left.levels:
                answers.add_least_var(first, level)
            left = replace(left, levels=())
            continue
        targets = left.served_by(first)
        for_later = _later_contours_share(task, reserve) if left - targets else 0.0
        budget = replace(Budget.of(task.model.book, fallback_seconds, reserve), for_later=for_later)
        refinement = Refinement(task, targets, _tolerance(task), budget)
        settled = as_in_base or refinement.settled(_steered(task, first, targets))
        contributions: list[Contributions] = []
        if task.request.contributions and targets.levels:
            if not has_fallback_split and _error(task.model, settled, targets) <= _tolerance(task):
                refinement = replace(refinement, budget=replace(budget, reserve=0.0))
            settled, contributions = _split(refinement, settled)
        answers.add(settled, targets, contributions)
        error = _error(task.model, settled, targets)
        followed_stage = guide if settled is as_in_base else None
        stages.own.append(Stage(task.model, settled, targets, error, followed_stage))
        left -= targets
        # Nodes and points may have taken from the reserve, and later contours must not pay for it.
        reserve = min(reserve, max(task.allowance.left - for_later, 0.0))
    budget = Budget.of(task.model.book, fallback_seconds, reserve)
    resolve_far_targets(answers, _tolerance(task), budget)
    return answers.outcome()


def _later_contours_share(task: Task, reserve: float) -> float:
    spare = task.allowance.left - reserve
    return _FOR_LATER_CONTOURS * spare if 0 < spare < math.inf else 0.0


def _tolerance(task: Task) -> float:
    """Half of the precision, since an error bar from a few scrambles is itself uncertain."""
    return (task.effort.precision or DEFAULT_PRECISION) / 2


def _error(model: Model, current: Pass, targets: Targets) -> float:
    governed, _ = errors_by_figure(model, current.law, targets)
    return float(np.linalg.norm(governed.max(axis=0)))


def _aimed(aiming: Aiming, left: Targets) -> Pass:
    if left.levels:
        return aiming.at_var(left.levels[-1])
    return aiming.at_threshold(max(left.losses))


def _steered(task: Task, first: Pass, targets: Targets) -> Pass:
    """Aiming steered any points toward one loss, or a guess at VaR. These serve all targets."""
    if not first.integral.points or (len(targets.losses) == 1 and not targets.levels):
        return first
    quantiles = [first.law.quantile(1 - level).var for level in targets.levels]
    losses = targets.losses + quantiles
    integral = steered(task, first.basis, first.integral.roughly(False), losses)
    return charged_pass(task, first.basis, integral)


def _as_in_base(aiming: Aiming, guide: Stage, left: Targets) -> Pass | None:
    """A scenario's pass on its base's contour, if that serves it about as well as the base."""
    task = aiming.task
    current = followed(aiming, guide)
    if current is None:
        return None
    if left.levels and not serves_level(current, left.levels[-1]):
        return None
    if not (left.levels or serves_loss(current, max(left.losses))):
        return None
    allowed = max(_WORSE_THAN_BASE * guide.error, _tolerance(task) / 10)
    return current if _error(task.model, current, left.served_by(current)) <= allowed else None


def _split(refinement: Refinement, settled: Pass) -> tuple[Pass, list[Contributions]]:
    """The contributions. Their own errors drive further passes, if a precision is asked of them."""
    task = refinement.task
    budget = refinement.budget
    precision = task.effort.contribution_precision or math.inf
    for attempt in range(1, _MOST_SPLITS + 1):
        contributions, errors = invert_contributions(task, settled, refinement.targets.levels)
        seconds = settled.integral.by_loan_work(settled.basis.s).seconds
        task.allowance.spend(seconds)
        if worst_contribution_error(contributions) <= precision or attempt == _MOST_SPLITS:
            break
        budget.spend(seconds)
        if not (finer := refinement.step(settled, [Goal(errors, precision / 2, budget.left)])):
            break
        settled = refinement.settled(finer)
    return settled, contributions
