"""`auto`: the exact answer where that is cheap, else the best estimator for the problem.

The choice rests on structure, pilot variances and counted work. It never rests on a clock, so a
seed gives the same choice on every machine.
"""

from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import Method, Plan, Task
from rarecredit.limits import MAX_LOANS
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Request
from rarecredit.methods.auto.samplers import sampling_plans
from rarecredit.methods.exact.method import Exact, exact_outcome
from rarecredit.methods.exact.reference import cheap_layout
from rarecredit.methods.inversion.answers import DEFAULT_PRECISION
from rarecredit.methods.inversion.integrals.choice import choose_integral, has_tables
from rarecredit.methods.inversion.method import Inversion, invert
from rarecredit.methods.inversion.refinement import contour_for, guess_var
from rarecredit.models.base import Model

_SECONDS_OF_WORK = 6e9  # nanoseconds of counted work in one pass of inversion
_FEW_OBLIGORS, _MANY_OBLIGORS = 300, 20_000
_WEAK_SLOPE = 1.5  # the factors then explain under 70% of an asset's variance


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
    outcome = invert(task, _sampling_work(model) if can_sample else None)
    unresolved = {(row.at, row.detach) for row in outcome.estimates if _is_unresolved(row.caveats)}
    if len(model.book) <= _FEW_OBLIGORS:
        unresolved |= {(p.level, None) for p in outcome.contributions if _is_unresolved(p.caveats)}
    if not (unresolved and can_sample):
        return [Plan(request, outcome, Inversion.name)]
    kept = [request.without_targets()]
    left: list[Request] = []
    for single in task.singles():
        places = [(q.at, q.detach) for q in single.questions] + [
            (a, None) for a in single.request.levels
        ]
        (left if places[0] in unresolved else kept).append(single.request)
    rows = [row for row in outcome.estimates if (row.at, row.detach) not in unresolved]
    parts = [part for part in outcome.contributions if (part.level, None) not in unresolved]
    inverted = Plan(
        Request.joining(kept), replace(outcome, estimates=rows, contributions=parts), Inversion.name
    )
    sampled = sampling_plans(replace(task, model=model.one_by_one, request=Request.joining(left)))
    return [inverted, *sampled] if rows else sampled


def splits_quickly(model: Model) -> bool:
    """Whether `auto` gets the loans' contributions to 1% in seconds, as a rule."""
    if not len(model.book):
        return True
    if Inversion().unfit(model, Request()) or not has_tables(model):
        return False
    integral = choose_integral(model, 1e-3)
    return integral.work(contour_for(model, guess_var(model, 0.999), 1e-3)) < _SECONDS_OF_WORK


def _sampling_work(model: Model) -> float:
    """About the nanoseconds in which a sampler reaches the default precision."""
    members = model.book.members
    return min(8e8 + 2e6 * members, max(2e10, 1e5 * members))


def _is_unresolved(caveats: tuple[Caveat, ...]) -> bool:
    return any(caveat.code == "inversion_unresolved" for caveat in caveats)


def _inversion_pays(task: Task) -> bool:
    """Without tables, each point visits every loan at each frequency. That pays only where own risk
    matters: in a small book, or in each loan's contribution."""
    if has_tables(task.model):
        return True
    loss = task.latent.conditional
    is_weak = np.average(np.abs(loss.slope), weights=loss.book.pd * loss.book.loss) < _WEAK_SLOPE
    size = len(loss.classes.loss)
    return bool(
        is_weak and size <= (_MANY_OBLIGORS if task.request.contributions else _FEW_OBLIGORS)
    )
