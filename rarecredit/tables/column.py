"""A table's column: cells of text, held by Arrow so that no cell needs a Python object."""

import ctypes
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, overload

import numpy as np
import pyarrow
from numpy.dtypes import StringDType
from numpy.typing import NDArray
from pyarrow import compute

from rarecredit.arrays import Floats, Ints, Texts
from rarecredit.cores import row_blocks

Mask = NDArray[np.bool_]
Arrow = Any  # An array of pyarrow, which has no types.

_PIECE_ROWS = 2**16  # Their temporary arrays fit a processor's cache.
_WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # What str.strip takes off.
_WORD_BYTES, _HASHED_BYTES = 8, 64
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(_WORD_BYTES + 1)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def characters(cells: Arrow) -> tuple[NDArray[np.uint8], NDArray[Any]]:
    """A contiguous array's UTF-8 bytes, and where each cell starts in them. Their end is last."""
    _, offsets, content = cells.buffers()
    kind = np.int64 if cells.type == pyarrow.large_string() else np.int32
    starts = np.frombuffer(offsets, kind)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(content or b"", np.uint8)[starts[0] : starts[-1]]
    return data, starts - starts[0] if starts[0] else starts


def as_mask(flags: Arrow) -> Mask:
    return np.asarray(flags.to_numpy(zero_copy_only=False), dtype=bool)


def release_columns() -> None:
    """Give the memory of past columns back to the system. Arrow and glibc would keep it."""
    pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Other C libraries lack it.
            ctypes.CDLL(None).malloc_trim(0)


class Column:
    """It is indexed and compared like a NumPy array of strings, and never changes."""

    def __init__(self, cells: Arrow) -> None:
        is_chunked = isinstance(cells, pyarrow.ChunkedArray)
        self._cells = cells if is_chunked else pyarrow.chunked_array([cells])
        self.parsed: dict[int, Any] = {}  # What `parse_column` has found, by power of ten.

    @staticmethod
    def of(cells: Iterable[str]) -> "Column":
        return Column(pyarrow.array(list(cells), pyarrow.string()))

    @staticmethod
    def joined(parts: Sequence["Column"]) -> "Column":
        first = parts[0]
        if len(parts) == 1:
            return first
        if any(part._cells.type != first._cells.type for part in parts):
            return Column.joined([Column(p.text.cast(pyarrow.large_string())) for p in parts])
        chunks = [chunk for part in parts for chunk in part._cells.chunks]
        return first._with(pyarrow.chunked_array(chunks, first._cells.type))

    def _with(self, cells: Arrow) -> "Column":
        return Column(cells)

    @property
    def text(self) -> Arrow:
        return self._cells

    def piece_rows(self) -> list[slice]:
        return row_blocks(len(self), _PIECE_ROWS)

    def piece(self, rows: slice) -> Arrow:
        """The text of these rows, as a contiguous array."""
        piece = self.text[rows].cast(pyarrow.large_string())
        return piece.chunk(0) if piece.num_chunks == 1 else piece.combine_chunks()

    def _bytes(self) -> Iterator[NDArray[np.uint8]]:
        return (characters(chunk)[0] for chunk in self.text.chunks if len(chunk))

    def __len__(self) -> int:
        return len(self._cells)

    @overload
    def __getitem__(self, rows: int | np.integer) -> str: ...
    @overload
    def __getitem__(self, rows: slice | NDArray[Any]) -> "Column": ...
    def __getitem__(self, rows: Any) -> "str | Column":
        if isinstance(rows, slice):
            return self._with(self._cells[rows])
        if not isinstance(rows, np.ndarray):
            return self._cell(range(len(self))[rows])
        if rows.dtype == bool:
            return self._with(self._cells.filter(pyarrow.array(rows)))
        return self._with(self._cells.take(np.where(rows < 0, rows + len(self), rows)))

    def _cell(self, row: int) -> str:
        return str(self._cells[row].as_py())

    def tolist(self) -> list[str]:
        return list(self.objects().tolist())

    def objects(self) -> Texts:
        return np.asarray(self.text.to_numpy(), dtype=object)

    def __iter__(self) -> Iterator[str]:
        return iter(self.tolist())

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.tolist(), dtype=dtype or StringDType())

    def __eq__(self, other: "str | Column") -> Mask:  # type: ignore[override]
        if isinstance(other, Column):
            return as_mask(compute.equal(self.text, other.text))
        return self._equals(other) if other else self._is_empty.copy()

    def __ne__(self, other: "str | Column") -> Mask:  # type: ignore[override]
        return ~(self == other)

    def _equals(self, cell: str) -> Mask:
        return as_mask(compute.equal(self.text, cell))

    @cached_property
    def _is_empty(self) -> Mask:
        starts = (characters(chunk)[1] for chunk in self._cells.chunks if len(chunk))
        return np.concatenate([np.empty(0, bool), *(each[1:] == each[:-1] for each in starts)])

    def matches(self, pattern: str) -> Mask:
        """The cells in which a regular expression of RE2's syntax is found."""
        return as_mask(compute.match_substring_regex(self.text, pattern))

    def run_together(self, between: str = "") -> bytes:
        if not between:
            return b"".join(data.data for data in self._bytes())
        glue = pyarrow.scalar(between, pyarrow.large_string())
        pieces = map(self.piece, self.piece_rows())
        lists = (pyarrow.ListArray.from_arrays([0, len(each)], each) for each in pieces)
        joined = (compute.binary_join(each, glue)[0].as_buffer() for each in lists)
        return between.encode().join(joined)

    def is_ascii(self) -> bool:
        return all(data.max(initial=0) < 128 for data in self._bytes())

    def has_letters(self) -> bool:
        return any(data.max(initial=0) >= ord("A") for data in self._bytes())

    def detached(self) -> "Column":
        """One that no later change to its source can reach. Arrow's strings never change."""
        return Column(self._cells)

    def encoded(self) -> tuple[Texts, Ints]:
        """The distinct cells in the order of their first rows, and each row's place among them."""
        if not len(self):
            return np.empty(0, object), np.empty(0, np.int64)
        chunks = self._cells.dictionary_encode(null_encoding="encode").chunks
        places = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
        return self._with(chunks[-1].dictionary).objects(), places

    def is_distinct(self) -> bool:
        """Sorting the cells' hashes is ten times as fast as a hash table of a million cells."""
        hashes = np.empty(len(self), np.uint64)
        for rows in self.piece_rows():
            hashes[rows] = _hashes(self.piece(rows))
        hashes.sort()
        return bool((hashes[1:] != hashes[:-1]).all()) or len(self.text.unique()) == len(self)

    def trimmed(self) -> "Column":
        # As signed numbers, the bytes beyond ASCII are negative.
        if all(data.view(np.int8).min(initial=127) > ord(" ") for data in self._bytes()):
            return self
        return Column(compute.utf8_trim(self.text, _WHITESPACE))

    def composed(self) -> "Column":
        """In Unicode's form NFC, in which an accented letter has one spelling."""
        texts = (data.tobytes().decode() for data in self._bytes() if data.max(initial=0) > 127)
        if all(unicodedata.is_normalized("NFC", text) for text in texts):
            return self
        return Column.of(unicodedata.normalize("NFC", cell) for cell in self)


