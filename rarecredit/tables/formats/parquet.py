"""The rows of a Parquet file, or of a folder of them. Reading one needs the extra `parquet`."""

import unicodedata
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from rarecredit.errors import InputError
from rarecredit.tables.formats import storage
from rarecredit.tables.formats.reading import ROW_NAME, Reading, Row, stored_number
from rarecredit.tables.formats.storage import check_unpacked_size
from rarecredit.wording import Routine

# Few, since a long text that is stored once may unpack into every row.
_BATCH_ROWS = 256
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def parquet_reading(data: bytes, name: str) -> Reading:
    return Reading(partial(_rows, data, name), row_word="row")


def folder_reading(folder: Path, parts: list[Path]) -> Reading:
    """The parts' rows in turn. A subfolder such as year=2024 gives its rows that column."""
    if sum(part.stat().st_size for part in parts) > storage.MAX_FILE_BYTES:
        said = f"{folder}: is larger than {storage.MAX_FILE_BYTES:,} bytes. Split or trim it."
        raise InputError.of("too_large", said)
    notes: list[str] = [Routine(f"The folder's Parquet files ({len(parts):,}) make one table.")]
    return Reading(partial(_folder_rows, folder, parts), notes, row_word="row")


def _folder_rows(folder: Path, parts: list[Path]) -> Iterator[Row]:
    headers: list[str] = []
    numbers = count(1)
    for part in parts:
        rows = _rows(storage.read_bytes(part), str(part))
        own = next(rows)[1]
        steps = (step.partition("=") for step in part.parent.relative_to(folder).parts)
        keys = {
            unquote(key): unquote(value).replace(_NO_PARTITION, "")
            for key, equals, value in steps
            if equals and unquote(key) not in own
        }
        own = [*own, *keys]
        if not headers:
            yield 0, (headers := own)
        if sorted(own) != sorted(headers):
            said = f"{part}: has other columns than {parts[0].name}. Name one file, or move it."
            raise InputError.of("ambiguous_column", said)
        order = list(map(own.index, headers))
        for _, cells in rows:
            cells += keys.values()
            yield next(numbers), [cells[index] for index in order]


def _rows(data: bytes, name: str) -> Iterator[Row]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError.of(
            "missing_extra",
            f"{name}: is a Parquet file. To read it: pip install 'rarecredit[parquet]'",
        ) from None
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked_size(name, len(data), sum(group.total_byte_size for group in groups))
        yield 0, list(map(_header, file.schema_arrow))
        number = size = 0
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            # Each batch holds a categorical column's whole dictionary, of which it uses little.
            columns = [
                each.dictionary_decode() if pyarrow.types.is_dictionary(each.type) else each
                for each in batch.columns
            ]
            size += sum(column.nbytes for column in columns)
            check_unpacked_size(name, len(data), size)
            for cells in zip(*map(_texts, columns), strict=True):
                number += 1
                yield number, list(cells)
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError):
        raise InputError.of(
            "damaged_file", f"{name}: is a damaged or encrypted Parquet file. Export it again."
        ) from None


def _header(field: Any) -> str:
    """pandas' index names the rows if it holds text."""
    is_named = field.name == "__index_level_0__" and "string" in str(field.type)
    return ROW_NAME if is_named else str(field.name)


def _texts(column: Any) -> list[str]:
    import pyarrow

    try:
        # Arrow writes a 32-bit 0.02 as 0.02, where Python would write 0.019999999552965164.
        texts = column.cast("string").fill_null("").to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # Lists and bytes.
        return list(map(_python_text, column))
    if pyarrow.types.is_floating(column.type) or pyarrow.types.is_decimal(column.type):
        return list(map(_number_text, texts))
    return [unicodedata.normalize("NFC", text) for text in texts]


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
