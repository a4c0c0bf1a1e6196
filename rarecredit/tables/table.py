"""Find the table in a file: its sheet or separator, its header, and its rows as text."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from rarecredit.arrays import Ints
from rarecredit.errors import InputError, suggest
from rarecredit.limits import MAX_LOANS
from rarecredit.options import Options
from rarecredit.tables.delimited import Reading, Row, delimited_readings
from rarecredit.tables.faults import Faults, line_list, listed, setting, shown
from rarecredit.tables.text import read_bytes
from rarecredit.tables.total_words import is_total
from rarecredit.tables.workbook import is_workbook, sheet_readings

MAX_COLUMNS = 2_500
MAX_CELLS = 250_000_000
HEADER_SEARCH_ROWS = 100

Cells = NDArray[Any]  # StringDType, which takes a quarter of the memory of str objects.

_CHUNK_CELLS = 20_000
_REMARK = re.compile(r"```|(source|notes?) ?:|(generated|exported) ", re.IGNORECASE)


class TableFile(Options):
    """A CSV, TSV or xlsx file, and what settles an ambiguous one."""

    file: str = Field(min_length=1, description="A CSV, TSV or xlsx file")
    columns: dict[str, str | None] = Field(
        default_factory=dict, description="Our column names to the file's; null leaves one unused"
    )
    sheet: str | int | None = Field(None, description="The workbook's sheet, by name")
    encoding: str | None = Field(None, description="The text encoding, such as cp1251")
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, for numbers such as 1.234 that read two ways"
    )
    similar_labels: Literal["merge", "keep"] | None = Field(
        None, description="Whether labels that differ only in case or spacing are one label"
    )

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """These options, or an `InputError` that names the bad one."""
        for key in options.keys() - cls.model_fields.keys():
            raise InputError(f"{shown(key)} is no reading option. {suggest(key, cls.model_fields)}")
        try:
            return cls(**options)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{first['loc'][0]}: {first['msg']}.") from None


@dataclass(frozen=True)
class Header:
    """How to know the header row: `score` is 0 for any other row, and higher for a surer one.

    `missing` words the refusal, given the row that looks most like a header.
    """

    score: Callable[[list[str]], int]
    missing: Callable[[list[str]], str]


@dataclass(frozen=True)
class Table:
    """Trimmed text, column by column. `separator` is None for a workbook."""

    name: str
    headers: list[str]
    columns: list[Cells]
    lines: Ints
    separator: str | None
    notes: list[str]
    faults: Faults

    def __len__(self) -> int:
        return len(self.lines)

    def without(self, rows: NDArray[np.bool_], what: str) -> "Table":
        """Leave out some rows, with a note that says what they were."""
        if not rows.any():
            return self
        self.notes.append(f"Skipped {what} on {line_list(self.lines[rows].tolist())}.")
        kept = ~rows
        return replace(self, columns=[c[kept] for c in self.columns], lines=self.lines[kept])

    def fault(self, column: int, rows: NDArray[np.bool_], message: str) -> None:
        """Record bad cells. `{cell}` in the message stands for each one's text."""
        self.faults.add_rows(
            self.lines,
            np.flatnonzero(rows),
            self.headers[column],
            lambda row: message.replace("{cell}", shown(self.columns[column][row])),
        )


def readings(path: Path, options: TableFile | None = None) -> list[Reading]:
    """Every way in which the file could be read. Some files have no options of their own."""
    sheet = None if options is None or options.sheet is None else str(options.sheet)
    data = read_bytes(path)
    if not data.strip():
        raise InputError(f"{path}: is empty. Export it again.")
    if not is_workbook(data):
        if sheet is not None:
            raise InputError(f"{path}: is a text file and has no sheets. Leave out `sheet`.")
        return delimited_readings(
            data, str(path), options.encoding if options else None, bool(options)
        )
    sheets = sheet_readings(data, str(path))
    if sheet is None:
        return sheets
    if named := [each for each in sheets if str(each.sheet).casefold() == sheet.casefold()]:
        return named
    hint = suggest(sheet, [str(each.sheet) for each in sheets])
    raise InputError(f"{path}: has no sheet {shown(sheet)}. {hint}")


def read_table(path: Path, header: Header, options: TableFile | None = None) -> Table:
    """The one table in the file that has such a header. Bad rows are left in its `faults`."""
    candidates = readings(path, options)
    reading, start = _locate(candidates, header, str(path), has_options=options is not None)
    rows = reading.rows()
    notes = list(reading.notes)
    if reading.sheet is not None and len(candidates) > 1:
        notes.append(f"Read the sheet {shown(reading.sheet)}.")
    if titles := [line for line, cells in islice(rows, start) if "".join(cells).strip()]:
        notes.append(f"Skipped {line_list(titles)}, above the header.")
    headers = [cell.strip() for cell in next(rows)[1]]
    if len(headers) > MAX_COLUMNS:
        raise InputError(f"{path}: has more than {MAX_COLUMNS:,} columns. Remove unused ones.")
    columns, lines, widths = _gather(rows, len(headers), str(path))
    table = Table(str(path), headers, columns, lines, reading.separator, notes, Faults(str(path)))
    return _tidy(table, widths)


