"""The markup of a sheet of an xlsx workbook."""

from xml.parsers import expat

from rarecredit.tables.formats.reading import UNCALCULATED
from rarecredit.tables.formats.workbooks.markup import (
    BUILT_IN_FORMATS,
    Cell,
    Markup,
    changes_meaning,
    is_date,
)
from rarecredit.tables.formats.workbooks.parts import Parts

_FARTHEST_DAY = 1e10  # The library that reads the values crashes on dates of about -1e11 days.


def xlsx_markup(parts: Parts, sheet: str) -> Markup:
    book = parts.tree(parts.main or "")
    sheets = {node.get("name"): node.attrib for node in book.iterfind(".//{*}sheet")}
    link = {key.rpartition("}")[2]: value for key, value in sheets[sheet].items()}["id"]
    calculated = not any(
        node.get("fullCalcOnLoad") in {"1", "true"} for node in book.iterfind("{*}calcPr")
    )
    scanner = _Scanner(_formats_by_style(parts), calculated)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = scanner.start
    parser.CharacterDataHandler = scanner.text
    with parts.open(parts.linked(link)) as stream:
        parser.ParseFile(stream)
    return scanner.markup


def _formats_by_style(parts: Parts) -> dict[str, str]:
    if not parts.styles:
        return {}
    styles = parts.tree(parts.styles)
    codes = {str(number): code for number, code in BUILT_IN_FORMATS.items()} | {
        node.get("numFmtId", ""): node.get("formatCode", "")
        for node in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(index): codes.get(style.get("numFmtId", ""), "") for index, style in cell_styles}


class _Scanner:
    def __init__(self, formats: dict[str, str], calculated: bool) -> None:
        """Programs that write formulas without calculating them store a 0 for each result."""
        self.markup = Markup()
        self._formats = {style: code for style, code in formats.items() if changes_meaning(code)}
        self._dates = {style for style, code in formats.items() if is_date(code)}
        self._placeholder = None if calculated else "0"
        self._row = self._column = 0
        self._type = self._tag = self._style = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        markup = self.markup
        if tag == "c":
            row, column = _cell(attributes.get("r", ""))
            self._row = row or self._row
            self._column = column or self._column + 1
            self._type = attributes.get("t", "n")
            self._style = attributes.get("s", "0")
            if code := self._formats.get(self._style):
                markup.formats[self._row, self._column] = code
        elif tag in {"v", "is", "f"} and self._type:
            markup.reach(self._row, self._column)
            if tag == "f":
                markup.errors[self._row, self._column] = UNCALCULATED
            elif self._type in {"str", "inlineStr"}:  # A formula's result may be empty text.
                markup.errors.pop((self._row, self._column), None)
        elif tag == "row":
            self._row = int(attributes.get("r", self._row + 1))
            self._column = 0
            markup.hidden_rows += attributes.get("hidden") in {"1", "true"}
        elif tag == "mergeCell":
            first, _, last = attributes.get("ref", "").partition(":")
            markup.merged.append((_cell(first), _cell(last)[0]))
        elif tag == "extLst":  # Validation rules have formulas too, which belong to no cell.
            self._type = ""

    def text(self, text: str) -> None:
        if self._tag != "v" or not text.strip():
            return
        cell = self._row, self._column
        if self._type == "e":
            self.markup.errors[cell] = text
        elif text != self._placeholder:
            self.markup.errors.pop(cell, None)
        is_day = self._type == "n" and self._style in self._dates
        if is_day and text.startswith("-") and float(text) < -_FARTHEST_DAY:
            self.markup.impossible_date = cell


def _cell(reference: str) -> Cell:
    """(2, 3) for C2. A part that is left out is 0."""
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :] or 0), column
