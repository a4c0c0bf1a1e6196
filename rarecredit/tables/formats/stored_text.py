"""What a DataFrame or a Parquet file stores, as columns; and the text that its numbers have."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow
from pyarrow import compute

from rarecredit.tables.column import Arrow, Column, as_mask
from rarecredit.tables.stored_columns import CodedText, StoredNumbers

# Within these sizes Arrow, NumPy and Python all write a float's shortest digits with no exponent.
PLAIN_FLOATS = 1e-4, 1e10
_LEAST_THOUSANDS, _MOST_THOUSANDS = 1, 1000  # 1.234 to 999.999 might be taken for thousands.


def number_column(
    cells: Arrow, write: Callable[[Arrow], list[str]], *, borrowed: bool
) -> StoredNumbers | None:
    """None unless they are integers or floats. `write` is the format's own text of floats."""
    if pyarrow.types.is_integer(cells.type):
        return StoredNumbers(cells, _arrow_text, borrowed)
    if cells.type == pyarrow.float32():
        return StoredNumbers(cells, lambda each: pyarrow.array(write(each), "string"), borrowed)
    if cells.type == pyarrow.float64():
        return StoredNumbers(cells, partial(_float_text, write), borrowed)
    return None


def coded_column(chunks: list[Arrow], as_column: Callable[[Arrow], Column]) -> CodedText:
    """From Arrow's dictionary arrays. `as_column` reads their entries. The codes are copied."""
    codes = np.empty(sum(map(len, chunks)), np.int32)
    start = offset = 0
    entries = [chunk.dictionary for chunk in chunks]
    empty = sum(map(len, entries))  # the code of a null entry that follows them all
    for chunk in chunks:
        own = chunk.indices.cast(pyarrow.int32()).fill_null(empty - offset)
        np.add(own.to_numpy(), offset, out=codes[start : start + len(chunk)])
        start += len(chunk)
        offset += len(chunk.dictionary)
    if any(chunk.null_count for chunk in chunks):
        entries.append(pyarrow.nulls(1, entries[0].type))
    return CodedText(pyarrow.array(codes), as_column(pyarrow.chunked_array(entries)))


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
