"""`cross_entropy`: fit the sampling law to weighted elite samples, at rising levels of loss.

Each stage maximises the sum over the elite of weight x log g(Z), over the family of laws g. Under
the t model the shock is integrated out, after Chan and Kroese (2010).
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Plan, Task, UnfitError
from rarecredit.engine.pilots import find_aims, tuning_notes
from rarecredit.integration.learning import fit_normal, normalised
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.payoffs import tail_payoff
from rarecredit.measures.records import Request
from rarecredit.methods.factors.conditional import line_reach
from rarecredit.methods.factors.cross_entropy.pooled_family import PooledSampler
from rarecredit.methods.factors.lines.sampler import LineSampler
from rarecredit.methods.factors.modes import Modes, find_modes
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.methods.factors.shifts import (
    FactorMethod,
    at_best_mode,
    single_shift_caveats,
)
from rarecredit.models.base import Model
from rarecredit.models.factors import BENT
from rarecredit.models.traits import Trait

_MOST_STAGES = 20
_PLAIN_SHOCKS = 0.1  # so that VaR is still found if it lies below the loss tuned to
_STAGES_AT_TARGET = 2
_LINE_LEVELS = 33  # from 0 to the target, among which a stage picks one if it follows lines
# Weights are raised to this power until their effective number is this share of the elite, or
# enough for the parameters that are fitted.
_FLATTENING = 0.7
_EFFECTIVE_SHARE = 1 / 4
_FEWEST_EFFECTIVE, _EFFECTIVE_A_PARAMETER = 20, 5


def _flattened(log_weights: Floats, parameters: int) -> Floats:
    """Weights that a few samples dominate would make the fit chase their noise."""
    for_parameters = _EFFECTIVE_A_PARAMETER * parameters + _FEWEST_EFFECTIVE
    enough = min(_EFFECTIVE_SHARE * np.isfinite(log_weights).sum(), for_parameters)
    while normalised(log_weights)[1] < enough:
        log_weights = _FLATTENING * log_weights
    return log_weights


def _in_stages(stage: Callable[[], float], target: float) -> None:
    """A stage refits the sampler and returns its level."""
    reached = 0
    for _ in range(_MOST_STAGES):
        reached += stage() >= target
        if reached == _STAGES_AT_TARGET:
            break


class CrossEntropy(FactorMethod):
    name = "cross_entropy"
    summary = "Fits the sampling law to elite samples. For t, it integrates the shock out"
    needs = (*FactorMethod.needs, Trait.NORMAL_ASSETS, Trait.DEFAULTS_ONLY, Trait.UNLINKED_LGD)

    pilot: int = Field(4000, ge=100, le=10**6, description="Samples in each stage of the fit")
    elite: float = Field(0.1, gt=0, lt=1, description="Share of a stage that sets the next level")
    family: Literal["factors", "pooled"] = Field(
        "factors",
        description="factors: any normal for the factors. pooled: one mean and variance for all "
        "factors, and one for all own risks, as in Lam",
    )

    def check(self, model: Model, request: Request) -> None:
        latent = model.as_latent()
        if latent.factors.is_bent:
            raise UnfitError(BENT)
        if self.family != "pooled" or not latent.factors.shock:
            return
        if not model.has(Trait.KNOWN_AMOUNTS):
            raise UnfitError(f"family pooled needs {Trait.KNOWN_AMOUNTS.value}")
        if (latent.conditional.offset >= 0).any():
            raise UnfitError("family pooled needs pds below 0.5; use the family factors")

    def prepare(self, task: Task) -> Plan:
        target = find_aims(partial(at_best_mode, task.latent), task)[0].loss
        modes = find_modes(task.latent, target)
        sampler: LineSampler | FactorSampler | PooledSampler
        if self.family == "pooled":
            sampler = self._fit_pooled(task, target)
            centre = np.full(task.latent.factors.count, sampler.factors.mean)
        else:
            sampler = self._fit_factors(task, target, modes)
            centre = sampler.proposal.means[0]
        caveats = single_shift_caveats(modes, centre, tilts=False)
        return Plan(task.request, sampler, self.name, tuning_notes(task, target), caveats)

    def _fit_factors(self, task: Task, target: float, modes: Modes) -> LineSampler | FactorSampler:
        model = task.latent
        rng = task.rng
        sampler: LineSampler | FactorSampler
        if model.factors.shock:
            sampler = LineSampler(model, None, line_reach(modes.costs[0]))
            sampler.quasi = False
        else:
            sampler = FactorSampler(model, Proposal.shifted(np.zeros(model.factors.dimension)))

        def stage() -> float:
            points, log_weights = sampler.proposal.draw(rng, self.pilot, quasi=False)
            if isinstance(sampler, FactorSampler):
                level, log_scores = self._elite(sampler.losses_at(rng, points)[0], target)
            else:
                level, log_scores = self._elite_lines(sampler, rng, points, target)
            flattened = _flattened(log_weights + log_scores, points.shape[1])
            sampler.proposal = fit_normal(points, flattened)
            return level

        _in_stages(stage, target)
        return sampler

    def _fit_pooled(self, task: Task, target: float) -> PooledSampler:
        plain_share = _PLAIN_SHOCKS if task.request.needs_curve else 0.0
        sampler = PooledSampler(task.latent, target, plain_share)

        def stage() -> float:
            losses, log_weights, moments = sampler.pilot(task.rng, self.pilot)
            level, log_scores = self._elite(losses, target)
            sampler.refit(_flattened(log_weights + log_scores, moments.shape[1]), moments)
            return level

        _in_stages(stage, target)
        return sampler

    def _elite(self, losses: Floats, target: float) -> tuple[float, Floats]:
        """The highest level up to the target that the elite reach, and each log-score there."""
        level = min(float(np.quantile(losses, 1 - self.elite, method="higher")), target)
        if level < target and (losses > level).any():
            level = losses[losses > level].min()  # or an atom would hold the level forever
        return level, np.where(losses >= min(level, losses.max()), 0.0, -np.inf)

    def _elite_lines(
        self, sampler: LineSampler, rng: np.random.Generator, points: Floats, target: float
    ) -> tuple[float, Floats]:
        """With the shock integrated out, a sample is elite if some shock takes it to the level."""
        levels = target * np.linspace(0, 1, _LINE_LEVELS)
        scores = sampler.scored(rng, list(map(tail_payoff, levels)), points)
        highest = np.flatnonzero(np.isfinite(scores).mean(axis=0) >= self.elite)[-1]
        return float(levels[highest]), scores[:, highest]
