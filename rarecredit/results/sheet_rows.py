"""A frame's rows in the XML of an xlsx sheet, a column at a time.

XlsxWriter takes 8 microseconds a cell, which was a third of a whole run of 5,000 loans.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute
from xlsxwriter.utility import xl_col_to_name

from rarecredit.cores import row_blocks
from rarecredit.tables.column import Arrow, characters

_LONGEST_TEXT = 32_767  # the format's limit
_NOT_UNICODE = re.compile("[\ud800-\udfff]")
# Excel writes what XML cannot hold as _xHHHH_, and so too the start of text that looks like that.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4})")
_CELLS_AT_ONCE = 2**16
_TEXT = pyarrow.large_string()


def fitting_text(text: str) -> str:
    """What a cell can hold of it."""
    text = _NOT_UNICODE.sub("?", text)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."


def rows_xml(frame: pd.DataFrame) -> Iterator[bytes]:
    """From the sheet's second row on. Text is never a formula or a link."""
    for rows in row_blocks(len(frame), _CELLS_AT_ONCE // max(frame.shape[1], 1)):
        numbers = pyarrow.array(np.arange(rows.start, rows.stop) + 2).cast(_TEXT)
        cells = (
            _joined(f'<c r="{xl_col_to_name(at)}', numbers, _contents(column)).fill_null("")
            for at, (_, column) in enumerate(frame.iloc[rows].items())
        )
        yield bytes(characters(_joined('<row r="', numbers, '">', *cells, "</row>"))[0].data)


def _joined(*parts: Any) -> Arrow:
    """Null where any part is."""
    typed = (pyarrow.scalar(part, _TEXT) if isinstance(part, str) else part for part in parts)
    return compute.binary_join_element_wise(*typed, pyarrow.scalar("", _TEXT))


def _contents(column: "pd.Series[Any]") -> Arrow:
    """Each cell's XML after its place, or null for an empty one."""
    if column.dtype in (np.float64, np.int64) and not np.isinf(column.to_numpy()).any():
        digits = pyarrow.array(column.to_numpy(), from_pandas=True).cast(_TEXT)
        return _joined('"><v>', digits, "</v></c>")
    of_text = cache(_text)
    contents = [
        of_text(cell) if isinstance(cell, str) else _value(cell) for cell in column.tolist()
    ]
    return pyarrow.array(contents, _TEXT)


def _value(cell: Any) -> str | None:
    if isinstance(cell, bool):
        return f'" t="b"><v>{cell:d}</v></c>'
    if not isinstance(cell, float | Real) or math.isnan(cell):
        return None
    return f'"><v>{float(cell)!r}</v></c>' if math.isfinite(cell) else _text(str(cell))


def _text(text: str) -> str | None:
    held = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", fitting_text(text))
    element = f'<t xml:space="preserve">{escape(held, quote=False)}</t>'
    return f'" t="inlineStr"><is>{element}</is></c>' if text else None
