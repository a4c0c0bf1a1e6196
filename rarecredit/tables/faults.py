"""Wording what is wrong with a file: every bad cell in one message."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rarecredit.arrays import Ints
from rarecredit.errors import Fault, InputError, Key, suggest

Parts = tuple[str | Key, ...]

_FAULTS_LISTED = 25
_MOST_COMPARED = 2_000  # Finding the nearest of a million words would take minutes.


def shown(text: str, width: int = 40) -> str:
    """A cell in quotes, shortened, and with no character that a terminal would act on."""
    short = text if len(text) <= width else f"{text[: width - 3]}..."
    return "'" + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short) + "'"


def listed(texts: Iterable[str], most: int = 12) -> str:
    """The first few texts, each in quotes."""
    items = list(texts)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shown, items[:most])) + more


def nearest(cell: str, cells: Iterable[str]) -> str:
    """`suggest`, for a file's own text."""
    known = [shown(each)[1:-1] for each, _ in zip(cells, range(_MOST_COMPARED), strict=False)]
    return suggest(cell[:100], filter(None, known))


def line_list(lines: Iterable[int], word: str = "line") -> str:
    """'line 3', or 'lines 3, 8, 9'."""
    numbers = [str(line) for line in lines]
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"{word}{'s' if len(numbers) > 1 else ''} {', '.join(numbers[:8])}{more}"


def column_key(ours: str, theirs: str = "NAME") -> Key:
    """The option that says which column is `ours`. An empty name leaves it unused."""
    return Key("columns", theirs, ours)


@dataclass
class Faults:
    """Collects the faults of the file `name`, so that one attempt shows them all."""

    name: str
    row_word: str = "line"
    _found: list[tuple[int, Fault]] = field(default_factory=list)
    _count: int = 0

    def __len__(self) -> int:
        return self._count

    def add(self, line: int, column: str | None, *parts: str | Key, code: str = "bad_cell") -> None:
        place = f"{self.row_word} {line}" + ("" if column is None else f", column {shown(column)}")
        self._count += 1
        self._found.append((line, Fault(code, (f"{self.name}: {place}: ", *parts))))
        if len(self._found) > 4 * _FAULTS_LISTED:
            self._found = self._first()

    def add_rows(
        self,
        lines: Ints,
        rows: Ints,
        column: str | None,
        message: Callable[[int], str | Parts],
        code: str = "bad_cell",
    ) -> None:
        """One fault for each of `rows`, which index `lines` and rise."""
        for row in rows[:_FAULTS_LISTED].tolist():
            said = message(row)
            parts = (said,) if isinstance(said, str) else said
            self.add(int(lines[row]), column, *parts, code=code)
        self._count += max(len(rows) - _FAULTS_LISTED, 0)

    def listing(self) -> list[Fault]:
        """The first few by line, and a count of the rest."""
        faults = [fault for _, fault in self._first()]
        if more := self._count - len(faults):
            faults.append(Fault("more_faults", (f"{self.name}: and {more:,} more faults.",)))
        return faults

    def raise_if_any(self) -> None:
        if self._count:
            raise InputError.listing(self.listing())

    def _first(self) -> list[tuple[int, Fault]]:
        return sorted(self._found, key=lambda found: found[0])[:_FAULTS_LISTED]
