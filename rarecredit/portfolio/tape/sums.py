"""Rows whose amount is the sum of their neighbours' amounts, whatever they are called.

A total stands below its rows or above them, so each search is also made upside down.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.tables.numbers.column_parsing import Mask

ROUNDING = 1e-4  # Of a total. It allows for loans that were rounded after they were added up.
_MOST_SINGLES = 10  # Groups of one loan, beyond three for each larger group.
_NEAREST_ROWS = 10_000  # They outweigh almost any one loan, and take no time to add up.


class Sums(NamedTuple):
    """For each suspect: how many loans it adds up, or 0; and whether they are a whole group.

    A whole group reaches to another suspect, or to the table's end.
    """

    loans: Ints
    is_whole: Mask


def sums_among(amounts: Floats, suspects: Mask) -> Sums:
    """Taking all the other rows for loans."""
    below = _sums_of_rows_above(amounts, suspects)
    above = _sums_of_rows_above(amounts[::-1], suspects[::-1])
    above = Sums(above.loans[::-1], above.is_whole[::-1])
    return max(below, above, key=lambda each: (each.is_whole.sum(), (each.loans > 1).sum()))


def _sums_of_rows_above(amounts: Floats, suspects: Mask) -> Sums:
    running = np.append(0, np.cumsum(amounts[~suspects]))
    ends = np.cumsum(~suspects)[suspects]
    own = amounts[suspects]

    def loans_since(starts: Ints) -> Ints:
        starts = starts[np.argsort(running[starts], kind="stable")]
        start = starts[_nearest(running[starts], running[ends] - own)]
        fits = np.abs(running[ends] - running[start] - own) <= ROUNDING * np.abs(own)
        return np.where(fits & (start < ends), ends - start, 0)

    whole = loans_since(np.append(0, ends))
    return Sums(np.where(whole > 0, whole, loans_since(np.arange(len(running)))), whole > 0)


def _nearest(rising: Floats, wanted: Floats) -> Ints:
    after = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(wanted - rising[before] < rising[after] - wanted, before, after)


def closing_rows(amounts: Floats) -> list[int]:
    """The totals, if the whole table falls into groups that each have one. Else none."""
    last = len(amounts) - 1
    return _closing(amounts) or [last - row for row in _closing(amounts[::-1])][::-1]


def _is_no_total(amounts: Floats) -> bool:
    """A quick proof that the last row adds up neither the rows next to it nor half of all above."""
    own = amounts[-1]
    nearest = np.cumsum(amounts[-2 : -2 - _NEAREST_ROWS : -1])
    slack = 2 * ROUNDING * own
    is_passed = nearest.size > 0 and nearest[-1] > 2 * own + slack
    return bool(is_passed and (np.abs(nearest - own) > slack).all() and amounts.min() >= 0)


def _closing(amounts: Floats) -> list[int]:
    if _is_no_total(amounts):
        return []
    running = np.zeros(len(amounts) + 1)
    np.cumsum(amounts, out=running[1:])
    last = len(amounts) - 1
    # Subtotals make the rows above a grand total add up to twice as much.
    has_grand_total = abs(running[last] - 2 * amounts[last]) <= ROUNDING * amounts[last]
    if has_grand_total and len(subtotals := _groups(amounts, running, last - 1)) > 1:
        return [*subtotals, last]
    return _groups(amounts, running, last)


def _groups(amounts: Floats, running: Floats, row: int) -> list[int]:
    """Walk up from a total, group by group. Sums that recur are a pattern of round amounts."""
    totals: list[int] = []
    sums: list[float] = []  # of the groups of several loans
    while row >= 0:
        start = int(_nearest(running, running[row : row + 1] - amounts[row])[0])
        gap = abs(running[row] - running[start] - amounts[row])
        singles = len(totals) - len(sums)
        if start >= row or gap > ROUNDING * amounts[row] or singles > _MOST_SINGLES + 3 * len(sums):
            return []
        totals.append(row)
        if row - start > 1:
            sums.append(amounts[row])
        row = start - 1
    is_telling = len(set(sums)) > max(1, len(sums) / 2) or (len(totals) == 1 and totals[0] > 2)
    return totals[::-1] if is_telling else []
