"""A transition matrix in place of a table of ratings."""

from dataclasses import replace

import numpy as np

from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.ratings.matrix_file import Matrix
from rarecredit.portfolio.ratings.scale import is_partial_default
from rarecredit.portfolio.transitions import rounding_of
from rarecredit.tables.column import Column
from rarecredit.tables.faults import shown
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

RATING_WORDS = frozenset({"rating", "grade", "ratings"})

# Published rows miss 1 by rounding, and by up to a fifth where withdrawn ratings are left out.
_ROW_SUM = (0.8, 1.02)
_RESCALE = Key("portfolio.rescale_rows", True)


def default_probabilities(matrix: Matrix) -> Table:
    """A table of ratings and pds. The default state is among them, with a pd of 1."""
    default = matrix.states[matrix.default]
    own_row = matrix.row_of_state.get(matrix.default)
    matrix = matrix.rows(np.arange(len(matrix.table)) != own_row)
    table, sums = matrix.table, matrix.shares.sum(axis=1)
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
