"""`conditional`: integrate out the direction that matters most, and sample the rest by importance.

This file tunes the method. `lines` has the estimator itself.
"""

import math
from functools import partial

import numpy as np

from rarecredit.engine.contract import Plan, Task, UnfitError
from rarecredit.engine.pilots import Aim, find_aims
from rarecredit.integration.learning import defended
from rarecredit.integration.quadrature import reach_for
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Request
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.lines.sampler import LineSampler
from rarecredit.methods.factors.modes.mode_map import ModeMap
from rarecredit.methods.factors.shifts import FactorMethod, idiosyncratic_caveats
from rarecredit.models.base import Model
from rarecredit.models.factors import BENT
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait

# The t model's shock is integrated out if it bears this many times the factors' part of the rarity.
_SHOCK_DOMINATES = 2


def line_reach(cost: float) -> float:
    """How far to follow a line, for a loss whose probability is about exp(-cost)."""
    return reach_for(math.exp(-cost))


def _line_through(mode_map: ModeMap) -> LineSampler:
    """A sampler that rests on the modes alone, with no pilot."""
    model = mode_map.model
    points, shares = mode_map.weighted_points()
    squares = shares @ points**2
    along_shock = model.factors.shock and squares[-1] > _SHOCK_DOMINATES * squares[:-1].sum()
    direction = None if along_shock else mode_map.direction(model.factors.count)
    highest_cost = max(modes.costs[0] for modes in mode_map.modes.values())
    least_loss = min((loss for loss in mode_map.modes if loss > 0), default=0.0)
    large = large_exposures(model.book, least_loss)
    sampler = LineSampler(model, direction, line_reach(highest_cost), large)
    sampler.proposal = defended(mode_map.mixture(sampler.basis))
    return sampler


def _untuned(model: LatentModel, loss: float) -> LineSampler:
    return _line_through(ModeMap(model, [loss]))


def line_aims(task: Task) -> list[Aim]:
    return find_aims(partial(_untuned, task.latent), task)


def tune_line(mode_map: ModeMap, aims: list[Aim], rng: np.random.Generator) -> LineSampler:
    """One sampler for all these aims. The `mode_map` is that of all their losses."""
    sampler = _line_through(mode_map)
    payoffs = [payoff for aim in aims for payoff in aim.payoffs]
    sampler.proposal = mode_map.learn(sampler.basis, partial(sampler.scored, rng, payoffs), rng)
    return sampler


class Conditional(FactorMethod):
    name = "conditional"
    summary = "Integrates out the main factor, and steers the others on Sobol points"
    needs = (*FactorMethod.needs, Trait.UNLINKED_LGD)

    @property
    def joint(self) -> bool:
        return True

    def check(self, model: Model, request: Request) -> None:
        if model.as_latent().factors.is_bent:
            raise UnfitError(BENT)

    def prepare(self, task: Task) -> Plan:
        aims = line_aims(task)
        all_modes = ModeMap(task.latent, [loss for aim in aims for loss in aim.losses])
        sampler = tune_line(all_modes, aims, task.rng)
        caveats: dict[float, tuple[Caveat, ...]] = {}
        for single, aim in zip(task.singles(), aims, strict=True):
            (at,) = [question.at for question in single.questions] or single.request.levels
            mode_map = ModeMap(task.latent, aim.losses, all_modes.modes)
            unsteered = mode_map.modes[aim.loss].unstressed_cost
            caveats[at] = mode_map.caveats + idiosyncratic_caveats(unsteered)
        return Plan(task.request, sampler, self.name, caveats_at=caveats)
