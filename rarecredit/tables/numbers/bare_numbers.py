"""Cells of nothing but digits, a minus sign and a decimal point, which Arrow converts at once."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow
from numpy.typing import NDArray

from rarecredit.arrays import Floats, Ints
from rarecredit.tables.column import Arrow, Mask, characters
from rarecredit.tables.numbers.notation import LONGEST_NUMBER

# Between them lie only the point, the digits, and a slash, which Arrow refuses.
_LOWEST = ord("-")
_HIGHEST = ord("9")
_POINT = ord(".")
_MOST_OTHER_BYTES = 0.25  # for each cell. With more, it is no column of bare numbers.


class Bare(NamedTuple):
    """Each cell's number, and whether it has a point. Neither holds for the rows of the `others`.

    Those are all but the bare numbers that read one way only: 1.234 is among them.
    """

    numbers: Floats
    has_point: Mask
    others: Ints


def bare_numbers(cells: Arrow) -> Bare | None:
    """For a contiguous array of text. None if too little of it is bare."""
    data, starts = characters(cells)
    if not data.size:
        return None
    lengths = np.diff(starts)
    is_other = (lengths == 0) | (lengths > LONGEST_NUMBER)
    if data.min() < _LOWEST or data.max() > _HIGHEST:
        is_foreign = (data < _LOWEST) | (data > _HIGHEST)
        if np.count_nonzero(is_foreign) > _MOST_OTHER_BYTES * len(cells):
            return None
        is_other[np.searchsorted(starts, np.flatnonzero(is_foreign), side="right") - 1] = True
    is_point = data == _POINT
    points = np.count_nonzero(is_point)
    bare = cells
    if is_other.any():
        points -= np.count_nonzero(characters(cells.filter(is_other))[0] == _POINT)
        is_valid = np.packbits(~is_other, bitorder="little")
        buffers = list(map(pyarrow.py_buffer, (is_valid, starts, data)))
        bare = pyarrow.Array.from_buffers(cells.type, len(cells), buffers)
    try:
        numbers = bare.cast(pyarrow.float64()).to_numpy(zero_copy_only=False)
    except pyarrow.ArrowInvalid:
        return None
    has_point = _has_point(numbers, ~is_other, int(points), is_point, starts)
    sizes = np.abs(numbers)
    if points and np.fmax.reduce(sizes) >= 1 and np.fmin.reduce(sizes) < 1000:
        small = np.flatnonzero(has_point & (sizes >= 1) & (sizes < 1000))
        is_other[small] = is_point.take(starts[small + 1] - len(".234"), mode="clip")
    return Bare(numbers, has_point, np.flatnonzero(is_other))


def _has_point(
    numbers: Floats, is_bare: Mask, points: int, is_point: Mask, starts: NDArray[Any]
) -> Mask:
    """Most files give a point to every number, or only where it is needed. A count proves it."""
    if points == np.count_nonzero(is_bare):
        return is_bare
    is_fraction = numbers > np.floor(numbers)
    if points == np.count_nonzero(is_fraction):
        return is_fraction
    return is_bare & np.logical_or.reduceat(np.append(is_point, False), starts[:-1])
