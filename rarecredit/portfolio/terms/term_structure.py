"""Each loan's cumulative pd, its chance of defaulting by a date.

It comes from the columns `cumulative_pd_<years>`, with a constant hazard between their dates and
beyond the last. Else, if the loan has the pd of its row in a transition matrix, it comes from that
matrix's powers. Else it is 1 - (1 - pd)^t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.terms.cells import distinct_texts, rates, term_columns
from rarecredit.portfolio.terms.names import years_of
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.numbers.reader import Quantity
from rarecredit.wording import counted

_CUMULATIVE_PD = Quantity("fraction", 0, 1)
_SURE = 1e12  # the cumulative hazard of a sure default. Infinity could not be interpolated
_SAME_PD = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class TermStructure:
    """`hazards` (loans, dates) are -log(1 - cumulative pd) at the `dates`, which start at 0.

    Each of `by_matrix` has, for each loan, the state that it starts from, or -1 if it does not
    follow that matrix. All cumulative pds are multiplied by `scale`, up to 1.
    """

    pd: Floats
    dates: Floats
    hazards: Floats
    by_matrix: tuple[tuple[MatrixPowers, Ints], ...]
    scale: Floats

    @classmethod
    def of(
        cls, portfolio: Portfolio, matrices: Sequence[MatrixPowers], notes: list[str]
    ) -> "TermStructure":
        """An obligor's loans all take that of the first which has more than a pd."""
        scaling = portfolio.pd_scaling
        pd = scaling.before if scaling else portfolio.pd
        dates, given = given_pds(portfolio, np.ones(len(pd), dtype=bool))
        has_own = ~np.isnan(given[:, dates != 1]).all(axis=1) & (pd < 1)
        _check_one_year(portfolio, given[:, dates == 1].ravel(), pd)
        given[:, dates == 1] = pd[:, None]
        given[pd == 1] = 1
        hazards = cumulative_hazards(portfolio, dates, given)
        if has_own.any():
            notes.append(
                f"The cumulative pds of {counted(int(has_own.sum()), 'loan')} come from their "
                "columns, with a constant hazard between the dates and beyond the last."
            )
        by_matrix = []
        for powers in matrices:
            states = np.where(has_own, -1, _states_with_pd(portfolio, powers, pd))
            has_own |= states >= 0
            if count := int((states >= 0).sum()):
                by_matrix.append((powers, states))
                notes.append(
                    f"The cumulative pds of {counted(count, 'loan')} come from the powers of "
                    f"{powers.name}."
                )
        scale = scaling.factor if scaling else np.ones(len(pd))
        own = cls(pd, np.append(0.0, dates), hazards, tuple(by_matrix), scale)
        return own._by_obligor(portfolio, has_own, notes)

    def _by_obligor(self, portfolio: Portfolio, has_own: Mask, notes: list[str]) -> "TermStructure":
        leader = portfolio.obligor_of.copy()
        owners = np.flatnonzero(has_own)[::-1]
        leader[portfolio.obligor_of[owners]] = owners
        leader = leader[portfolio.obligor_of]
        if count := int((~has_own[leader] & (self.pd > 0) & (self.pd < 1)).sum()):
            notes.append(
                f"The hazard of {counted(count, 'loan')} is constant: the cumulative pd at t years "
                "is 1 - (1 - pd)^t."
            )
        shared = self.take(leader)
        differs = ~np.isclose(shared.hazards, self.hazards, _SAME_PD, 0).all(axis=1)
        for _, states in self.by_matrix:
            differs |= states != states[leader]
        fault = (
            "its cumulative pds differ from those of another loan of the obligor. They default "
            "together, so give them one rating and one set of pds."
        )
        portfolio.refuse({fault: differs & has_own})
        return shared

    def take(self, loans: Ints) -> "TermStructure":
        return replace(
            self,
            pd=self.pd[loans],
            hazards=self.hazards[loans],
            by_matrix=tuple((powers, states[loans]) for powers, states in self.by_matrix),
            scale=self.scale[loans],
        )

    def uncapped(self, times: Floats) -> Floats:
        """At (loans, any number) times, in years. A scale may take them past 1."""
        found = -np.expm1(-hazards_at(self.dates, self.hazards, times))
        for powers, states in self.by_matrix:
            follows = states >= 0
            found[follows] = powers.cumulative_pds(states[follows], times[follows])
        np.copyto(found, self.pd[:, None], where=times == 1)  # to the last digit
        found *= self.scale[:, None]
        return np.asarray(found)

    def at(self, times: Floats) -> Floats:
        return np.minimum(self.uncapped(times), 1)