def _locate(
    candidates: list[Reading], header: Header, name: str, has_options: bool
) -> tuple[Reading, int]:
    """The reading that has the header, and the number of rows above it."""
    found: list[tuple[int, int, Reading]] = []
    seen: list[list[str]] = []
    failures: list[InputError] = []
    for reading in candidates:
        head: list[list[str]] = []
        try:
            for _, cells in islice(reading.rows(), HEADER_SEARCH_ROWS):
                head.append([cell.strip() for cell in cells[: MAX_COLUMNS + 1]])
        except InputError as error:
            if reading.sheet is not None:
                raise
            failures.append(error)  # Quotes look broken under the wrong separator.
        scores = [header.score(cells) for cells in head]
        if any(scores):
            found.append((max(scores), scores.index(max(scores)), reading))
        seen += head
    if not found:
        likeliest = max(seen, key=_header_likeness, default=[])
        if failures and sum(map(bool, likeliest)) < 2:
            raise failures[0]
        raise InputError(f"{name}: {header.missing(likeliest)}")
    found = [each for each in found if not each[2].hidden] or found
    if len(found) > 1 and found[0][2].sheet is not None:
        remedy = f"Choose one with {setting('sheet', 'NAME')}" if has_options else "Keep one"
        raise InputError(
            f"{name}: the sheets {listed(str(each[2].sheet) for each in found)} each hold such a "
            f"table. {remedy}."
        )
    _, start, reading = max(found, key=lambda each: each[0])
    return reading, start


def _header_likeness(cells: list[str]) -> int:
    return sum(cell[:1].isalpha() for cell in cells)


def _gather(rows: Iterator[Row], width: int, name: str) -> tuple[list[Cells], Ints, Ints]:
    """Columns, line numbers, and each row's cell count: negative if it has text past `width`."""
    blocks: list[Cells] = [np.empty((0, width), dtype=StringDType())]
    lines: list[Ints] = [np.empty(0, dtype=np.int64)]
    widths = lines.copy()
    count, most = 0, min(MAX_LOANS, MAX_CELLS // width)
    while True:
        # One flat list: lists of rows would keep the garbage collector busy.
        flat: list[str] = []
        starts, sizes = [], []
        for line, cells in islice(rows, _CHUNK_CELLS // width):
            size = len(cells)
            if size != width:
                size *= -1 if "".join(cells[width:]).strip() else 1
            flat += cells if size == width else (cells + [""] * width)[:width]
            starts.append(line)
            sizes.append(size)
        if not flat:
            break
        block = np.array(list(map(str.strip, flat)), dtype=StringDType()).reshape(-1, width)
        filled = block.astype(bool).any(axis=1) | (np.array(sizes) < 0)
        blocks.append(block if filled.all() else block[filled])
        lines.append(np.array(starts)[filled])
        widths.append(np.array(sizes)[filled])
        count += len(lines[-1])
        if count > most:
            raise InputError(f"{name}: has more than {most:,} rows. Pool the smallest loans.")
    columns = [np.concatenate([block[:, index] for block in blocks]) for index in range(width)]
    return columns, np.concatenate(lines), np.concatenate(widths)


def _tidy(table: Table, widths: Ints) -> Table:
    """Drop remarks under the table and empty nameless columns; record rows of the wrong length."""
    remarks = _remarks(table, widths)
    table, widths = table.without(remarks, "the remark"), widths[~remarks]
    if not len(table):
        raise InputError(f"{table.name}: has a header and no rows. Export it again.")
    named = max(index for index, header in enumerate(table.headers) if header) + 1
    usual = np.bincount(np.abs(widths)).argmax()
    # One cell too many or too few moves the others into the wrong columns.
    ragged = (widths < named) | ((widths > len(table.headers)) & (widths != usual))
    if 0 < widths[-1] < named and any(is_total(column[-1]) for column in table.columns):
        ragged[-1] = False
    table.faults.add_rows(
        table.lines,
        np.flatnonzero(ragged),
        None,
        lambda row: (
            f"the header has {named} cells and this row {abs(widths[row])}. Give each column one, "
            f"and put quotes around a cell that contains {shown(table.separator or '')}."
        ),
    )
    if ragged.all():
        table.faults.raise_if_any()
    if ragged.any():
        table = table.without(ragged, "bad rows")
    used = [i for i, column in enumerate(table.columns) if table.headers[i] or (column != "").any()]
    return replace(
        table,
        headers=[table.headers[index] or f"column {index + 1}" for index in used],
        columns=[table.columns[index] for index in used],
    )


def _remarks(table: Table, widths: Ints) -> NDArray[np.bool_]:
    """Closing rows of one cell of prose. A mere name may be a loan whose numbers are missing."""
    remarks = np.zeros(len(table), dtype=bool)
    for row in range(len(table) - 1, max(len(table) - HEADER_SEARCH_ROWS, 0), -1):
        texts = [column[row] for column in table.columns if column[row]]
        if len(texts) != 1:
            break
        set_apart = table.lines[row] > table.lines[row - 1] + 1
        words = len(texts[0].split())
        is_prose = words > 5 or (words > 1 and (widths[row] == 1 or ":" in texts[0]))
        if _REMARK.match(texts[0]) or (set_apart and is_prose):
            remarks[row:] = True
    return remarks
