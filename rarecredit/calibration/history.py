"""Counts of obligors and defaults, by year and group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rarecredit.arrays import Floats
from rarecredit.errors import InputError

MAX_GROUPS = 200
MAX_COHORTS = 20_000  # years times groups
MAX_COHORT_SIZE = 10**8
ONLY_GROUP = "all"


@dataclass(frozen=True, eq=False)
class History:
    """Both counts are (years, groups), oldest year first. Build one with `History.from_counts`.

    A group that was not observed in a year has 0 obligors in it.
    """

    obligors: Floats
    defaults: Floats
    groups: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def from_counts(
        cls, obligors: ArrayLike, defaults: ArrayLike, groups: Sequence[str] = (ONLY_GROUP,)
    ) -> "History":
        """Check and copy the counts: one a year, or for several groups one row a year."""
        try:
            counts = np.array(np.broadcast_arrays(obligors, defaults), dtype=float)
            at_risk, lost = counts.reshape(2, counts.shape[1], len(groups))
        except (IndexError, TypeError, ValueError):
            raise InputError(
                "history: give one row a year, with one count for each group."
            ) from None
        check_size("history", len(at_risk), len(groups))
        if len(set(groups)) < len(groups):
            raise InputError("history: two groups have one name. Rename one.")
        whole = (at_risk == np.floor(at_risk)) & (lost == np.floor(lost))
        valid = whole & (lost >= 0) & (lost <= at_risk) & (at_risk <= MAX_COHORT_SIZE)
        for row, group in np.argwhere(~valid):
            raise InputError(
                f"history: row {row + 1}, group '{groups[group]}': give whole numbers from 0 to "
                f"{MAX_COHORT_SIZE:,}, and no more defaults than obligors."
            )
        return cls(at_risk, lost, tuple(groups))

    def latest_cohort(self, group: str) -> int:
        """The number of obligors in the last year in which the group had any."""
        counts = self.obligors[:, self.groups.index(group)]
        return int(counts[counts > 0][-1])


def check_size(name: str, years: int, groups: int) -> None:
    if groups > MAX_GROUPS or years * groups > MAX_COHORTS:
        raise InputError(
            f"{name}: has {years:,} years and {groups:,} groups. Give at most {MAX_GROUPS} groups, "
            f"and {MAX_COHORTS:,} years times groups."
        )
