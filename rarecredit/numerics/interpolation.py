"""Interpolation as a matrix or as weights, so that its transpose can be applied too."""

from typing import TypeVar

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined

TAPS = 6
_Values = TypeVar("_Values", float, Floats)


def _polynomials_at(t: _Values) -> tuple[_Values, ...]:
    """Lagrange's, for nodes at the first TAPS whole numbers."""
    low, middle, high = t * (t - 1), (t - 2) * (t - 3), (t - 4) * (t - 5)
    return (
        -(t - 1) * middle * high / 120,
        t * middle * high / 24,
        -low * (t - 3) * high / 12,
        low * (t - 2) * high / 12,
        -low * middle * (t - 5) / 24,
        low * middle * (t - 4) / 120,
    )


_polynomials = inlined(_polynomials_at)  # the same, inside kernels


@inlined
def lagrange_weights(place: float, size: int, weights: Floats) -> int:
    """Fill in the TAPS weights for a place on a grid of `size` nodes; return the first's node."""
    first = min(max(int(place) - 2, 0), size - TAPS)
    found = _polynomials(min(max(place, 0.0), size - 1.0) - first)
    for tap in range(TAPS):
        weights[tap] = found[tap]
    return first


def averaged_lagrange(places: Floats, masses: Floats, size: int) -> Floats:
    """(rows, size): for each row of places, the mean of their weights on a grid."""
    places = np.clip(places, 0, size - 1)
    first = np.clip(places.astype(np.int64) - 2, 0, size - TAPS)
    cells = (first + size * np.arange(len(places))[:, None]).ravel()
    rule = np.zeros(len(places) * size)
    for tap, weights in enumerate(_polynomials_at(places - first)):
        np.add.at(rule, cells + tap, (masses * weights).ravel())
    return rule.reshape(-1, size)
