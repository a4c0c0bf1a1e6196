"""`auto`: the exact answer where that is cheap, else the best estimator for the problem.

The choice rests on structure, pilot variances and counted work. It never rests on a clock, so a
seed gives the same choice on every machine.
"""

from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import Method, Plan, Task
from rarecredit.engine.pilots import Aim
from rarecredit.limits import MAX_LOANS
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Request
from rarecredit.methods.crude import Crude
from rarecredit.methods.exact.method import Exact, exact_outcome
from rarecredit.methods.exact.reference import cheap_layout
from rarecredit.methods.factors.conditional import Conditional, TunedLine, tune_line
from rarecredit.methods.factors.large_exposures import large_exposures
from rarecredit.methods.factors.learning import Learned, ModeMap
from rarecredit.methods.factors.mixture import Mixture, mixture_aims, tune_mixture
from rarecredit.methods.guided.guides import LatticeGuide, SaddlepointGuide
from rarecredit.methods.inversion.answers import DEFAULT_PRECISION
from rarecredit.methods.inversion.integrals.choice import choose_integral, has_tables
from rarecredit.methods.inversion.method import Inversion, invert
from rarecredit.methods.inversion.refinement import contour_for, guess_var
from rarecredit.methods.tilting import Tilting
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import PROBIT

_SECONDS_OF_WORK = 6e9  # nanoseconds of counted work in one pass of inversion
_FEW_OBLIGORS, _MANY_OBLIGORS = 300, 20_000
_WEAK_SLOPE = 1.5  # the factors then explain under 70% of an asset's variance
# A line is kept without a contest if own risk matters this little and its pilot went this well.
_SMALL_IDIOSYNCRATIC_COST, _SMALL_VARIANCE = 0.5, 3.0
_HOPELESS_IDIOSYNCRATIC_COST = 3.0
_LATTICE_GUIDE_UP_TO = 2000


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
        return _sampling_plans(replace(task, model=model.one_by_one))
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
    sampled = _sampling_plans(replace(task, model=model.one_by_one, request=Request.joining(left)))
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


def _sampling_plans(task: Task) -> list[Plan]:
    if not Conditional().unfit(task.model, task.request):
        return _factor_plans(task)
    plans = []
    for single in task.singles():
        guide = (
            LatticeGuide() if len(task.model.book) <= _LATTICE_GUIDE_UP_TO else SaddlepointGuide()
        )
        fitting = (
            m
            for m in (guide, Mixture(), Tilting(), Crude())
            if not m.unfit(task.model, single.request)
        )
        plans += next(fitting).plans(replace(single, sorting="exposure_desc"))
    return plans


def _factor_plans(task: Task) -> list[Plan]:
    """One line serves all that it serves well. Each other target gets a mixture.

    A line's pilot can miss the rare defaults of large exposures, and then shows a small variance
    for a wrong answer. So where there are any, it is not asked.
    """
    model, plans = task.latent, []
    concentrated = len(large_exposures(model.book, model.mean)) > 0
    aims = mixture_aims(task) if concentrated else None
    if aims:
        granular = []
        for single, aim in zip(task.singles(), aims, strict=True):
            if len(large_exposures(model.book, aim.loss)):
                plans.append(tune_mixture(single, ModeMap(model, aim.losses), aim)[0])
            else:
                granular.append((single.request, aim))
        if not granular:
            return plans
        task = replace(task, request=Request.joining([request for request, _ in granular]))
        aims = [aim for _, aim in granular]
    return _contested_plans(task, aims) + plans


def _contested_plans(task: Task, aims: list[Aim] | None) -> list[Plan]:
    line = tune_line(task, aims)
    plans, kept = [], []
    for single, aim, columns, mode_map in line.parts(task):
        cost = mode_map.idiosyncratic_cost
        if cost > _HOPELESS_IDIOSYNCRATIC_COST:
            # The line's pilot cannot even be trusted to have found VaR.
            plans += Mixture().plans(single)
            continue
        if (
            cost > _SMALL_IDIOSYNCRATIC_COST
            or line.learned.variances[columns].max() > _SMALL_VARIANCE
        ):
            plan, learned = tune_mixture(single, mode_map, aim)
            if _mixture_wins(line, columns, learned, aim):
                plans.append(plan)
                continue
        kept.append(single.request)
    if kept:
        caveats = line.mode_map.caveats
        plans.insert(
            0, Plan(Request.joining(kept), line.sampler, Conditional.name, caveats=caveats)
        )
    return plans


def _cost_of_tilting(model: LatentModel, loss: float) -> float:
    """A replication of mixture in replications of conditional, from rough nanosecond counts."""
    book, classes = model.book, model.conditional.classes
    defaults = min(loss / np.average(book.loss, weights=book.pd), len(book))
    drawn = len(book.uncertain) / len(book)
    line = 2500 + len(book) * ((10 if model.conditional.link == PROBIT else 35) + 20 * drawn)
    tilt = 1500 + 45 * len(classes.loss) + (40 + 100 * drawn) * len(book.kinds[1])
    return float((tilt + defaults * (15 + 120 * drawn)) / line)


def _mixture_wins(tuned: TunedLine, columns: slice, mixture: Learned, aim: Aim) -> bool:
    """A pilot that missed a mode shows a small variance, but also a small estimate. It loses."""
    line = tuned.learned
    variances = line.variances[columns], mixture.variances
    if not np.isfinite(variances).all():
        return bool(np.isfinite(mixture.variances).all())
    gaps = mixture.log_estimates - line.log_estimates[columns]
    noise = 3 * np.sqrt((variances[0] + variances[1]) / line.pilot)
    if (np.abs(gaps) > noise).any():
        return bool(gaps[np.argmax(np.abs(gaps) - noise)] > 0)
    return bool(
        _cost_of_tilting(tuned.sampler.model, aim.loss) * variances[1].max() <= variances[0].max()
    )
