"""Books with a horizon, whose obligors can default in any of several stretches of time.

Each loan's loss is worked out one date at a time, straight from the definitions.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.generated.book import Book, Floats, Mask, decimal


@dataclass(frozen=True)
class Repayment:
    """A loan's terms. Without a maturity it runs to the horizon."""

    maturity: float = math.inf
    amortisation: str = "bullet"
    coupon: float = 0.0
    frequency: int = 1

    def balance(self, time: float) -> float:
        """As a share of the exposure."""
        if self.amortisation == "bullet":
            return 1.0
        if self.amortisation == "linear":
            return 1 - time / self.maturity
        growth = (1 + self.coupon / self.frequency) ** self.frequency
        return float((growth**self.maturity - growth**time) / (growth**self.maturity - 1))


@dataclass(frozen=True, eq=False)
class Timing:
    """`pds` (obligors, `pd_dates`) are cumulative, before any scenario. The first date is 1."""

    horizon: float
    periods_per_year: int
    discount_rate: float
    pd_dates: tuple[float, ...]
    pds: Floats
    loans: tuple[Repayment, ...]
    has_dates: bool = False  # in place of years, as maturities

    @property
    def ends(self) -> list[float]:
        count = math.ceil(round(self.horizon * self.periods_per_year, 9))
        return [min(k / self.periods_per_year, self.horizon) for k in range(1, count + 1)]

    def cumulative_pd(self, obligor: int, time: float) -> float:
        dates = [0.0, *self.pd_dates]
        logs = [0.0, *np.log1p(-self.pds[obligor])]
        k = next((k for k in range(1, len(dates)) if time <= dates[k]), len(dates) - 1)
        slope = (logs[k] - logs[k - 1]) / (dates[k] - dates[k - 1])
        return -math.expm1(logs[k - 1] + slope * (time - dates[k - 1]))

    def share(self, loan: int, time: float) -> float:
        """Of the exposure, that a default just before this time puts at risk, discounted."""
        terms = self.loans[loan]
        if time > min(terms.maturity, self.horizon):
            return 0.0
        start = max([0.0, *(end for end in self.ends if end < time)])
        end = min(terms.maturity, *(end for end in self.ends if end >= time))
        return terms.balance(start) * math.exp(-self.discount_rate * (start + end) / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedBook(Book):
    """A scenario that multiplies `pd` multiplies every cumulative pd."""

    timing: Timing

    @classmethod
    def of(cls, book: Book, timing: Timing) -> "TimedBook":
        return cls(**_fields_of(book), timing=timing)

    def retimed(self, **keys: Any) -> "TimedBook":
        return replace(self, timing=replace(self.timing, **keys))

    @cached_property
    def _dates(self) -> Floats:
        """(obligors, stretches): where each stretch ends. The last date fills a row."""
        timing, rows = self.timing, []
        for obligor in range(len(self.pd)):
            own = [timing.loans[k].maturity for k in np.flatnonzero(self.obligor == obligor)]
            last = min(max(*own, 0.0), timing.horizon)
            rows.append(sorted({last, *(t for t in (*timing.ends, *own) if 0 < t < last)}))
        width = max(map(len, rows))
        return np.array([row + row[-1:] * (width - len(row)) for row in rows])

    @cached_property
    def chances(self) -> Floats:
        timing = self.timing
        cumulative = np.array(
            [[timing.cumulative_pd(k, t) for t in dates] for k, dates in enumerate(self._dates)]
        )
        cumulative *= (self.pd / timing.pds[:, 0])[:, None]
        return np.diff(cumulative, prepend=0.0, append=1.0)

    @cached_property
    def exposures(self) -> Floats:
        """(loans, states): what is at risk, and 0 in a state that the loan cannot reach."""
        shares = [
            [*(self.timing.share(loan, time) if time else 0.0 for time in self._dates[obligor]), 0]
            for loan, obligor in enumerate(self.obligor)
        ]
        return np.asarray(self.exposure[:, None] * shares * (self.chances[self.obligor] > 0))

    @cached_property
    def losses(self) -> Floats:
        """Discounted ones are no decimals, and rounding them would part sums that are equal."""
        losses = self.exposures * self.lgd[:, None]
        return losses if self.timing.discount_rate else np.array(list(map(decimal, losses)))

    @cached_property
    def is_random(self) -> Mask:
        return np.asarray((self.lgd_sd > 0) & self.losses.any(axis=1))

    @cached_property
    def extremes(self) -> Floats:
        possible = np.where(self.is_random[:, None], self.exposures, self.losses)
        ends = np.column_stack([possible.min(axis=1), possible.max(axis=1)])
        return np.asarray(ends * self.members[self.obligor, None])

    @property
    def has_rungs(self) -> bool:
        return True

    def in_each_default(self) -> list[Book]:
        return [
            Book(**_fields_of(self) | {"exposure": exposure}) for exposure in self.exposures.T[:-1]
        ]


def _fields_of(book: Book) -> dict[str, Any]:
    return {each.name: getattr(book, each.name) for each in fields(Book)}
