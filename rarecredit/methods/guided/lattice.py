"""The lattice guide: the exact recursion, on the true lattice or on a coarse grid."""

import math

import numpy as np

from rarecredit.methods.guided.rule import Guide, Lineup
from rarecredit.methods.guided.tables import (
    FEWEST_ROWS,
    blank_guide,
    even_grid,
    keep_falling,
    lattice_fits,
)
from rarecredit.numerics.jit import summing_kernel


@summing_kernel
def _fill(lineup: Lineup, guide: Guide) -> None:
    """A loss off the grid is split between its two neighbours, which keeps its mean."""
    size = guide.table.shape[1]
    # The first half is for v <= 0, so that a shifted read needs no test.
    tail = np.zeros(2 * size + 1)
    spare = np.zeros(2 * size + 1)
    tail[: size + 2] = 1.0
    spare[: size + 2] = 1.0
    step = len(lineup.pd)
    for row in range(len(guide.starts) - 1, -1, -1):
        while step > guide.starts[row]:
            step -= 1
            p = lineup.pd[step]
            steps = min(lineup.loss[step] / guide.grid.step, size)
            near = size + 2 - int(steps)
            further = p * (steps - int(steps))
            out = spare[size + 2 :]
            same = tail[size + 2 :]
            less = tail[near:]
            least = tail[near - 1 :]
            for j in range(len(out)):
                value = (1 - p) * same[j] + (p - further) * less[j] + further * least[j]
                out[j] = value if value > 1e-307 else 0.0
            tail, spare = spare, tail
        for column in range(size):
            guide.table[row, column] = math.log(tail[size + 1 + column])
        keep_falling(guide.table[row])


def lattice_guide(lineup: Lineup, cells: float, points: int) -> tuple[Guide, bool]:
    """The guide, and whether it is exact."""
    exact = lattice_fits(lineup, cells)
    points = min(points, int(cells / FEWEST_ROWS))
    if exact or (lineup.on_lattice and lineup.target <= points):
        guide, _ = blank_guide(lineup, even_grid(1.0), cells)
    else:
        # Point j of a rounded loss stands for the losses from half a step below it.
        step = lineup.target / points
        guide, _ = blank_guide(lineup, even_grid(step), cells, shift=step / 2)
    _fill(lineup, guide)
    return guide, exact
