"""The rows of a workbook's sheets, as the text that a person sees in them."""

import io
import struct
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rarecredit.errors import InputError
from rarecredit.tables.faults import shown
from rarecredit.tables.formats.reading import Reading, Row
from rarecredit.tables.formats.workbooks import ZIP
from rarecredit.tables.formats.workbooks.markup import Markup, number_text
from rarecredit.tables.formats.workbooks.ods import ods_markups
from rarecredit.tables.formats.workbooks.parts import Parts
from rarecredit.tables.formats.workbooks.xls import xls_markup
from rarecredit.tables.formats.workbooks.xlsb import xlsb_markup
from rarecredit.tables.formats.workbooks.xlsx import xlsx_markup

_DAMAGE = (
    *(BadZipFile, CalamineError, ExpatError, ParseError, struct.error, zlib.error),
    *(EOFError, LookupError, OSError, OverflowError, RuntimeError, ValueError),
)


def sheet_readings(data: bytes, name: str) -> list[Reading]:
    """One reading for each worksheet. None is loaded before its rows are asked for."""
    with _refusing_damage(name):
        markup_of = _markup_reader(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def reading(sheet: str, hidden: bool) -> Reading:
        @cache
        def load() -> list[Row]:
            with _refusing_damage(name):
                markup = markup_of(sheet)
                _check(markup, name, sheet)
                rows = _rows(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False), markup)
            _fill_merged(rows, markup, result.merged)
            if result.merged:
                result.notes.append("A cell that is merged downwards holds for each of its rows.")
            if count := markup.hidden_rows:
                result.notes.append(f"The sheet's {count:,} hidden rows were read like the others.")
            return rows

        result = Reading(lambda: iter(load()), sheet=sheet, hidden=hidden)
        return result

    return [
        reading(sheet.name, sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _markup_reader(data: bytes, name: str) -> Callable[[str], Markup]:
    if not data.startswith(ZIP):
        return partial(xls_markup, data)
    parts = Parts(data, name)
    if parts.main:
        return partial(xlsb_markup if parts.main.lower().endswith(".bin") else xlsx_markup, parts)
    return ods_markups(parts, name).__getitem__


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A crash in the library's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError.of(
            "damaged_file",
            f"{name}: is damaged, has a password, or is not a workbook. Open it in a spreadsheet "
            "program and save it as xlsx or CSV.",
        ) from None


def _check(markup: Markup, name: str, sheet: str) -> None:
    markup.check_span(name, sheet)
    if markup.impossible_date:
        row, column = markup.impossible_date
        raise InputError.of(
            "bad_cell",
            f"{name}: sheet {shown(sheet)}, line {row}, column {column}: is formatted as a date, "
            "but holds no possible one. Correct or clear the cell.",
        )


def _rows(values: list[list[Any]], markup: Markup) -> list[Row]:
    rows = []
    width = max(markup.width, len(values[0]) if values else 0)
    empty = [""] * width  # One for all the rows between a table and a stray cell.
    with_errors = {line for line, _ in markup.errors}
    for line in range(1, max(markup.height, len(values)) + 1):
        cells = values[line - 1] if line <= len(values) else []
        if cells == empty and line not in with_errors:
            rows.append((line, empty))
            continue
        texts = [
            markup.errors.get((line, column)) or _text(value, markup.formats.get((line, column)))
            for column, value in enumerate([*cells, *[""] * (width - len(cells))], 1)
        ]
        rows.append((line, texts))
    return rows


def _fill_merged(rows: list[Row], markup: Markup, copies: dict[int, list[int]]) -> None:
    """A cell that is merged downwards holds for each row that has anything else in it."""
    for (top, left), bottom in markup.merged:
        if 0 < top <= len(rows) and 0 < left <= len(rows[top - 1][1]):
            for line, cells in rows[top:bottom]:
                if any(cells):
                    cells[left - 1] = rows[top - 1][1][left - 1]
                    copies.setdefault(left - 1, []).append(line)


def _text(value: Any, number_format: str | None) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    if isinstance(value, bool):
        return str(value).upper()
    return number_text(value, number_format) if isinstance(value, int | float) else str(value)
