"""The plain rows of a CSV file, which Arrow parts into cells some twenty times as fast as Python.

Rows are plain if Arrow and the csv module cannot differ on them: each is one line with a cell for
each column, and a quotation mark only ever encloses a whole cell, or is doubled within one.
"""

import codecs
import csv
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow
import pyarrow.csv
from numpy.typing import NDArray

from rarecredit.cores import in_threads
from rarecredit.tables.column import Column

_PIECE_BYTES = 2**21  # What is not plain costs the careful reading of at least its own piece.
_BYTES_A_ROW = 40  # of a narrow file
_LINE_ENDS = list(b"\r\n")


def plain_pieces(
    content: bytes, start: int, separator: str, width: int
) -> Iterator[tuple[list[Column], int]]:
    """From `start`, for as long as the rows are plain: trimmed columns, and where they end.

    An empty line is a row of empty cells.
    """
    pieces = []
    while start < len(content):
        end = content.find(b"\n", start + _PIECE_BYTES) + 1 or len(content)
        pieces.append(slice(start, end))
        start = end
    read = partial(_columns, content, separator, width)
    rows = len(content) // _BYTES_A_ROW if len(pieces) > 1 else 0
    for piece, columns in zip(pieces, in_threads(read, pieces, rows=rows), strict=True):
        if columns is None:
            return
        yield columns, piece.stop


def _columns(content: bytes, separator: str, width: int, piece: slice) -> list[Column] | None:
    data = np.frombuffer(content, np.uint8)[piece]
    has_quotes = content.find(b'"', piece.start, piece.stop) >= 0
    if (
        content.startswith(codecs.BOM_UTF8, piece.start)  # Arrow would drop it.
        or _may_have_long_cell(content, piece)
        or (has_quotes and not _quotes_whole_cells(data, separator))
    ):
        return None
    names = list(map(str, range(width)))
    quote_char = '"' if has_quotes else False  # Without one, Arrow is an eighth faster.
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(data)),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data), column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=quote_char, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pyarrow.string())
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    return [Column(cells).trimmed() for cells in table.columns]


def _may_have_long_cell(content: bytes, piece: slice) -> bool:
    """One that the csv module refuses would cover a whole stretch of half its limit."""
    half = csv.field_size_limit() // 2
    stretches = range(piece.start, piece.stop - half + 1, half)
    return any(content.find(b"\n", at, at + half) < 0 for at in stretches)


def _quotes_whole_cells(data: NDArray[np.uint8], separator: str) -> bool:
    quotes = np.flatnonzero(data == ord('"'))
    opening, closing = quotes[0::2], quotes[1::2]
    if len(opening) != len(closing):
        return False
    # A doubled mark closes and opens again.
    before = data[opening[opening > 0] - 1]
    after = data[closing[closing < len(data) - 1] + 1]
    if not np.isin(np.append(before, after), [*_LINE_ENDS, ord(separator), ord('"')]).all():
        return False
    line_ends = np.flatnonzero((data == _LINE_ENDS[0]) | (data == _LINE_ENDS[1]))
    return not (np.searchsorted(quotes, line_ends) % 2).any()
