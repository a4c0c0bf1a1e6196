"""The rows of a CSV or TSV file, or of one whose cells are parted by spaces."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from rarecredit.errors import InputError
from rarecredit.tables.formats.plain_rows import plain_pieces
from rarecredit.tables.formats.reading import Block, Reading, Row, blocks_of
from rarecredit.tables.formats.text import beginning

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_TEXT_CONSTANT = re.compile('="([^"]*)"')
_PADDING = re.compile(rb'\0+(?=[,;\t|"\r\n]|\Z)')
_QUOTED_FIRST_CELLS = re.compile(r'(?:"[^\r\n]*[\r\n]+){1,3}"')
_SPACED_HEADER = re.compile(r'"[^"\r\n]*"(?: "[^"\r\n]*")+[\r\n]')  # As R writes by default.
_WORD = re.compile(r'"[^"]*"|\S+')
_LINE_END = re.compile(rb"\r\n?|\n")
_HEAD = 100_000  # characters
_LINES_SEEN = 30


def delimited_readings(content: bytes, name: str, notes: list[str]) -> list[Reading]:
    """One reading for each separator that the file may have. `content` is UTF-8."""
    if b"\0" in content:
        # Fixed-width exports pad with NUL.
        content = _PADDING.sub(b"", re.sub(b"\0+", b"\0", content))
        if b"\0" in content:
            raise InputError.of("not_text", f"{name}: is not a text file. Save it as CSV or xlsx.")
    if not content.isascii():
        content = unicodedata.normalize("NFC", content.decode()).encode()
    head = beginning(content)
    separators = " " if _SPACED_HEADER.match(head) else _SEPARATORS + " " * _is_spaced(head)
    declared = _SEPARATOR_LINE.match(head)
    if declared and declared[1] not in '" \r':
        separators = declared[1]
        content = content[len(declared[0].encode()) :]
        head = head[declared.end() :]
    content = content.removesuffix(b"\x1a")
    has_constants = b"=" in content and b'="' in content  # The first search is far quicker.
    quoted = _QUOTED_FIRST_CELLS.match(head) is not None
    files = (_Delimited(content, name, mark, has_constants) for mark in separators)
    return [
        Reading(file.rows, notes, file.separator, quotes_first_cells=quoted, blocks=file.blocks)
        for file in files
    ]


def _is_spaced(text: str) -> bool:
    """Whether most lines have one number of words, and the first of them no other separator."""
    lines = list(islice(filter(str.strip, text[:_HEAD].splitlines()), _LINES_SEEN))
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


@dataclass(frozen=True)
class _Delimited:
    content: bytes
    name: str
    separator: str
    has_constants: bool

    def rows(self, start: int = 0, first_line: int = 1) -> Iterator[Row]:
        """From the byte `start`, which begins that line."""
        separator = self.separator
        source = io.BytesIO(self.content)
        source.seek(start)
        stream = io.TextIOWrapper(source, encoding="utf-8", newline="")
        lines = (line.rstrip(" \r\n") + "\n" for line in stream) if separator == " " else stream
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        line = first_line
        try:
            for cells in reader:
                following = first_line + reader.line_num
                if following > line + 1 and _swallows_rows(cells, separator):
                    raise csv.Error
                yield line, [as_shown(cell) for cell in cells] if self.has_constants else cells
                line = following
        except csv.Error as error:
            if "field limit" in str(error):
                problem = "a cell is too long, or its quotation mark is never closed"
            else:
                problem = "a quotation mark is not closed where its cell ends"
            raise InputError.of(
                "bad_quotes",
                f"{self.name}: line {line}: {problem}. Put the whole cell in quotes, and write "
                '"" for a quotation mark inside it.',
            ) from None

    def blocks(self, line: int, width: int) -> Iterator[Block]:
        """Arrow reads for as long as the rows are plain, and the csv module reads the rest."""
        above = islice(_LINE_END.finditer(self.content), line - 1)
        start = max((end.end() for end in above), default=0)
        if self.separator.isascii() and self.separator != " " and not self.has_constants:
            for columns, end in plain_pieces(self.content, start, self.separator, width):
                yield Block.regular(columns, line)
                line += len(columns[0])
                start = end
        yield from blocks_of(self.rows(start, line), width)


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
