"""`auto`'s choice among the samplers, by structure and by their pilots' variances."""

from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import Plan, Task
from rarecredit.engine.pilots import Aim
from rarecredit.engine.progress import report_progress
from rarecredit.integration.learning import Pilot
from rarecredit.measures.records import Request
from rarecredit.methods.crude import Crude
from rarecredit.methods.factors.conditional import Conditional, TunedLine, tune_line
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.mixture import Mixture, mixture_aims, tune_mixture
from rarecredit.methods.factors.modes.mode_map import ModeMap
from rarecredit.methods.guided.guides import LatticeGuide, SaddlepointGuide
from rarecredit.methods.tilting import Tilting
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import PROBIT

# A line is kept without a contest if own risk matters this little and its pilot went this well.
_SMALL_IDIOSYNCRATIC_COST, _SMALL_VARIANCE = 0.5, 3.0
_HOPELESS_IDIOSYNCRATIC_COST = 3.0
_LATTICE_GUIDE_UP_TO = 2000


def sampling_plans(task: Task) -> list[Plan]:
    report_progress("tuning a sampler")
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
    for single, aim, columns, mode_map in line.targets(task):
        cost = mode_map.idiosyncratic_cost
        if cost > _HOPELESS_IDIOSYNCRATIC_COST:
            # The line's pilot cannot even be trusted to have found VaR.
            plans += Mixture().plans(single)
            continue
        if (
            cost > _SMALL_IDIOSYNCRATIC_COST
            or line.pilot.variances[columns].max() > _SMALL_VARIANCE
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


def _mixture_wins(tuned: TunedLine, columns: slice, mixture: Pilot, aim: Aim) -> bool:
    """A pilot that missed a mode shows a small variance, but also a small estimate. It loses."""
    line = tuned.pilot
    variances = line.variances[columns], mixture.variances
    if not np.isfinite(variances).all():
        return bool(np.isfinite(mixture.variances).all())
    gaps = mixture.log_estimates - line.log_estimates[columns]
    noise = 3 * np.sqrt((variances[0] + variances[1]) / len(line))
    if (np.abs(gaps) > noise).any():
        return bool(gaps[np.argmax(np.abs(gaps) - noise)] > 0)
    return bool(
        _cost_of_tilting(tuned.sampler.model, aim.loss) * variances[1].max() <= variances[0].max()
    )
