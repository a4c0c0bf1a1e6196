"""Gathering equal rows."""

from typing import Any

import numpy as np

from rarecredit.arrays import Ints


def runs_of_equal_rows(*keys: Any) -> tuple[Ints, Ints]:
    """An order that sorts by the keys, the first foremost, and the bounds of its equal runs."""
    order = np.lexsort(keys[::-1])
    fresh = np.zeros(len(order) + 1, dtype=bool)
    fresh[[0, -1]] = True
    for key in keys:
        fresh[1:-1] |= key[order][1:] != key[order][:-1]
    return order, np.flatnonzero(fresh)


def number_equal_rows(*keys: Any) -> tuple[Ints, Ints]:
    """Each row's number among the distinct rows, in sorted order; and one row for each number."""
    order, starts = runs_of_equal_rows(*keys)
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return numbers, order[starts[:-1]]
