"""`auto`: the exact answer where that is cheap, else the best estimator for the problem.

The choice rests on structure and on counted work. It never rests on a clock, so a
seed gives the same choice on every machine.
"""

from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import Method, Plan, Task
from rarecredit.limits import MAX_LOANS
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import LEVEL_MEASURES, Estimate, Outcome, Request
from rarecredit.methods.auto.samplers import sampling_plans
from rarecredit.methods.exact.method import Exact, exact_outcome
from rarecredit.methods.exact.reference import cheap_layout
from rarecredit.methods.inversion.answers import DEFAULT_PRECISION
from rarecredit.methods.inversion.budget import most_seconds
from rarecredit.methods.inversion.integrals.choice import has_tables
from rarecredit.methods.inversion.method import Inversion, first_pass_seconds, invert
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_QUICK_SECONDS = 6.0  # of counted work in a first pass of inversion
# A sampler's counted work: its pilots, and for each obligor without and with its contribution.
_TUNING_SECONDS, _SAMPLING_SECONDS, _SPLITTING_SECONDS = 1.5, 0.004, 0.04
# The distinct obligors up to which inversion is tried without tables: for totals, and with
# contributions. On synthetic books with eight factors, it reaches the default precision about as
# soon as a sampler does up to some hundreds, with a variance that is hundreds of times lower.
_FEW_OBLIGORS, _MANY_OBLIGORS = 300, 20_000
# The factors then explain under 70% of an asset's variance. On 1,500 loans, inversion's gain for
# contributions falls from 70 at a slope of 0.5 to 5 here and to 2 at 2.3, for four times the wait.
_WEAK_SLOPE = 1.5

_Place = tuple[str, float, float | None]
"""A threshold, a tranche, or a level with all of its measures."""


class Auto(Method):
    name = "auto"
    summary = "The default: exact where that is cheap, else the best estimator for the problem"
    default_precision = DEFAULT_PRECISION
    takes_pools = True

    @property
    def joint(self) -> bool:
        return True

    def plans(self, task: Task) -> list[Plan]:
        plans = _computed_plans(task)
        chosen = " and ".join(dict.fromkeys(plan.chosen for plan in plans))
        return [replace(plan, notes=[f"auto chose {chosen}.", *plan.notes]) for plan in plans]


def _computed_plans(task: Task) -> list[Plan]:
    """The exact law where it is cheap, else inversion for all that it resolves, else samplers."""
    model, request = task.model, task.request
    layout = cheap_layout(model, request)
    if layout and not layout.bracket:
        return [Plan(request, exact_outcome(model, request, layout), Exact.name)]
    can_sample = model.book.members <= MAX_LOANS
    if Inversion().unfit(model, request) or (can_sample and not _inversion_pays(task)):
        return sampling_plans(replace(task, model=model.one_by_one))
    outcome = invert(task, _sampling_seconds(task) if can_sample else None)
    unresolved = _unresolved_places(model, outcome) if can_sample else set()
    if not unresolved:
        return [Plan(request, outcome, Inversion.name)]
    singles = {_place(single): single.request for single in task.singles()}
    kept = [single for place, single in singles.items() if place not in unresolved]
    left = [single for place, single in singles.items() if place in unresolved]
    sampled = sampling_plans(replace(task, model=model.one_by_one, request=Request.joining(left)))
    if not kept:
        return sampled
    rows = [row for row in outcome.estimates if _place_of(row) not in unresolved]
    parts = [
        part for part in outcome.contributions if ("level", part.level, None) not in unresolved
    ]
    inverted = replace(outcome, estimates=rows, contributions=parts)
    return [Plan(Request.joining(kept), inverted, Inversion.name), *sampled]


def _place(single: Task) -> _Place:
    if single.request.levels:
        return "level", single.request.levels[0], None
    (question,) = single.questions
    return question.measure, question.at, question.detach


def _place_of(row: Estimate) -> _Place:
    return ("level", row.at, None) if row.measure in LEVEL_MEASURES else row.quantity


def _unresolved_places(model: Model, outcome: Outcome) -> set[_Place]:
    """On a large book a sampler would take far longer over the contributions, and gain nothing."""
    places = {_place_of(row) for row in outcome.estimates if _is_unresolved(row.caveats)}
    if len(model.book) <= _FEW_OBLIGORS:
        parts = outcome.contributions
        places |= {("level", part.level, None) for part in parts if _is_unresolved(part.caveats)}
    return places


def splits_quickly(model: Model) -> bool:
    """Whether `auto` gets the loans' contributions to 1% in seconds, as a rule."""
    if not len(model.book):
        return True
    if Inversion().unfit(model, Request()) or not has_tables(model):
        return False
    return first_pass_seconds(model) < _QUICK_SECONDS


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


def _inversion_pays(task: Task) -> bool:
    """Without tables, each point visits every loan at each frequency. That pays only where own risk
    matters: in a small book, or in each loan's contribution."""
    if has_tables(task.model) or not task.model.has(Trait.THRESHOLDS):
        return True
    loss = task.latent.conditional
    is_weak = np.average(np.abs(loss.slope), weights=loss.book.pd * loss.book.loss) < _WEAK_SLOPE
    size = len(loss.classes.loss)
    return bool(
        is_weak and size <= (_MANY_OBLIGORS if task.request.contributions else _FEW_OBLIGORS)
    )
