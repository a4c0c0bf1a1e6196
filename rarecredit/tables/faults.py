"""Wording what is wrong with a file: every bad cell in one message, and the option that helps."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rarecredit.arrays import Ints
from rarecredit.errors import InputError

_FAULTS_LISTED = 25


def shown(text: str, width: int = 40) -> str:
    """A cell in quotes, shortened, and with no character that a terminal would act on."""
    short = text if len(text) <= width else f"{text[: width - 3]}..."
    return "'" + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short) + "'"


def listed(texts: Iterable[str], most: int = 12) -> str:
    """The first few texts, each in quotes."""
    items = list(texts)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shown, items[:most])) + more


def line_list(lines: Iterable[int]) -> str:
    """'line 3', or 'lines 3, 8, 9'."""
    numbers = [str(line) for line in lines]
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(numbers[:8])}{more}"


def setting(key: str, value: str) -> str:
    """A reading option, as a flag and as a config key."""
    in_yaml = f'"{value}"' if value in {",", "."} else value
    return f"--{key.replace('_', '-')} {value} (in a config, {key}: {in_yaml})"


def entry(key: str, name: str, value: str) -> str:
    """One entry of the mapping `columns` or `units`, as a flag and as a config key."""
    return f"--{key[:-1]} {name}={value} (in a config, {key}: {{{name}: {value or 'null'}}})"


@dataclass
class Faults:
    """Collects the faults of the file `name`, so that one attempt shows them all."""

    name: str
    _found: list[tuple[int, str]] = field(default_factory=list)
    _count: int = 0

    def add(self, line: int, column: str | None, message: str) -> None:
        place = f"line {line}" + ("" if column is None else f", column {shown(column)}")
        self._count += 1
        self._found.append((line, f"{self.name}: {place}: {message}"))
        if len(self._found) > 4 * _FAULTS_LISTED:
            self._found = sorted(self._found, key=lambda fault: fault[0])[:_FAULTS_LISTED]

    def add_rows(
        self, lines: Ints, rows: Ints, column: str | None, message: Callable[[int], str]
    ) -> None:
        """One fault for each of `rows`, which index `lines` and rise."""
        for row in rows[:_FAULTS_LISTED].tolist():
            self.add(int(lines[row]), column, message(row))
        self._count += max(len(rows) - _FAULTS_LISTED, 0)

    def raise_if_any(self) -> None:
        if not self._count:
            return
        first = sorted(self._found, key=lambda fault: fault[0])[:_FAULTS_LISTED]
        messages = [message for _, message in first]
        if self._count > len(first):
            messages.append(f"{self.name}: and {self._count - len(first):,} more faults.")
        raise InputError("\n".join(messages))
