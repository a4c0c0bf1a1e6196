"""Default probabilities from a table of ratings."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import suggest
from rarecredit.portfolio.loan_columns import ALIASES
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.headers import candidates, match_columns
from rarecredit.tables.labels import label_key
from rarecredit.tables.numbers import NumberReader, Quantity
from rarecredit.tables.table import Header, Table, read_table
from rarecredit.tables.total_words import is_total

_ALIASES = {"rating": ("grade", *ALIASES["rating"]), "pd": ALIASES["pd"]}
_HEADER = Header(
    score=lambda cells: len(candidates(cells, _ALIASES, {})) == 2,
    missing=lambda cells: f"needs the columns rating and pd, but has {listed(cells) or 'none'}.",
)


def read_ratings(path: Path) -> tuple[dict[str, float], list[str]]:
    """Each rating's pd from a file with the columns `rating` and `pd`, and what was assumed."""
    table = read_table(path, _HEADER)
    found = match_columns(table.name, table.headers, _ALIASES, {})
    totals = np.array([is_total(cell) for cell in table.columns[found["rating"]].tolist()])
    table = table.without(totals, "the total")
    pds = NumberReader(table, {"pd": (found["pd"], Quantity("fraction", 0, 1))}).read("pd")
    ratings = table.columns[found["rating"]]
    table.fault(found["rating"], ratings == "", "is empty. Fill it in, or delete the row.")
    scale: dict[str, float] = {}
    first = np.array([scale.setdefault(*pair) for pair in zip(ratings, pds.tolist(), strict=True)])
    table.fault(found["rating"], abs(first - pds) > 0, "{cell} has another pd above. Keep one.")
    table.faults.raise_if_any()
    return scale, [f"{path.name}: {note}" for note in table.notes]


def rated_pds(table: Table, column: int, scale: Mapping[str, float], needed: Floats) -> Floats:
    """Each row's pd by its rating, else NaN. That is a fault in rows where `needed` is NaN."""
    similar: dict[str, float] = {}
    for rating, pd in scale.items():
        # Aa and AA with different pds are two ratings, and then only the exact spelling counts.
        similar[label_key(rating)] = pd if similar.get(label_key(rating), pd) == pd else np.nan
    ratings = table.columns[column].tolist()
    known = {each: scale.get(each, similar.get(label_key(each), np.nan)) for each in set(ratings)}
    pds = np.array([known[rating] for rating in ratings], dtype=float)
    table.faults.add_rows(
        table.lines,
        np.flatnonzero(np.isnan(pds) & np.isnan(needed)),
        table.headers[column],
        lambda row: (
            f"{shown(ratings[row])} is not in the table of ratings. {suggest(ratings[row], scale)}"
            if ratings[row]
            else "is empty, so the loan has no pd. Fill it in, or delete the row."
        ),
    )
    return pds
