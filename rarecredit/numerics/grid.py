"""A grid that is even near zero and geometric beyond, with a look-up of a few instructions."""

from typing import Any, NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined


class Grid(NamedTuple):
    """2^bits steps of `step`, then 2^bits equal steps to each doubling."""

    step: float
    bits: int


@inlined
def position(grid: Grid, value: float) -> float:
    """The index of `value`, with the fraction of the way to the next point."""
    steps = value / grid.step
    even = 1 << grid.bits
    if steps < even:
        return steps
    # A float's bits count doublings in the exponent, and equal steps in the mantissa.
    pattern: Any = np.float64(steps).view(np.int64)
    return float((pattern - ((1022 + grid.bits) << 52)) * (even * 2.0**-52))


@inlined
def bin_of(grid: Grid, value: float, bins: int) -> int:
    """Bin 0 holds zero alone, and the last bin all that lies beyond the grid."""
    return min(int(position(grid, value)) + 1, bins - 1) if value > 0 else 0


def points_to(grid: Grid, top: float) -> Floats:
    """The grid from zero to its first point beyond `top`."""
    even = 1 << grid.bits
    doublings, within = np.divmod(np.arange(int(position(grid, top)) + 2), even)
    steps = np.where(doublings == 0, within, (even + within) * 2.0 ** (doublings - 1))
    return np.asarray(grid.step * steps)
