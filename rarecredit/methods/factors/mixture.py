"""`mixture`: Glasserman and Li's two steps, with a shift for every mode of the loss.

The factors come from a normal mixture that is learned from the modes. Given them, large exposures
are drawn one at a time under a guide (`exposures/`), and the other loans under one tilt.
"""

from functools import partial

import numpy as np

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.engine.pilots import Aim, find_aims, tuning_notes
from rarecredit.integration.directions import basis_along
from rarecredit.integration.learning import defended
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.payoffs import tail_payoff
from rarecredit.methods.factors.exposures.guided_draw import PLAIN_SHARE, GuidedDraw
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.modes.mode_map import ModeMap
from rarecredit.methods.factors.samplers import DrawGiven, FactorSampler, tilted_to
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait


def _steered_to(model: LatentModel, aim: Aim) -> DrawGiven:
    large = large_exposures(model.book, aim.loss)
    if len(large):
        return GuidedDraw(model.conditional, large, aim)
    return tilted_to(model, aim.loss, PLAIN_SHARE)


def _untuned(model: LatentModel, loss: float) -> FactorSampler:
    axes = np.eye(model.factors.dimension)
    proposal = Proposal.shifted(np.zeros(len(axes)))
    if len(axes):
        proposal = defended(ModeMap(model, [loss]).mixture(axes))
    return FactorSampler(model, proposal, _steered_to(model, Aim.of(tail_payoff(loss))))


def mixture_aims(task: Task) -> list[Aim]:
    return find_aims(partial(_untuned, task.latent), task)


def tune_mixture(task: Task, mode_map: ModeMap, aim: Aim) -> Plan:
    """The plan for one target."""
    model = task.latent
    basis = basis_along(mode_map.direction(model.factors.dimension))
    unshifted = Proposal.shifted(np.zeros(len(basis)))
    sampler = FactorSampler(model, unshifted, _steered_to(model, aim), basis)
    log_payoffs = partial(sampler.scored, task.rng, aim.payoffs)
    sampler.proposal = mode_map.learn(basis, log_payoffs, task.rng)
    notes = tuning_notes(task, aim.loss)
    return Plan(task.request, sampler, Mixture.name, notes, mode_map.caveats)


class Mixture(Estimator):
    name = "mixture"
    summary = "Two-step with a learned mixture of shifts, and large exposures drawn one at a time"
    needs = (Trait.THRESHOLDS, Trait.TILT)

    def prepare(self, task: Task) -> Plan:
        model = task.latent
        (aim,) = mixture_aims(task)
        if model.factors.dimension:
            return tune_mixture(task, ModeMap(model, aim.losses), aim)
        sampler = FactorSampler(model, Proposal.shifted(np.zeros(0)), _steered_to(model, aim))
        return Plan(task.request, sampler, self.name, tuning_notes(task, aim.loss))
