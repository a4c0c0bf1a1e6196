"""A workbook whose numbers are numbers and whose text is text, so that no locale misreads it."""

import io
import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from numbers import Real
from typing import Any

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

# The limits of the xlsx format. Its first row is the header.
MOST_ROWS, MOST_COLUMNS, _LONGEST_NAME, _LONGEST_TEXT = 1_048_575, 16_384, 31, 32_767
_RESERVED_NAMES = {"history"}
_NOT_IN_XML = re.compile("[\ud800-\udfff]")
_WIDTHS = 12, 100  # in characters; the least shows a dozen digits
_ROWS_MEASURED = 200


def misfit(frame: pd.DataFrame) -> str | None:
    """Why a sheet cannot hold the frame, if it cannot."""
    if len(frame) > MOST_ROWS:
        return f"it has {len(frame):,} rows, and a sheet holds {MOST_ROWS:,}"
    if len(frame.columns) > MOST_COLUMNS:
        return f"it has {len(frame.columns):,} columns, and a sheet holds {MOST_COLUMNS:,}"
    return None


def workbook_bytes(sheets: Iterable[tuple[str, pd.DataFrame]]) -> bytes:
    """A sheet for each name and frame, without its index."""
    content = io.BytesIO()
    try:
        with xlsxwriter.Workbook(content, {"constant_memory": True, "use_zip64": True}) as book:
            # With a fixed date, the same results give the same file.
            book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
            bold, taken = book.add_format({"bold": True}), set(_RESERVED_NAMES)
            for name, frame in sheets:
                _fill(book.add_worksheet(_free_name(name, taken)), frame, bold)
    except FileCreateError as error:  # It wraps the OSError of a temporary file.
        raise error.args[0] from None
    return content.getvalue()


def _free_name(name: str, taken: set[str]) -> str:
    free, count = name[:_LONGEST_NAME], 1
    while free in taken:
        count += 1
        free = name[: _LONGEST_NAME - len(f" {count}")] + f" {count}"
    taken.add(free)
    return free


def _fill(sheet: Any, frame: pd.DataFrame, header_format: Any) -> None:
    for at, (name, column) in enumerate(frame.items()):
        texts = [cell for cell in column.iloc[:_ROWS_MEASURED] if isinstance(cell, str)]
        # The filter's button covers three characters of the header.
        widest = max([len(str(name)) + 3, *map(len, texts)])
        sheet.set_column(at, at, min(max(widest, _WIDTHS[0]), _WIDTHS[1]) + 1)
        _write_text(sheet, 0, at, str(name), header_format)
    sheet.freeze_panes(1, 0)
    if frame.size:
        sheet.autofilter(0, 0, len(frame), len(frame.columns) - 1)
    # Never the library's `write`, which takes some text for a formula or a link.
    for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
        for at, cell in enumerate(cells):
            if isinstance(cell, str):
                _write_text(sheet, row, at, cell)
            elif isinstance(cell, bool):
                sheet.write_boolean(row, at, cell)
            elif isinstance(cell, float | Real) and not math.isnan(cell):
                if math.isfinite(cell):
                    sheet.write_number(row, at, cell)
                else:
                    sheet.write_string(row, at, str(cell))


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    text = _NOT_IN_XML.sub("?", text)
    if len(text) > _LONGEST_TEXT:
        text = f"{text[: _LONGEST_TEXT - 3]}..."
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup. In pieces, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    elif text:
        sheet.write_string(row, column, text, style)
