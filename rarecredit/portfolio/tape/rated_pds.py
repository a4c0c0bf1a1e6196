"""The pds that loans take from a model's transition matrix, by their ratings."""

from collections.abc import Callable, Iterator

import numpy as np

from rarecredit.arrays import Floats, Texts
from rarecredit.errors import Key
from rarecredit.portfolio.ratings.scale import without_notch
from rarecredit.tables.faults import Parts, shown
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

RatingPd = Callable[[str], float | None]
"""A rating's pd, or None if the matrix has no row for it."""

# The rows that the lowest ratings may take, if they have none of their own.
_LOWEST_ROWS = ("CCC/C", "Ca-C", "CCC", "CCC-", "CC", "Caa", "Caa3", "Ca")


def fill_pds(
    numbers: dict[str, Floats], ratings: Texts, rating_pd: RatingPd, notches: bool, table: Table
) -> Iterator[str]:
    """Give a pd to each loan that has none, and say so. Faults go to the loans' `table`."""
    pds = numbers.setdefault("pd", np.full(len(ratings), np.nan))
    lacking = np.flatnonzero(np.isnan(pds))
    scale = [row for row in _LOWEST_ROWS if rating_pd(row) is not None]

    def pd_of(rating: str, or_grade: bool) -> float:
        pd = rating_pd(rating) if rating else None
        if pd is None and rating and or_grade:
            pd = rating_pd(without_notch(rating, scale))
        return np.nan if pd is None else pd

    if notches and any(rating_pd(rating) is None for rating in set(ratings.tolist())):
        table.acted.add("notches")
    labels = ratings[lacking].tolist()
    by_rating = {rating: pd_of(rating, notches) for rating in dict.fromkeys(labels)}
    if labels:
        pds[lacking] = [by_rating[rating] for rating in labels]

    def message(row: int) -> Parts:
        rating = ratings[row]
        if not rating:
            return ("is empty, so the transition matrix gives no pd. Fill it in.",)
        said = f"{shown(rating)} is not a row of the transition matrix. "
        if np.isnan(pd_of(rating, or_grade=True)):
            return said, "Correct it, or add the row."
        remedy = f"Add the row, or match it with {shown(without_notch(rating, scale))} by "
        return said, remedy, Key("portfolio.notches", "ignore"), "."

    unknown = np.flatnonzero(np.isnan(pds))
    firsts = np.sort(unknown[np.unique(ratings[unknown], return_index=True)[1]])
    table.faults.add_rows(table.lines, firsts, "rating", message, "unmatched_key")
    if len(lacking):
        count = f"{len(lacking):,} of {len(pds):,} loans"
        yield Routine(f"{count} take their pd from the transition matrix.")
