"""Interpolation as a matrix or as weights, so that its transpose can be applied too."""

import numpy as np
from numpy.polynomial import chebyshev

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined, kernel

TAPS = 6


def chebyshev_interpolation(x: Floats, count: int) -> tuple[Floats, Floats]:
    """Rising nodes that span a rising x, and the matrix from values there to values at x."""
    middle, half, nodes = (x[-1] + x[0]) / 2, (x[-1] - x[0]) / 2, chebyshev.chebpts1(count)
    coefficients = chebyshev.chebvander(nodes, count - 1).T * (2 / count)
    coefficients[0] /= 2
    return middle + half * nodes, chebyshev.chebvander(
        (x - middle) / half, count - 1
    ) @ coefficients


@inlined
def lagrange_weights(place: float, size: int, weights: Floats) -> int:
    """Fill in the TAPS weights for a place on a grid of `size` nodes; return the first's node."""
    first = min(max(int(place) - 2, 0), size - TAPS)
    t = min(max(place, 0.0), size - 1.0) - first
    low, middle, high = t * (t - 1), (t - 2) * (t - 3), (t - 4) * (t - 5)
    weights[0], weights[1] = -(t - 1) * middle * high / 120, t * middle * high / 24
    weights[2], weights[3] = -low * (t - 3) * high / 12, low * (t - 2) * high / 12
    weights[4], weights[5] = -low * middle * (t - 5) / 24, low * middle * (t - 4) / 120
    return first


@kernel
def averaged_lagrange(places: Floats, masses: Floats, size: int) -> Floats:
    """(rows, size): for each row of places, the mean of their weights on a grid."""
    rule, weights = np.zeros((len(places), size)), np.empty(TAPS)
    for row in range(len(places)):
        for index in range(len(masses)):
            first = lagrange_weights(places[row, index], size, weights)
            for tap in range(TAPS):
                rule[row, first + tap] += masses[index] * weights[tap]
    return rule
