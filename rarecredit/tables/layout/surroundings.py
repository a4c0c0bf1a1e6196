"""What stands in a file beside its table: row names, remarks, and other tables."""

import re
from collections.abc import Callable
from itertools import groupby

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.tables.formats.reading import Reading
from rarecredit.tables.layout.headers import header_key, is_identifier
from rarecredit.tables.numbers.column_parsing import Cells, Mask

_REMARK = re.compile(r"```|(source|notes?) ?:|(generated|exported) ", re.IGNORECASE)
_MOST_REMARKS = 100


def has_row_names(headers: list[str], rows: list[list[str]], reading: Reading) -> bool:
    """Whether each row starts with a name that has no header, as R writes a table.

    A lost header, or commas within numbers, also make rows a cell too long, so more must agree.
    """
    rows = [cells for cells in rows if any(cells)]
    if {len(cells) for cells in rows} != {len(headers) + 1} or not any(row[-1] for row in rows):
        return False
    names = [cells[0] for cells in rows]
    counted = names == [str(number + 1) for number in range(len(rows))]
    may_be_ids = is_identifier(headers[0])
    if reading.quotes_first_cells:
        return len(set(names)) == len(names) and (not may_be_ids or all(map(str.isdigit, names)))
    return counted and reading.separator != "," and not may_be_ids


def side_columns(
    headers: list[str], columns: list[Cells], score: Callable[[list[str]], int]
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
    keys, rows, best = set(map(header_key, named(main))) - {""}, filled(main), score(named(main))
    side = []
    for block in blocks:
        if best and block is not main and not score(named(block)) and (filled(block) != rows).any():
            repeats = not keys.isdisjoint(map(header_key, named(block)))
            if repeats or ((filled(block) & ~rows).any() and score(named(main + block)) <= best):
                side += block
    return side


def remarks(columns: list[Cells], lines: Ints, widths: Ints) -> Mask:
    """Closing rows of one cell of prose. A mere name may be a row whose numbers are missing."""
    found = np.zeros(len(lines), dtype=bool)
    for row in range(len(lines) - 1, max(len(lines) - _MOST_REMARKS, 0), -1):
        texts = [column[row] for column in columns if column[row]]
        if len(texts) != 1:
            break
        set_apart = lines[row] > lines[row - 1] + 1
        words = len(texts[0].split())
        is_prose = words > 5 or (words > 1 and (widths[row] == 1 or ":" in texts[0]))
        if _REMARK.match(texts[0]) or (set_apart and is_prose):
            found[row:] = True
    return found
