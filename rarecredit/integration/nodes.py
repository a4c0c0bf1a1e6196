"""The trapezoid rule for a standard normal, on even steps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.interpolation import averaged_lagrange
from rarecredit.numerics.links import normal_density


@dataclass(frozen=True)
class Nodes:
    """The trapezoid rule for a standard normal. Every other node, from the first, is one too."""

    step: float
    reach: float

    @cached_property
    def scores(self) -> Floats:
        half = 2 * math.ceil(self.reach / self.step / 2)
        return self.step * np.arange(-half, half + 1, dtype=np.float64)

    def __len__(self) -> int:
        return len(self.scores)

    def masses(self, coarse: bool = False) -> Floats:
        if not self.reach:
            return np.ones(1)
        return self.step * normal_density(self.scores) * self.thinning(coarse)

    def thinning(self, coarse: bool) -> Floats:
        return (
            2.0 * (np.arange(len(self)) % 2 == 0) if coarse and self.reach else np.ones(len(self))
        )

    def spreading(self, means: Floats, sd: float, coarse: bool) -> Floats:
        """(means, nodes): the rule for a normal of each mean."""
        if not self.reach:
            return np.ones((len(means), 1))
        stride = 1 + coarse
        if sd >= stride * self.step:
            return (
                normal_density((self.scores - means[:, None]) / sd)
                * (self.step / sd)
                * self.thinning(coarse)
            )
        # Too narrow for the nodes: average their interpolant instead.
        rule, size = np.zeros((len(means), len(self))), len(self.scores[::stride])
        places = (means[:, None] + sd * _NARROW.scores - self.scores[0]) / (stride * self.step)
        rule[:, ::stride] = averaged_lagrange(places, _NARROW.masses(), size)
        return rule


NO_NODES = Nodes(1.0, 0.0)
_NARROW = Nodes(0.25, 8.0)
INTERPOLATION_GAIN = 30.0  # halving the step gains 2^6 in the limit
