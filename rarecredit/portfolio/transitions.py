"""A matrix of rating transitions, and reading one as people save it."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rarecredit.arrays import Floats
from rarecredit.errors import InputError
from rarecredit.options import Options
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.labels import label_key
from rarecredit.tables.layout.headers import header_key
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import Table, read_table

_DEFAULT = {"d", "def", "default", "defaulted", "sd/d", "d/sd"}
_WITHDRAWN = {"nr", "n_r", "wr", "wd", "withdrawn", "not_rated", "unrated", "withdrawn_rating"}
# A sign as S&P and Fitch write it, a digit as Moody's does, or a word as DBRS does.
_NOTCH = re.compile(r"(\w+?) ?[-+\u2212\u2013]|([ABC]a{0,2})[123]|(\w+) ?\((?:high|low)\)", re.I)
_LOWEST_GRADES = re.compile(r"CCC ?[/_\u2013-] ?C|Caa ?[/_\u2013-] ?C", re.IGNORECASE)
_AGENCY_SCALES = (
    ["aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c"],
    ["aaa", "aa", "a", "baa", "ba", "b", "caa", "ca", "c"],
)
_MOST_STATES = 200
_LEAST_ROUNDING, _MOST_ROUNDING = 0.002, 0.02  # by which a row may miss 1

_Share = Annotated[float, Field(ge=0, le=1)]


def is_default(label: str, grades: Iterable[str] = ()) -> bool:
    """D is no default on a scale that has it among its `grades`."""
    return header_key(label) in _DEFAULT and label_key(label) not in map(label_key, grades)


def _is_withdrawn(label: str) -> bool:
    return header_key(label) in _WITHDRAWN


def without_notch(rating: str, scale: Iterable[str]) -> str:
    """BBB for BBB+, and Baa for Baa1. CCC, CC and C go to a row CCC/C, if the scale has one."""
    match = _NOTCH.fullmatch(rating)
    grade = next(filter(None, match.groups())) if match else rating
    if grade.lower() in {"ccc", "cc", "c", "caa", "ca"}:
        return next(filter(_LOWEST_GRADES.fullmatch, scale), grade)
    return grade


def find_rating(rating: str, scale: Iterable[str]) -> str | None:
    """The scale's own spelling of a rating. CCC and CCC/C stand for each other."""
    spelt = {label_key(label): label for label in scale}
    if _LOWEST_GRADES.fullmatch(rating):
        others = [*filter(_LOWEST_GRADES.fullmatch, spelt), rating[:3]]
    else:
        others = [] if _NOTCH.fullmatch(rating) else [without_notch(rating, spelt)]
    return next(filter(None, (spelt.get(label_key(each)) for each in (rating, *others))), None)


def _rounding(entries: Floats) -> float:
    """By how much a row (the last axis) can miss 1 through the digits that were left out."""
    digits = next((n for n in range(8) if np.allclose(entries, entries.round(n), 0, 1e-12)), 8)
    return float(np.clip(entries.shape[-1] * 0.5 / 10**digits, _LEAST_ROUNDING, _MOST_ROUNDING))


