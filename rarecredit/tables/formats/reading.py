"""What every file format turns into: rows of text, and then blocks of columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.tables.column import FIRST_ROWS, Column

Row = tuple[int, list[str]]  # The line on which it starts, and its cells.

MAX_COLUMNS = 2_500
ROW_NAME = "row name"  # The header of a column of names that has none, such as an index.
UNCALCULATED = "#UNCALCULATED!"  # Stands for a formula that has no stored result.

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_BLOCK_CELLS = 100_000


class Block(NamedTuple):
    """Rows as trimmed columns. `widths` count each row's cells: negative if text is left over."""

    columns: list[Column]
    lines: Ints
    widths: Ints

    @classmethod
    def regular(cls, columns: list[Column], first_line: int) -> "Block":
        """Rows that follow one another, and have a cell for each column."""
        lines = np.arange(first_line, first_line + len(columns[0]))
        return cls(columns, lines, np.full(len(lines), len(columns), np.int16))


@dataclass(frozen=True)
class Reading:
    """One way to get rows from a file: with one separator, or from one sheet.

    `rows` starts afresh at each call. It adds to `notes` what it assumes, and to `merged`, by
    column, the lines whose cell it copied from a merged cell above. `separator` is None where the
    file stores numbers as numbers. `quotes_first_cells` is whether text rows start with a quote.
    One that is `hidden` is tried only if no other serves.

    `blocks` is a quicker way to `blocks_of` the rows from some line on, for some width.
    """

    rows: Callable[[], Iterator[Row]]
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    sheet: str | None = None
    hidden: bool = False
    merged: dict[int, list[int]] = field(default_factory=dict)
    quotes_first_cells: bool = False
    row_word: str = "line"
    obeys_encoding: bool = False  # Whether the option `encoding` was given, and held for it.
    blocks: Callable[[int, int], Iterator[Block]] | None = None

    @classmethod
    def of_columns(cls, headers: list[str], columns: list[Column]) -> "Reading":
        """For a format that stores columns. Its rows are counted from 1."""

        def numbered(cells: list[list[str]], start: int) -> Iterator[Row]:
            return enumerate(map(list, zip(*cells, strict=True)), start + 1)

        def rows() -> Iterator[Row]:
            yield 0, list(headers)
            yield from numbered([column.first_cells for column in columns], 0)
            for start in range(FIRST_ROWS, len(columns[0]) if columns else 0, FIRST_ROWS):
                yield from numbered(
                    [c[start : start + FIRST_ROWS].tolist() for c in columns], start
                )

        def blocks(first_line: int, width: int) -> Iterator[Block]:
            yield Block.regular([column[first_line - 1 :] for column in columns], first_line)

        return cls(rows, row_word="row", blocks=blocks)


def blocks_of(rows: Iterator[Row], width: int) -> Iterator[Block]:
    while True:
        # One flat list: lists of rows would keep the garbage collector busy.
        flat: list[str] = []
        lines = []
        widths = []
        for line, cells in islice(rows, _BLOCK_CELLS // width):
            size = len(cells)
            if size != width:
                size *= -1 if "".join(cells[width:]).strip() else 1
            flat += cells if size == width else (cells + [""] * width)[:width]
            lines.append(line)
            widths.append(size)
        if not flat:
            return
        columns = [Column.of(map(str.strip, flat[index::width])) for index in range(width)]
        yield Block(columns, np.array(lines), np.array(widths))


def stored_number(text: str) -> str:
    """A stored 1.234 is certain, and an extra zero keeps it from being taken for 1234."""
    return f"{text}0" if text[-4:-3] == "." and _LIKE_THOUSANDS.fullmatch(text) else text
