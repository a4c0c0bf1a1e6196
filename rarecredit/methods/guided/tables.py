"""Laying out a guide's table within a memory budget."""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.histogram import from_top
from rarecredit.methods.guided.rule import Guide, Lineup
from rarecredit.numerics.grid import Grid, points_to
from rarecredit.numerics.jit import kernel

_MOST_DOUBLINGS = 12
FEWEST_ROWS = 16  # for which a grid must leave room
_STEPS_IN_LEAST_LOSS = 8
_NEVER_DOUBLING = 40  # bits: no table has so many points


def even_grid(step: float) -> Grid:
    return Grid(step, _NEVER_DOUBLING)


def lattice_fits(lineup: Lineup, cells: float) -> bool:
    """Whether there is room for every obligor at every point of the lattice."""
    return lineup.on_lattice and len(lineup.pd) * (lineup.target + 2) <= cells


def blank_guide(
    lineup: Lineup, grid: Grid, cells: float, shift: float = 0.0
) -> tuple[Guide, Floats]:
    """A guide to fill in, of at most `cells` numbers, and the loss that each column stands for."""
    needed = points_to(grid, lineup.target + shift)
    starts = _row_starts(lineup, max(int(cells / len(needed)), 2))
    row_after = np.searchsorted(starts, np.arange(1, len(lineup.pd) + 1), side="right") - 1
    table = np.zeros((len(starts), len(needed)))
    return Guide(table, starts, np.maximum(row_after, 0), grid, shift), needed


def smooth_grid(lineup: Lineup, cells: float, bits: int) -> Grid:
    """Every point of a lattice that fits; otherwise fine near zero, where g has steps."""
    if lattice_fits(lineup, cells):
        return even_grid(1.0)
    bits = min(bits, max(int(np.log2(cells / FEWEST_ROWS / _MOST_DOUBLINGS)), 2))
    finest = lineup.loss.min() / _STEPS_IN_LEAST_LOSS
    step = max(finest, lineup.target / 2 ** (bits + _MOST_DOUBLINGS))
    return Grid(float(np.ceil(step)) if lineup.on_lattice else step, bits)


def _row_starts(lineup: Lineup, most: int) -> Ints:
    """All rows if they fit. Otherwise rows fall where the rest of the portfolio changes fastest."""
    size = len(lineup.pd)
    if size <= most:
        return np.arange(1, size + 1)
    variance = from_top(lineup.pd * lineup.loss**2)
    progress = -np.log(np.maximum(variance, 1e-300)) - np.log(lineup.remaining)
    marks = np.linspace(progress[1], progress[-1], most - 1)
    return np.unique(np.append(np.searchsorted(progress, marks).clip(1, size - 1), size))


@kernel
def keep_falling(row: Floats) -> None:
    """Make log g finite, at most 0 and never rising, so that no gap in it can close a path."""
    previous = 0.0
    for column in range(len(row)):
        if not row[column] > previous - 700:
            row[column] = previous - 700
        previous = row[column] = min(row[column], previous)
