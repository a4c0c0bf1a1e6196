"""The markup of a sheet of an xlsb workbook. The records are those of Microsoft's [MS-XLSB]."""

import struct
from collections.abc import Iterator

from rarecredit.tables.formats.workbooks.markup import (
    BINARY_ERRORS,
    BUILT_IN_FORMATS,
    Markup,
    changes_meaning,
)
from rarecredit.tables.formats.workbooks.parts import Parts

_ROW, _FORMAT, _STYLE, _SHEET, _MERGE, _BEGIN_CELL_STYLES = 0, 44, 47, 156, 176, 617
_CELLS = (*range(1, 12), 62)
_SHORT_CELLS = range(12, 19)  # These leave out their column, which follows that of the last cell.
_BLANKS = (1, 12)
_ERRORS = (3, 11, 14)
_ROW_IS_HIDDEN = 0x10


def xlsb_markup(parts: Parts, sheet: str) -> Markup:
    links = {}
    for kind, record in _records(parts.read(parts.main or "")):
        if kind == _SHEET:
            link, end = _string(record, 8)
            links[_string(record, end)[0]] = link
    formats = _formats_by_style(parts)
    markup = Markup()
    row = column = 0
    for kind, record in _records(parts.read(parts.linked(links[sheet]))):
        if kind in _CELLS or kind in _SHORT_CELLS:
            if kind in _CELLS:
                column = struct.unpack_from("<I", record)[0]
                record = record[4:]
            column += 1
            if kind in _BLANKS:
                continue
            markup.reach(row, column)
            if kind in _ERRORS:
                markup.errors[row, column] = BINARY_ERRORS.get(record[4], "#N/A")
            elif code := formats.get(struct.unpack_from("<I", record)[0] & 0xFFFFFF):
                markup.formats[row, column] = code
        elif kind == _ROW:
            row = struct.unpack_from("<I", record)[0] + 1
            column = 0
            markup.hidden_rows += bool(record[11] & _ROW_IS_HIDDEN)
        elif kind == _MERGE:
            top, bottom, left = struct.unpack_from("<III", record)
            markup.merged.append(((top + 1, left + 1), bottom + 1))
    return markup


def _formats_by_style(parts: Parts) -> dict[int, str]:
    codes = dict(BUILT_IN_FORMATS)
    styles: list[int] = []
    for kind, record in _records(parts.read(parts.styles) if parts.styles else b""):
        if kind == _FORMAT:
            codes[struct.unpack_from("<H", record)[0]] = _string(record, 2)[0]
        elif kind == _BEGIN_CELL_STYLES:
            styles = []  # Those before it are named styles, to which no cell points.
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<H", record, 2)[0])
    by_style = enumerate(codes.get(number, "") for number in styles)
    return {style: code for style, code in by_style if changes_meaning(code)}


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _number(data, at)
        size, at = _number(data, at)
        yield kind, data[at : at + size]
        at += size


def _number(data: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, lowest first; the eighth says that more follow. Returns where it ends."""
    number = 0
    for shift in range(0, 28, 7):
        number = number | (data[at] & 0x7F) << shift
        at = at + 1
        if data[at - 1] < 0x80:
            break
    return number, at


def _string(record: bytes, at: int) -> tuple[str, int]:
    """A length and that many UTF-16 units. The length -1 means none."""
    end = at + 4 + 2 * max(struct.unpack_from("<i", record, at)[0], 0)
    return record[at + 4 : end].decode("utf-16-le"), end
