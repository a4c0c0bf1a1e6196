"""The rows of a CSV or TSV file."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from functools import partial

from rarecredit.errors import InputError
from rarecredit.tables.formats.reading import Reading, Row

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_TEXT_CONSTANT = re.compile('="([^"]*)"')
_PADDING = re.compile(r'\0+(?=[,;\t|"\r\n]|\Z)')
_QUOTED_FIRST_CELLS = re.compile(r'(?:"[^\r\n]*[\r\n]+){1,3}"')
_SPACED_HEADER = re.compile(r'"[^"\r\n]*"(?: "[^"\r\n]*")+[\r\n]')  # As R writes by default.


def delimited_readings(text: str, name: str, notes: list[str]) -> list[Reading]:
    """One reading for each separator that the file may have."""
    if "\0" in text:
        text = _PADDING.sub("", re.sub("\0+", "\0", text))  # Fixed-width exports pad with NUL.
        if "\0" in text:
            raise InputError.of("not_text", f"{name}: is not a text file. Save it as CSV or xlsx.")
    separators = " " if _SPACED_HEADER.match(text) else _SEPARATORS
    declared = _SEPARATOR_LINE.match(text)
    if declared and declared[1] not in '" \r':
        separators, text = declared[1], text[declared.end() :]
    # A StringIO would take four bytes a character.
    content = unicodedata.normalize("NFC", text.removesuffix("\x1a")).encode()
    quoted = _QUOTED_FIRST_CELLS.match(text) is not None
    return [
        Reading(partial(_rows, content, name, mark), notes, mark, quotes_first_cells=quoted)
        for mark in separators
    ]


def as_shown(cell: str) -> str:
    """Exports write `="007"` to keep a spreadsheet from dropping the zeros."""
    constant = _TEXT_CONSTANT.fullmatch(cell)
    return constant[1] if constant else cell


def _rows(content: bytes, name: str, separator: str) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    line, has_constants = 1, b'="' in content
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, [as_shown(cell) for cell in cells] if has_constants else cells
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            problem = "a cell is too long, or its quotation mark is never closed"
        else:
            problem = "a quotation mark is not closed where its cell ends"
        raise InputError.of(
            "bad_quotes",
            f'{name}: line {line}: {problem}. Put the whole cell in quotes, and write "" for a '
            "quotation mark inside it.",
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether two stray quotation marks have turned whole rows into one cell.

    Then the line on which the cell opens, and the one on which it closes, are each a full row.
    """
    lines = re.split(r"[\r\n]", separator.join(cells).strip("\r\n"))
    return min(lines[0].count(separator), lines[-1].count(separator)) >= len(cells) - 1 and any(
        ("\n" in cell or "\r" in cell)
        and cell.count(separator) >= len(cells) - 1
        and re.search(rf"{re.escape(separator)}\d", cell)
        for cell in cells
    )
