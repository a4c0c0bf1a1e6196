"""Columns that hold numbers or codes, and become text only where that is asked for."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import compute

from rarecredit.arrays import Floats
from rarecredit.tables.column import Arrow, Coding, Column, Mask, as_mask, contiguous
from rarecredit.tables.hashing import Keys

_MINUS_ZERO = np.float64(-0.0).view(np.int64)  # the least of all integers


class StoredNumbers(Column):
    """Numbers that a DataFrame or a Parquet file holds as such. Empty cells are null or NaN.

    `spell` writes a contiguous array of them as text. Numbers that are `borrowed` may still be
    changed by their owner, as a DataFrame's may.
    """

    def __init__(self, numbers: Arrow, spell: Callable[[Arrow], Arrow], borrowed: bool) -> None:
        super().__init__(numbers)
        self._spell = spell
        self._borrowed = borrowed

    def _with(self, cells: Arrow) -> "StoredNumbers":
        return StoredNumbers(cells, self._spell, self._borrowed)

    @cached_property
    def text(self) -> Arrow:
        return pyarrow.chunked_array([self._spell(contiguous(self._cells))])

    def numbers(self) -> Floats:
        """To be left as they are. A 32-bit 0.02 is 0.02, and not 0.019999999552965164."""
        cells = self._cells
        if cells.type == pyarrow.float64() and cells.num_chunks == 1 and not self._borrowed:
            numbers = np.asarray(cells.chunk(0).to_numpy(zero_copy_only=False))
            if numbers.view(np.int64).min(initial=0) != _MINUS_ZERO:
                return numbers
        if cells.type == pyarrow.float32():
            cells = cells.cast(pyarrow.string()).cast(pyarrow.float64())
        numbers = np.empty(len(cells))
        start = 0
        for chunk in _as_numpy(cells):
            np.add(chunk, 0.0, out=numbers[start : start + len(chunk)])  # Not -0.0.
            start += len(chunk)
        return numbers

    def _equals(self, cell: str) -> Mask:
        try:
            float(cell)
        except ValueError:
            return np.zeros(len(self), dtype=bool)
        return super()._equals(cell)

    @cached_property
    def _is_empty(self) -> Mask:
        return np.concatenate([np.empty(0, bool), *map(np.isnan, _as_numpy(self._cells))])

    def may_have_letter(self, least: str) -> bool:
        return False

    def detached(self) -> "StoredNumbers":
        cells = pyarrow.concat_arrays(self._cells.chunks) if self._borrowed else self._cells
        return StoredNumbers(cells, self._spell, borrowed=False)

    def _keys(self, rows: slice) -> tuple[Keys, bool]:
        if self._has_gaps:  # Null and NaN differ as numbers, and are one as text.
            return super()._keys(rows)
        numbers = contiguous(self._cells[rows]).to_numpy()
        return numbers.view(f"u{numbers.itemsize}").astype(np.uint64), True

    @cached_property
    def _has_gaps(self) -> bool:
        return bool(self._is_empty.any())

    def _is_rising(self) -> bool:
        numbers = self._cells
        return not self._has_gaps and bool(
            as_mask(compute.greater(numbers[1:], numbers[:-1])).all()
        )


class CodedText(Column):
    """Each cell is the entry of a `dictionary` that its code names. Entries may be equal or unused.

    Most questions about the cells are then put to the few entries.
    """

    def __init__(self, codes: Arrow, dictionary: Column) -> None:
        super().__init__(codes)
        self._dictionary = dictionary

    @classmethod
    def of_coding(cls, coding: Coding) -> "CodedText":
        column = cls(pyarrow.array(coding.places), coding.distinct.detached())
        column._coding = coding._replace(distinct=column._dictionary)
        return column

    def _with(self, cells: Arrow) -> "CodedText":
        return CodedText(cells, self._dictionary)

    def _shares_form(self, other: Column) -> bool:
        return False

    @property
    def text(self) -> Arrow:
        # Arrow's 32-bit offsets might not reach the end of all the copies.
        return self._dictionary.text.cast(pyarrow.large_string()).take(self._cells)

    def piece(self, rows: slice) -> Arrow:
        return contiguous(self[rows].text)

    @property
    def _byte_range(self) -> tuple[int, int]:
        return self._dictionary._byte_range

    def where(self, test: Callable[[Column], Mask]) -> Mask:
        if len(self._dictionary) >= len(self):
            return test(Column(self.text))
        passes = test(self._dictionary)
        if not passes.any():
            return np.zeros(len(self), dtype=bool)
        return np.concatenate([passes.take(codes) for codes in _as_numpy(self._cells)])

    def _equals(self, cell: str) -> Mask:
        return self.where(lambda entries: entries == cell)

    @cached_property
    def _is_empty(self) -> Mask:
        return self._equals("")

    def detached(self) -> "CodedText":
        return self._with(self._cells)


def _as_numpy(numbers: Arrow) -> Iterator[NDArray[Any]]:
    """Chunk by chunk, which needs no copy. A null is NaN."""
    return (chunk.to_numpy(zero_copy_only=False) for chunk in numbers.chunks)
