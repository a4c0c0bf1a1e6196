"""A file's table as columns of text, without what stands around it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError

from rarecredit.arrays import Ints
from rarecredit.cores import in_threads
from rarecredit.errors import Fault, InputError, Key, suggest
from rarecredit.options import Options
from rarecredit.tables.column import Column, Mask
from rarecredit.tables.faults import Faults, Parts, line_list, listed, shown
from rarecredit.tables.formats.detection import readings
from rarecredit.tables.formats.reading import (
    MAX_COLUMNS,
    ROW_NAME,
    UNCALCULATED,
    Block,
    Reading,
    Row,
    blocks_of,
)
from rarecredit.tables.formats.storage import split_sheet, within_memory
from rarecredit.tables.formats.text import Encoding
from rarecredit.tables.layout import surroundings
from rarecredit.tables.layout.locating import HEADER_SEARCH_ROWS, Header, locate, numbered
from rarecredit.tables.layout.total_words import is_total
from rarecredit.wording import Routine

MAX_ROWS = 5_000_000
MAX_CELLS = 250_000_000


class TableFile(Options):
    """A file that holds a table, and what settles an ambiguous one."""

    file: str = Field(min_length=1, description="A CSV, JSON or Parquet file, or a workbook")
    columns: dict[str, str | None] = Field(
        default_factory=dict, description="Our column names to the file's; null leaves one unused"
    )
    sheet: str | int | None = Field(default=None, description="The workbook's sheet, by name")
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1251")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, for numbers such as 1.234 that read two ways"
    )
    similar_labels: Literal["merge", "keep"] | None = Field(
        default=None, description="Whether labels that differ only in case or spacing are one label"
    )

    @property
    def in_memory(self) -> Reading | None:
        """The rows, if they come from no file. `file` then only names them."""
        return None

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """These options, or an `InputError` that names the bad one."""
        for key in options.keys() - cls.model_fields.keys():
            hint = suggest(key, cls.model_fields)
            raise InputError.of("unknown_key", f"{shown(key)} is no reading option. {hint}")
        try:
            return cls(**options)
        except ValidationError as error:
            first = error.errors()[0]
            inner = (
                f"{first['loc'][-1]}: " if first["type"] in {"missing", "extra_forbidden"} else ""
            )
            place = Key(str(first["loc"][0]))
            raise InputError.of("bad_value", place, f": {inner}{first['msg']}.") from None


@dataclass(frozen=True)
class Table:
    """Trimmed text, column by column. `separator` is None where numbers are stored as such.

    `merged` holds, by column, the lines whose cell is merged with the one above. `whole` is the
    table that these rows were selected from, whose other rows still show how it writes numbers.
    `above` has, by header, what the line above adds to it. `acted` collects the options that
    changed how the table was read, and `warnings` the signs that it was misread.
    """

    name: str
    headers: list[str]
    columns: list[Column]
    lines: Ints
    separator: str | None
    notes: list[str]
    faults: Faults
    merged: Mapping[int, list[int]] = field(default_factory=dict)
    whole: "Table | None" = None
    above: Mapping[str, str] = field(default_factory=dict)
    acted: set[str] = field(default_factory=set)
    warnings: list[Fault] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, columns: Mapping[str, list[str]]) -> "Table":
        """A table that comes from no file."""
        try:
            cells = list(map(Column.of, columns.values()))
        except UnicodeEncodeError as error:  # A terminal in another encoding may pass such text.
            said = f"{name}: {shown(error.object)} is not UTF-8 text. Type it again."
            raise InputError.of("bad_encoding", said) from None
        lines = np.arange(1, len(cells[0]) + 1)
        return cls(name, list(columns), cells, lines, None, [], Faults(name, "entry"))

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """'line 7'."""
        return f"{self.faults.row_word} {self.lines[row]}"

    def without(self, rows: Mask, what: str) -> "Table":
        """Leave out rows that are no data, with a note that says what they were."""
        if not rows.any():
            return self
        places = line_list(self.lines[rows].tolist(), self.faults.row_word)
        self.notes.append(f"Skipped {what} on {places}.")
        return self._rows(~rows)

    def select(self, rows: Mask) -> "Table":
        """Keep the rows that are wanted."""
        return self if rows.all() else replace(self._rows(rows), whole=self.whole or self)

    def _rows(self, kept: Mask) -> "Table":
        columns = in_threads(lambda column: column[kept], self.columns, rows=len(self))
        return replace(self, columns=list(columns), lines=self.lines[kept])

    def fault(self, column: int, rows: Mask, *parts: str | Key, code: str = "bad_cell") -> None:
        """Record bad cells. `{cell}` in the message stands for each one's text."""

        def message(row: int) -> Parts:
            cell = shown(self.columns[column][row])
            return tuple(p.replace("{cell}", cell) if isinstance(p, str) else p for p in parts)

        self.faults.add_rows(self.lines, np.flatnonzero(rows), self.headers[column], message, code)

    def refuse_uncalculated(self, column: int) -> None:
        self.fault(
            column,
            self.columns[column] == UNCALCULATED,
            "is a formula with no stored result. Open the workbook in a spreadsheet, recalculate "
            "it (Ctrl+Shift+F9 in LibreOffice) and save it.",
            code="uncalculated",
        )


