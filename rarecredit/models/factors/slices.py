"""Means over normal factors, taken slice by slice.

In a slice the shock, and any factors that a stress bounds, are known. What is left of the factors
is normal, so that means and covariances of normal assets have closed forms there.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.integration.quadrature import expectation, reach_for
from rarecredit.models.conditional.score import score_of
from rarecredit.models.factors import NormalFactors
from rarecredit.numerics.links import probabilities
from rarecredit.numerics.runs import number_equal_rows
from rarecredit.numerics.sobol import scrambled_sobol

InSlice = Callable[[float, Floats], Floats]
"""From the scale, and the mean of each group's common term, to some values."""

_NO_SD = 1e-7  # what rounding leaves of a factor that is fixed
_SMALL_CHANCE = 1e-6  # below which a chance need not be accurate relative to itself
# Beyond two dimensions, quadrature gives way to Sobol points: as many as take about a second.
_FEWEST_POINTS = 2**10
_MOST_POINTS = 2**14
_VALUES = 2**23  # points times the values at each
_POINTS_AT_ONCE = 256
# Those points lean towards deep shocks, in which safe loans default.
_SHOCK_MEAN = -1.0
_SHOCK_SD = 1.5


class Slices:
    """In each, group g's common term has the standard deviation `sd[g]`, along `directions[g]`.

    A frailty must be stressed, which leaves nothing of it in a slice.
    """

    def __init__(self, factors: NormalFactors) -> None:
        self._factors = factors
        self.directions = factors.directions
        self.sd = np.ones(len(self.directions))
        self.dimension = (len(factors.stress.bounds) if factors.stress else 0) + bool(factors.shock)
        if factors.stress:
            free = factors.stress.free_part(factors.directions)
            lengths = np.linalg.norm(free, axis=1)
            self.sd = np.where(lengths > _NO_SD, lengths, 0.0)
            self.directions = free / np.where(self.sd, self.sd, np.inf)[:, None]

    def mean(self, given: InSlice, size: Floats, reach: float) -> Floats:
        """Over all slices. `size` and `reach` are those of `expectation`."""
        dimension = self.dimension
        shock = self._factors.shock

        def weighted(normals: Floats) -> Floats:
            scales, shifts, weights = self._at(normals[None])
            return np.asarray(weights[0] * given(scales[0], shifts[0]))

        if dimension == 0:
            return weighted(np.zeros(0))
        if dimension <= 2:
            return expectation(weighted, dimension, size, reach)
        count = 1 << int(math.log2(np.clip(_VALUES / len(size), _FEWEST_POINTS, _MOST_POINTS)))
        normals = special.ndtri(scrambled_sobol(np.random.default_rng(0), count, dimension))
        steered = np.ones(count)
        if shock:
            deeper = _SHOCK_MEAN + _SHOCK_SD * normals[:, -1]
            steered = np.exp((normals[:, -1] ** 2 - deeper**2) / 2)
            normals[:, -1] = deeper
        total = np.zeros(len(size))
        mass = 0.0
        for first in range(0, count, _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            scales, shifts, weights = self._at(normals[some])
            weights = weights * steered[some]
            for scale, shift, weight in zip(scales, shifts, weights, strict=True):
                total = total + weight * given(scale, shift)
                mass = mass + weight
        return total / mass

    def chances(self, link: int, offset: Floats, slope: Floats, group: Ints) -> Floats:
        """The mean of the link of each score."""
        kind, one = number_equal_rows(group, offset, slope)
        offset = offset[one]
        slope = slope[one]
        group = group[one]
        spread = np.hypot(1, slope * self.sd[group])  # above 1 for normal assets only

        def given(scale: float, shift: Floats) -> Floats:
            return probabilities(link, score_of(offset, slope, scale, shift[group]) / spread)

        found = self.mean(given, np.full(len(one), _SMALL_CHANCE), reach_for(_SMALL_CHANCE))
        return np.asarray(np.clip(found, 1e-300, 1 - 1e-16)[kind])

    def _at(self, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Each slice's scale, common terms and weight. The shock's normal comes last."""
        factors = self._factors
        count = len(normals)
        points = np.zeros((count, factors.dimension))
        if stress := factors.stress:
            points[:, : factors.count] = normals[:, : len(stress.bounds)] @ stress.bounded.T
        if factors.shock:
            points[:, -1] = normals[:, -1]
        return *factors.at(points), np.exp(factors.log_weights(points))
