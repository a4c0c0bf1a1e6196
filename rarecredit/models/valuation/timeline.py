"""Defaults in time: the periods up to a horizon as the states of a ladder.

One asset value fixes an obligor's default time (Li, 2000): it has defaulted by t if that value is
below the quantile of its cumulative pd. A default in a period loses the LGD times the balance at
the period's start, discounted from its middle. A loan's maturity ends the period for that loan.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import InputError, Key
from rarecredit.limits import MAX_LOAN_PERIODS
from rarecredit.models.valuation.schedule import BULLET, INSTANT, Schedule
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.terms.term_structure import TermStructure
from rarecredit.tables.faults import listed
from rarecredit.wording import Routine, counted, exactly

_AT_ONCE = 2**20  # loans times periods


class DefaultStates(NamedTuple):
    """By loan: the `chances` of its obligor's states of default, from the earliest on.

    In each, a loan loses its LGD on the share `at_risk` of its exposure. `total` is their chance.
    """

    chances: Floats
    at_risk: Floats
    total: Floats


@dataclass(frozen=True, eq=False)
class Timeline:
    """`ends` are those of the periods, in years. The last is the horizon."""

    ends: Floats
    discount_rate: float
    pds: TermStructure
    schedule: Schedule

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        ends: Floats,
        discount_rate: float,
        schedule: Schedule,
        matrices: Sequence[MatrixPowers],
        notes: list[str],
    ) -> "Timeline":
        """`matrices` may give the cumulative pds. The first that has a loan's pd does."""
        periods = counted(len(ends), "period")
        discount = f"discounted at {discount_rate:.4g} a year" if discount_rate else "undiscounted"
        years = f"{exactly(ends[-1])} year{'s' * (float(ends[-1]) != 1)}"
        notes.append(
            f"The horizon is {years}, in {periods}, and losses are {discount}. One asset value "
            "fixes each obligor's time of default."
        )
        pds = TermStructure.of(portfolio, matrices, notes)
        maturity = _on_period_ends(schedule.maturity, ends)
        notes += _maturity_notes(portfolio, maturity)
        # What has defaulted stays lost, though it may have been due long ago.
        maturity = np.where(portfolio.pd == 1, np.maximum(maturity, INSTANT), maturity)
        timeline = cls(ends, discount_rate, pds, replace(schedule, maturity=maturity))
        last = timeline.last_dates
        for powers, states in pds.by_matrix:
            notes += powers.notes(bool((ends % 1).any() or (last[states >= 0] % 1).any()))
        if (scaling := portfolio.pd_scaling) and not scaling.is_capped:
            fault = (
                "the scale takes its cumulative pd past 1 within the horizon. Lower the factor, "
                "narrow `where`, or add `cap: true`."
            )
            past = pds.uncapped(last[:, None]).ravel() > 1 + 1e-12
            portfolio.refuse({fault: past}, "out_of_range")
        return timeline

    @property
    def horizon(self) -> float:
        return float(self.ends[-1])

    @property
    def last_dates(self) -> Floats:
        """By loan: the time up to which it can default."""
        return np.clip(self.schedule.maturity, 0, self.horizon)

    def discount(self, times: Floats) -> Floats:
        return np.exp(-self.discount_rate * times)

    def until(self, periods: int) -> "Timeline":
        return replace(self, ends=self.ends[:periods])

    def undiscounted(self) -> "Timeline":
        return replace(self, discount_rate=0.0)

    def at_face_value(self) -> "Timeline":
        """A default then puts the whole exposure at risk, whenever it comes."""
        bullets = replace(self.schedule, kind=np.full_like(self.schedule.kind, BULLET))
        return replace(self, discount_rate=0.0, schedule=bullets)

    def take(self, loans: Ints) -> "Timeline":
        return replace(self, pds=self.pds.take(loans), schedule=self.schedule.take(loans))

    def cumulative_pds(self) -> Floats:
        """(loans, periods): its obligor's chance of a default by each end, if no loan matured."""
        return self.pds.at(np.broadcast_to(self.ends, (len(self.pds.pd), len(self.ends))))

    def _shares(self) -> Floats:
        """(loans, periods): the share of the exposure that a default puts at risk."""
        starts = np.append(0.0, self.ends[:-1])
        shares = self.schedule.balance(starts)
        if self.discount_rate:
            shares *= self.discount((starts + np.minimum(self.ends, self.last_dates[:, None])) / 2)
        return shares

    def expected_losses(self, at_default: Floats) -> Floats:
        """From defaults, up to the end of each period. `at_default` is exposure x LGD."""
        by_period = np.zeros(len(self.ends))
        pieces = math.ceil(len(at_default) * len(self.ends) / _AT_ONCE)
        for loans in np.array_split(np.arange(len(at_default)), pieces):
            part = self.take(loans)
            pds = part.pds.at(np.minimum(self.ends, part.last_dates[:, None]))
            by_period += at_default[loans] @ (np.diff(pds, prepend=0.0) * part._shares())
        return np.cumsum(by_period)

    def default_states(self, portfolio: Portfolio) -> DefaultStates:
        """As few as tell the obligors' losses apart: one, if the time of default is no matter."""
        if len(self.ends) > 1 and not (self.discount_rate or self.schedule.amortises):
            return replace(self, ends=self.ends[-1:]).default_states(portfolio)
        obligor = portfolio.obligor_of
        last = self.last_dates
        latest = np.zeros(len(last))
        np.maximum.at(latest, obligor, last)
        latest = latest[obligor]
        earlier = (last > 0) & (last < latest) & ~np.isin(last, self.ends)
        owner, place, date = _distinct_dates(obligor[earlier], last[earlier])
        _check_size(portfolio, len(self.ends), int(place.max(initial=-1)) + 1)
        dates = np.minimum(self.ends, latest[:, None])
        at_risk = self._shares()
        if earlier.any():
            # A loan that matures within a period splits it, for all of its obligor's loans.
            splits = np.repeat(latest[:, None], place.max() + 1, axis=1)
            splits[owner, place] = date
            dates = np.sort(np.hstack([dates, splits[obligor]]), axis=1)
            at_risk = np.take_along_axis(at_risk, np.searchsorted(self.ends, dates), axis=1)
            at_risk *= dates <= last[:, None]
        return _merged(np.maximum.accumulate(self.pds.at(dates), axis=1), at_risk, obligor)


