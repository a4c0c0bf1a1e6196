"""The columns of a pandas DataFrame, so that it is read and checked like a file."""

import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from rarecredit.cores import row_blocks
from rarecredit.tables.column import Arrow, Column
from rarecredit.tables.formats.reading import ROW_NAME, Reading, stored_number
from rarecredit.tables.formats.stored_text import coded_column, number_column

_ROWS_AT_ONCE = 4096


def frame_reading(frame: pd.DataFrame) -> Reading:
    """Rows are counted from 1. An index is a column if it has a name, or holds text."""
    named = [*_index_columns(frame), *((_header(name), values) for name, values in frame.items())]
    headers = [header for header, _ in named]
    return Reading.of_columns(headers, [_column(values) for _, values in named])


def _column(values: "pd.Series[Any]") -> Column:
    """Numbers and strings are taken over whole. Anything else is written out, cell by cell."""
    kind = values.dtype
    with suppress(pyarrow.ArrowException, UnicodeError, TypeError):
        if kind.kind in "iuf" or _holds_strings(values):
            cells = pyarrow.array(values, from_pandas=kind != np.float64)  # NaN may stay.
            if (numbers := number_column(cells, _float_texts, borrowed=True)) is not None:
                return numbers
            if isinstance(cells, pyarrow.DictionaryArray):
                return coded_column([cells], _text_column)
            if kind.kind != "f":
                return _text_column(cells)
    blocks = (_texts(values.iloc[rows]) for rows in row_blocks(len(values), _ROWS_AT_ONCE))
    return Column.of(cell.strip() for block in blocks for cell in block)


def _text_column(cells: Arrow) -> Column:
    return Column(cells.cast(pyarrow.large_string()).fill_null("")).composed().trimmed()


def _holds_strings(values: "pd.Series[Any]") -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _holds_strings(values.dtype.categories.to_series())
    if values.dtype != object:
        return values.dtype.type is str
    # An Enum may be a str too, and yet be written otherwise.
    cells = values.to_numpy()
    return set(map(type, cells)) == {str} or set(map(type, values.dropna().to_numpy())) == {str}


def _float_texts(numbers: Arrow) -> list[str]:
    return _texts(numbers.to_pandas())


def _index_columns(frame: pd.DataFrame) -> "Iterator[tuple[str, pd.Series[Any]]]":
    for level, name in enumerate(frame.index.names):
        if name is None and frame.index.nlevels == 1 and frame.index.inferred_type == "string":
            yield ROW_NAME, frame.index.to_series()
        elif name is not None and name not in frame.columns:
            yield _header(name), frame.index.get_level_values(level).to_series()


def _header(name: Any) -> str:
    """Two levels of headers, such as ("loading", "market"), are joined by an underscore."""
    return "_".join(filter(None, map(_text, name if isinstance(name, tuple) else [name])))


def _texts(column: "pd.Series[Any]") -> list[str]:
    is_missing = column.isna().to_numpy()
    values = column.to_numpy()
    if values.dtype.kind in "mM":
        values = column.astype(str).to_numpy()
    # Python's floats print faster, but would make a 32-bit 0.02 into 0.019999999552965164.
    cells = values if values.dtype.kind == "f" and values.itemsize != 8 else values.tolist()
    return ["" if gap else _text(cell) for cell, gap in zip(cells, is_missing, strict=True)]


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating | Decimal):
        # One missing value turns a column of ids or grades into floats.
        return stored_number(str(value).removesuffix(".0"))
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    text = str(value)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())