class TransitionMatrix(Options):
    """The chances of moving from each rating to each state within the horizon."""

    states: list[str] = Field(
        min_length=2, max_length=_MOST_STATES, description="From the best rating down to default"
    )
    rows: dict[str, list[_Share]] = Field(
        description="For each rating today, a chance of each state"
    )
    withdrawn: dict[str, _Share] = Field({}, description="The chance that a rating is withdrawn")

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if len(set(map(label_key, self.states))) < len(self.states) or not self.rows:
            raise InputError.of("bad_matrix", "needs a row, and each of its states only once.")
        for rating, row in self.rows.items():
            if rating not in self.states[:-1] or len(row) != len(self.states) or not any(row):
                said = (
                    f"the row {shown(rating)} must be a rating among the states, with "
                    "a chance of each."
                )
                raise InputError.of("bad_matrix", said)
            if self.withdrawn.get(rating) == 1:
                said = f"the row {shown(rating)} is all withdrawn. Correct it, or delete it."
                raise InputError.of("bad_matrix", said)
        for rating, gap in zip(self.rows, self._gaps, strict=True):
            if abs(gap) > _rounding(self._entries) + 1e-12:
                said = f"the row {shown(rating)} adds up to {1 - gap:.4g}. Make it add up to 1."
                raise InputError.of("bad_matrix", said)
        return self

    @property
    def _entries(self) -> Floats:
        return np.array(
            [[*row, self.withdrawn.get(rating, 0.0)] for rating, row in self.rows.items()]
        )

    @property
    def _gaps(self) -> Floats:
        return np.asarray(1 - self._entries.sum(axis=1))

    @property
    def chances(self) -> Floats:
        """(states, states). What rounding left over goes to a row's likeliest rating."""
        entries = self._entries
        entries[np.arange(len(entries)), entries[:, :-2].argmax(axis=1)] += self._gaps
        entries = np.maximum(entries, 0)
        matrix, rows = np.eye(len(self.states)), list(map(self.states.index, self.rows))
        matrix[rows] = entries[:, :-1] / (1 - entries[:, -1:])
        return matrix

    def row_of(self, rating: str, notches: bool = False) -> str | None:
        """The state that a loan's rating stands for, if the matrix says where that moves."""
        *grades, default = self.states
        if is_default(rating, grades) or label_key(rating) == label_key(default):
            return default
        found = find_rating(rating, self.rows)
        return found or (
            find_rating(without_notch(rating, self.rows), self.rows) if notches else None
        )

    def pd_of(self, rating: str) -> float | None:
        row = self.row_of(rating)
        return None if row is None else float(self.chances[self.states.index(row), -1])

    @property
    def notes(self) -> list[str]:
        notes = [f"Ratings migrate among {listed(self.states, 30)}, from the best to default."]
        if any(self.withdrawn.values()):
            notes.append(
                "The chance of a withdrawn rating is shared out in proportion over its row."
            )
        if (gap := np.abs(self._gaps).max()) > 1e-9:
            notes.append(
                f"The transition matrix's rows miss 1 by up to {gap:.2g}, through rounding. That "
                "is made up on each row's likeliest rating."
            )
        return notes


def default_column(headers: list[str]) -> int | None:
    """The default state's column, if these may be the headers of a transition matrix."""
    columns = [index for index, header in enumerate(headers) if is_default(header)]
    if len(columns) > 1:  # Beside a column Default, D is a grade.
        columns = [index for index in columns if header_key(headers[index]) != "d"]
    return columns[0] if len(columns) == 1 and sum(map(bool, headers)) > 2 else None


class Entries(NamedTuple):
    """A matrix's `table` without titles and totals; `shares` are (its rows, `columns`)."""

    table: Table
    labels: int
    columns: list[int]
    shares: Floats
    in_percent: bool

    def refuse_sums(self, low: float, high: float, rows: np.ndarray | bool = True) -> None:
        table, sums = self.table, self.shares.sum(axis=1)
        table.faults.add_rows(
            table.lines,
            np.flatnonzero(((sums < low) | (sums > high)) & rows),
            None,
            lambda row: (
                f"the row {shown(table.columns[self.labels][row])} adds up to {sums[row]:.1%}. "
                "Give transition probabilities that add up to 1, with any withdrawn ratings in a "
                "column NR."
            ),
            "bad_matrix",
        )
        table.faults.raise_if_any()


def matrix_entries(table: Table, default: int) -> Entries:
    """Its row sums tell its unit."""
    states = {label_key(header) for header in table.headers if header}
    named = [sum(label_key(cell) in states for cell in cells[:200]) for cells in table.columns]
    labels = int(np.argmax(named))
    if not named[labels] or labels == default:
        raise InputError.of(
            "bad_matrix",
            f"{table.name}: has neither a pd column nor the rows of a transition matrix. Start "
            "each row with its rating, spelt as in the header.",
        )
    columns = [
        index
        for index, header in enumerate(table.headers)
        if index != labels and not is_total(header)
        if index == default or any(map(is_number, table.columns[index][:200]))
    ]
    if len(columns) > _MOST_STATES or len(table) > 10 * _MOST_STATES:
        said = (
            f"{table.name}: is too large for a transition matrix. Give at most "
            f"{_MOST_STATES} ratings."
        )
        raise InputError.of("too_large", said)
    for index in columns:  # Published matrices leave out, or strike out, what never happens.
        table.columns[index][table.columns[index] == "-"] = ""
    table = table.without(np.all([table.columns[i] == "" for i in columns], axis=0), "the title")
    table = table.without(np.array(list(map(is_total, table.columns[labels])), bool), "the total")
    share = Quantity("fraction", 0, 100, blank=0, unit_in_header=False)
    reader = NumberReader(table, {str(index): (index, share) for index in columns})
    shares = np.column_stack([reader.read(str(index)) for index in columns])
    table.faults.raise_if_any()
    in_percent = bool(len(table) and np.median(shares.sum(axis=1)) > 10)
    if in_percent:
        shares = np.array([[float(f"{share / 100:.15g}") for share in row] for row in shares])
    return Entries(table, labels, columns, shares, in_percent)


