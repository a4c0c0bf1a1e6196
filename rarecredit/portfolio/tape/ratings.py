"""A transition matrix in place of a table of ratings."""

from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from rarecredit.errors import InputError
from rarecredit.portfolio.transitions import matrix_entries
from rarecredit.tables.faults import shown
from rarecredit.tables.table import Table

RATING_WORDS = frozenset({"rating", "grade", "ratings"})

# Published rows miss 1 by rounding, and by up to a fifth where withdrawn ratings are left out.
_ROW_SUM = (0.8, 1.02)


def default_probabilities(table: Table, default: int) -> Table:
    """A table of ratings and pds from a transition matrix."""
    entries = matrix_entries(table, default)
    matrix, pds = entries.table, entries.shares[:, entries.columns.index(default)]
    if not pds[pds < 1].any():
        raise InputError.of(
            "bad_matrix",
            f"{matrix.name}: no rating ever moves to {shown(matrix.headers[default])}. Give a row "
            "for each rating today, and a column for each rating a year on.",
        )
    entries.refuse_sums(*_ROW_SUM)
    matrix.notes.append(
        f"Read as a transition matrix{', in percent' if entries.in_percent else ''}. Its column "
        f"{shown(matrix.headers[default])} gives the pds as it stands."
    )
    as_text = np.array(list(map(repr, pds.tolist())), dtype=StringDType())
    columns = [matrix.columns[entries.labels], as_text]
    return replace(matrix, headers=["rating", "pd"], columns=columns, separator=None, merged={})
