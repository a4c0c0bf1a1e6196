"""`auto`: the exact answer where that is cheap, else the best estimator for the problem.

The choice rests on structure, pilot variances and counted work. It never rests on a clock, so a
seed gives the same choice on every machine.
"""

from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import ALL_MODELS, Method, Plan, Task
from rarecredit.measures.records import Request
from rarecredit.methods.exact.method import Exact, exact_outcome
from rarecredit.methods.exact.reference import cheap_layout
from rarecredit.methods.factors.conditional import Conditional, TunedLine, tune_line
from rarecredit.methods.factors.learning import Learned
from rarecredit.methods.factors.mixture import Mixture, tune_mixture
from rarecredit.methods.guided.guides import LatticeGuide, SaddlepointGuide
from rarecredit.methods.tilting import Tilting
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import PROBIT

_DEFAULT_PRECISION = 0.005
# A line is kept without a contest if the noise matters this little and its pilot went this well.
_SMALL_NOISE_COST, _SMALL_VARIANCE = 0.5, 3.0
_HOPELESS_NOISE_COST = 3.0
_LATTICE_GUIDE_UP_TO = 2000


class Auto(Method):
    name = "auto"
    summary = "The default: exact where that is cheap, else the best estimator for the problem"
    models = ALL_MODELS
    default_precision = _DEFAULT_PRECISION

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        raise TypeError("auto makes its plans through other methods")

    def plans(self, task: Task) -> list[Plan]:
        model = task.model
        if exact := _exact_plan(task):
            plans = [exact]
        elif isinstance(model, LatentModel) and model.dimension:
            plans = _factor_plans(task)
        else:
            plans = [_without_factors(single) for single in task.singles()]
        chosen = " and ".join(dict.fromkeys(plan.chosen for plan in plans))
        return [replace(plan, notes=[f"auto chose {chosen}.", *plan.notes]) for plan in plans]


def _exact_plan(task: Task) -> Plan | None:
    """A bracket counts too, if it is as narrow as the precision that sampling would aim at."""
    layout = cheap_layout(task.model, task.request)
    if layout is None or (layout.bracket and task.latent.dimension):
        return None
    outcome = exact_outcome(task.model, task.request, layout)
    allowed = task.precision or _DEFAULT_PRECISION / 4
    if any(row.std_error > allowed * row.estimate for row in outcome.estimates):
        return None
    return Plan(task.request, outcome, Exact.name)


def _without_factors(task: Task) -> Plan:
    book = task.model.book
    if task.request.levels or book.random_lgd or not isinstance(task.model, LatentModel):
        return Tilting().prepare(task)
    guide = LatticeGuide() if len(book) <= _LATTICE_GUIDE_UP_TO else SaddlepointGuide()
    return guide.prepare(replace(task, sorting="exposure_desc"))


def _factor_plans(task: Task) -> list[Plan]:
    """One line serves all that it serves well. Each other threshold or level gets a mixture."""
    line = tune_line(task)
    plans, kept = [], []
    for single, columns, route_map in line.parts(task):
        noise = route_map.noise_cost
        if single.request.levels and noise > _HOPELESS_NOISE_COST:
            # The line's pilot cannot even be trusted to have found VaR.
            plans.append(Mixture().prepare(single))
            continue
        if noise > _SMALL_NOISE_COST or line.learned.variances[columns].max() > _SMALL_VARIANCE:
            plan, learned = tune_mixture(single, route_map, line.losses[columns])
            if noise > _HOPELESS_NOISE_COST or _mixture_wins(line, columns, learned):
                plans.append(plan)
                continue
        kept.append(single.request)
    if kept:
        warnings = line.route_map.warnings
        plans.insert(0, Plan(_joined(kept), line.sampler, Conditional.name, warnings=warnings))
    return plans


def _cost_of_tilting(model: LatentModel, loss: float) -> float:
    """A replication of mixture in replications of conditional, from rough nanosecond counts."""
    book, classes = model.book, model.classes
    defaults = min(loss / np.average(book.loss, weights=book.pd), len(book))
    drawn = book.random_lgd * len(book.loan_rows) / len(book)
    line = 2500 + len(book) * ((10 if model.link == PROBIT else 35) + 20 * drawn)
    tilt = 1500 + 45 * len(classes.loss) + 40 * len(np.unique(classes.loss))
    return float((tilt + defaults * (15 + 80 * drawn)) / line)


def _mixture_wins(tuned: TunedLine, columns: slice, mixture: Learned) -> bool:
    """A pilot that missed a route shows a small variance, but also a small estimate.

    So the shortfall from the larger estimate is charged as if one sample had held it all.
    """
    line = tuned.learned
    larger = np.maximum(line.log_estimates[columns], mixture.log_estimates)

    def variance(learned: Learned, part: slice) -> float:
        if not np.isfinite(learned.variances[part]).all():
            return np.inf
        shortfall = -np.expm1(learned.log_estimates[part] - larger)
        noise = 3 * np.sqrt((line.variances[columns] + mixture.variances) / learned.pilot)
        unseen = learned.pilot * np.where(shortfall > noise, shortfall, 0) ** 2
        return float((learned.variances[part] + unseen).max())

    cost = _cost_of_tilting(tuned.sampler.model, tuned.losses[columns.start])
    return cost * variance(mixture, slice(None)) <= variance(line, columns)


def _joined(requests: list[Request]) -> Request:
    thresholds = tuple(x for request in requests for x in request.thresholds)
    levels = tuple(level for request in requests for level in request.levels)
    return replace(requests[0], thresholds=thresholds, levels=levels)
