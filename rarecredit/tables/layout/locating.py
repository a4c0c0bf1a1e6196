"""Find the header in a file: its sheet or separator, and its row."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from rarecredit.errors import Fault, InputError
from rarecredit.tables.faults import Parts, listed, shown
from rarecredit.tables.formats.reading import MAX_COLUMNS, Reading

HEADER_SEARCH_ROWS = 100


@dataclass(frozen=True)
class Header:
    """How to know the header row: `score` is 0 for any other row, and higher for a surer one.

    `missing` words the refusal, given the row that `likeness` ranks highest.
    """

    score: Callable[[list[str]], int]
    missing: Callable[[list[str]], Fault | str]
    likeness: Callable[[list[str]], int] = lambda cells: 0


class Found(NamedTuple):
    reading: Reading
    rows_above: int
    score: int


def locate(candidates: list[Reading], header: Header, name: str, remedy: Parts) -> Found:
    """The reading that has the header. Hidden sheets are opened only if no other has it."""
    found: list[Found] = []
    seen: list[tuple[list[str], Reading]] = []
    failures: list[InputError] = []
    unread: list[str] = []
    for reading in sorted(candidates, key=lambda each: each.hidden):
        if reading.hidden and found and not found[0].reading.hidden:
            break
        head: list[list[str]] = []
        try:
            for _, cells in islice(reading.rows(), HEADER_SEARCH_ROWS):
                head.append([cell.strip() for cell in cells[: MAX_COLUMNS + 1]])
        except InputError as error:
            # Quotes look broken under the wrong separator, and a hidden sheet may hold anything.
            is_too_large = error.faults[0].code == "too_large"
            if reading.separator is None and not (reading.hidden or is_too_large):
                raise
            if reading.sheet is not None and not reading.hidden:
                unread.append(reading.sheet)
            failures.append(error)
        scores = [header.score(cells) for cells in head]
        if any(scores):
            found.append(Found(reading, scores.index(max(scores)), max(scores)))
        seen += [(cells, reading) for cells in head]
    if not found:
        raise failures[0] if unread else _no_header(seen, failures, header, name)
    if unread:
        found[0].reading.notes.append(f"Sheets too large to search: {listed(unread)}.")
    if len(found) > 1 and found[0].reading.sheet is not None:
        sheets = listed(str(each.reading.sheet) for each in found)
        said = f"{name}: the sheets {sheets} each hold such a table. "
        raise InputError.of("ambiguous_sheet", said, *remedy, ".")
    return max(found, key=lambda each: each.score)


def _no_header(
    seen: list[tuple[list[str], Reading]], failures: list[InputError], header: Header, name: str
) -> InputError:
    def likeness(row: tuple[list[str], Reading]) -> tuple[int, int]:
        words = sum(cell[:1].isalpha() for cell in row[0])
        return header.likeness(row[0]) if words > 1 else 0, words

    cells, reading = max(seen, key=likeness, default=([], None))
    if failures and sum(map(bool, cells)) < 2:
        return failures[0]
    place = f"{name}: "
    if reading and reading.sheet is not None:
        place += f"the sheet {shown(reading.sheet)} "
    said = header.missing(cells)
    fault = said if isinstance(said, Fault) else Fault("missing_column", (said,))
    return InputError.of(fault.code, place, *fault.parts)
