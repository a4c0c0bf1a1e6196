"""`auto`: the exact answer where that is cheap, else the best estimator for the problem.

The choice rests on structure and on counted work. It never rests on a clock, so a
seed gives the same choice on every machine.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rarecredit.cores import meanwhile
from rarecredit.engine.contract import Method, Plan, Task
from rarecredit.engine.places import Place, level_place, place_of
from rarecredit.limits import MAX_LOANS
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.precision import relative_error
from rarecredit.measures.records import Outcome, Request
from rarecredit.methods.auto.samplers import least_sampling_seconds, sampling_plans
from rarecredit.methods.auto.too_rare import with_bounds
from rarecredit.methods.exact.method import Exact, exact_outcome
from rarecredit.methods.exact.reference import cheap_layout
from rarecredit.methods.inversion.answers import DEFAULT_PRECISION
from rarecredit.methods.inversion.budget import most_seconds
from rarecredit.methods.inversion.integrals.choice import has_tables, prepare_parts
from rarecredit.methods.inversion.method import Inversion, first_pass_seconds, invert
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_QUICK_SECONDS = 6.0  # of counted work in a first pass of inversion
# A sampler's counted work: its pilots, and for each obligor without and with its contribution.
_TUNING_SECONDS = 1.5
_SAMPLING_SECONDS = 0.004
_SPLITTING_SECONDS = 0.04
_SAMPLERS_SHARE = 0.5  # of a cell's allowance
_USELESS_ERROR = 0.1  # relative: such a figure tells little more than its order of magnitude
_FEW_OBLIGORS = 300  # up to which a sampler may split a level that inversion has left unresolved
# The factors then explain 94% of an asset's variance. With 24 correlated factors, inversion's gain
# in variance x time is 10 for ES and 230 for contributions at a slope of 1.7, and 1.4 and 7 at 3.5.
_STEEPEST_SLOPE = 4.0


class Auto(Method):
    name = "auto"
    summary = "The default: exact where that is cheap, else the best estimator for the problem"
    default_precision = DEFAULT_PRECISION
    has_work_limit = True
    takes_pools = True

    @property
    def joint(self) -> bool:
        return True

    def plans(self, task: Task) -> list[Plan]:
        """The exact law where it is cheap, else inversion, and samplers for what that leaves."""
        model = task.model
        request = task.request
        layout = cheap_layout(model, request)
        if layout and not layout.bracket:
            return [Plan(request, exact_outcome(model, request, layout), Exact.name)]
        can_sample = model.book.members <= MAX_LOANS
        if Inversion().unfit(model, request) or (can_sample and not _inversion_pays(model)):
            return sampling_plans(replace(task, model=model.one_by_one))
        if not can_sample:
            return [Plan(request, invert(task), Inversion.name)]
        # The reserve needs the loss's variance, which takes as long as the parts do.
        with meanwhile(partial(prepare_parts, model), rows=len(model.book)):
            reserve = _reserve_for_sampling(task)
        seconds = _sampling_seconds(task)
        outcome = invert(task, seconds, reserve, has_fallback_split=_can_sample_split(model))
        task.allowance.keep(reserve)
        plans = [Plan(request, outcome, Inversion.name)]
        if left := _worth_sampling(task, outcome):
            plans += sampling_plans(
                replace(task, model=model.one_by_one, request=Request.joining(left))
            )
        return plans

    def concluded(self, task: Task, outcome: Outcome) -> Outcome:
        rows = outcome.estimates
        chosen = " and ".join(dict.fromkeys(row.chosen for row in rows))
        return replace(
            outcome,
            estimates=rows if task.effort.replications else with_bounds(task, rows),
            notes=[f"auto chose {chosen}.", *outcome.notes],
        )


def _reserve_for_sampling(task: Task) -> float:
    """The part of the allowance that inversion must leave, if a sampler could make use of it."""
    reserve = _SAMPLERS_SHARE * task.allowance.whole
    return reserve if least_sampling_seconds(task) < reserve < math.inf else 0.0


def _worth_sampling(task: Task, outcome: Outcome) -> list[Request]:
    """What inversion left unresolved, as far as the allowance pays for a sampler.

    A figure that tells next to nothing comes first, and may take more than is left.
    """
    errors = _unresolved_errors(task.model, outcome)
    singles = {_place(single): single for single in task.singles()}
    requests = []
    seconds = 0.0
    for place in sorted(errors, key=errors.__getitem__, reverse=True):
        seconds += least_sampling_seconds(singles[place])
        is_useless = errors[place] > _USELESS_ERROR
        if seconds <= (task.allowance.whole if is_useless else task.allowance.left):
            requests.append(singles[place].request)
    return [single.request for single in singles.values() if single.request in requests]


def _place(single: Task) -> Place:
    if single.request.levels:
        return level_place(single.request.levels[0])
    (question,) = single.questions
    return question.measure, question.at, question.detach


def _can_sample_split(model: Model) -> bool:
    """On a large book a sampler would take far longer over the contributions, and gain nothing."""
    return len(model.book) <= _FEW_OBLIGORS


def _unresolved_errors(model: Model, outcome: Outcome) -> dict[Place, float]:
    """The worst relative error of each place's totals, which is 0 if only its split fell short."""
    parts = outcome.contributions if _can_sample_split(model) else []
    errors = {level_place(part.level): 0.0 for part in parts if _is_unresolved(part.caveats)}
    for row in outcome.estimates:
        if _is_unresolved(row.caveats):
            errors[place_of(row)] = max(errors.get(place_of(row), 0.0), relative_error(model, row))
    return errors


def splits_quickly(model: Model) -> bool:
    """Whether `auto` gets the loans' contributions to 1% in seconds, as a rule."""
    if not len(model.book):
        return True
    if Inversion().unfit(model, Request()) or not _inversion_pays(model):
        return False
    # Without tables, the work is in proportion to the loans, as reading them is.
    return not has_tables(model) or first_pass_seconds(model) < _QUICK_SECONDS


def _sampling_seconds(task: Task) -> float:
    """About the counted work in which a sampler reaches the precision. Inversion may spend it."""
    book = task.model.book
    splits = task.request.contributions and task.request.levels
    a_member = (
        _SPLITTING_SECONDS if splits and task.effort.contribution_precision else _SAMPLING_SECONDS
    )
    return min(_TUNING_SECONDS + a_member * book.members, most_seconds(book.members))


def _is_unresolved(caveats: tuple[Caveat, ...]) -> bool:
    return any(caveat.code == "inversion_unresolved" for caveat in caveats)


def _inversion_pays(model: Model) -> bool:
    """Without tables, it needs the loans' own risk to smooth the loss given the factors."""
    if has_tables(model) or not model.has(Trait.THRESHOLDS):
        return True
    loss = model.as_latent().conditional
    slope = np.average(np.abs(loss.slope), weights=loss.book.pd * loss.book.loss)
    return bool(slope < _STEEPEST_SLOPE)
