"""From a matrix as it was saved to the states of rating migration, from the best to default."""

from typing import Any

import numpy as np

from rarecredit.errors import InputError, Key
from rarecredit.portfolio.ratings.matrix_file import Matrix
from rarecredit.portfolio.ratings.scale import (
    find_rating,
    is_default,
    is_partial_default,
    is_withdrawn,
    rank_of,
)
from rarecredit.portfolio.transitions import rounding_of
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.labels import label_key

_AGREEMENT = 0.75  # Of the pairs of grades: those whose pds are in order, less those that are not.
_SAFE_PD = 0.005  # Observed pds below it rest on a few defaults, and need not be in order.


def transition_fields(matrix: Matrix) -> dict[str, Any]:
    """Those of a `TransitionMatrix`."""
    table = matrix.table
    states = matrix.states
    labels = matrix.labels
    default = states[matrix.default]
    withdrawn = _withdrawn(matrix)
    defaults = np.array([state == default or is_partial_default(state) for state in states])
    ratings = [state for at, state in enumerate(states) if not (withdrawn[at] or defaults[at])]
    if len(set(map(label_key, ratings)) - {""}) < len(ratings):
        said = f"{table.name}: each column of numbers needs a rating of its own, but they have "
        raise InputError.of("bad_matrix", f"{said}{listed(ratings, 30)}. Correct the header.")
    spelt = [find_rating(label, ratings) for label in labels]
    is_rating = np.array([rating is not None for rating in spelt])
    is_end = [bool(find_rating(r, states)) or is_default(r) or is_withdrawn(r) for r in labels]
    said = "{cell} is not among the columns. Spell it as in the header, or delete the row."
    table.fault(0, ~is_rating & ~np.array(is_end), said, code="bad_matrix")
    repeats = [bool(rating) and rating in spelt[:row] for row, rating in enumerate(spelt)]
    said = "{cell} has a row already. Keep one matrix, for one horizon."
    table.fault(0, np.array(repeats), said, code="bad_matrix")
    rounding = rounding_of(matrix.shares) + 1e-12
    matrix.refuse_sums(1 - rounding, 1 + rounding, Key("model.rescale_rows", True), is_rating)
    rows = {r: row for r, row in zip(spelt, np.minimum(matrix.shares, 1), strict=True) if r}
    pds = {rating: min(float(row @ defaults), 1.0) for rating, row in rows.items()}
    ratings = _best_first(ratings, pds, table.name)
    order = list(map(states.index, ratings))
    return {
        "states": [*ratings, default],
        "rows": {rating: [*row[order].tolist(), pds[rating]] for rating, row in rows.items()},
        "withdrawn": {r: float(row @ withdrawn) for r, row in rows.items() if row @ withdrawn},
    }


def _withdrawn(matrix: Matrix) -> np.ndarray:
    """The states that are called so, and those that nobody leaves and that are off the scale.

    That is beyond default, or beside an agency's ratings.
    """
    states = matrix.states
    default = matrix.default
    found = np.array(list(map(is_withdrawn, states)))
    left = [at for at, row in matrix.row_of_state.items() if matrix.shares[row, at] < 1]
    grades = [at for at in left if at != default and not found[at]]
    is_agencys = all(rank_of(states[at]) for at in grades)
    is_agencys &= any(len(states[at]) > 1 for at in grades)
    for at, state in enumerate(states):
        if at == default or at in left or found[at] or is_partial_default(state):
            continue
        is_beyond = all((at - default) * (grade - default) < 0 for grade in grades)
        # On an agency's scale, any label that starts like a low grade is one.
        is_low_grade = rank_of(state) is not None or state.upper().startswith(("CC", "CA", "<"))
        if grades and not is_low_grade and (is_beyond or is_agencys) and not is_default(state):
            found[at] = True
            matrix.table.notes.append(
                f"{shown(state)} is no rating, and nobody leaves it, so it is taken for withdrawn."
            )
    return found


def _best_first(ratings: list[str], pds: dict[str, float], name: str) -> list[str]:
    """An agency's ratings have their own order. Others keep the file's, or its reverse."""
    ranks = {rating: rank for rating in ratings if (rank := rank_of(rating))}
    if len(ranks) == len(ratings):
        return sorted(ratings, key=ranks.__getitem__)
    known = np.array([pds[rating] for rating in ratings if rating in pds])
    for floor in (0, _SAFE_PD):
        held = np.maximum(known, floor)
        trend = np.sign(held - held[:, None])[np.triu_indices(len(held), 1)]
        if abs(trend.sum()) >= _AGREEMENT * np.abs(trend).sum() and (trend.any() or not floor):
            return ratings if trend.sum() >= 0 else ratings[::-1]
    raise InputError.of(
        "bad_matrix",
        f"{name}: the pds of {listed(ratings, 30)} neither rise nor fall in that order. Put the "
        "columns in order, from the best rating to the worst.",
    )