def period_ends(horizon: float, periods_per_year: int) -> Floats:
    """The horizon may cut the last period short."""
    count = math.ceil((horizon - INSTANT) * periods_per_year)
    return np.append(np.arange(1, count) / periods_per_year, horizon)


def _on_period_ends(maturity: Floats, ends: Floats) -> Floats:
    nearest = ends[np.searchsorted(ends[:-1], maturity - INSTANT)]
    return np.where(np.abs(maturity - nearest) <= INSTANT, nearest, maturity)


def _maturity_notes(portfolio: Portfolio, maturity: Floats) -> list[str]:
    notes: list[str] = []
    due = maturity <= 0
    fates = {
        "have matured, and lose nothing": due & (portfolio.pd < 1),
        "are past their maturity and in default, and count as losses": due & (portfolio.pd == 1),
    }
    for fate, loans in fates.items():
        if loans.any():
            names = listed(map(str, portfolio.ids[loans]))
            notes.append(f"Loans that {fate} ({loans.sum():,}): {names}.")
    if (endless := np.isinf(maturity)).all():
        notes.append("No loan has a maturity, so all run to the horizon.")
    elif endless.any():
        notes.append(f"Loans without a maturity ({endless.sum():,}) run to the horizon.")
    else:
        notes.append(Routine("A loan cannot default after its maturity."))
    return notes


def _distinct_dates(obligor: Ints, dates: Floats) -> tuple[Ints, Ints, Floats]:
    """Each distinct pair's obligor, its place among that obligor's pairs, and its date."""
    pairs = np.unique(obligor + 1j * dates)
    owner = pairs.real.astype(np.int64)
    return owner, np.arange(len(owner)) - np.searchsorted(owner, owner), pairs.imag


def _check_size(portfolio: Portfolio, periods: int, splits: int) -> None:
    if len(portfolio) * (periods + splits) <= MAX_LOAN_PERIODS:
        return
    said = (
        f"{portfolio.name}: {len(portfolio):,} loans times {periods + splits:,} periods are more "
        f"than {MAX_LOAN_PERIODS:,}. "
    )
    if splits > periods:
        remedy = (
            f"One obligor's {splits:,} maturities each split a period. Round the maturities, or "
            "join similar loans."
        )
        raise InputError.of("too_large", said, remedy)
    keys = Key("model.periods_per_year"), " or ", Key("model.horizon")
    raise InputError.of("too_large", said, "Lower ", *keys, ", or pool similar loans.")


def _merged(cumulative: Floats, at_risk: Floats, obligor: Ints) -> DefaultStates:
    """Without the states that have no chance, and with neighbours that lose the same as one."""
    is_kept = np.diff(cumulative, prepend=0.0) > 0
    cumulative, at_risk = _packed(is_kept, cumulative, at_risk)
    changes = np.diff(at_risk) != 0
    shared = np.flatnonzero(obligor != np.arange(len(obligor)))
    np.logical_or.at(changes, obligor[shared], changes[shared])
    is_kept = np.column_stack([changes[obligor], np.ones(len(obligor), dtype=bool)])
    cumulative, at_risk = _packed(is_kept, cumulative, at_risk)
    chances = np.diff(cumulative, prepend=0.0)
    return DefaultStates(chances, at_risk * (chances > 0), cumulative[:, -1])


def _packed(is_kept: np.ndarray, *matrices: Floats) -> list[Floats]:
    """Each row's kept entries come first. The last of them fills the row, or else its first."""
    if is_kept.all():
        return list(matrices)
    counts = is_kept.sum(axis=1)
    order = np.argsort(~is_kept, axis=1, kind="stable")
    places = np.minimum(np.arange(max(counts.max(), 1)), np.maximum(counts - 1, 0)[:, None])
    order = np.take_along_axis(order, places, axis=1)
    return [np.take_along_axis(matrix, order, axis=1) for matrix in matrices]
