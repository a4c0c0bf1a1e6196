"""A transition matrix in place of a table of ratings."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np

from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.ratings.matrix_file import Matrix
from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.ratings.scale import find_rating, is_partial_default, is_withdrawn
from rarecredit.portfolio.transitions import rounding_of
from rarecredit.tables.column import Column
from rarecredit.tables.faults import shown
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

RATING_WORDS = frozenset({"rating", "grade", "ratings"})

# Published rows miss 1 by rounding, and by up to a fifth where withdrawn ratings are left out.
_ROW_SUM = (0.8, 1.02)
_RESCALE = Key("portfolio.rescale_rows", True)


def powers_of(matrix: Matrix) -> MatrixPowers:
    """Each rating keeps the pd that its row has. What the row lacks of 1 stays at its likeliest."""
    default = matrix.states[matrix.default]
    is_default = np.array([each == default or is_partial_default(each) for each in matrix.states])
    is_grade = ~is_default & ~np.array(list(map(is_withdrawn, matrix.states)))
    grades = [state for state, is_one in zip(matrix.states, is_grade, strict=True) if is_one]
    rows = {
        find_rating(label, grades) or label: shares
        for label, shares in zip(matrix.labels, matrix.shares, strict=True)
        if find_rating(label, grades) or not find_rating(label, matrix.states)
    }
    states = [*grades, *(rating for rating in rows if rating not in grades), default]
    chances = np.eye(len(states))
    largest_gap = 0.0
    for rating, shares in rows.items():
        row = chances[states.index(rating)]
        row[:] = 0
        row[: len(grades)] = shares[is_grade]
        row[-1] = shares @ is_default
        largest_gap = max(largest_gap, abs(1 - row.sum()))
        row[row[:-1].argmax()] += 1 - row.sum()
    name = PurePath(matrix.table.name).name
    assumed = (
        f"The rows of {name} miss 1 by up to {largest_gap:.2g}, without any withdrawn ratings. For "
        "its powers, that is made up on each row's likeliest rating."
    )
    assumptions = (assumed,) if largest_gap > 1e-9 else ()
    return MatrixPowers(name, states, list(rows), np.maximum(chances, 0), assumptions)


def default_probabilities(matrix: Matrix) -> Table:
    """A table of ratings and pds. The default state is among them, with a pd of 1."""
    default = matrix.states[matrix.default]
    own_row = matrix.row_of_state.get(matrix.default)
    matrix = matrix.rows(np.arange(len(matrix.table)) != own_row)
    table = matrix.table
    sums = matrix.shares.sum(axis=1)
    pds = matrix.shares @ [state == default or is_partial_default(state) for state in matrix.states]
    if not pds[pds < 1].any():
        raise InputError.of(
            "bad_matrix",
            f"{table.name}: no rating ever moves to {shown(default)}. Give a row for each rating "
            "today, and a column for each rating a year on.",
        )
    matrix.refuse_sums(*_ROW_SUM, _RESCALE)
    if sums.min() < 1 - rounding_of(matrix.shares) - 1e-12:
        said = (
            f"{table.name}: its rows add up to as little as {sums.min():.1%}, and the pds were "
            "taken as they stand. If withdrawn ratings were left out, scale each row to 1 with "
        )
        table.warnings.append(Fault("short_rows", (said, _RESCALE, ".")))
    said = f"Read as a transition matrix. Its column {shown(default)} gives the pds as it stands."
    table.notes.append(said if matrix.shares.shape[1] > len(table) + 1 else Routine(said))
    columns = [[*matrix.labels, default], [*map(repr, pds.tolist()), "1"]]
    return replace(
        table,
        headers=["rating", "pd"],
        columns=list(map(Column.of, columns)),
        lines=np.append(table.lines, table.lines[-1] + 1),
        separator=None,
        whole=None,
    )
