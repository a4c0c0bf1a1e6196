"""A table's column: cells of text, held by Arrow so that no cell needs a Python object."""

import ctypes
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, overload

import numpy as np
import pyarrow
from numpy.dtypes import StringDType
from numpy.typing import NDArray
from pyarrow import compute

from rarecredit.arrays import Ints, Texts
from rarecredit.cores import in_threads, row_blocks
from rarecredit.tables.hashing import (
    Keys,
    may_repeat,
    places_of_equal,
    short_keys,
    text_keys,
)

Mask = NDArray[np.bool_]
Arrow = Any  # An array of pyarrow, which has no types.

FIRST_ROWS = 128  # They show the header, and what kind of column this is.
_PIECE_ROWS = 2**16  # Their temporary arrays fit a processor's cache.
_WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # What str.strip takes off.
_LAST_ASCII = 127
# Cells are few if each of the first comes so often. Arrow's hash table then stays in the cache.
_FIRST_CELLS = 4096
_MANY_REPEATS = 8


def characters(cells: Arrow) -> tuple[NDArray[np.uint8], NDArray[Any]]:
    """A contiguous array's UTF-8 bytes, and where each cell starts in them. Their end is last."""
    _, offsets, content = cells.buffers()
    kind = np.int64 if cells.type == pyarrow.large_string() else np.int32
    starts = np.frombuffer(offsets, kind)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(content or b"", np.uint8)[starts[0] : starts[-1]]
    return data, starts - starts[0] if starts[0] else starts


def contiguous(cells: Arrow) -> Arrow:
    """A chunked array as one array. That of a single chunk is not copied."""
    return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()


def as_mask(flags: Arrow) -> Mask:
    return np.asarray(flags.to_numpy(zero_copy_only=False), dtype=bool)


def release_columns() -> None:
    """Give the memory of past columns back to the system. Arrow and glibc would keep it."""
    pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Other C libraries lack it.
            ctypes.CDLL(None).malloc_trim(0)


class Coding(NamedTuple):
    """A column's distinct cells in the order of their first rows, and each row's place there."""

    distinct: "Column"
    places: NDArray[np.integer]


