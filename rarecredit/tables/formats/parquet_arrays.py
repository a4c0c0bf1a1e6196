"""Unpacking a Parquet file into Arrow's arrays, in threads and within the limits on size.

A long text that is stored once may unpack into every row, so the size is checked batch by batch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow
from pyarrow import compute, parquet, types

from rarecredit.cores import in_threads, row_blocks
from rarecredit.tables.column import Arrow, Column
from rarecredit.tables.formats.storage import check_unpacked_size

_FEWEST_BATCH_ROWS = 256
_BATCH_BYTES = 2**26
_NUMBER_BYTES = 8
_WHOLE_VALUES = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}  # encodings
_MOST_TASKS = 16  # Each opens the file anew, at a cost that grows with its columns.
_CODE_BYTES = 2  # A text in full takes at least 4, so a column of fewer a row is mostly codes.
_ROWS_AN_ENTRY = 4  # Each batch holds its whole dictionary, so only a short one is worth keeping.


def unpacked_columns(
    data: bytes, name: str, as_column: Callable[[Arrow], Column]
) -> tuple[list[Any], list[Column]]:
    """The file's fields, and `as_column` of the chunked array of each."""
    file = parquet.ParquetFile(pyarrow.BufferReader(data))
    metadata = file.metadata
    fields = list(file.schema_arrow)
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    check_unpacked_size(name, len(data), sum(group.total_byte_size for group in groups))
    reader = _Reader(data, name, metadata, groups, fields, [0] * max(len(fields), 1))

    def read(places: slice | None) -> list[Column]:
        return list(map(as_column, reader.arrays(places)))

    tasks: list[slice | None] = [None]
    # Columns are picked by their names, which in a nested file are paths.
    has_plain_names = len({each.name for each in fields}) == len(fields) > 0
    if has_plain_names and not any(types.is_nested(each.type) for each in fields):
        tasks = [*row_blocks(len(fields), -(-len(fields) // _MOST_TASKS))]
    parts = in_threads(read, tasks, rows=metadata.num_rows)
    return fields, [column for part in parts for column in part]


@dataclass(frozen=True)
class _Reader:
    """`sizes` has the bytes that are unpacked so far, at the place of each task's first field."""

    data: bytes
    name: str
    metadata: Any
    groups: list[Any]
    fields: list[Any]
    sizes: list[int]

    def _opened(self, as_codes: list[str]) -> Any:
        source = pyarrow.BufferReader(self.data)
        return parquet.ParquetFile(source, metadata=self.metadata, read_dictionary=as_codes)

    def arrays(self, places: slice | None) -> list[Arrow]:
        """Of the fields at these places. None stands for all, where names cannot pick them."""
        fields = self.fields[places or slice(None)]
        names = [each.name for each in fields] if places else None
        rows, as_codes = self._plan(places) if places else (_FEWEST_BATCH_ROWS, [])
        batches = []
        for batch in self._opened(as_codes).iter_batches(rows, columns=names, use_threads=False):
            arrays = list(map(_without_long_dictionary, batch.columns))
            self.sizes[places.start if places else 0] += sum(map(_unpacked_bytes, arrays))
            check_unpacked_size(self.name, len(self.data), sum(self.sizes))
            batches.append(arrays)
        if not batches:
            return [pyarrow.chunked_array([], each.type) for each in fields]
        return [_chunked(chunks) for chunks in zip(*batches, strict=True)]

    def _plan(self, places: slice) -> tuple[int, list[str]]:
        """The rows of a batch, and the columns to read as codes.

        So many rows are sure to fit `_BATCH_BYTES`, were each text the longest of its dictionary.
        """
        leaves = {at: self.metadata.schema.column(at) for at in range(places.start, places.stop)}
        texts = {
            leaf.name: [group.column(at) for group in self.groups]
            for at, leaf in leaves.items()
            if leaf.physical_type == "BYTE_ARRAY"
        }
        encodings = {each for parts in texts.values() for part in parts for each in part.encodings}
        if self.metadata.num_rows <= _FEWEST_BATCH_ROWS or encodings - _WHOLE_VALUES:
            return _FEWEST_BATCH_ROWS, []
        longest = max(self._longest_texts(list(texts)), default=0)
        row_bytes = longest + sum(max(leaf.length, _NUMBER_BYTES) for leaf in leaves.values())
        most = _CODE_BYTES * self.metadata.num_rows
        as_codes = [
            name
            for name, parts in texts.items()
            if sum(part.total_uncompressed_size for part in parts) < most
        ]
        return max(_BATCH_BYTES // row_bytes, _FEWEST_BATCH_ROWS), as_codes

    def _longest_texts(self, names: list[str]) -> Iterator[int]:
        """Summed over the columns, for each group of rows. Its first row has the dictionaries."""
        if not names:
            return
        file = self._opened(names)
        for group in range(len(self.groups)):
            for first in file.iter_batches(1, [group], names, use_threads=False):
                yield sum(map(_longest_text, first.columns))
                break


def _longest_text(cells: Arrow) -> int:
    """Arrow gives no dictionary for a column of JSON, say, whose texts may then be of any size."""
    if not types.is_dictionary(cells.type):
        return _BATCH_BYTES
    return int(compute.max(compute.binary_length(cells.dictionary)).as_py() or 0)


def _without_long_dictionary(cells: Arrow) -> Arrow:
    if not types.is_dictionary(cells.type):
        return cells
    entries = cells.dictionary
    is_text = types.is_string(entries.type) or types.is_large_string(entries.type)
    is_short = _ROWS_AN_ENTRY * len(entries) <= len(cells)
    return cells if is_text and is_short else cells.dictionary_decode()


def _unpacked_bytes(cells: Arrow) -> int:
    """Codes count as the text that they stand for."""
    size = max(cells.nbytes, len(cells))
    if types.is_dictionary(cells.type):
        lengths = compute.binary_length(cells.dictionary).take(cells.indices)
        size += compute.sum(lengths).as_py() or 0
    return int(size)


def _chunked(chunks: tuple[Arrow, ...]) -> Arrow:
    """Of codes only if every chunk has kept them."""
    are_coded = [types.is_dictionary(chunk.type) for chunk in chunks]
    if all(are_coded):
        return pyarrow.chunked_array(chunks)
    pairs = zip(chunks, are_coded, strict=True)
    return pyarrow.chunked_array([c.dictionary_decode() if coded else c for c, coded in pairs])
