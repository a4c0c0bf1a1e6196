"""Factors that are sampled on scrambled Sobol points: what both ways to evaluate them share.

The points are drawn from a proposal g that is steered toward the loss, so the transform is the
mean of E[exp(-s L) given Z] phi(Z) / g(Z). Independent scrambles give its error (Owen, 1997).
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.costs import Work
from rarecredit.engine.batches import stream
from rarecredit.engine.contract import POOLS
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.steering import Steering, Tails, learn_steering
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.integrals.integral import Integral

_FIRST_POINTS = 2048  # enough to tell the other errors, while terms and nodes are being settled
_FEWER_SCRAMBLES = 8  # for the pass by loan, where a column for each of all would be dear
_DEAR_SECONDS = 0.5
_ROUNDING = 1e-14  # of the sum of a functional's weights: a tail below that is noise


@dataclass(frozen=True)
class Sample:
    """`points` in all, in independent scrambles. A scenario's are `borrowed`."""

    steering: Steering
    seed: int
    points: int
    borrowed: bool = False

    @classmethod
    def untuned(cls, starts: Floats, shocks: Nodes | None) -> "Sample":
        return cls(Steering.around(np.ones(1), starts[:1], shocks), 0, _FIRST_POINTS)

    @property
    def scrambles(self) -> int:
        return min(POOLS, self.points)

    def draw(self, scramble: int) -> tuple[Floats, Floats]:
        """Points, and weights with which a sum over them is a mean."""
        size, larger = divmod(self.points, self.scrambles)
        points, weights = self.steering.draw(
            stream(self.seed, scramble), size + (scramble < larger)
        )
        return points, weights / len(weights)

    def merged(self, work: Work) -> int:
        """Into how many sets the scrambles are merged, where each set costs this much."""
        is_dear = work.seconds * self.scrambles > _DEAR_SECONDS or self.borrowed
        return _FEWER_SCRAMBLES if is_dear and self.scrambles == POOLS else self.scrambles


@dataclass(frozen=True, eq=False)
class SampledIntegral(Integral):
    """`starts` are guesses at the modes of a large loss."""

    shares: sparse.csr_array
    starts: Floats
    sample: Sample

    @property
    def shocks(self) -> Nodes | None:
        """The nodes that the shock must lie on, if any."""
        return None

    @abstractmethod
    def _tails(self, s: Complexes, weights: Complexes, executor: Executor) -> Tails:
        """The real parts of (losses, terms + EXTRA) weights times each point's transform."""

    def steered(
        self, s: Complexes, weights: Complexes, rng: np.random.Generator, executor: Executor
    ) -> "SampledIntegral":
        tails = self._tails(s, weights, executor)
        noise = _ROUNDING * np.abs(weights).sum(axis=1)
        steering = learn_steering(self.starts, self.shocks, lambda z: tails(z) - noise, rng)
        return replace(self, sample=Sample(steering, int(rng.integers(2**63)), self.points))

    def at(self, settings: Settings) -> "SampledIntegral":
        return replace(self, sample=replace(self.sample, points=settings.points))

    @property
    def points(self) -> int:
        return self.sample.points
