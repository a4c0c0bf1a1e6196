"""The markup of the sheets of an OpenDocument workbook, which stores each cell as it is shown."""

import re
from xml.parsers import expat

from rarecredit.tables.formats.reading import UNCALCULATED
from rarecredit.tables.formats.storage import check_unpacked_size
from rarecredit.tables.formats.workbooks.markup import Markup
from rarecredit.tables.formats.workbooks.parts import Parts

_CELL_BYTES = 40  # About what a cell takes in a format that writes each one out.
_CELLS = {"table:table-cell", "table:covered-table-cell"}
_UNIT_AFTER_DIGITS = re.compile(r"[-\u2212]?[\d.,\s]+(%|‰|bps?)", re.IGNORECASE)


def ods_markups(parts: Parts, name: str) -> dict[str, Markup]:
    """Of all sheets, since the library that reads the values loads them all on opening."""
    scanner = _Scanner(name, parts.packed_bytes)
    parser = expat.ParserCreate()
    parser.StartElementHandler = scanner.start
    parser.EndElementHandler = scanner.end
    parser.CharacterDataHandler = scanner.shown.append
    with parts.open("content.xml") as stream:
        parser.ParseFile(stream)
    for sheet, markup in scanner.markups.items():
        markup.check_span(name, sheet)
    return scanner.markups


class _Scanner:
    """Equal rows and cells are stored once, with a count."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self.markups: dict[str, Markup] = {}
        self.shown: list[str] = []
        self._packed_bytes = packed_bytes
        self._bytes = 0
        self._name = name
        self._sheet = ""
        self._rows = self._columns = range(1, 1)
        self._cell: dict[str, str] = {}
        self._has_paragraph = False  # An empty one is a formula's result of empty text.

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self._columns = _next(self._columns, attributes.get("table:number-columns-repeated"))
            self._cell = attributes
            self._has_paragraph = False
            self.shown.clear()
        elif tag == "text:p":
            self._has_paragraph = True
        elif tag == "table:table-row":
            self._rows = _next(self._rows, attributes.get("table:number-rows-repeated"))
            self._columns = range(1, 1)
            if attributes.get("table:visibility", "visible") != "visible":
                self.markups[self._sheet].hidden_rows += len(self._rows)
        elif tag == "table:table":
            self._sheet = attributes["table:name"]
            self._rows = range(1, 1)
            self.markups[self._sheet] = Markup()

    def end(self, tag: str) -> None:
        if tag == "office:annotation":  # A comment comes before the cell's own text.
            self.shown.clear()
        if tag not in _CELLS:
            return
        markup = self.markups[self._sheet]
        cell = self._cell
        text = "".join(self.shown).strip()
        kind = cell.get("office:value-type")
        if not (kind or text or "table:formula" in cell):
            return
        markup.reach(self._rows[-1], self._columns[-1], len(self._rows) * len(self._columns))
        self._bytes += len(self._rows) * len(self._columns) * (_CELL_BYTES + len(text))
        check_unpacked_size(self._name, self._packed_bytes, self._bytes)
        cells = ((row, column) for row in self._rows for column in self._columns)
        if cell.get("calcext:value-type") == "error":
            markup.errors |= dict.fromkeys(cells, text if text.startswith("#") else "#VALUE!")
        elif "table:formula" in cell and not kind and not self._has_paragraph:
            markup.errors |= dict.fromkeys(cells, UNCALCULATED)
        elif code := _format(kind, text):
            markup.formats |= dict.fromkeys(cells, code)
        if (spanned := int(cell.get("table:number-rows-spanned", 1))) > 1:
            markup.merged.append(((self._rows[0], self._columns[0]), self._rows[0] + spanned - 1))


def _next(before: range, count: str | None) -> range:
    return range(before.stop, before.stop + int(count or 1))


def _format(kind: str | None, text: str) -> str | None:
    if kind == "percentage":
        return "0%"
    if kind == "float" and (unit := _UNIT_AFTER_DIGITS.fullmatch(text)):
        return f'0"{unit[1]}"'
    return "0" * len(text) if kind == "float" and re.fullmatch(r"0\d+", text) else None
