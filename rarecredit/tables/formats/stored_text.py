"""Stored numbers as a column, and the text that they have where they serve as labels."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow
from pyarrow import compute

from rarecredit.tables.column import Arrow, StoredNumbers, as_mask

# Within these sizes Arrow, NumPy and Python all write a float's shortest digits with no exponent.
PLAIN_FLOATS = 1e-4, 1e10
_LEAST_THOUSANDS, _MOST_THOUSANDS = 1, 1000  # 1.234 to 999.999 might be taken for thousands.


def number_column(cells: Arrow, write: Callable[[Arrow], list[str]]) -> StoredNumbers | None:
    """None unless they are integers or floats. `write` is the format's own text of floats."""
    if pyarrow.types.is_integer(cells.type):
        return StoredNumbers(cells, _arrow_text)
    if cells.type == pyarrow.float32():
        return StoredNumbers(cells, lambda floats: pyarrow.array(write(floats), pyarrow.string()))
    if cells.type == pyarrow.float64():
        return StoredNumbers(cells, partial(_float_text, write))
    return None


def _arrow_text(numbers: Arrow) -> Arrow:
    return numbers.cast(pyarrow.string()).fill_null("")


def _float_text(write: Callable[[Arrow], list[str]], floats: Arrow) -> Arrow:
    """Arrow writes those on which all formats agree, ten times as fast as `write`."""
    text = _arrow_text(floats)
    sizes = np.abs(floats.to_numpy(zero_copy_only=False))
    is_plain = (sizes == 0) | ((sizes >= PLAIN_FLOATS[0]) & (sizes < PLAIN_FLOATS[1]))
    has_three_decimals = as_mask(compute.equal(compute.utf8_slice_codeunits(text, -4, -3), "."))
    is_plain &= ~(has_three_decimals & (sizes >= _LEAST_THOUSANDS) & (sizes < _MOST_THOUSANDS))
    if is_plain.all():
        return text
    others = pyarrow.array(~is_plain)
    written = pyarrow.array(write(floats.filter(others)), pyarrow.string())
    return compute.replace_with_mask(text, others, written)
