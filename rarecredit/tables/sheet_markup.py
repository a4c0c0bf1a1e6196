"""What an xlsx sheet shows that its cell values do not tell.

The Excel reader gives an error, or a formula that was never calculated, as an empty cell, and
drops the formats that make 0.015 read "1.5%" and 7 read "007". So the sheet's XML is scanned too.
"""

import posixpath
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

UNCALCULATED = "#UNCALCULATED!"
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^]]*]|[_*].')


@dataclass
class Markup:
    """Cells by (row, column), counted from 1. A format is "%", "literal %" or a run of zeros."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    formats: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden_rows: int = 0
    height: int = 0
    width: int = 0


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    scanner = _Scanner(_formats_by_style(archive))
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = scanner.start
    parser.CharacterDataHandler = scanner.text
    with archive.open(_sheet_part(archive, sheet)) as stream:
        parser.ParseFile(stream)
    return scanner.markup


def _sheet_part(archive: ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    sheets = {node.get("name"): node.attrib for node in book.iterfind(".//{*}sheet")}
    link = {key.rpartition("}")[2]: value for key, value in sheets[sheet].items()}["id"]
    return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")


def _formats_by_style(archive: ZipFile) -> dict[str, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = _BUILT_IN_FORMATS | {
        node.get("numFmtId", ""): node.get("formatCode", "")
        for node in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    formats = {}
    for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId", ""), "")
        if "%" in code:
            formats[str(index)] = "%" if "%" in _LITERALS.sub("", code) else "literal %"
        elif re.fullmatch("00+", code):
            formats[str(index)] = code
    return formats


class _Scanner:
    def __init__(self, formats: dict[str, str]) -> None:
        self.markup = Markup()
        self._formats = formats
        self._row = self._column = 0
        self._type = self._tag = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        markup = self.markup
        if tag == "c":
            letters = (reference := attributes.get("r", "")).rstrip("0123456789")
            self._column = _column_number(letters) or self._column + 1
            self._row = int(reference[len(letters) :] or self._row)
            self._type = attributes.get("t", "n")
            if code := self._formats.get(attributes.get("s", "0")):
                markup.formats[self._row, self._column] = code
        elif tag in {"v", "is", "f"} and self._type:
            markup.height = max(markup.height, self._row)
            markup.width = max(markup.width, self._column)
            if tag == "f":
                markup.errors[self._row, self._column] = UNCALCULATED
            elif self._type in {"str", "inlineStr"}:  # A formula's result may be empty text.
                markup.errors.pop((self._row, self._column), None)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
            markup.hidden_rows += attributes.get("hidden") in {"1", "true"}
        elif tag == "extLst":  # Validation rules have formulas too, which belong to no cell.
            self._type = ""

    def text(self, text: str) -> None:
        if self._tag == "v" and text.strip():
            if self._type == "e":
                self.markup.errors[self._row, self._column] = text
            else:
                self.markup.errors.pop((self._row, self._column), None)


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