class StoredNumbers(Column):
    """Numbers that a DataFrame or a Parquet file holds as such. Empty cells are null or NaN.

    They become text only where that is asked for, as `spell` writes a contiguous array of them.
    """

    def __init__(self, numbers: Arrow, spell: Callable[[Arrow], Arrow]) -> None:
        super().__init__(numbers)
        self._spell = spell

    def _with(self, cells: Arrow) -> "StoredNumbers":
        return StoredNumbers(cells, self._spell)

    @cached_property
    def text(self) -> Arrow:
        return pyarrow.chunked_array([self._spell(self._cells.combine_chunks())])

    def numbers(self) -> Floats:
        """An array of one's own. A 32-bit 0.02 is 0.02, and not 0.019999999552965164."""
        cells = self._cells
        if cells.type == pyarrow.float32():
            cells = cells.cast(pyarrow.string()).cast(pyarrow.float64())
        numbers = np.concatenate([np.empty(0), *_as_numpy(cells)])
        numbers += 0.0  # Not -0.0.
        return numbers

    def _cell(self, row: int) -> str:
        return self[row : row + 1].tolist()[0]

    def _equals(self, cell: str) -> Mask:
        try:
            float(cell)
        except ValueError:
            return np.zeros(len(self), dtype=bool)
        return super()._equals(cell)

    @cached_property
    def _is_empty(self) -> Mask:
        return np.concatenate([np.empty(0, bool), *map(np.isnan, _as_numpy(self._cells))])

    def has_letters(self) -> bool:
        return False

    def detached(self) -> "StoredNumbers":
        return self._with(pyarrow.concat_arrays(self._cells.chunks))

    def encoded(self) -> tuple[Texts, Ints]:
        """Null and NaN differ as numbers, and are one as text."""
        distinct, places = super().encoded()
        distinct, merged = Column.of(distinct).encoded()
        return distinct, merged[places]


def texts(cells: Column) -> Texts:
    """The cells as str objects, of which equal ones share their memory."""
    distinct, places = cells.encoded()
    return distinct.take(places)


def _as_numpy(numbers: Arrow) -> Iterator[NDArray[Any]]:
    """Chunk by chunk, which needs no copy. A null is NaN."""
    return (chunk.to_numpy(zero_copy_only=False) for chunk in numbers.chunks)


def _hashes(cells: Arrow) -> NDArray[np.uint64]:
    """Of each cell's first bytes, taken eight at a time."""
    data, starts = characters(cells)
    lengths = np.diff(starts)
    padded = np.append(data, np.zeros(_HASHED_BYTES, np.uint8))
    words = np.ndarray(len(padded) - _WORD_BYTES + 1, "<u8", padded, strides=(1,))
    hashes = np.zeros(len(cells), np.uint64)
    for first in range(0, min(int(lengths.max()), _HASHED_BYTES), _WORD_BYTES):
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MIXER
        hashes += words[first:][starts[:-1]] & _LOW_BYTES.take(lengths - first, mode="clip")
    return hashes
