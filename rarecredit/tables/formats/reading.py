"""What every file format turns into: rows of text."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

Row = tuple[int, list[str]]  # The line on which it starts, and its cells.

MAX_COLUMNS = 2_500
ROW_NAME = "row name"  # The header of a column of names that has none, such as an index.
UNCALCULATED = "#UNCALCULATED!"  # Stands for a formula that has no stored result.

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Reading:
    """One way to get rows from a file: with one separator, or from one sheet.

    `rows` starts afresh at each call. It adds to `notes` what it assumes, and to `merged`, by
    column, the lines whose cell it copied from a merged cell above. `separator` is None where the
    file stores numbers as numbers. `quotes_first_cells` is whether text rows start with a quote.
    One that is `hidden` is tried only if no other serves.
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


def stored_number(text: str) -> str:
    """A stored 1.234 is certain, and an extra zero keeps it from being taken for 1234."""
    return f"{text}0" if text[-4:-3] == "." and _LIKE_THOUSANDS.fullmatch(text) else text
