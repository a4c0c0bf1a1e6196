"""A few points whose values give a family of smooth functions at all points.

If the rows of a matrix F are functions on a grid, and F has a low numerical rank, then

    F = F[:, points] @ interpolation

for as many `points` as that rank. This is an interpolative decomposition. It is found by pivoted
elimination on random mixtures of the rows (Dong and Martinsson, 2023). scipy's `interp_decomp`
gives no spare points to check it on.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from rarecredit.arrays import Floats, Ints

_SPARE_POINTS = 12


class Skeleton(NamedTuple):
    """`interpolation` is (points, grid). The `spare` points are those where it does worst."""

    points: Ints
    interpolation: Floats
    spare: Ints

    def misfit(self, values: Floats, weights: Floats) -> Floats:
        """For functions at the points and then the spare ones: each one's worst weighted error."""
        known, true = np.split(values, [len(self.points)], axis=-1)
        errors = known @ self.interpolation[:, self.spare] - true
        return np.asarray(np.abs(errors * weights[self.spare]).max(axis=-1))


def find_skeleton(
    functions: Floats, weights: Floats, tolerance: float, most_points: int
) -> Skeleton | None:
    """One for which each function's error, times the grid's `weights`, is about the tolerance."""
    # The mixtures are no sample of anything, so they are the same in every run.
    mixing = np.random.default_rng(0).standard_normal((most_points + _SPARE_POINTS, len(functions)))
    mixtures = mixing @ functions * weights
    place, lower, upper = linalg.lu(mixtures.T, p_indices=True, check_finite=False)
    # The largest entry that is left of a mixture is the next pivot.
    rank = max(int(np.flatnonzero(np.append(1, np.abs(np.diag(upper)) > tolerance))[-1]), 1)
    if rank > most_points:
        return None
    pivots = np.argsort(place)
    points = pivots[:rank]
    square, tall = lower[:rank, :rank], lower[place, :rank]
    solved = linalg.solve_triangular(square, tall.T, trans="T", lower=True, check_finite=False)
    interpolation = weights[points, None] * solved / weights
    return Skeleton(points, interpolation, pivots[rank : rank + _SPARE_POINTS])
