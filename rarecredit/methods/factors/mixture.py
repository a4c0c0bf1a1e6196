"""`mixture`: the two-step algorithm, with a shift for every route to the loss."""

from functools import partial

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Plan, Task
from rarecredit.engine.pilots import tuning_losses, tuning_notes
from rarecredit.methods.factors.giants import with_giants_as_factors
from rarecredit.methods.factors.learning import (
    Learned,
    RouteMap,
    learn_proposal,
    route_mixture,
    with_wide_part,
)
from rarecredit.methods.factors.proposal import Proposal, reflection_to
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.methods.factors.shifts import FactorMethod
from rarecredit.models.latent import LatentModel


def _untuned(model: LatentModel, loss: float) -> FactorSampler:
    routes = route_mixture(RouteMap(model, [loss]), np.eye(model.dimension))
    return FactorSampler(model, with_wide_part(routes), loss)


def tune_mixture(task: Task, route_map: RouteMap, losses: list[float]) -> tuple[Plan, Learned]:
    """Tilt to the first of the losses, and steer the factors for all of them."""
    model, rng = route_map.model, task.rng
    basis = reflection_to(route_map.direction(model.dimension))
    sampler = FactorSampler(model, Proposal.shifted(np.zeros(model.dimension)), losses[0], basis)

    def scorer(points: Floats) -> Floats:
        drawn, log_tilts = sampler.scored(rng, points)
        return np.where(drawn[:, None] >= losses, log_tilts[:, None], -np.inf)

    learned = learn_proposal(route_map, basis, scorer, rng)
    sampler.proposal, notes = learned.proposal, tuning_notes(task, losses[0])
    return Plan(task.request, sampler, Mixture.name, notes, route_map.warnings), learned


class Mixture(FactorMethod):
    name = "mixture"
    summary = "Two-step with a learned mixture of shifts, one for each route, on Sobol points"

    def prepare(self, task: Task) -> Plan:
        model = with_giants_as_factors(task.latent)
        losses = tuning_losses(partial(_untuned, model), task)
        return tune_mixture(task, RouteMap(model, losses), losses)[0]
