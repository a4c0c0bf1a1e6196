"""Lam's cross-entropy sampler, after Chan and Kroese: a normal for factors, one for own risks."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.engine.scenarios import ScenarioSampler
from rarecredit.integration.learning import normalised
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.default_events import Defaults
from rarecredit.models.conditional.score import score_of
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import FARTHEST

# Below a variance of 3/4 the weights have no fourth moment, and so no sound error bar.
_LEAST_VARIANCE = 0.8
_SHOCK_POINTS = 2**16  # rounding up to these adds about 0.002 to a squared cv
_NUMBERS_AN_OBLIGOR = 16  # about what a batch holds at once, so it must be that much smaller


class Normal(NamedTuple):
    """The law of each of some independent inputs, in place of the standard normal."""

    mean: float = 0.0
    sd: float = 1.0

    @classmethod
    def fitted(cls, mean: float, mean_square: float) -> "Normal":
        return cls(mean, math.sqrt(max(mean_square - mean**2, _LEAST_VARIANCE)))

    def draw(
        self, rng: np.random.Generator, count: int, size: int
    ) -> tuple[Floats, Floats, Floats]:
        """(count, size) inputs, each row's mean and mean square, and each row's log-weight."""
        inputs = rng.normal(self.mean, self.sd, (count, size))
        first = inputs.mean(axis=1)
        second = np.einsum("ij,ij->i", inputs, inputs) / size
        about_mean = (second - 2 * self.mean * first + self.mean**2) / self.sd**2
        log_weights = size * (math.log(self.sd) + (about_mean - second) / 2)
        return inputs, np.column_stack([first, second]), log_weights


class PooledSampler(ScenarioSampler):
    """A shock is drawn last, from those of its values that take the loss to `aim`.

    The weight then holds the chance of these values, so the tail at `aim` is integrated over the
    shock. A `plain_share` of the shocks is unrestricted, so that smaller losses count too.
    """

    model: LatentModel

    def __init__(self, model: LatentModel, aim: float, plain_share: float) -> None:
        self.model = model
        self.aim = aim
        self.plain_share = plain_share
        self.factors = self.own_risks = Normal()
        self._scores = np.linspace(-FARTHEST, FARTHEST, _SHOCK_POINTS)
        self._shocks = model.factors.shock(self._scores) if model.factors.shock else None

    @property
    def work(self) -> float:
        return _NUMBERS_AN_OBLIGOR * super().work

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        return self._draw(rng, count)[0]

    def pilot(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, Floats]:
        """Losses, log-weights, and the (count, 4) moments of the inputs that `refit` takes."""
        size = self.batch_size(count)
        batches = (self._draw(rng, min(size, count - done)) for done in range(0, count, size))
        parts = [(drawn.losses, drawn.log_weights, moments) for drawn, moments in batches]
        losses, log_weights, moments = map(np.concatenate, zip(*parts, strict=True))
        return losses, log_weights, moments

    def refit(self, log_weights: Floats, moments: Floats) -> None:
        """Weighted maximum likelihood."""
        means = normalised(log_weights)[0] @ moments
        self.factors = Normal.fitted(*means[:2])
        self.own_risks = Normal.fitted(*means[2:])

    def _draw(self, rng: np.random.Generator, count: int) -> tuple[Scenarios, Floats]:
        factors = self.model.factors
        loss = self.model.conditional
        points = np.zeros((count, factors.dimension))
        points[:, : factors.count], moments, log_weights = self.factors.draw(
            rng, count, factors.count
        )
        own, own_moments, own_log_weights = self.own_risks.draw(rng, count, len(loss.offset))
        common = factors.at(points).common[:, loss.group]
        # An obligor defaults when this is below its offset times the scale.
        assets = own - score_of(loss.offset, loss.slope, 0.0, common)
        if self._shocks is not None:
            points[:, -1], log_chances = self._draw_shocks(rng, self._shocks, assets / loss.offset)
            log_weights += log_chances
        rows, obligors = np.nonzero(assets < np.outer(factors.values(points)[0], loss.offset))
        starts = np.searchsorted(rows, np.arange(count + 1))
        drawn = loss.scenarios(rng, Defaults(starts, obligors.astype(np.int32)))
        weighted = replace(drawn, log_weights=log_weights + own_log_weights)
        return weighted, np.hstack([moments, own_moments])

    def _draw_shocks(
        self, rng: np.random.Generator, shocks: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        """Normal scores of the shocks, and their log-weights. A shock below a ratio defaults it."""
        order = np.argsort(-ratios, axis=1)
        short = np.cumsum(self.model.book.loss[order], axis=1)[:, :-1] < self.aim
        rows = np.arange(len(ratios))
        deciding = ratios[rows, order[rows, short.sum(axis=1)]]
        highest = np.append(self._scores, np.inf)[np.searchsorted(shocks, deciding)]
        # Where no shock reaches the aim, there is nothing to restrict it to.
        log_chance = np.where(deciding > 0, special.log_ndtr(highest), 0.0)
        is_plain = rng.random(len(rows)) < self.plain_share
        log_uniform = np.where(is_plain, 0.0, log_chance) - rng.exponential(size=len(rows))
        with np.errstate(divide="ignore"):
            restricted = np.log((1 - self.plain_share) * (log_uniform <= log_chance)) - log_chance
            log_density = np.logaddexp(restricted, np.log(self.plain_share))
        return special.ndtri_exp(log_uniform), -log_density
