"""Scenarios from steered factors, with or without a tilt of the defaults."""

from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import BATCH_WORK
from rarecredit.engine.scenarios import Defaults, ScenarioSampler
from rarecredit.methods.factors.proposal import Proposal
from rarecredit.methods.thinning import Buckets
from rarecredit.methods.tilts import tilt_given_factors
from rarecredit.models.latent import LatentModel


class FactorSampler(ScenarioSampler):
    """Draws factors from a proposal. Given a `basis`, the proposal is in its coordinates and is
    drawn with quasi-random points."""

    model: LatentModel

    def __init__(
        self,
        model: LatentModel,
        proposal: Proposal,
        tilt_to: float | None = None,
        basis: Floats | None = None,
    ) -> None:
        self.model, self.proposal, self.tilt_to, self.basis = model, proposal, tilt_to, basis
        self.pooled = basis is not None

    @cached_property
    def buckets(self) -> Buckets:
        return Buckets.of(self.model)

    def batch_size(self, replications: int) -> int:
        # Unlike a line sampler, this one holds a whole batch's defaults at once.
        return min(
            super().batch_size(replications), max(BATCH_WORK // len(self.model.book.loan_rows), 1)
        )

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Defaults, Floats]:
        points, log_weights = self.proposal.draw(rng, count, quasi=self.pooled)
        defaults, log_tilts = self.given(rng, points)
        return defaults, log_weights + log_tilts

    def given(self, rng: np.random.Generator, points: Floats) -> tuple[Defaults, Floats]:
        """One scenario at each point, and the log-weight of its tilt."""
        points = points if self.basis is None else points @ self.basis.T
        if self.tilt_to is not None:
            return tilt_given_factors(self.model, rng, points, self.tilt_to)
        return self.buckets.draw(rng, *self.model.conditions(points)), np.zeros(len(points))

    def scored(self, rng: np.random.Generator, points: Floats) -> tuple[Floats, Floats]:
        """For pilots: the loss at each point, and the log-weight of its tilt."""
        pieces = []
        for part in np.array_split(points, -(-len(points) // self.batch_size(2**30))):
            defaults, log_tilts = self.given(rng, part)
            pieces.append((self.losses(rng, defaults), log_tilts))
        losses, log_tilts = map(np.concatenate, zip(*pieces, strict=True))
        return losses, log_tilts
