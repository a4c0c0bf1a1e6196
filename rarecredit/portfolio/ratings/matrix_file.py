"""A transition matrix as people save it.

Its sums tell its unit and which way round it stands. Its absorbing state tells which is default.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.portfolio.ratings.scale import (
    find_rating,
    is_default,
    is_partial_default,
    is_withdrawn,
    rank_of,
)
from rarecredit.portfolio.transitions import MOST_STATES, rounding_of
from rarecredit.tables.column import Column
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.labels import label_key
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.column_parsing import Mask, parse_column
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import Table, TableFile, read_table
from rarecredit.wording import Routine

_SHARE = Quantity("fraction", 0, 1e12, blank=0, unit_in_header=False)
_DASHES = ("-", "\u2013", "\u2014")
_COUNT = Quantity("count", 0, 1e12, blank=0)
_ABSORBING = 1 - 1e-9


@dataclass(frozen=True)
class Matrix:
    """`shares` has a row for each of `labels`, and a column for each of `states`.

    `table` has those rows, with the labels in its one column, and takes notes and faults.
    """

    table: Table
    states: list[str]
    shares: Floats
    default: int = -1

    @property
    def labels(self) -> list[str]:
        return list(self.table.columns[0].tolist())

    @property
    def row_of_state(self) -> dict[int, int]:
        found = (find_rating(label, self.states) for label in self.labels)
        return {self.states.index(state): row for row, state in enumerate(found) if state}

    def rows(self, kept: Mask) -> "Matrix":
        return replace(self, table=self.table.select(kept), shares=self.shares[kept])

    def columns(self, kept: Mask) -> "Matrix":
        states = [state for state, is_kept in zip(self.states, kept, strict=True) if is_kept]
        return replace(self, states=states, shares=self.shares[:, kept])

    def transposed(self) -> "Matrix":
        labels = Column.of(self.states)
        lines = np.full(len(labels), self.table.lines[0] - 1)
        return Matrix(
            replace(self.table, columns=[labels], lines=lines), self.labels, self.shares.T
        )

    def refuse_sums(self, low: float, high: float, rescale: Key, rows: Mask | bool = True) -> None:
        sums = self.shares.sum(axis=1)
        self.table.faults.add_rows(
            self.table.lines,
            np.flatnonzero(((sums < low) | (sums > high)) & rows),
            None,
            lambda row: (
                f"the row {shown(self.labels[row])} adds up to {sums[row]:.1%}. Correct it; or, if "
                "withdrawn ratings were left out or these are counts, scale each row to 1 with ",
                rescale,
                ".",
            ),
            "bad_matrix",
        )
        self.table.faults.raise_if_any()


def names_default(cells: list[str]) -> bool:
    """Whether these may be the headers of a matrix with a column D or Default."""
    filled = [cell for cell in cells if cell]
    is_its_row = all(map(is_number, filled[1:]))
    return len(filled) > 2 and any(map(is_default, filled)) and not is_its_row


def read_matrix(
    path: Path,
    options: TableFile,
    rescale: bool = False,
    is_other: Callable[[list[str]], bool] = lambda cells: False,
) -> Matrix:
    """With `rescale`, each row adds up to 1. A header that `is_other` is not the matrix's."""
    matrix = _entries(_table(path, options, is_other), options.decimal, rescale)
    matrix = matrix.columns(~_margins(matrix))
    matrix = matrix.rows(~_margins(matrix.transposed()))
    if _is_transposed(matrix):
        matrix.table.notes.append("The matrix is transposed: each column is a rating today.")
        matrix = matrix.transposed()
    shares = matrix.shares
    sums = matrix.shares.sum(axis=1, keepdims=True)
    if rescale and _misfit(matrix) > 1e-9:
        matrix.table.acted.add("rescale_rows")
        matrix.table.notes.append("Each row was scaled to add up to 1.")
        shares = shares / np.where(sums > 0, sums, 1)
    elif _whole(matrix) == 100:
        matrix.table.notes.append(Routine("The matrix is in percent."))
        shares = np.array([[float(f"{share / 100:.15g}") for share in row] for row in shares])
    matrix = replace(matrix, shares=shares)
    return replace(matrix, default=_default_state(matrix))


