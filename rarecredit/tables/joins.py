"""Look up the rows of one table in another, and select rows by their labels."""

from collections.abc import Iterable, Sequence
from itertools import count, repeat
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.errors import InputError, Key
from rarecredit.tables.faults import listed, nearest, shown
from rarecredit.tables.labels import lookup_key, refuse_formula_errors
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.numbers.notation import is_number, parse
from rarecredit.tables.table import Table


class Match(NamedTuple):
    """Each label's row, or -1; and the labels that found theirs only under another spelling."""

    rows: Ints
    respelt: dict[str, str]


class Index:
    """The rows of a table by the labels in one column. A repeated label has its first row."""

    def __init__(self, table: Table, column: int) -> None:
        self._table = table
        self._column = column
        self.rows: dict[str, int] = {}
        labels = table.columns[column].tolist()
        self._first = np.fromiter(map(self.rows.setdefault, labels, count()), np.int64)
        self.rows.pop("", None)

    def match(self, labels: Sequence[str]) -> Match:
        """Case and spacing may differ, unless they alone tell two of the table's rows apart."""
        rows = np.fromiter(map(self.rows.get, labels, repeat(-1)), np.int64)
        if (rows >= 0).all():
            return Match(rows, {})
        similar: dict[str, str | None] = {}
        for label in self.rows:
            key = lookup_key(label)
            similar[key] = None if key in similar else label
        unmatched = np.flatnonzero(rows < 0)
        lacking = [labels[row] for row in unmatched.tolist()]
        respelt = {
            label: usual
            for label in dict.fromkeys(lacking)
            if (usual := similar.get(lookup_key(label)))
        }
        rows[unmatched] = [self.rows.get(respelt.get(label, ""), -1) for label in lacking]
        return Match(rows, respelt)

    def check_repeats(self, used: Ints, columns: Iterable[int]) -> None:
        """A label that is used may be repeated only with the same values in these columns."""
        table = self._table
        first = self._first
        labels = self._table.columns[self._column]
        repeats = np.flatnonzero((first != np.arange(len(table))) & (labels != ""))
        if not repeats.size:
            return
        needed = repeats[np.isin(first[repeats], used)]
        differs: dict[int, str] = {}
        for column in columns:
            cells = table.columns[column]
            for row in needed[cells[needed] != cells[first[needed]]].tolist():
                if not _same_number(cells[row], cells[first[row]]):
                    differs.setdefault(row, table.headers[column])
        table.faults.add_rows(
            table.lines,
            np.array(sorted(differs), dtype=np.int64),
            table.headers[self._column],
            lambda row: (
                f"{shown(labels[row])} is also on {table.place(first[row])}, with another "
                f"{shown(differs[row])}. Keep one."
            ),
            "repeated_key",
        )
        table.notes.append(
            "Keys that are repeated, but agree or are not needed: "
            f"{listed(dict.fromkeys(labels[repeats].tolist()))}."
        )


def _same_number(one: str, other: str) -> bool:
    return is_number(one) and np.array_equal(parse(one)[:2], parse(other)[:2], equal_nan=True)


def selected(table: Table, column: int, wanted: Sequence[str]) -> Mask:
    """The rows that have one of these labels, each of which the column must have somewhere."""
    labels, places = table.columns[column].encoded()
    present = dict.fromkeys(table.whole.columns[column].encoded()[0] if table.whole else labels)
    refuse_formula_errors(table, column)
    spellings: dict[str, list[str]] = {}
    for label in present:
        spellings.setdefault(lookup_key(label), []).append(label)
    kept = set()
    for label in wanted:
        if lookup_key(label) not in spellings:
            header = table.headers[column]
            raise InputError.of(
                "no_rows",
                f"{table.name}: no row has {shown(label)} in the column {shown(header)}, as ",
                Key("where"),
                f" asks. {nearest(label, present)}",
            )
        kept.update(spellings[lookup_key(label)])
    if others := sorted(kept - set(wanted)):
        header = table.headers[column]
        table.notes.append(f"In column {shown(header)}, {listed(others)} also counted as wanted.")
    return np.array([label in kept for label in labels], dtype=bool).take(places)
