"""The guide g(v): about the chance that the obligors still to come lose v, given the factors.

It starts from the tail of the small obligors (`rest_tail.py`). Each large obligor, whose states
have the chances p and the losses c, then turns g(v) into the sum of p g(v - c), on a short grid.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.methods.factors.exposures.cells import (
    LargeObligors,
)
from rarecredit.numerics.jit import inlined, summing_kernel

# A loss this near to a whole number of steps, from below or from above, is that number.
_ROUNDED_UP, _ROUNDED_DOWN = 1e-9, 1e-8


class LossSteps(NamedTuple):
    """Point j stands for the remaining loss j times `step`. See `Aim` for the `depth`."""

    target: float
    step: float
    depth: float


@inlined
def _add_move(moves: Floats, chance: float, steps: float) -> None:
    """`moves[j]` is the chance of losing j steps. A loss is split between its two neighbours,
    which keeps its mean. The last two entries sum longer moves' chances and steps."""
    points = len(moves) - 2
    whole = math.floor(steps + _ROUNDED_UP)
    part = steps - whole if steps - whole > _ROUNDED_DOWN else 0.0
    for length, share in ((whole + 0.0, 1 - part), (whole + 1.0, part)):
        moves[int(min(length, points))] += chance * share
        moves[-1] += chance * share * length * (length >= points)


@summing_kernel
def fill_guide(
    large: LargeObligors,
    losses: Floats,
    grid: LossSteps,
    chances: Floats,
    amounts: Floats,
    guide: Floats,
) -> None:
    """Row k is for the obligors from k on, and the last row, which is given, for the rest.

    Below a remaining loss of 0, a row goes on as a straight line.
    """
    points = guide.shape[1]
    rise = grid.step / grid.depth
    moves = np.empty(points + 2)
    for k in range(len(chances) - 1, -1, -1):
        row = guide[k]
        after = guide[k + 1]
        reached = guide[k + 1, 0]
        fixed = losses[large.obligors[k]]
        moves[:] = 0.0
        for end in range(len(fixed)):
            share = large.at_risk[k, end]
            if not share:
                _add_move(moves, chances[k, end], fixed[end] / grid.step)
                continue
            for cell in range(large.starts[k], large.starts[k + 1]):
                lost = fixed[end] + share * amounts[cell]
                _add_move(moves, chances[k, end] * large.chance[cell], lost / grid.step)
        for j in range(points):
            row[j] = moves[-2] * (reached - j * rise) + moves[-1] * rise
        for shift in range(points):
            chance = moves[shift]
            if chance:
                for j in range(shift):
                    row[j] += chance * (reached + (shift - j) * rise)
                for j in range(np.uint64(points - shift)):
                    row[j + np.uint64(shift)] += chance * after[j]


@inlined
def guide_at(row: Floats, grid: LossSteps, remaining: float) -> float:
    """Between the points of one row, by a straight line."""
    if remaining <= 0:
        return float(row[0] - remaining / grid.depth)
    place = min(remaining / grid.step, len(row) - 1) * (1 - 1e-15)
    return float(row[int(place)] * (1 - place % 1) + row[int(place) + 1] * (place % 1))