class Column:
    """It is indexed and compared like a NumPy array of strings, and never changes."""

    def __init__(self, cells: Arrow) -> None:
        is_chunked = isinstance(cells, pyarrow.ChunkedArray)
        self._cells = cells if is_chunked else pyarrow.chunked_array([cells])
        self.parsed: dict[int, Any] = {}  # What `parse_column` has found, by power of ten.
        # Under Python 3.11, `cached_property` would make threads take turns at these.
        self._known_range: tuple[int, int] | None = None
        self._coding: Coding | None = None
        self._is_distinct: bool | None = None

    @staticmethod
    def of(cells: Iterable[str]) -> "Column":
        return Column(pyarrow.array(list(cells), pyarrow.string()))

    @staticmethod
    def joined(parts: Sequence["Column"]) -> "Column":
        first = parts[0]
        if len(parts) == 1:
            return first
        if not all(map(first._shares_form, parts)):
            return Column.joined([Column(p.text.cast(pyarrow.large_string())) for p in parts])
        chunks = [chunk for part in parts for chunk in part._cells.chunks]
        whole = first._with(pyarrow.chunked_array(chunks, first._cells.type))
        if all(part._known_range for part in parts):
            whole._known_range = _hull(part._byte_range for part in parts)
        return whole

    def _with(self, cells: Arrow) -> "Column":
        return Column(cells)

    def _shares_form(self, other: "Column") -> bool:
        """Whether its cells can follow ours as they are held."""
        return type(other) is type(self) and bool(other._cells.type == self._cells.type)

    @property
    def text(self) -> Arrow:
        return self._cells

    def piece_rows(self) -> list[slice]:
        """Blocks of rows. To spare a copy they keep within Arrow's chunks, if those are large."""
        sizes = list(map(len, self._cells.chunks))
        if 4 * len(self) < _PIECE_ROWS * len(sizes):
            sizes = [len(self)]
        return [
            slice(start + rows.start, start + rows.stop)
            for start, size in zip(accumulate(sizes, initial=0), sizes, strict=False)
            for rows in row_blocks(size, _PIECE_ROWS)
        ]

    def piece(self, rows: slice) -> Arrow:
        """The text of these rows, as a contiguous array with 64-bit offsets."""
        return contiguous(self.text[rows].cast(pyarrow.large_string()))

    def piece_as_held(self, rows: slice) -> Arrow:
        """`piece`, with whichever offsets need no copy."""
        text = self[rows].text
        return text.chunk(0) if text.num_chunks == 1 else self[rows].piece(slice(None))

    def _bytes(self) -> Iterator[NDArray[np.uint8]]:
        return (characters(chunk)[0] for chunk in self.text.chunks if len(chunk))

    @property
    def _byte_range(self) -> tuple[int, int]:
        """No byte lies outside it. This quick pass rules out most searches."""
        if self._known_range is None:
            chunks = (data for data in self._bytes() if data.size)
            self._known_range = _hull((int(data.min()), int(data.max())) for data in chunks)
        return self._known_range

    def __len__(self) -> int:
        return len(self._cells)

    @overload
    def __getitem__(self, rows: int | np.integer) -> str: ...
    @overload
    def __getitem__(self, rows: slice | NDArray[Any]) -> "Column": ...
    def __getitem__(self, rows: Any) -> "str | Column":
        if isinstance(rows, slice):
            is_all = rows.indices(len(self)) == (0, len(self), 1)
            return self if is_all else self._with(self._cells[rows])
        if not isinstance(rows, np.ndarray):
            row = range(len(self))[rows]
            return str(self[row : row + 1].text[0].as_py())
        if rows.dtype == bool:
            return self._with(self._cells.filter(pyarrow.array(rows)))
        rows = rows.astype(np.int64, copy=False)
        return self._with(_taken(self._cells, np.where(rows < 0, rows + len(self), rows)))

    @cached_property
    def first_cells(self) -> list[str]:
        return self[:FIRST_ROWS].tolist()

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
        return ~(self._is_empty if isinstance(other, str) and not other else self == other)

    def _equals(self, cell: str) -> Mask:
        if not self.may_contain(cell):
            return np.zeros(len(self), dtype=bool)
        return as_mask(compute.equal(self.text, cell))

    @cached_property
    def _is_empty(self) -> Mask:
        starts = (characters(chunk)[1] for chunk in self._cells.chunks if len(chunk))
        return np.concatenate([np.empty(0, bool), *(each[1:] == each[:-1] for each in starts)])

    def may_contain(self, text: str) -> bool:
        """False is certain."""
        low, high = self._byte_range
        return all(low <= byte <= high for byte in text.encode(errors="surrogatepass"))

    def where(self, test: Callable[["Column"], Mask]) -> Mask:
        """`test(self)`, for a test of each cell on its own. It may be spared repeated cells."""
        return test(self)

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
        return self._byte_range[1] <= _LAST_ASCII

    def may_have_letter(self, least: str) -> bool:
        """This ASCII character, or any later one. False is certain."""
        return self._byte_range[1] >= ord(least)

    def is_bare(self) -> bool:
        """Whether it is ASCII without spaces or control characters."""
        return self.is_ascii() and self._byte_range[0] > ord(" ")

    def detached(self) -> "Column":
        """One that no later change to its source can reach. Arrow's strings never change."""
        return Column(self._cells)

    def encoded(self) -> tuple[Texts, NDArray[np.integer]]:
        """The `coding`, with its distinct cells as Python's strings."""
        return self.coding.distinct.objects(), self.coding.places

    @property
    def coding(self) -> Coding:
        if self._coding is None:
            many = len(self) > _FIRST_CELLS and self._first_distinct * _MANY_REPEATS > _FIRST_CELLS
            self._coding = (many and self._coding_by_keys()) or self._coding_by_arrow()
        return self._coding

    @property
    def _first_distinct(self) -> int:
        return len(self._cells[:_FIRST_CELLS].unique())

    def _coding_by_arrow(self) -> Coding:
        """Each piece is encoded on its own, and then the pieces' dictionaries are, as text."""
        if not len(self):
            return Coding(Column.of([]), np.empty(0, np.int64))

        def encode(rows: slice) -> Arrow:
            return contiguous(self._cells[rows]).dictionary_encode(null_encoding="encode")

        pieces = list(in_threads(encode, self.piece_rows(), rows=len(self)))
        entries = self._with(pyarrow.chunked_array([piece.dictionary for piece in pieces]))
        merged = entries.piece(slice(None)).dictionary_encode()
        places = np.empty(len(self), np.min_scalar_type(len(merged.dictionary)))
        place_of_entry = merged.indices.to_numpy().astype(places.dtype)
        for rows, piece in zip(self.piece_rows(), pieces, strict=True):
            place_of_entry.take(piece.indices.to_numpy(), out=places[rows], mode="clip")
            place_of_entry = place_of_entry[len(piece.dictionary) :]
        return Coding(Column(merged.dictionary), places)

    def _coding_by_keys(self) -> Coding | None:
        """None if two different cells have one key."""
        keys = np.empty(len(self), np.uint64)

        def fill(rows: slice) -> bool:
            keys[rows], are_exact = self._keys(rows)
            return are_exact

        are_exact = all([*in_threads(fill, self.piece_rows(), rows=len(self))])
        is_first, places = places_of_equal(keys)
        distinct = self[is_first].piece(slice(None))

        def is_right(rows: slice) -> bool:
            return bool(distinct.take(places[rows]).equals(self.piece(rows)))

        if are_exact or all(in_threads(is_right, self.piece_rows(), rows=len(self))):
            return Coding(Column(distinct), places)
        return None

    def _keys(self, rows: slice) -> tuple[Keys, bool]:
        """One for each cell, equal for equal cells; and whether only those have equal keys."""
        return text_keys(*characters(self.piece_as_held(rows)))

    def is_distinct(self) -> bool:
        """Whether no cell comes twice."""
        if self._is_distinct is None:
            self._is_distinct = self._first_distinct == min(len(self), _FIRST_CELLS) and (
                self._is_rising() or self._has_no_repeats()
            )
        return self._is_distinct

    def _is_rising(self) -> bool:
        """Whether the cells rise by length, and then by their text, as L9, L10 and L11 do."""
        previous = (-1, b"")
        for piece in map(self.piece_as_held, self.piece_rows()):
            first, last = (piece[at].as_py().encode() for at in (0, -1))
            longer = np.diff(characters(piece)[1], 2)
            is_later = as_mask(compute.greater(piece[1:], piece[:-1]))
            if (len(first), first) <= previous or (longer + is_later < 1).any():
                return False
            previous = len(last), last
        return True

    def _has_no_repeats(self) -> bool:
        """Sorting the cells' keys is ten times as fast as a hash table of a million cells."""
        keys = np.empty(len(self), np.uint32)
        for rows in self.piece_rows():
            keys[rows] = short_keys(self._keys(rows)[0])
        suspects = self[may_repeat(keys)]
        return len(suspects.coding.distinct) == len(suspects)

    def trimmed(self) -> "Column":
        return self if self.is_bare() else Column(compute.utf8_trim(self.text, _WHITESPACE))

    def composed(self) -> "Column":
        """In Unicode's form NFC, in which an accented letter has one spelling."""
        texts = (data.tobytes().decode() for data in self._bytes())
        if self.is_ascii() or all(unicodedata.is_normalized("NFC", text) for text in texts):
            return self
        return Column.of(unicodedata.normalize("NFC", cell) for cell in self)


def _hull(ranges: Iterable[tuple[int, int]]) -> tuple[int, int]:
    """The least range of bytes that holds them all. That of none is empty."""
    lows, highs = zip((255, 0), *ranges, strict=True)
    return min(lows), max(highs)


def _taken(cells: Arrow, rows: Ints) -> Arrow:
    """Rows that rise are taken chunk by chunk. Arrow would first copy all the chunks into one."""
    if not rows.size:
        return cells[:0]
    if cells.num_chunks < 2 or rows[-1] >= len(cells) or (rows[1:] < rows[:-1]).any():
        return cells.take(rows)
    starts = np.cumsum([0, *map(len, cells.chunks)])
    each = zip(cells.chunks, starts, np.split(rows, rows.searchsorted(starts[1:])), strict=False)
    return pyarrow.chunked_array(
        [chunk.take(own - start) for chunk, start, own in each if own.size]
    )


def texts(cells: Column) -> Texts:
    """The cells as str objects, of which equal ones share their memory."""
    distinct, places = cells.encoded()
    return distinct.take(places)
