"""The columns of a Parquet file, or of a folder of them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow
from pyarrow import compute

from rarecredit.cores import allowed_cores
from rarecredit.errors import InputError
from rarecredit.tables.column import Arrow, Column
from rarecredit.tables.formats import storage
from rarecredit.tables.formats.reading import ROW_NAME, Reading, stored_number
from rarecredit.tables.formats.storage import check_unpacked_size
from rarecredit.tables.formats.stored_text import number_column
from rarecredit.wording import Routine

# A long text that is stored once may unpack into every row, so the size is checked batch by batch.
_FEWEST_BATCH_ROWS, _MOST_BATCH_ROWS = 256, 2**17
_BATCH_BYTES = 2**27
_WHOLE_VALUES = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}  # encodings
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def parquet_reading(data: bytes, name: str) -> Reading:
    return Reading.of_columns(*_table(data, name))


def folder_reading(folder: Path, parts: list[Path]) -> Reading:
    """The parts' rows in turn. A subfolder such as year=2024 gives its rows that column."""
    if sum(part.stat().st_size for part in parts) > storage.MAX_FILE_BYTES:
        said = f"{folder}: is larger than {storage.MAX_FILE_BYTES:,} bytes. Split or trim it."
        raise InputError.of("too_large", said)
    notes: list[str] = [Routine(f"The folder's Parquet files ({len(parts):,}) make one table.")]
    return replace(Reading.of_columns(*_folder_table(folder, parts)), notes=notes)


def _folder_table(folder: Path, parts: list[Path]) -> tuple[list[str], list[Column]]:
    headers: list[str] = []
    tables = []
    for part in parts:
        own, columns = _table(storage.read_bytes(part), str(part))
        steps = (step.partition("=") for step in part.parent.relative_to(folder).parts)
        keys = {
            unquote(key): unquote(value).replace(_NO_PARTITION, "").strip()
            for key, equals, value in steps
            if equals and unquote(key) not in own
        }
        rows = len(columns[0]) if columns else 0
        columns += [Column(pyarrow.repeat(value, rows)) for value in keys.values()]
        own = [*own, *keys]
        headers = headers or own
        if sorted(own) != sorted(headers):
            said = f"{part}: has other columns than {parts[0].name}. Name one file, or move it."
            raise InputError.of("ambiguous_column", said)
        tables.append([columns[own.index(header)] for header in headers])
    return headers, list(map(Column.joined, zip(*tables, strict=True)))


def _table(data: bytes, name: str) -> tuple[list[str], list[Column]]:
    from pyarrow import parquet  # Slow to import.

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked_size(name, len(data), sum(group.total_byte_size for group in groups))
        batches, size = [], 0
        for batch in file.iter_batches(_batch_rows(data, file), use_threads=allowed_cores() > 1):
            # Each batch holds a categorical column's whole dictionary, of which it uses little.
            columns = [
                each.dictionary_decode() if pyarrow.types.is_dictionary(each.type) else each
                for each in batch.columns
            ]
            size += sum(max(column.nbytes, len(column)) for column in columns)
            check_unpacked_size(name, len(data), size)
            batches.append(columns)
        headers = list(map(_header, file.schema_arrow))
        if not batches:
            return headers, [Column.of([]) for _ in headers]
        chunks = zip(*batches, strict=True)
        return headers, [_column(pyarrow.chunked_array(each)) for each in chunks]
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError):
        raise InputError.of(
            "damaged_file", f"{name}: is a damaged or encrypted Parquet file. Export it again."
        ) from None


def _batch_rows(data: bytes, file: Any) -> int:
    """As many as are sure to fit `_BATCH_BYTES`, were each text the longest of its dictionary."""
    from pyarrow import parquet

    metadata = file.metadata
    leaves = list(map(metadata.schema.column, range(metadata.num_columns)))
    texts = [at for at, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"]
    groups = list(map(metadata.row_group, range(file.num_row_groups)))
    encodings = {each for group in groups for at in texts for each in group.column(at).encodings}
    is_nested = any(map(pyarrow.types.is_nested, file.schema_arrow.types))
    if metadata.num_rows <= _FEWEST_BATCH_ROWS or is_nested or encodings - _WHOLE_VALUES:
        return _FEWEST_BATCH_ROWS
    names = [leaves[at].name for at in texts]
    encoded = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=names)
    longest = max(_longest_texts(encoded, names), default=0)
    row_bytes = longest + sum(max(leaf.length, 8) for leaf in leaves)
    return int(np.clip(_BATCH_BYTES // row_bytes, _FEWEST_BATCH_ROWS, _MOST_BATCH_ROWS))


def _longest_texts(encoded: Any, names: list[str]) -> Iterator[int]:
    """Summed over the columns, for each group of rows. Its first row brings their dictionaries."""
    for group in range(encoded.num_row_groups if names else 0):
        for first in encoded.iter_batches(1, [group], names, use_threads=False):
            yield sum(map(_longest_text, first.columns))
            break


def _longest_text(cells: Arrow) -> int:
    """Arrow gives no dictionary for a column of JSON, say, whose texts may then be of any size."""
    if not pyarrow.types.is_dictionary(cells.type):
        return _BATCH_BYTES
    return int(compute.max(compute.binary_length(cells.dictionary)).as_py() or 0)


def _header(field: Any) -> str:
    """pandas' index names the rows if it holds text."""
    is_named = field.name == "__index_level_0__" and "string" in str(field.type)
    return ROW_NAME if is_named else str(field.name)


def _column(cells: Arrow) -> Column:
    if (numbers := number_column(cells, _number_texts)) is not None:
        return numbers
    try:
        if pyarrow.types.is_floating(cells.type) or pyarrow.types.is_decimal(cells.type):
            return Column.of(_number_texts(cells))
        kind = cells.type if pyarrow.types.is_string(cells.type) else pyarrow.large_string()
        text = cells.cast(kind).fill_null("")
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # Lists and bytes.
        return Column.of(_python_text(scalar).strip() for scalar in cells)
    if not Column(text).is_ascii():
        text.validate(full=True)  # A damaged file may hold what is no UTF-8.
    return Column(text).composed().trimmed()


def _number_texts(numbers: Arrow) -> list[str]:
    # Arrow writes a 32-bit 0.02 as 0.02, where Python would write 0.019999999552965164.
    return list(map(_number_text, numbers.cast("string").fill_null("").to_pylist()))


def _python_text(scalar: Any) -> str:
    try:
        value = scalar.as_py()
    except (OverflowError, ValueError):  # Python's dates end with the year 9999.
        return "#VALUE!"
    return "" if value is None else str(value)


def _number_text(text: str) -> str:
    """pandas stores ids as floats if one is missing, and Arrow gives long ones an exponent."""
    if "e+" in text:
        return repr(float(text)).removesuffix(".0")
    return "" if text == "nan" else stored_number(text)