def read_table(
    path: Path, header: Header, options: TableFile | None = None, *, is_secondary: bool = False
) -> Table:
    """The one table in the file that has such a header. Bad rows are left in its `faults`.

    A secondary file borrows its `options` from another, so advice does not name them.
    """
    sheet = None if options is None or options.sheet is None else str(options.sheet)
    encoding = None if options is None else Encoding(options.encoding, is_secondary)
    remedy: Parts = ("Choose one with ", Key("sheet", "NAME"))
    if options is None or is_secondary:
        remedy = (f"Name one after the file, as in {path.name}#NAME",)
    with within_memory(path):
        held = options.in_memory if options else None
        candidates = [held] if held else readings(path, sheet, encoding)
        if header.is_absent:
            candidates = numbered(candidates)
        reading, rows_above, _ = locate(candidates, header, str(path), remedy)
        name = str(path)
        if reading.sheet is not None and is_secondary:
            name = f"{split_sheet(path)[0]}#{reading.sheet}"
        elif reading.sheet is not None and len(candidates) > 1:
            reading.notes.append(Routine(f"Read the sheet {shown(reading.sheet)}."))
        return _table(reading, rows_above, header, name)


def _table(reading: Reading, rows_above: int, header: Header, name: str) -> Table:
    rows = reading.rows()
    titles = [(line, cells) for line, cells in islice(rows, rows_above) if "".join(cells).strip()]
    notes: list[str] = []
    if titles:
        skipped = line_list(line for line, _ in titles)
        notes.append(Routine(f"Skipped {skipped}, above the header."))
    header_line, written = next(rows)
    headers = [cell.strip() for cell in written]
    line_above = [cells for line, cells in titles if line == header_line - 1]
    above = surroundings.upper_headers(headers, line_above[0]) if line_above else {}
    if len(headers) > MAX_COLUMNS:
        raise InputError.of(
            "too_large", f"{name}: has more than {MAX_COLUMNS:,} columns. Remove unused ones."
        )
    first = list(islice(rows, HEADER_SEARCH_ROWS))
    notes = [*reading.notes, *notes]  # The reading adds to its own as it goes.
    if surroundings.has_row_names(headers, [cells for _, cells in first], reading):
        headers.insert(0, ROW_NAME)
        notes.append("Each row starts with a name that has no header, as R writes a table.")
    faults = Faults(name, reading.row_word)
    no_lines = np.empty(0, np.int64)
    empty = Table(name, headers, [], no_lines, reading.separator, notes, faults, reading.merged)
    empty = replace(empty, above=above, acted={"encoding"} if reading.obeys_encoding else set())
    body: Iterator[Row] = chain(first, rows)
    if header.may_recur:
        body = surroundings.first_table(written, body, empty.warnings, name)
    blocks = blocks_of(body, len(headers))
    if reading.blocks and first and not header.may_recur:
        blocks = reading.blocks(first[0][0], len(headers))
    table, widths = _gather(blocks, empty)
    table, widths = _without_side_tables(table, widths, header)
    return _tidy(table, widths)


def _gather(blocks: Iterator[Block], empty: Table) -> tuple[Table, Ints]:
    """The table with the rows that are not blank, and their `Block.widths`."""
    most = min(MAX_ROWS, MAX_CELLS // len(empty.headers))
    kept = []
    count = 0
    for block in map(_without_blank_rows, blocks):
        kept.append(block)
        count += len(block.lines)
        if count > most:
            said = f"{empty.name}: has more than {most:,} rows. Merge some."
            raise InputError.of("too_large", said)
    if not kept:
        return replace(empty, columns=[Column.of([]) for _ in empty.headers]), empty.lines
    if len(kept) == 1:
        return replace(empty, columns=kept[0].columns, lines=kept[0].lines), kept[0].widths
    columns, lines, widths = zip(*kept, strict=True)
    joined = list(map(Column.joined, zip(*columns, strict=True)))
    return replace(empty, columns=joined, lines=np.concatenate(lines)), np.concatenate(widths)


def _without_blank_rows(block: Block) -> Block:
    filled = block.widths < 0
    for column in block.columns:
        filled |= column != ""
        if filled.all():
            return block
    columns = [column[filled] for column in block.columns]
    return Block(columns, block.lines[filled], block.widths[filled])


def _without_side_tables(table: Table, widths: Ints, header: Header) -> tuple[Table, Ints]:
    side = surroundings.side_columns(table.headers, table.columns, header.score)
    if not side:
        return table, widths
    names = listed(table.headers[index] or f"column {index + 1}" for index in side)
    table.notes.append(f"Skipped what stands beside the table: {names}.")
    for index in side:
        table.headers[index] = ""
        table.columns[index] = Column.of([""] * len(table))
    filled = np.any([column != "" for column in table.columns], axis=0)
    return replace(table.select(filled), whole=None), widths[filled]


def _tidy(table: Table, widths: Ints) -> Table:
    """Drop remarks under the table and empty nameless columns; record rows of the wrong length."""
    remarks = surroundings.remarks(table.columns, table.lines, widths)
    table = table.without(remarks, "the remark")
    widths = widths[: len(table)]
    if not len(table):
        raise InputError.of(
            "empty_file", f"{table.name}: has a header and no rows. Export it again."
        )
    named = max(index for index, header in enumerate(table.headers) if header) + 1
    # One cell too many or too few moves the others into the wrong columns.
    ragged = widths < named
    if (too_long := widths > len(table.headers)).any():
        ragged |= too_long & (widths != np.bincount(np.abs(widths)).argmax())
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
        "ragged_row",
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
        merged={new: table.merged[old] for new, old in enumerate(used) if old in table.merged},
    )
