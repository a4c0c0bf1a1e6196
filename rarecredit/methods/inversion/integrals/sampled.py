"""Factors that are sampled on scrambled Sobol points: what both ways to evaluate them share."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.batches import stream
from rarecredit.engine.contract import POOLS
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.steering import Steering, Tails, learn_steering
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.integral import Integral

FIRST_REPLICATIONS = 2048
_FEWER_SCRAMBLES = 8  # for contributions, where a column for each of all would be dear
_DEAR_WORK = 5e8  # nanoseconds


@dataclass(frozen=True)
class Sample:
    """`replications` points in all, in independent scrambles. A scenario's are `borrowed`."""

    steering: Steering
    seed: int
    replications: int
    borrowed: bool = False

    @property
    def scrambles(self) -> int:
        return min(POOLS, self.replications)

    def draw(self, scramble: int) -> tuple[Floats, Floats]:
        """Points, and weights with which a sum over them is a mean."""
        size, larger = divmod(self.replications, self.scrambles)
        points, weights = self.steering.draw(
            stream(self.seed, scramble), size + (scramble < larger)
        )
        return points, weights / len(weights)

    def merged(self, work: float) -> int:
        """Into how many sets the scrambles are merged, where each set costs this much."""
        is_dear = work * self.scrambles > _DEAR_WORK or self.borrowed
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
    def _tails(self, contour: Contour, weights: Complexes, executor: Executor) -> Tails:
        """The real parts of (losses, terms + EXTRA) weights times each point's transform."""

    def steered(
        self, contour: Contour, losses: list[float], rng: np.random.Generator, executor: Executor
    ) -> "SampledIntegral":
        # A normal window never makes a tail negative.
        taper = contour.taper(window=True)
        weights = np.array([contour.tail(loss, taper) for loss in losses])
        tails, floor = self._tails(contour, weights, executor), 1e-14 * np.abs(weights).sum(axis=1)
        steering = learn_steering(
            self.starts, self.shocks, lambda points: tails(points) - floor, rng
        )
        return replace(
            self, sample=Sample(steering, int(rng.integers(2**63)), self.sample.replications)
        )

    def with_replications(self, replications: int) -> "SampledIntegral":
        return replace(self, sample=replace(self.sample, replications=replications))

    @property
    def replications(self) -> int:
        return self.sample.replications
