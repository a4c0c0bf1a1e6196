"""A rule gives the chance q of defaulting the current obligor, from the loss v still needed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.histogram import from_top
from rarecredit.models.book import Book
from rarecredit.numerics.grid import Grid, position
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.portfolio.sorting import simulation_order


class Lineup(NamedTuple):
    """The obligors in the order of simulation. `rest[i]` is the total loss of those after i."""

    pd: Floats
    loss: Floats
    rest: Floats
    target: float
    on_lattice: bool

    @classmethod
    def of(cls, book: Book, sorting: str, target: float) -> "Lineup":
        order = simulation_order(sorting, book.pd, book.loss)
        loss = book.loss[order]
        rest = np.append(from_top(loss)[1:], 0.0)
        return cls(book.pd[order], loss, rest, float(target), book.on_lattice)

    @property
    def remaining(self) -> Floats:
        """How many obligors are still to come, the current one included."""
        return np.arange(len(self.pd), 0, -1, dtype=float)


class Guide(NamedTuple):
    """log g(R, v), an approximation of log P(loss of R >= v).

    Row r is for R = the obligors from `starts[r]` on, and `row_after[i]` is the row that serves
    for those after obligor i. Column j is for v + shift at point j of the grid.
    """

    table: Floats
    starts: Ints
    row_after: Ints
    grid: Grid
    shift: float


_NO_GUIDE = Guide(np.empty((0, 0)), np.empty(0, np.int64), np.empty(0, np.int64), Grid(1.0, 0), 0.0)


class Rule(NamedTuple):
    """q comes from the guide or, without one, is (a + b v + c v^2) / (d + e v) with the obligor's
    `coefficients`. It is kept between `lowest` and `highest`, and is 1 if the rule `closes` paths
    and the rest cannot supply v. Such a rule also stops at v <= 0; any other draws every obligor.
    """

    lineup: Lineup
    coefficients: Floats
    guide: Guide
    lowest: Floats
    highest: Floats
    closes: bool

    @classmethod
    def from_formula(
        cls,
        lineup: Lineup,
        above: tuple[ArrayLike, ...],
        below: tuple[ArrayLike, ...] = (1.0,),
        *,
        closes: bool = True,
        cap: ArrayLike | None = None,
    ) -> "Rule":
        """`above` and `below` are polynomials in v. With a `cap`, q also stays at or above p."""
        coefficients = np.zeros((len(lineup.pd), 5))
        for column, values in [*enumerate(above), *enumerate(below, 3)]:
            coefficients[:, column] = values
        if cap is None:
            bounds = np.zeros_like(lineup.pd), np.ones_like(lineup.pd)
        else:
            bounds = lineup.pd, np.maximum(lineup.pd, cap)
        return cls(lineup, coefficients, _NO_GUIDE, *bounds, closes)

    @classmethod
    def from_guide(cls, lineup: Lineup, guide: Guide, survival_floor: float) -> "Rule":
        """A survival keeps at least `survival_floor` of its chance, however sure the guide is."""
        return cls(
            lineup, np.empty((0, 5)), guide, lineup.pd, 1 - survival_floor * (1 - lineup.pd), True
        )


@inlined
def log_guide(row: Floats, grid: Grid, shift: float, needed: float) -> float:
    # A need that rounds to 0 counts as met, so the obligors then default at their own pds. A grid
    # that is blind to the small ones would force them to, and leave rare paths with huge weights.
    if needed <= shift:
        return 0.0
    place = position(grid, needed + shift)
    column = min(int(place), len(row) - 2)
    return float(row[column] + (place - column) * (row[column + 1] - row[column]))


@kernel
def propose(rule: Rule, step: int, needed: Floats, out: Floats) -> None:
    """Fill `out` with q for obligor `step`, at each positive loss still `needed`."""
    pd = rule.lineup.pd[step]
    loss = rule.lineup.loss[step]
    rest = rule.lineup.rest[step]
    lowest, highest = rule.lowest[step], rule.highest[step]
    if len(rule.coefficients):
        a, b, c, d, e = rule.coefficients[step]
        for path in range(len(needed)):
            v = needed[path]
            q = (a + v * (b + v * c)) / (d + e * v) if d + e * v > 0 else 1.0
            out[path] = min(max(q, lowest), highest)
    else:
        guide = rule.guide
        row = guide.table[guide.row_after[step]]
        grid = guide.grid
        shift = guide.shift
        for path in range(len(needed)):
            v = needed[path]
            if v > 0:
                fall = log_guide(row, grid, shift, v) - log_guide(row, grid, shift, v - loss)
                out[path] = min(pd / (pd + (1 - pd) * math.exp(min(fall, 0.0))), highest)
    if rule.closes:
        for path in range(len(needed)):
            if needed[path] > rest:
                out[path] = 1.0
