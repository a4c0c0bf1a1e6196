"""`mixture`: two steps, with a shift for every mode and a guide for large exposures."""

from functools import partial

import numpy as np

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.engine.pilots import Aim, find_aims, tuning_notes
from rarecredit.integration.proposal import Proposal, reflection_to
from rarecredit.measures.payoffs import tail_payoff
from rarecredit.methods.factors.exposures.guide import PLAIN_SHARE, GuidedDraw
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.modes.mode_map import (
    Learned,
    ModeMap,
    learn_proposal,
    mode_mixture,
    with_wide_part,
)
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
        proposal = with_wide_part(mode_mixture(ModeMap(model, [loss]), axes))
    return FactorSampler(model, proposal, _steered_to(model, Aim.of(tail_payoff(loss))))


def mixture_aims(task: Task) -> list[Aim]:
    return find_aims(partial(_untuned, task.latent), task)


def tune_mixture(task: Task, mode_map: ModeMap, aim: Aim) -> tuple[Plan, Learned]:
    model, rng, dimension = task.latent, task.rng, task.model.factors.dimension
    basis = reflection_to(mode_map.direction(dimension))
    sampler = FactorSampler(
        model, Proposal.shifted(np.zeros(dimension)), _steered_to(model, aim), basis
    )
    learned = learn_proposal(mode_map, basis, partial(sampler.scored, rng, aim.payoffs), rng)
    sampler.proposal, notes = learned.proposal, tuning_notes(task, aim.loss)
    return Plan(task.request, sampler, Mixture.name, notes, mode_map.caveats), learned


class Mixture(Estimator):
    name = "mixture"
    summary = "Two-step with a learned mixture of shifts, and large exposures drawn one at a time"
    needs = (Trait.THRESHOLDS, Trait.TILT)

    def prepare(self, task: Task) -> Plan:
        model, (aim,) = task.latent, mixture_aims(task)
        if model.factors.dimension:
            return tune_mixture(task, ModeMap(model, aim.losses), aim)[0]
        sampler = FactorSampler(model, Proposal.shifted(np.zeros(0)), _steered_to(model, aim))
        return Plan(task.request, sampler, self.name, tuning_notes(task, aim.loss))
