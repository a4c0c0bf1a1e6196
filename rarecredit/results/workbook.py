"""A workbook whose numbers are numbers and whose text is text, so that no locale misreads it."""

import io
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import chain
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import pandas as pd
import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from rarecredit.results.sheet_rows import fitting_text, rows_xml

# The limits of the xlsx format. Its first row is the header.
MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
_LONGEST_NAME = 31
_RESERVED_NAMES = {"history"}
_WIDTHS = 12, 100  # in characters; the least shows a dozen digits
_ROWS_MEASURED = 200
_END_OF_ROWS = b"</sheetData>"
_SIZE = re.compile(rb'(?<=<dimension ref=")[^"]*')
_MANY_CELLS = 10**6  # Fewer need no Zip64, which some programs lack.


def misfit(frame: pd.DataFrame) -> str | None:
    """Why a sheet cannot hold the frame, if it cannot."""
    if len(frame) > MOST_ROWS:
        return f"it has {len(frame):,} rows, and a sheet holds {MOST_ROWS:,}"
    if len(frame.columns) > MOST_COLUMNS:
        return f"it has {len(frame.columns):,} columns, and a sheet holds {MOST_COLUMNS:,}"
    return None


def workbook_bytes(sheets: Iterable[tuple[str, pd.DataFrame]]) -> bytes:
    """A sheet for each name and frame, without its index."""
    outline = io.BytesIO()
    frames = {}
    with xlsxwriter.Workbook(outline, {"in_memory": True}) as book:
        # With a fixed date, the same results give the same file.
        book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
        bold = book.add_format({"bold": True})
        taken = set(_RESERVED_NAMES)
        for number, (name, frame) in enumerate(sheets, 1):
            _lay_out(book.add_worksheet(_free_name(name, taken)), frame, bold)
            frames[f"xl/worksheets/sheet{number}.xml"] = frame
    content = io.BytesIO()
    with ZipFile(outline) as parts, ZipFile(content, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name in parts.namelist():
            frame = frames.get(name, pd.DataFrame())
            with archive.open(name, "w", force_zip64=frame.size > _MANY_CELLS) as part:
                part.writelines(_with_rows(parts.read(name), frame))
    return content.getvalue()


def _with_rows(part: bytes, frame: pd.DataFrame) -> Iterable[bytes]:
    if not frame.size:
        return [part]
    header, end, rest = part.partition(_END_OF_ROWS)
    last = xl_rowcol_to_cell(len(frame), frame.shape[1] - 1)
    return chain([_SIZE.sub(f"A1:{last}".encode(), header, 1)], rows_xml(frame), [end, rest])


def _free_name(name: str, taken: set[str]) -> str:
    free = name[:_LONGEST_NAME]
    count = 1
    while free in taken:
        count += 1
        free = name[: _LONGEST_NAME - len(f" {count}")] + f" {count}"
    taken.add(free)
    return free


def _lay_out(sheet: Any, frame: pd.DataFrame, header_format: Any) -> None:
    for at, (name, column) in enumerate(frame.items()):
        texts = [cell for cell in column.iloc[:_ROWS_MEASURED] if isinstance(cell, str)]
        # The filter's button covers three characters of the header.
        widest = max([len(str(name)) + 3, *map(len, texts)])
        sheet.set_column(at, at, min(max(widest, _WIDTHS[0]), _WIDTHS[1]) + 1)
        _write_header(sheet, at, fitting_text(str(name)), header_format)
    sheet.freeze_panes(1, 0)
    if frame.size:
        sheet.autofilter(0, 0, len(frame), len(frame.columns) - 1)


def _write_header(sheet: Any, column: int, text: str, style: Any) -> None:
    """Never the library's `write`, which takes some text for a formula or a link."""
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup. In pieces, it is escaped.
        sheet.write_rich_string(0, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(0, column, text, style)
