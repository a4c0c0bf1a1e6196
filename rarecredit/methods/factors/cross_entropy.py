"""`cross_entropy`: fit one normal to the factors of weighted elite samples."""

from functools import partial

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Plan, Task
from rarecredit.engine.pilots import find_aims, tuning_notes
from rarecredit.measures.payoffs import tail_payoff
from rarecredit.methods.factors.conditional import line_reach
from rarecredit.methods.factors.lines import LineSampler
from rarecredit.methods.factors.modes import find_modes
from rarecredit.methods.factors.proposal import Proposal, fit_normal, normalised
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.methods.factors.shifts import (
    FactorMethod,
    at_best_mode,
    single_shift_caveats,
)
from rarecredit.models.traits import Trait

_MOST_STAGES = 20


def _fitted(points: Floats, log_weights: Floats) -> Proposal:
    # Flatten weights that a few samples dominate, or the fit would chase their noise.
    enough = min(np.isfinite(log_weights).sum() / 4, 5 * points.shape[1] + 20)
    while normalised(log_weights)[1] < enough:
        log_weights = 0.7 * log_weights
    mean, axes, sds = fit_normal(points, log_weights)
    return Proposal(np.ones(1), mean[None, :], axes, sds[None, :])


class CrossEntropy(FactorMethod):
    name = "cross_entropy"
    summary = "Fits the factors' law to elite samples. For t, Chan and Kroese's version"
    needs = (*FactorMethod.needs, Trait.NORMAL_ASSETS)

    pilot: int = Field(4000, ge=100, le=10**6, description="Samples in each stage of the fit")
    elite: float = Field(0.1, gt=0, lt=1, description="Share of a stage that sets the next level")

    def prepare(self, task: Task) -> Plan:
        model, rng = task.latent, task.rng
        target = find_aims(partial(at_best_mode, model), task)[0].loss
        modes = find_modes(model, target)
        sampler: LineSampler | FactorSampler
        if model.factors.shock:
            sampler = LineSampler(model, None, line_reach(modes.costs[0]))
            sampler.quasi = False
        else:
            sampler = FactorSampler(model, Proposal.shifted(np.zeros(model.factors.dimension)))
        reached = 0
        for _ in range(_MOST_STAGES):
            points, log_weights = sampler.proposal.draw(rng, self.pilot, quasi=False)
            level, log_scores = self._elite(sampler, rng, points, target)
            sampler.proposal = _fitted(points, log_weights + log_scores)
            reached += level >= target
            if reached == 2:
                break
        caveats = single_shift_caveats(modes, sampler.proposal.means[0], tilts=False)
        return Plan(task.request, sampler, self.name, tuning_notes(task, target), caveats)

    def _elite(
        self,
        sampler: LineSampler | FactorSampler,
        rng: np.random.Generator,
        points: Floats,
        target: float,
    ) -> tuple[float, Floats]:
        """The highest level up to the target that the elite reach, and each point's score there."""
        if isinstance(sampler, FactorSampler):
            losses = sampler.losses_at(rng, points)[0]
            level = min(float(np.quantile(losses, 1 - self.elite, method="higher")), target)
            if level < target and (losses > level).any():
                level = losses[losses > level].min()  # or an atom would hold the level forever
            return level, np.where(losses >= min(level, losses.max()), 0.0, -np.inf)
        # With the shock integrated out, a sample is elite if some shock takes it to the level.
        ladder = target * np.linspace(0, 1, 33)
        scores = sampler.scored(rng, list(map(tail_payoff, ladder)), points)
        rung = np.flatnonzero(np.isfinite(scores).mean(axis=0) >= self.elite)[-1]
        return float(ladder[rung]), scores[:, rung]
