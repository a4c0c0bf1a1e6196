"""The columns of a Parquet file, or of a folder of them."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow

from rarecredit.errors import InputError
from rarecredit.tables.column import Arrow, Column
from rarecredit.tables.formats import storage
from rarecredit.tables.formats.reading import ROW_NAME, Reading, stored_number
from rarecredit.tables.formats.stored_text import coded_column, number_column
from rarecredit.wording import Routine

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
        # Columns of one name keep their order.
        by_name = np.argsort(own, kind="stable")
        ranks = np.argsort(headers, kind="stable").argsort()
        tables.append([columns[index] for index in by_name[ranks]])
    return headers, list(map(Column.joined, zip(*tables, strict=True)))


def _table(data: bytes, name: str) -> tuple[list[str], list[Column]]:
    from rarecredit.tables.formats.parquet_arrays import unpacked_columns  # Slow to import.

    try:
        fields, columns = unpacked_columns(data, name, _column)
        return list(map(_header, fields)), columns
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


def _column(cells: Arrow) -> Column:
    if not len(cells):
        return Column.of([])
    if pyarrow.types.is_dictionary(cells.type):
        return coded_column(cells.chunks, _column)
    if (numbers := number_column(cells, _number_texts, borrowed=False)) is not None:
        return numbers
    try:
        if pyarrow.types.is_floating(cells.type) or pyarrow.types.is_decimal(cells.type):
            return Column.of(_number_texts(cells))
        kind = cells.type if pyarrow.types.is_string(cells.type) else pyarrow.large_string()
        text = cells.cast(kind).fill_null("")
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # Lists and bytes.
        return Column.of(_python_text(scalar).strip() for scalar in cells)
    column = Column(text)
    if not column.is_ascii():
        text.validate(full=True)  # A damaged file may hold what is no UTF-8.
    return column.composed().trimmed()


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
