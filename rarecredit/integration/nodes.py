"""The trapezoid rule for a standard normal Y:

    E[f(Y)] = step * sum over nodes y of f(y) phi(y)

For an analytic f, its error falls like exp(-c / step) or faster (Trefethen and Weideman, 2014).
Halving the step keeps every node, so the rule with twice the step gives an error estimate for free.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.interpolation import averaged_lagrange
from rarecredit.numerics.links import normal_density

INTERPOLATION_GAIN = 30.0  # halving the step gains 2^6 in the limit; half of that is counted on
_BEYOND_REACH = 2.0  # standard deviations: a millionth of the mass that the nodes leave out


@dataclass(frozen=True)
class Nodes:
    """Multiples of `step` out to at least `reach` on each side.

    Every other node, from the first, makes up the `coarse` rule, whose step is twice as long.
    """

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
        """What multiplies this rule's masses: 1, or for the coarse rule 2 and 0 in turn."""
        if not (coarse and self.reach):
            return np.ones(len(self))
        return np.where(np.arange(len(self)) % 2, 0.0, 2.0)

    def shifted(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Scores and masses, a row for each offset from 0 to 1: one node that far into each step.

        For a uniform offset the rule is unbiased within its reach, even if f jumps.
        """
        scores = self.scores[:-1] + self.step * offsets[:, None]
        return scores, self.step * normal_density(scores)

    def spreading(self, means: Floats, sd: float, coarse: bool) -> Floats:
        """(means, nodes): the masses for E[f(mean + sd Y)], from f at these nodes."""
        if not self.reach:
            return np.ones((len(means), 1))
        stride = 1 + coarse
        if sd >= stride * self.step:
            # What lies further out is negligible, and would fill products with slow subnormals.
            distances = (self.scores - means[:, None]) / sd
            is_near = np.abs(distances) <= self.reach + _BEYOND_REACH
            densities = np.zeros_like(distances)
            densities[is_near] = normal_density(distances[is_near])
            return densities * (self.step / sd) * self.thinning(coarse)
        # The normal is too narrow for the nodes, so it averages their interpolant instead.
        masses = np.zeros((len(means), len(self)))
        places = (means[:, None] + sd * _NARROW.scores - self.scores[0]) / (stride * self.step)
        size = len(self.scores[::stride])
        masses[:, ::stride] = averaged_lagrange(places, _NARROW.masses(), size)
        return masses


NO_NODES = Nodes(1.0, 0.0)  # for a factor that a model lacks
_NARROW = Nodes(0.25, 8.0)  # it leaves out 1e-15, and has four nodes or more to a polynomial piece
