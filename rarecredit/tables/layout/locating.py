"""Find the header in a file: its sheet or separator, and its row."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice
from typing import NamedTuple

from rarecredit.errors import Fault, InputError
from rarecredit.tables.faults import Parts, listed, shown
from rarecredit.tables.formats.reading import MAX_COLUMNS, Reading, Row
from rarecredit.tables.layout.surroundings import looks_like_data
from rarecredit.tables.numbers.notation import is_number

HEADER_SEARCH_ROWS = 100


@dataclass(frozen=True)
class Header:
    """How to know the header row: `score` is 0 for any other row, and higher for a surer one.

    `missing` words the refusal, given the row that `likeness` ranks highest. `if_absent` is the
    advice for a file that seems to have no header, and `is_absent` the user's word that it has
    none. A header that `may_recur` starts another table when it does.
    """

    score: Callable[[list[str]], int]
    missing: Callable[[list[str]], Fault | str]
    likeness: Callable[[list[str]], int] = lambda cells: 0
    if_absent: Parts = ()
    is_absent: bool = False
    may_recur: bool = False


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
            for _, cells in islice(reading.rows(), 1 if header.is_absent else HEADER_SEARCH_ROWS):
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


def numbered(candidates: list[Reading]) -> list[Reading]:
    """For a file without a header: its readings under the header 1, 2, and so on.

    Of several separators, the one counts that gives most rows the most cells.
    """

    def width(reading: Reading) -> int:
        widths = [len(cells) for _, cells in islice(reading.rows(), HEADER_SEARCH_ROWS) if cells]
        return max(widths, key=widths.count, default=0)

    def rank(reading: Reading) -> tuple[bool, bool, int]:
        with suppress(InputError):
            # Commas and spaces also stand within cells, as the other separators hardly do.
            return (cells := width(reading)) > 1, reading.separator not in (",", " "), cells
        return False, False, 0

    def rows(reading: Reading) -> Iterator[Row]:
        usual = width(reading)

        def is_title(row: Row) -> bool:
            filled = [cell for cell in row[1] if cell.strip()]
            is_short = len(row[1]) < usual or len(filled) < min(usual, 2)
            if is_short and not any(map(is_number, filled)):
                note = f"Skipped line {row[0]}, above the table."
                reading.notes.extend([note] if filled and note not in reading.notes else [])
                return True
            return False

        yield 0, [str(number + 1) for number in range(usual)]
        yield from dropwhile(is_title, reading.rows())

    if candidates and candidates[0].separator is not None:
        candidates = [max(candidates, key=rank)]
    return [replace(reading, rows=partial(rows, reading)) for reading in candidates]


def _no_header(
    seen: list[tuple[list[str], Reading]], failures: list[InputError], header: Header, name: str
) -> InputError:
    def likeness(row: tuple[list[str], Reading]) -> tuple[int, int, int]:
        words = sum(cell[:1].isalpha() for cell in row[0])
        return header.likeness(row[0]) if words > 1 else 0, words, len(row[0])

    cells, reading = max(seen, key=likeness, default=([], None))
    if failures and sum(map(bool, cells)) < 2:
        return failures[0]
    place = f"{name}: "
    if reading and reading.sheet is not None:
        place += f"the sheet {shown(reading.sheet)} "
    rows = [row for row, own in seen if own is reading and len(row) == len(cells)]
    if header.if_absent and not header.is_absent and rows and looks_like_data(rows[0], rows[1:]):
        first = f"seems to have no header, for it starts with {listed(rows[0])}. Add one; or "
        return InputError.of("missing_column", place, first, *header.if_absent, ".")
    said = header.missing(cells)
    fault = said if isinstance(said, Fault) else Fault("missing_column", (said,))
    return InputError.of(fault.code, place, *fault.parts)