_HEADER = Header(
    # The row of the default state names it too, but has fewer words.
    score=lambda cells: (
        sum(bool(cell) and not is_number(cell) for cell in cells)
        * (default_column(cells) is not None)
    ),
    missing=lambda cells: (
        "needs a column for each rating a year on, and one headed D or Default, but has "
        f"{listed(filter(None, cells)) or 'none'}."
    ),
)


def read_transitions(path: Path) -> dict[str, Any]:
    """The fields of a `TransitionMatrix`."""
    whole = read_table(path, _HEADER)
    default = default_column(whole.headers)
    assert default is not None
    entries = matrix_entries(whole, default)
    table, headers = entries.table, [whole.headers[index] for index in entries.columns]
    labels: list[str] = table.columns[entries.labels].tolist()
    withdrawn = np.array(list(map(_is_withdrawn, headers)))
    ratings = [h for h in headers if h != whole.headers[default] and not _is_withdrawn(h)]
    is_rating = np.array([not (is_default(r, ratings) or _is_withdrawn(r)) for r in labels], bool)
    if len(set(map(label_key, ratings)) - {""}) < len(ratings):
        said = f"{table.name}: each column of numbers needs a rating of its own, but they have "
        raise InputError.of("bad_matrix", f"{said}{listed(ratings, 30)}. Correct the header.")
    spelt = [find_rating(label, ratings) for label in labels]
    table.fault(
        entries.labels,
        is_rating & np.array([rating is None for rating in spelt], bool),
        "{cell} is not among the columns. Spell it as in the header, or delete the row.",
        code="bad_matrix",
    )
    repeats = [bool(rating) and rating in spelt[:row] for row, rating in enumerate(spelt)]
    said = "{cell} has a row already. Keep one matrix, for one horizon."
    table.fault(entries.labels, np.array(repeats, bool), said, code="bad_matrix")
    rounding = _rounding(entries.shares) + 1e-12
    entries.refuse_sums(1 - rounding, 1 + rounding, is_rating)
    by_rating = {r: row for r, row in zip(spelt, np.minimum(entries.shares, 1), strict=True) if r}
    pds = {r: row[entries.columns.index(default)] for r, row in by_rating.items()}
    states = [*_best_first(ratings, pds, table.name), whole.headers[default]]
    order = list(map(headers.index, states))
    return {
        "states": states,
        "rows": {rating: row[order].tolist() for rating, row in by_rating.items()},
        "withdrawn": {r: float(row @ withdrawn) for r, row in by_rating.items() if row @ withdrawn},
    }


def _best_first(ratings: list[str], pds: dict[str, float], name: str) -> list[str]:
    """An agency's ratings have their own order. Others keep the file's, or its reverse."""
    for scale in _AGENCY_SCALES:
        grades = {
            r: r[:3] if _LOWEST_GRADES.fullmatch(r) else without_notch(r, ()) for r in ratings
        }
        if all(grade.lower() in scale for grade in grades.values()):
            return sorted(ratings, key=lambda r: (scale.index(grades[r].lower()), _notch(r)))
    known = np.array([pds[rating] for rating in ratings if rating in pds])
    trend = np.sign(known - known[:, None])[np.triu_indices(len(known), 1)]
    if abs(trend.sum()) < 0.75 * np.abs(trend).sum():
        raise InputError.of(
            "bad_matrix",
            f"{name}: the pds of {listed(ratings, 30)} neither rise nor fall in that order. Put "
            "the columns in order, from the best rating to the worst.",
        )
    return ratings if trend.sum() >= 0 else ratings[::-1]


def _notch(rating: str) -> int:
    if not _NOTCH.fullmatch(rating):
        return 2
    mark = rating.lower().rstrip(")")[-1]
    return int(mark) if mark.isdigit() else 1 if mark in "+h" else 3