def given_pds(portfolio: Portfolio, needed: Mask) -> tuple[Floats, Floats]:
    """The columns' dates, among which is one year; and (loans, dates) pds, with NaN for a gap."""
    names = {years: name for name in term_columns(portfolio) if (years := years_of(name))}
    dates = np.array(sorted({1.0, *names}))
    given = np.full((len(portfolio), len(dates)), np.nan)
    for years, name in names.items():
        given[:, np.searchsorted(dates, years)] = rates(portfolio, name, _CUMULATIVE_PD, needed)
    return dates, given


def cumulative_hazards(portfolio: Portfolio, dates: Floats, given: Floats) -> Floats:
    """At 0 and at the `dates`, with the gaps filled in. A loan without any pd has NaN."""
    falls = given < np.fmax.accumulate(given, axis=1) * (1 - _SAME_PD)
    remedy = "A cumulative pd is the chance of a default at any time up to its date. Correct it."
    portfolio.refuse(
        {
            f"the pd up to {years:g} years is below an earlier one. {remedy}": falls[:, at]
            for at, years in enumerate(dates)
        },
        "falling_pds",
    )
    with np.errstate(divide="ignore"):
        hazards = np.minimum(-np.log1p(-np.pad(given, ((0, 0), (1, 0)))), _SURE)
    dates = np.append(0.0, dates)
    gaps = np.isnan(hazards)
    if gaps.any():
        patterns, pattern_of = np.unique(gaps, axis=0, return_inverse=True)
        for number, lacks in enumerate(patterns):
            loans = np.flatnonzero(pattern_of.ravel() == number)
            if lacks.any() and not lacks[1:].all():
                times = np.broadcast_to(dates, (len(loans), len(dates)))
                hazards[loans] = hazards_at(dates[~lacks], hazards[loans][:, ~lacks], times)
    return np.maximum.accumulate(hazards, axis=1)


def hazards_at(dates: Floats, hazards: Floats, times: Floats) -> Floats:
    """Linear between the dates, and beyond the last as before it."""
    slopes = np.diff(hazards, axis=1) / np.diff(dates)
    if len(dates) == 2:
        return np.asarray(slopes * times)
    piece = np.searchsorted(dates[1:-1], times, side="right")
    start = np.take_along_axis(hazards, piece, axis=1)
    return np.asarray(start + np.take_along_axis(slopes, piece, axis=1) * (times - dates[piece]))


def _check_one_year(portfolio: Portfolio, given: Floats, pd: Floats) -> None:
    fault = "cumulative_pd_1 differs from the pd, which is that of one year. Make the two agree."
    portfolio.refuse({fault: (np.abs(given - pd) > _SAME_PD * pd) & (pd < 1)}, "conflict")


def _states_with_pd(portfolio: Portfolio, powers: MatrixPowers, pd: Floats) -> Ints:
    """Each loan's row in the matrix, or -1 unless the loan has that row's pd."""
    ratings, index = distinct_texts(portfolio, ["rating"] * ("rating" in portfolio.columns))
    notches = portfolio.origin.notches
    states = np.array([powers.state_of(rating, notches) for rating in ratings])[index]
    has_its_pd = np.abs(powers.chances[states, -1] - pd) <= _SAME_PD * pd
    return np.where(has_its_pd & (pd < 1), states, -1)
