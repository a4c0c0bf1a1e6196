"""A model's `factor_correlation` as a checked matrix, in the order of the factors."""

from collections.abc import Iterable

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key, suggest

Correlation = float | list[list[float]] | dict[str, dict[str, float]]

KEY = Key("model.factor_correlation")
ROUNDING = 1e-9

# Above this, a diagonal is more likely one of ones that was spoilt in copying.
_HIGHEST_ASSET_CORRELATION = 0.95
_REPAIRED = "The factor correlations had the negative eigenvalue"
_MOST_PROJECTIONS = 200
_CLOSE_ENOUGH = 1e-7


def holds_asset_correlations(correlation: object) -> bool:
    """Whether a matrix has, in place of ones, the asset correlation within each sector."""
    if isinstance(correlation, dict):
        diagonal = [row.get(name, 1.0) for name, row in correlation.items()]
    elif isinstance(correlation, list):
        diagonal = [row[at] if at < len(row) else 1.0 for at, row in enumerate(correlation)]
    else:
        return False
    return bool(diagonal) and all(0 < entry <= _HIGHEST_ASSET_CORRELATION for entry in diagonal)


def is_repaired(notes: Iterable[str]) -> bool:
    """Whether a model's notes tell of a repair."""
    return any(note.startswith(_REPAIRED) for note in notes)


def covers(correlation: dict[str, dict[str, float]], names: set[str]) -> bool:
    return {name.casefold() for name in names} <= {key.casefold() for key in correlation}


def factor_matrix(
    correlation: Correlation, names: tuple[str, ...], repair: bool, notes: list[str]
) -> tuple[Floats, Floats]:
    """The factors' correlation matrix, and the diagonal as it was given."""
    given = _in_order(correlation, names, notes)
    diagonal = np.diag(given)
    matrix = given
    faults = {"must lie between -1 and 1": np.abs(given) > 1 + ROUNDING}
    if holds_asset_correlations(correlation):
        matrix = given / np.sqrt(np.outer(diagonal, diagonal))
        if not repair:
            rule = "must be at most the root of the product of the two sectors' own correlations"
            faults[rule] = np.abs(matrix) > 1 + ROUNDING
    else:
        faults["is on the diagonal and must be 1"] = np.diag(np.abs(diagonal - 1) > ROUNDING)
    faults["must equal its mirror image across the diagonal"] = np.abs(given - given.T) > ROUNDING
    for rule, broken in faults.items():
        if broken.any():
            row, column = np.argwhere(broken)[0]
            raise InputError.of(
                "out_of_range",
                KEY,
                f": row {row + 1} ({names[row]}), column {column + 1} ({names[column]}) "
                f"{rule}, not {given[row, column]:g}.",
            )
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest >= -ROUNDING * len(matrix):
        return matrix, diagonal
    if not repair:
        raise InputError.of(
            "not_a_correlation_matrix",
            KEY,
            f": is no correlation matrix, for it has the negative eigenvalue {lowest:.3g}. Correct "
            "it; or, if rounding is the cause, take the nearest one with ",
            Key("model.repair_correlation", True),
            ".",
        )
    nearest = nearest_correlation(matrix)
    row, column = np.unravel_index(np.abs(nearest - matrix).argmax(), matrix.shape)
    notes.append(
        f"{_REPAIRED} {lowest:.3g}, so the nearest "
        f"correlation matrix was taken. It lies {np.linalg.norm(nearest - matrix):.3g} away "
        f"(Frobenius norm). The largest move is that of {names[row]} with {names[column]}, from "
        f"{matrix[row, column]:.4g} to {nearest[row, column]:.4g}."
    )
    return nearest, diagonal


def nearest_correlation(matrix: Floats) -> Floats:
    """In the Frobenius norm, by Higham's (2002) alternating projections."""
    unit_diagonal = matrix
    correction = np.zeros_like(matrix)
    for _ in range(_MOST_PROJECTIONS):
        start = unit_diagonal - correction
        values, vectors = np.linalg.eigh(start)
        semidefinite = (vectors * np.maximum(values, 0)) @ vectors.T
        correction = semidefinite - start
        unit_diagonal = np.where(np.eye(len(matrix), dtype=bool), 1.0, semidefinite)
        if np.abs(np.diag(semidefinite) - 1).max() < _CLOSE_ENOUGH:
            break
    # Scaling keeps it semidefinite, which setting the diagonal would not.
    scale = np.sqrt(np.diag(semidefinite))
    return np.asarray(semidefinite / np.outer(scale, scale))


def _in_order(correlation: Correlation, names: tuple[str, ...], notes: list[str]) -> Floats:
    size = len(names)
    if isinstance(correlation, dict):
        folded = {key.casefold(): key for key in correlation}
        keys = [
            name if name in correlation else folded.get(name.casefold(), name) for name in names
        ]
        for key in keys:
            if key not in correlation:
                raise InputError.of(
                    "missing_value", KEY, f": has no row for '{key}'. {suggest(key, correlation)}"
                )
        for key in keys:
            if missing := [other for other in keys if other not in correlation[key]]:
                raise InputError.of(
                    "missing_value", KEY, f": row '{key}' lacks the column '{missing[0]}'. Add it."
                )
        return np.array([[correlation[row][column] for column in keys] for row in keys])
    if not isinstance(correlation, list):
        return np.where(np.eye(size, dtype=bool), 1.0, correlation)
    if len(correlation) != size or any(len(row) != size for row in correlation):
        raise InputError.of(
            "wrong_size",
            KEY,
            f": must be {size} by {size}, for the factors {', '.join(names[:20])}.",
        )
    notes.append(f"The correlation matrix is read in the order {', '.join(names)}.")
    return np.array(correlation)
