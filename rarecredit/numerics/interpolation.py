"""Interpolation as a matrix or as weights, so that its transpose can be applied too."""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined, kernel

TAPS = 6


@inlined
def lagrange_weights(place: float, size: int, weights: Floats) -> int:
    """Fill in the TAPS weights for a place on a grid of `size` nodes; return the first's node."""
    first = min(max(int(place) - 2, 0), size - TAPS)
    t = min(max(place, 0.0), size - 1.0) - first
    low, middle, high = t * (t - 1), (t - 2) * (t - 3), (t - 4) * (t - 5)
    weights[0] = -(t - 1) * middle * high / 120
    weights[1] = t * middle * high / 24
    weights[2] = -low * (t - 3) * high / 12
    weights[3] = low * (t - 2) * high / 12
    weights[4] = -low * middle * (t - 5) / 24
    weights[5] = low * middle * (t - 4) / 120
    return first


@kernel
def averaged_lagrange(places: Floats, masses: Floats, size: int) -> Floats:
    """(rows, size): for each row of places, the mean of their weights on a grid."""
    rule = np.zeros((len(places), size))
    weights = np.empty(TAPS)
    for row in range(len(places)):
        for index in range(len(masses)):
            first = lagrange_weights(places[row, index], size, weights)
            for tap in range(TAPS):
                rule[row, first + tap] += masses[index] * weights[tap]
    return rule
