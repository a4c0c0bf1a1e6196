"""`conditional`: integrate out the direction that matters most, and steer the rest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarecredit.engine.contract import Plan, Task
from rarecredit.engine.pilots import tuning_losses
from rarecredit.measures.caveats import Caveat
from rarecredit.methods.factors.giants import with_giants_as_factors
from rarecredit.methods.factors.learning import (
    Learned,
    RouteMap,
    learn_proposal,
    route_mixture,
    with_wide_part,
)
from rarecredit.methods.factors.lines import LineSampler
from rarecredit.methods.factors.shifts import NOISE_COST_LIMIT, NOISE_WARNING, FactorMethod
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.quadrature import reach_for


def line_reach(cost: float) -> float:
    """How far to follow a line, for a loss whose probability is about exp(-cost)."""
    return reach_for(math.exp(-cost))


def _line_through(route_map: RouteMap) -> LineSampler:
    model = route_map.model
    points, shares = route_map.weighted_points()
    squares = shares @ points**2
    along_shock = model.shock is not None and squares[-1] > 2 * squares[:-1].sum()
    direction = None if along_shock else route_map.direction(model.factor_count)
    rarest = max(routes.costs[0] for routes in route_map.routes.values())
    sampler = LineSampler(model, direction, line_reach(rarest))
    sampler.proposal = with_wide_part(route_mixture(route_map, sampler.basis))
    return sampler


def _untuned(model: LatentModel, loss: float) -> LineSampler:
    return _line_through(RouteMap(model, [loss]))


@dataclass(frozen=True)
class TunedLine:
    """`losses` are the task's targets, then two for each level."""

    sampler: LineSampler
    losses: list[float]
    route_map: RouteMap
    learned: Learned

    def parts(self, task: Task) -> Iterator[tuple[Task, slice, RouteMap]]:
        """Each threshold and level, with its place among `losses` and the routes to those."""
        first = 0
        for single in task.singles():
            columns = slice(first, first := first + (2 if single.request.levels else 1))
            known = self.route_map.routes
            yield single, columns, RouteMap(self.sampler.model, self.losses[columns], known)


def tune_line(task: Task) -> TunedLine:
    model = with_giants_as_factors(task.latent)
    losses = tuning_losses(partial(_untuned, model), task)
    route_map = RouteMap(model, losses)
    sampler = _line_through(route_map)
    scorer = partial(sampler.scored, task.rng, np.array(losses))
    learned = learn_proposal(route_map, sampler.basis, scorer, task.rng)
    sampler.proposal = learned.proposal
    return TunedLine(sampler, losses, route_map, learned)


class Conditional(FactorMethod):
    name = "conditional"
    summary = "Integrates out the main factor, and steers the others on Sobol points"

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        tuned = tune_line(task)
        warnings: dict[float, tuple[Caveat, ...]] = {}
        for single, _, route_map in tuned.parts(task):
            (at,) = single.request.thresholds + single.request.levels
            noisy = route_map.noise_cost > NOISE_COST_LIMIT
            warnings[at] = route_map.warnings + (NOISE_WARNING,) * noisy
        return Plan(task.request, tuned.sampler, self.name, warnings_at=warnings)
