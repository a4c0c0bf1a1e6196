"""`mixture`: the two-step algorithm, with a shift for every route to the loss."""

from functools import partial

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.methods.contract import Plan, Task
from rarecredit.methods.factors.learning import Learned, RouteMap, learn_proposal
from rarecredit.methods.factors.proposal import Proposal, reflection_to
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.methods.factors.shifts import FactorMethod, at_best_route
from rarecredit.methods.levels import tuning_losses, tuning_notes
from rarecredit.models.latent import LatentModel


def tune_mixture(
    model: LatentModel, losses: list[float], rng: np.random.Generator
) -> tuple[FactorSampler, Learned]:
    """Tilt to the first of the losses, and steer the factors for all of them."""
    route_map = RouteMap(model, losses)
    basis = reflection_to(route_map.direction(model.dimension))
    pilot = FactorSampler(model, Proposal.shifted(np.zeros(model.dimension)), losses[0], basis)

    def scorer(points: Floats) -> Floats:
        drawn, log_tilts = pilot.scored(rng, points)
        return np.where(drawn[:, None] >= losses, log_tilts[:, None], -np.inf)

    learned = learn_proposal(route_map, basis, scorer, rng)
    return FactorSampler(model, learned.proposal, losses[0], basis), learned


class Mixture(FactorMethod):
    name = "mixture"
    summary = "Two-step with a learned mixture of shifts, one for each route, on Sobol points"

    def prepare(self, task: Task) -> Plan:
        losses = tuning_losses(partial(at_best_route, task.latent), task)
        sampler, _ = tune_mixture(task.latent, losses, task.rng)
        return Plan(task.request, sampler, self.name, tuning_notes(task, losses[0]))
