"""Counts of obligors and defaults, or default rates alone, by year and group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
        at_risk, lost = _by_year([obligors, defaults], groups, "count")
        whole = (at_risk == np.floor(at_risk)) & (lost == np.floor(lost))
        _refuse_first(
            ~(whole & (lost >= 0) & (lost <= at_risk) & (at_risk <= MAX_COHORT_SIZE)),
            groups,
            f"give whole numbers from 0 to {MAX_COHORT_SIZE:,}, "
            "and no more defaults than obligors.",
        )
        return cls(at_risk, lost, tuple(groups))

    def latest_cohort(self, group: str) -> int:
        """The number of obligors in the last year in which the group had any."""
        counts = self.obligors[:, self.groups.index(group)]
        return int(counts[counts > 0][-1])


@dataclass(frozen=True, eq=False)
class RateHistory:
    """Default rates without their counts: (years, groups), and NaN where a group was not observed.

    Build one with `RateHistory.from_rates`.
    """

    rates: Floats
    groups: tuple[str, ...]
    notes: tuple[str, ...] = (
        "Each rate is taken as that of a very large portfolio. The chance variation of a small "
        "cohort then counts as correlation, so give counts of obligors and defaults if you can.",
    )

    @classmethod
    def from_rates(cls, rates: ArrayLike, groups: Sequence[str] = (ONLY_GROUP,)) -> "RateHistory":
        """Check and copy the rates: one a year, or for several groups one row a year."""
        (table,) = _by_year([rates], groups, "rate")
        _refuse_first((table < 0) | (table > 1), groups, "give a rate from 0 to 1.")
        return cls(table, tuple(groups))


@dataclass(frozen=True, eq=False)
class SectorHistory:
    """Each sector's history, in order of first appearance. All have the same years as rows."""

    sectors: dict[str, History | RateHistory]
    notes: tuple[str, ...] = ()

    @classmethod
    def of_groups(cls, history: History | RateHistory) -> "SectorHistory":
        """Each group is a sector."""
        sectors: dict[str, History | RateHistory] = {}
        for at, group in enumerate(history.groups):
            if isinstance(history, History):
                sectors[group] = History.from_counts(
                    history.obligors[:, at], history.defaults[:, at]
                )
            else:
                sectors[group] = RateHistory.from_rates(history.rates[:, at])
        return cls(sectors, history.notes)


def _by_year(columns: list[ArrayLike], groups: Sequence[str], what: str) -> Floats:
    try:
        values = np.array(np.broadcast_arrays(*columns), dtype=float)
        values = values.reshape(len(columns), values.shape[1], len(groups))
    except (IndexError, TypeError, ValueError):
        raise InputError.of(
            "history_shape", f"history: give one row a year, with one {what} for each group."
        ) from None
    check_size("history", values.shape[1], len(groups), len(groups))
    if len(set(groups)) < len(groups):
        raise InputError.of("repeated_group", "history: two groups have one name. Rename one.")
    return values


def _refuse_first(bad: NDArray[np.bool_], groups: Sequence[str], remedy: str) -> None:
    for row, group in np.argwhere(bad):
        raise InputError.of(
            "history_value", f"history: row {row + 1}, group '{groups[group]}': {remedy}"
        )


def check_size(name: str, years: int, at_once: int, groups: int) -> None:
    """`at_once` is the most that one fit takes: the groups of a sector, or the sectors."""
    if at_once > MAX_GROUPS or years * groups > MAX_COHORTS:
        raise InputError.of(
            "history_too_large",
            f"{name}: has {years:,} years and {groups:,} groups. Give at most {MAX_GROUPS} groups, "
            f"and {MAX_COHORTS:,} years times groups.",
        )
