"""`auto`: the exact answer where that is cheap, else the best estimator for the problem.

The choice rests on structure, pilot variances and counted work. It never rests on a clock, so a
seed gives the same choice on every machine.
"""

from dataclasses import replace

import numpy as np

from rarecredit.measures.records import Request
from rarecredit.methods.contract import ALL_MODELS, Method, Plan, Task
from rarecredit.methods.exact.method import Exact, exact_outcome
from rarecredit.methods.exact.reference import CHEAP_WORK, cheap_layout
from rarecredit.methods.factors.conditional import Conditional, tune_line
from rarecredit.methods.factors.learning import Learned, RouteMap
from rarecredit.methods.factors.mixture import Mixture, tune_mixture
from rarecredit.methods.guided.guides import LatticeGuide, SaddlepointGuide
from rarecredit.methods.tilting import Tilting
from rarecredit.models.latent import LatentModel

_DEFAULT_PRECISION = 0.002
# A line is kept without a contest if the noise matters this little and its pilot went this well.
_SMALL_NOISE_COST, _SMALL_VARIANCE = 0.5, 3.0
_HOPELESS_NOISE_COST = 3.0
_COST_OF_TILTING = 4.0  # a replication of mixture, in replications of conditional
_LATTICE_GUIDE_UP_TO = 20_000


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
    layout = cheap_layout(task.model, task.request, 2 * CHEAP_WORK)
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
    model, plans, kept, first = line.route_map.model, [], [], 0
    for single in task.singles():
        columns = slice(first, first + (2 if single.request.levels else 1))
        first, losses = columns.stop, line.losses[columns]
        route_map = RouteMap(model, losses, line.route_map.routes)
        noise = route_map.routes[losses[0]].noise_cost
        if single.request.levels and noise > _HOPELESS_NOISE_COST:
            # The line's pilot cannot even be trusted to have found VaR.
            plans.append(Mixture().prepare(single))
            continue
        if noise > _SMALL_NOISE_COST or line.learned.variances[columns].max() > _SMALL_VARIANCE:
            plan, learned = tune_mixture(single, route_map, losses)
            if noise > _HOPELESS_NOISE_COST or _mixture_wins(line.learned, columns, learned):
                plans.append(plan)
                continue
        kept.append(single.request)
    if kept:
        warnings = line.route_map.warnings
        plans.insert(0, Plan(_joined(kept), line.sampler, Conditional.name, warnings=warnings))
    return plans


def _mixture_wins(line: Learned, columns: slice, mixture: Learned) -> bool:
    """A pilot that missed a route shows a small variance, but also a small estimate.

    So the shortfall from the larger estimate is charged as if one sample had held it all.
    """
    larger = np.maximum(line.log_estimates[columns], mixture.log_estimates)

    def variance(learned: Learned, part: slice) -> float:
        if not np.isfinite(learned.variances[part]).all():
            return np.inf
        shortfall = -np.expm1(learned.log_estimates[part] - larger)
        noise = 3 * np.sqrt((line.variances[columns] + mixture.variances) / learned.pilot)
        unseen = learned.pilot * np.where(shortfall > noise, shortfall, 0) ** 2
        return float((learned.variances[part] + unseen).max())

    return _COST_OF_TILTING * variance(mixture, slice(None)) <= variance(line, columns)


def _joined(requests: list[Request]) -> Request:
    thresholds = tuple(x for request in requests for x in request.thresholds)
    levels = tuple(level for request in requests for level in request.levels)
    return replace(requests[0], thresholds=thresholds, levels=levels)
