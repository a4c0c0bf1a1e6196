"""The rows of a CSV or TSV file, or of one whose cells are parted by spaces."""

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
_WORD = re.compile(r'"[^"]*"|\S+')
_HEAD, _LINES_SEEN = 100_000, 30


def delimited_readings(text: str, name: str, notes: list[str]) -> list[Reading]:
    """One reading for each separator that the file may have."""
    if "\0" in text:
        text = _PADDING.sub("", re.sub("\0+", "\0", text))  # Fixed-width exports pad with NUL.
        if "\0" in text:
            raise InputError.of("not_text", f"{name}: is not a text file. Save it as CSV or xlsx.")
    separators = " " if _SPACED_HEADER.match(text) else _SEPARATORS + " " * _is_spaced(text)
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


def _is_spaced(text: str) -> bool:
    """Whether most lines have one number of words, and the first of them no other separator."""
    lines = [line for line in text[:_HEAD].splitlines() if line.strip()][:_LINES_SEEN]
    widths = [len(_WORD.findall(line)) for line in lines]
    usual = max(widths, key=widths.count, default=0)
    if usual < 2 or 2 * widths.count(usual) <= len(lines):
        return False
    # A decimal comma parts no cells.
    first = re.sub(r'"[^"]*"|(?<=\d),(?=\d)', "", lines[widths.index(usual)])
    return not any(mark in first for mark in _SEPARATORS)


def as_shown(cell: str) -> str:
    """Exports write `="007"` to keep a spreadsheet from dropping the zeros."""
    constant = _TEXT_CONSTANT.fullmatch(cell)
    return constant[1] if constant else cell


def _rows(content: bytes, name: str, separator: str) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    lines = (line.rstrip(" \r\n") + "\n" for line in stream) if separator == " " else stream
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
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
