"""A weighted sample of losses, kept in fine bins so that memory does not grow with its size."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.base import Model
from rarecredit.numerics.grid import Grid, bin_of, position
from rarecredit.numerics.jit import inlined, kernel

_WHOLE_LATTICE_BITS = 15
_BITS = 12
_CLOSE_BITS = 10
_STRAYS_A_BIN = 64
_OFF_ROUND = 2**-0.5  # of a step, so that no round loss lies on an edge
_LARGE_OFFSET = 2**4  # times the mean loss: an offset that would take four of those bits
_UNBOUNDED = 1e3  # times the largest single loss: where the bins of a loss without bound end

# Columns of a batch's table, which has one row a bin.
_MASS, _MOMENT, _WW, _WWL, _WWLL, _LEAST, _MOST = range(7)


class Bins(NamedTuple):
    """One bin a point of a short lattice; otherwise bins at most 1/4096 of their loss wide."""

    grid: Grid
    size: int
    zero: int = 0  # the bin that holds a loss of 0 alone; gains mirror losses about it
    origin: float = 0.0  # the L from which losses and gains are counted

    @classmethod
    def for_model(cls, model: Model) -> "Bins":
        book = model.book
        # Short positions add far more to L than they move it, and would make every bin wide. The
        # origin lies just below what L is if nothing happens, so that rounding splits no atom.
        is_offset = book.gains > _LARGE_OFFSET * abs(model.mean - book.gains)
        origin = float(book.rounded(book.just_below(book.gains))) if is_offset else 0.0
        mean = model.mean - origin
        largest = model.largest - origin
        scale = abs(mean) + float(book.severities.most.max())
        bottom, top = _extent(model, origin)
        if book.on_lattice and max(top, bottom) < 2**_WHOLE_LATTICE_BITS:
            grid = Grid(1.0, _WHOLE_LATTICE_BITS)
        else:
            fine_up_to = max(abs(mean), (largest if largest < math.inf else scale) / 2**14)
            step = 2.0 ** math.floor(math.log2(fine_up_to or scale) - _BITS)
            grid = Grid(max(step, 1.0) if book.on_lattice else step, _BITS)
        return cls._spanning(model, grid, origin)

    @classmethod
    def about(cls, model: Model, least: float, most: float) -> "Bins":
        """Ones that part this narrow range finely, and widen with the distance from it."""
        # Sums that differ only by their rounding must stay together.
        step = max((most - least) / 2**_CLOSE_BITS, _STRAYS_A_BIN * model.book.stray(most))
        return cls._spanning(model, Grid(step, _CLOSE_BITS), least - _OFF_ROUND * step)

    @classmethod
    def _spanning(cls, model: Model, grid: Grid, origin: float) -> "Bins":
        bottom, top = _extent(model, origin)
        zero = int(position(grid, bottom)) + 1 if bottom > 0 else 0
        return cls(grid, zero + int(position(grid, max(top, 0.0))) + 2, zero, origin)

    def empty_table(self) -> Floats:
        table = np.zeros((self.size, 7))
        table[:, _LEAST], table[:, _MOST] = np.inf, -np.inf
        return table


def _extent(model: Model, origin: float) -> tuple[float, float]:
    """How far the losses reach below the origin, and above it."""
    scale = abs(model.mean - origin) + float(model.book.severities.most.max())
    ends = origin - model.smallest, model.largest - origin
    bottom, top = (end if end < math.inf else _UNBOUNDED * scale for end in ends)
    return bottom, top


@inlined
def record(table: Floats, bins: Bins, loss: float, weight: float) -> int:
    """Add one weighted loss to a batch's table, and return its bin."""
    if loss < bins.origin:
        row = bins.zero - bin_of(bins.grid, bins.origin - loss, bins.zero + 1)
    else:
        row = bins.zero + bin_of(bins.grid, loss - bins.origin, bins.size - bins.zero)
    table[row, _MASS] += weight
    table[row, _MOMENT] += weight * loss
    table[row, _LEAST] = min(table[row, _LEAST], loss)
    table[row, _MOST] = max(table[row, _MOST], loss)
    return row


@kernel
def _record_all(table: Floats, bins: Bins, losses: Floats, weights: Floats) -> None:
    for index in range(len(losses)):
        loss, square = losses[index], weights[index] ** 2
        row = record(table, bins, loss, weights[index])
        table[row, _WW] += square
        table[row, _WWL] += square * loss
        table[row, _WWLL] += square * loss * loss


def from_top(values: Floats) -> Floats:
    """Sums from each index to the end. Small far tails are added first, and so survive."""
    return values[::-1].cumsum(axis=0)[::-1]


@dataclass(frozen=True)
class Histogram:
    """Sums over independent units, for each bin.

    With T a unit's weight in this bin and above, and M its weighted loss there, the columns of
    `sums` are T, M, T^2, TM and M^2. `least` and `most` are the extreme losses seen in the bin.
    """

    units: int
    sums: Floats
    least: Floats
    most: Floats

    @classmethod
    def of_samples(cls, bins: Bins, losses: Floats, weights: Floats, pooled: bool) -> "Histogram":
        """One loss a replication. Each is a unit, unless they are `pooled`."""
        table = bins.empty_table()
        _record_all(table, bins, losses, weights)
        if pooled:
            return cls.of_pool(table, len(losses))
        sums = from_top(table[:, :_LEAST])
        return cls(len(losses), sums, table[:, _LEAST].copy(), table[:, _MOST].copy())

    @classmethod
    def of_pool(cls, table: Floats, replications: int) -> "Histogram":
        """A table of replications that depend on each other, as one unit."""
        mass, moment = from_top(table[:, :_WW]).T / replications
        sums = np.column_stack([mass, moment, mass**2, mass * moment, moment**2])
        return cls(1, sums, table[:, _LEAST].copy(), table[:, _MOST].copy())

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(
            self.units + other.units,
            self.sums + other.sums,
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
        )
