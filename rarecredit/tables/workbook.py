"""The rows of an Excel workbook's sheets, as the text that a person sees in them."""

import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cache, partial
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rarecredit.errors import InputError
from rarecredit.tables.delimited import Reading, Row
from rarecredit.tables.faults import shown
from rarecredit.tables.sheet_markup import read_markup
from rarecredit.tables.text import MAX_FILE_BYTES

MAX_SHEET_CELLS = 50_000_000

_ZIP, _OLD_OR_ENCRYPTED = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    *(BadZipFile, CalamineError, ExpatError, ParseError, zlib.error),
    *(EOFError, LookupError, OSError, OverflowError, RuntimeError, ValueError),
)


def is_workbook(data: bytes) -> bool:
    """Told by content, since exports often have the wrong extension."""
    return data.startswith((_ZIP, _OLD_OR_ENCRYPTED))


def sheet_readings(data: bytes, name: str) -> list[Reading]:
    """One reading for each worksheet."""
    with _refusing_damage(name):
        archive = ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{name}: unpacks to over {MAX_FILE_BYTES:,} bytes. Save it as CSV.")
        archive.getinfo("xl/workbook.xml")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def reading(sheet: str, hidden: bool) -> Reading:
        notes: list[str] = []
        load = cache(partial(_load, book, archive, sheet, name, notes))
        return Reading(lambda: iter(load()), notes, sheet=sheet, hidden=hidden)

    return [
        reading(sheet.name, sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{name}: is damaged, has a password, or is not an xlsx workbook. Open it in a "
            "spreadsheet program and save it as xlsx or CSV."
        ) from None


def _load(
    book: CalamineWorkbook, archive: ZipFile, sheet: str, name: str, notes: list[str]
) -> list[Row]:
    with _refusing_damage(name):
        markup = read_markup(archive, sheet)
        # The Excel reader allocates the whole rectangle, however empty it is.
        if markup.height * markup.width > MAX_SHEET_CELLS:
            raise InputError(
                f"{name}: sheet {shown(sheet)} spans more than {MAX_SHEET_CELLS:,} cells. Clear "
                "stray cells far from the table, or save it as CSV."
            )
        content = book.get_sheet_by_name(sheet)
        values = content.to_python(skip_empty_area=False)
        merged = content.merged_cell_ranges or []
    for (top, left), (bottom, _) in merged:
        # A label merged downwards holds for each row; a merged amount must not count twice.
        if top < len(values) and left < len(values[top]) and isinstance(values[top][left], str):
            for below in values[top + 1 : bottom + 1]:
                below[left] = values[top][left] if any(cell != "" for cell in below) else ""
    rows = []
    for line in range(1, max(markup.height, len(values)) + 1):
        cells = values[line - 1] if line <= len(values) else []
        texts = [
            markup.errors.get((line, column)) or _text(value, markup.formats.get((line, column)))
            for column, value in enumerate([*cells, *[""] * (markup.width - len(cells))], 1)
        ]
        rows.append((line, texts))
    if markup.hidden_rows:
        notes.append(f"The sheet's {markup.hidden_rows:,} hidden rows were read like the others.")
    return rows


def _text(value: Any, number_format: str | None) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, int | float):
        return str(value)
    text = repr(value).removesuffix(".0")
    if number_format == "%":
        return f"{Decimal(text).scaleb(2):f}%"
    if number_format == "literal %":
        return f"{text}%"
    if number_format and text.isdigit():
        return text.zfill(len(number_format))
    # A stored 1.234 is certain, and the extra zero keeps it from being taken for 1234.
    return f"{text}0" if text[-4:-3] == "." and re.fullmatch(r"-?[1-9]\d{0,2}\.\d+", text) else text
