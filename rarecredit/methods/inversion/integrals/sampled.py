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
from rarecredit.integration.steering import Drawn, Steering, Tails, learn_steering
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.integrals.integral import Integral

_FIRST_POINTS = 2048  # enough to tell the other errors, while terms and nodes are being settled
# Where those would take seconds, as for many loans with their own loadings: with 32 points to a
# scramble, which keeps most of Sobol's gain along the first coordinate.
_DEAR_POINTS = 512
_DEAR_SCRAMBLES = 16
_FEWER_SCRAMBLES = 8  # for the pass by loan, where a column for each of all would be dear
_DEAR_SECONDS = 0.5
_DEPTH_STEP = 0.5  # standard deviations: well within what a pilot explores
_ROUNDING = 1e-14  # of the sum of a functional's weights: a tail below that is noise


@dataclass(frozen=True)
class Sample:
    """`points` in all, in independent scrambles. A scenario's are `borrowed`."""

    steering: Steering
    seed: int
    points: int
    borrowed: bool = False
    most_scrambles: int = POOLS

    @classmethod
    def untuned(cls, starts: Floats, shocks: Nodes | None) -> "Sample":
        return cls(Steering.around(np.ones(1), starts[:1], shocks), 0, _FIRST_POINTS)

    def dear(self) -> "Sample":
        """With fewer points at first."""
        return replace(self, points=_DEAR_POINTS, most_scrambles=_DEAR_SCRAMBLES)

    def rough(self) -> "Sample":
        """With no more than the first points, if they are dear."""
        is_dear = self.most_scrambles == _DEAR_SCRAMBLES
        return replace(self, points=min(self.points, _DEAR_POINTS)) if is_dear else self

    @property
    def scrambles(self) -> int:
        return min(self.most_scrambles, self.points)

    def size(self, scramble: int) -> int:
        size, larger = divmod(self.points, self.scrambles)
        return size + (scramble < larger)

    def draw(self, scramble: int) -> tuple[Floats, Floats]:
        """Points, and weights with which a sum over them is a mean."""
        points, weights = self.steering.draw(stream(self.seed, scramble), self.size(scramble))
        return points, weights / len(weights)

    def drawn(self, scramble: int) -> Drawn:
        """The same, with the points before they were bent."""
        size = self.size(scramble)
        points, weights, unbent, unbent_weights = self.steering.drawn(
            stream(self.seed, scramble), size
        )
        return Drawn(points, weights / size, unbent, unbent_weights / size)

    def merged(self, work: Work) -> int:
        """Into how many sets the scrambles are merged, where each set costs this much."""
        is_dear = work.seconds * self.scrambles > _DEAR_SECONDS or self.borrowed
        is_whole = self.scrambles == self.most_scrambles
        return _FEWER_SCRAMBLES if is_dear and is_whole else self.scrambles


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
        steering = self._steering(self._chances(s, weights, executor), rng)
        seed = int(rng.integers(2**63))
        sample = replace(self.sample, steering=steering, seed=seed, borrowed=False)
        return replace(self, sample=sample)

    def _steering(self, tails: Tails, rng: np.random.Generator) -> Steering:
        return learn_steering(self.starts, self.shocks, tails, rng)

    def deepened(
        self, s: Complexes, weights: Complexes, reach: float, executor: Executor
    ) -> "SampledIntegral":
        """Each guess goes to the likeliest point of its own ray. From a guess that is too shallow,
        pilots would all drift to one mode."""
        depths = np.arange(1, reach, _DEPTH_STEP)
        lengths = np.linalg.norm(self.starts, axis=1, keepdims=True)
        rays = self.starts / np.maximum(lengths, 1e-300)
        points = (depths[:, None, None] * rays).reshape(-1, rays.shape[1])
        tails = self._chances(s, weights, executor)(points).reshape(len(depths), -1)
        logs = np.log(np.maximum(tails, 1e-320)) - depths[:, None] ** 2 / 2
        return replace(self, starts=depths[logs.argmax(axis=0), None] * rays)

    def _chances(self, s: Complexes, weights: Complexes, executor: Executor) -> Tails:
        """Under a negative damping, the deepest points read far above 1, or overflow."""
        tails = self._tails(s, weights, executor)
        noise = _ROUNDING * np.abs(weights).sum(axis=1)

        def chances(points: Floats) -> Floats:
            with np.errstate(over="ignore", invalid="ignore"):
                return np.asarray(np.fmin(tails(points) - noise, 1))

        return chances

    def at(self, settings: Settings) -> "SampledIntegral":
        return replace(self, sample=replace(self.sample, points=settings.points))

    @property
    def points(self) -> int:
        return self.sample.points
