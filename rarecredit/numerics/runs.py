"""Runs of rows: joining them, gathering equal ones, and finding the largest."""

from typing import Any

import numpy as np

from rarecredit.arrays import Floats, Ints


def joined_runs(starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of consecutive rows, put end to end: their new bounds, and all of their rows."""
    bounds = np.append(0, np.cumsum(sizes))
    return bounds, np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], sizes)


def runs_of_equal_rows(*keys: Any) -> tuple[Ints, Ints]:
    """A stable order by the keys, the first foremost; and the bounds of its equal runs."""
    numbers, _ = number_equal_rows(*keys)
    size = len(numbers)
    order = np.sort(numbers * size + np.arange(size)) % max(size, 1)
    return order, np.append(0, np.cumsum(np.bincount(numbers)))


def number_equal_rows(*keys: Any) -> tuple[Ints, Ints]:
    """Each row's number among the distinct rows, in sorted order; and each number's first row.

    `np.lexsort` would take three times as long for a million rows. It sorts stably, which has no
    vector instructions, and also by a key that the earlier ones settle, as a pd settles a loading.
    """
    size = len(keys[0])
    numbers = np.zeros(size, dtype=np.int64)
    first = numbers[:1].copy()
    for key in map(np.asarray, keys):
        if len(first) == size or (key == key[first][numbers]).all():
            continue
        ranks = _ranks(key)
        numbers = _ranks(numbers * (ranks.max() + 1) + ranks) if len(first) > 1 else ranks
        first = np.full(numbers.max() + 1, size)
        np.minimum.at(first, numbers, np.arange(size))
    return numbers, first


def _ranks(values: Any) -> Ints:
    """Each value's place among the distinct ones. Small whole numbers need no sorting."""
    if values.dtype.kind == "i" and values.min() >= 0 and values.max() < 2 * len(values):
        return np.asarray((np.cumsum(np.bincount(values) > 0) - 1)[values], dtype=np.int64)
    places = np.unique(values, return_inverse=True, equal_nan=False)[1]
    return places.astype(np.int64, copy=False)


def largest_rows(values: Floats, most: int) -> Ints:
    """The start of `np.argsort(-values, kind="stable")`, without sorting the rest."""
    least = -np.partition(-values, most - 1)[most - 1] if 0 < most < len(values) else np.nan
    rows = np.flatnonzero(~(values < least))
    return rows[np.argsort(-values[rows], kind="stable")[:most]]