def _table(path: Path, options: TableFile, is_other: Callable[[list[str]], bool]) -> Table:
    def by_default(cells: list[str]) -> int:
        words = sum(bool(cell) and not is_number(cell) for cell in cells)
        return words * (names_default(cells) and not is_other(cells))

    def by_labels(cells: list[str]) -> int:
        """In any language: the first row of several different words, or of whole numbers."""
        labels = [cell for cell in cells if cell]
        are_labels = all(label.isdigit() or not is_number(label) for label in labels)
        if not are_labels or len(set(labels)) < max(len(labels), 3) or is_other(cells):
            return 0
        return 1 if any(mark in label for label in labels for mark in ";\t|") else 2

    def missing(cells: list[str]) -> str:
        has = listed(filter(None, cells)) or "none"
        return f"needs a header with each rating a year on and default, but has {has}."

    try:
        return read_table(
            path, Header(by_default, missing, may_recur=True), options, is_secondary=True
        )
    except InputError as error:
        if error.faults[0].code != "missing_column":
            raise
    return read_table(path, Header(by_labels, missing, may_recur=True), options, is_secondary=True)


def _entries(table: Table, decimal: str | None, may_be_counts: bool) -> Matrix:
    if len(table) > 10 * MOST_STATES or len(table.headers) > 2 * MOST_STATES:
        said = f"{table.name}: is too large for a transition matrix. Give at most {MOST_STATES} "
        raise InputError.of("too_large", said, "ratings.")
    labels = _label_column(table)
    named = set() if labels is None else set(map(label_key, table.columns[labels].tolist()))
    columns = [
        index
        for index, (header, cells) in enumerate(zip(table.headers, table.columns, strict=True))
        if index != labels and not is_total(header) and (labels is not None or not _counts(cells))
        if is_default(header) or label_key(header) in named or any(map(is_number, cells))
    ]
    for index in columns:  # Published matrices leave out, or strike out, what never happens.
        cells = table.columns[index]
        table.columns[index] = Column.of("" if cell in _DASHES else cell for cell in cells)
    is_title = np.all([table.columns[index] == "" for index in columns], axis=0)
    if len(columns) < 2 or is_title.all():
        raise _no_rows(table)
    table = table.without(is_title, "the title")
    states = [table.headers[index] for index in columns]
    if labels is not None:
        table = table.without(np.array(list(map(is_total, table.columns[labels]))), "the total")
    if not len(table):
        raise _no_rows(table)
    parsed = parse_column(Column.joined([table.columns[index] for index in columns]))
    is_whole = not (parsed.shows(".") | parsed.shows(",") | parsed.percent).any()
    quantity = _COUNT if may_be_counts and is_whole else _SHARE
    wanted = {str(index): (index, quantity) for index in columns}
    reader = NumberReader(table, wanted, last_resort=decimal)
    shares = np.column_stack([reader.read(name) for name in wanted])
    row_labels = _header_labels(table, states, shares) if labels is None else table.columns[labels]
    table.faults.raise_if_any()
    header = "rating" if labels is None else table.headers[labels]
    return Matrix(replace(table, headers=[header], columns=[row_labels], merged={}), states, shares)


def _label_column(table: Table) -> int | None:
    """The column that repeats the header. Numbers may do so by chance, but not in most rows."""
    states = {label_key(header) for header in table.headers}
    found = [{label_key(cell) for cell in cells.tolist()} & states for cells in table.columns]
    counts = [
        len(each) * (2 * len(each) > len(table) or not all(map(is_number, each))) for each in found
    ]
    return int(np.argmax(counts)) if any(counts) else None


def _counts(cells: Column) -> bool:
    """Whether a column only numbers the rows."""
    numbers = ([str(start + row) for row in range(len(cells))] for start in (0, 1))
    return len(cells) > 2 and cells.tolist() in numbers


def _header_labels(table: Table, states: list[str], shares: Floats) -> Column:
    """Rows without labels follow the header, but may leave out the states that nobody leaves.

    The diagonal must bear that out: most ratings are reached best from themselves.
    """
    if not any(cell and not is_number(cell) for cells in table.columns for cell in cells.tolist()):
        rated = [at for at, state in enumerate(states) if not is_withdrawn(state)]
        grades = [at for at in rated if not is_default(states[at])]
        for columns in (list(range(len(states))), rated[: len(table)], grades):
            stay = shares[:, columns].argmax(axis=0) == np.arange(len(columns))
            if len(columns) == len(table) and stay.mean() > 0.5:
                labels = [states[at] for at in columns]
                table.notes.append(f"The rows have no labels, and are taken as {listed(labels)}.")
                return Column.of(labels)
    raise _no_rows(table)


