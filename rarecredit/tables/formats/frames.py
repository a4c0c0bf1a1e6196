"""The rows of a pandas DataFrame, so that it is read and checked like a file."""

import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.tables.formats.reading import ROW_NAME, Reading, Row, stored_number

_ROWS_AT_ONCE = 4096


def frame_reading(frame: pd.DataFrame) -> Reading:
    """Rows are counted from 1. An index is a column if it has a name, or holds text."""
    return Reading(partial(_rows, frame), row_word="row")


def _rows(frame: pd.DataFrame) -> Iterator[Row]:
    columns = [*_index_columns(frame), *((_header(name), values) for name, values in frame.items())]
    yield 0, [header for header, _ in columns]
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        texts = [_texts(values.iloc[first : first + _ROWS_AT_ONCE]) for _, values in columns]
        yield from enumerate(map(list, zip(*texts, strict=True)), first + 1)


def _index_columns(frame: pd.DataFrame) -> "Iterator[tuple[str, pd.Series[Any]]]":
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        if name is None and frame.index.nlevels == 1 and frame.index.inferred_type == "string":
            yield ROW_NAME, values
        elif name is not None and name not in frame.columns:
            yield _header(name), values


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
