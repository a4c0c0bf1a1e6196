"""What stands in a file beside its table: row names, remarks, and other tables."""

import re
from collections.abc import Callable, Iterator
from itertools import groupby, islice

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.errors import Fault
from rarecredit.tables.column import Column, Mask
from rarecredit.tables.formats.reading import Reading, Row
from rarecredit.tables.layout.headers import header_key, is_identifier
from rarecredit.tables.numbers.notation import is_number

_REMARK = re.compile(r"```|(source|notes?) ?:|(generated|exported) ", re.IGNORECASE)
_MOST_REMARKS = 100
_ROWS_COMPARED = 20
_YEAR = re.compile(r"(?:19|20)\d\d")


def has_row_names(headers: list[str], rows: list[list[str]], reading: Reading) -> bool:
    """Whether each row starts with a name that has no header, as R writes a table.

    A lost header, or commas within numbers, also make rows a cell too long, so more must agree.
    """
    rows = [cells for cells in rows if any(cells)]
    if {len(cells) for cells in rows} != {len(headers) + 1} or not any(row[-1] for row in rows):
        return False
    names = [cells[0] for cells in rows]
    counted = any(names == [str(start + row) for row in range(len(rows))] for start in (0, 1))
    if len(names) > 1 and len(set(names)) == len(names) and set(names) <= set(headers):
        return True  # A matrix, whose rows are named like its columns.
    may_be_ids = is_identifier(headers[0])
    if reading.quotes_first_cells:
        return len(set(names)) == len(names) and (not may_be_ids or all(map(str.isdigit, names)))
    # Two amounts such as 1,100 and 2,200 may start the rows by chance, but hardly three.
    return counted and not may_be_ids and (reading.separator != "," or len(rows) > 2)


def looks_like_data(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row has a number wherever the rows below have, and they are no years or counts."""
    numeric = [
        cell
        for cell, *column in zip(cells, *below[:_ROWS_COMPARED], strict=False)
        if cell and any(column) and all(map(is_number, filter(None, column)))
    ]
    if not below or not numeric or not all(map(is_number, numeric)):
        return False
    counts = any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))
    return not counts and not all(map(_YEAR.fullmatch, numeric))


def upper_headers(headers: list[str], line_above: list[str]) -> dict[str, str]:
    """By header, the first line of a header of two lines. A lone first cell is a title."""
    upper = [cell.strip() for cell in line_above]
    if not any(upper[1:]):
        return {}
    return {header: cell for header, cell in zip(headers, upper, strict=False) if header and cell}


def first_table(
    header: list[str], rows: Iterator[Row], warnings: list[Fault], name: str
) -> Iterator[Row]:
    """The rows up to another table of the same kind, of which a warning tells.

    That starts where the header recurs, or where a gap or a title is followed by a row's label
    for the second time.
    """
    labels: set[str] = set()
    between: list[Row] = []
    for line, cells in rows:
        filled = [cell.strip() for cell in cells if cell.strip()]
        if not any(map(is_number, filled)) and len(filled) < 2:
            between.append((line, cells))
            continue
        shared = sum(bool(one) and one == other for one, other in zip(header, cells, strict=False))
        recurs = shared > max(len(filled) / 2, 2)
        if labels and (recurs or (between and filled[0] in labels and not is_number(filled[0]))):
            said = (
                f"{name}: a second table starts on line {line}, and only the first was read. If "
                "you mean another, save it in a file of its own."
            )
            warnings.append(Fault("second_table", (said,)))
            return
        labels.add(filled[0])
        yield from (*between, (line, cells))
        between = []
    yield from between


def side_columns(
    headers: list[str], columns: list[Column], score: Callable[[list[str]], int]
) -> list[int]:
    """The columns of other tables, which an empty column parts from the one that `score` seeks.

    A part that merely stands apart stays. Another table adds nothing that is sought, and either
    runs on where this one is empty or repeats a header of it.
    """
    runs = groupby(range(len(headers)), lambda i: bool(headers[i] or (columns[i] != "").any()))
    blocks = [list(indices) for is_filled, indices in runs if is_filled]
    if len(blocks) < 2:
        return []

    def named(block: list[int]) -> list[str]:
        return [headers[index] for index in block]

    def filled(block: list[int]) -> Mask:
        return np.asarray(np.any([columns[index] != "" for index in block], axis=0))

    main = max(blocks, key=lambda block: (score(named(block)), filled(block).sum()))
    keys = set(map(header_key, named(main))) - {""}
    rows = filled(main)
    best = score(named(main))
    side = []
    for block in blocks:
        if best and block is not main and not score(named(block)) and (filled(block) != rows).any():
            repeats = not keys.isdisjoint(map(header_key, named(block)))
            if repeats or ((filled(block) & ~rows).any() and score(named(main + block)) <= best):
                side += block
    return side


def remarks(columns: list[Column], lines: Ints, widths: Ints) -> Mask:
    """Closing rows of one cell of prose. A mere name may be a row whose numbers are missing."""
    found = np.zeros(len(lines), dtype=bool)
    for row in range(len(lines) - 1, max(len(lines) - _MOST_REMARKS, 0), -1):
        texts = list(islice(filter(None, (column[row] for column in columns)), 2))
        if len(texts) != 1:
            break
        set_apart = lines[row] > lines[row - 1] + 1
        words = len(texts[0].split())
        is_prose = words > 5 or (words > 1 and (widths[row] == 1 or ":" in texts[0]))
        if _REMARK.match(texts[0]) or (set_apart and is_prose):
            found[row:] = True
    return found