def _no_rows(table: Table) -> InputError:
    return InputError.of(
        "no_matrix",
        f"{table.name}: has neither a pd column nor the rows of a transition matrix. Start each "
        "row with its rating, spelt as in the header.",
    )


def _is_state(label: str) -> bool:
    return rank_of(label) is not None or is_default(label) or is_withdrawn(label)


def _margins(matrix: Matrix) -> Mask:
    """Columns of totals, or of counts of issuers. No state outweighs the others in every row."""
    has_row = matrix.row_of_state
    others = [
        i for i, state in enumerate(matrix.states) if i not in has_row and not _is_state(state)
    ]
    kept = np.ones(len(matrix.states), dtype=bool)
    for index in sorted(others, key=lambda index: -matrix.shares[:, index].sum()):
        own = matrix.shares[:, index]
        rest = matrix.shares[:, kept].sum(axis=1) - own
        kept[index] = not (len(own) > 1 and rest.any() and (own >= 0.98 * rest).all())
    if not kept.all():
        margins = listed(np.array(matrix.states)[~kept].tolist())
        matrix.table.notes.append(Routine(f"Skipped the totals or counts in {margins}."))
    return ~kept


def _sums(matrix: Matrix) -> Floats:
    """Of the rows that are not empty, as that of default may be."""
    sums = matrix.shares.sum(axis=1)
    return np.asarray(sums[sums > 0] if sums.any() else sums)


def _whole(matrix: Matrix) -> int:
    return 100 if np.median(_sums(matrix)) > 10 else 1


def _misfit(matrix: Matrix) -> float:
    return float(np.abs(_sums(matrix) / _whole(matrix) - 1).max())


def _is_transposed(matrix: Matrix) -> bool:
    turned = matrix.transposed()
    fits, fits_turned = (
        _misfit(each) <= rounding_of(each.shares / _whole(each)) + 1e-12
        for each in (matrix, turned)
    )
    if fits != fits_turned:
        return fits_turned
    return _reaches_default(turned) and not _reaches_default(matrix)


def _reaches_default(matrix: Matrix) -> bool:
    rows = [not is_default(label) for label in matrix.labels]
    return bool(matrix.shares[np.ix_(rows, list(map(is_default, matrix.states)))].any())


def _default_state(matrix: Matrix) -> int:
    """The state that is called so, unless it is a grade; or else the one that nobody leaves."""
    states = matrix.states
    shares = matrix.shares
    rows = matrix.row_of_state
    named = [index for index, state in enumerate(states) if is_default(state)]
    if len(named) > 1:  # Beside a column Default, D is a grade.
        named = [index for index in named if label_key(states[index]) != "d"]
    ends = [
        index
        for index in range(len(states))
        if index not in rows or shares[rows[index], index] >= _ABSORBING * shares[rows[index]].sum()
    ]
    unnamed = [i for i in ends if not _is_state(states[i]) and not is_partial_default(states[i])]
    if len(named) == 1:
        grade = named[0]
        if label_key(states[grade]) != "d" or grade in ends:
            return grade
        # Some leave D. Either they are cured, or D is a grade, and then worse than those before.
        worse = [i for i in unnamed if shares[rows[grade], i] > shares[:, i].min()]
        unnamed = [i for i in worse if shares[rows[grade], i] >= np.median(shares[:, i])]
        if not unnamed:
            return grade
    if len(unnamed) > 1:  # The best grade may be so safe that nobody left it.
        unnamed = [index for index in unnamed if index or index not in rows]
    if len(unnamed) != 1 or len(named) > 1:
        raise InputError.of(
            "bad_matrix",
            f"{matrix.table.name}: needs one column for default, but has {listed(states, 30)}. "
            "Head it D or Default, and any column of withdrawn ratings NR.",
        )
    matrix.table.notes.append(
        f"The state {shown(states[unnamed[0]])} is taken for default, since nobody leaves it."
    )
    return unnamed[0]
