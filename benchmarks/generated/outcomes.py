"""Every outcome of a small book, or of the giants that would dwarf the rest on any lattice.

The outcomes' losses, each widened by all that the rest can lose or gain, fall into windows that do
not overlap. A quantile or a threshold lies in one window, and only that needs a lattice. If the
whole book is enumerated, each window is a single loss.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import special

from benchmarks.generated.book import Book, Floats, Ints, Mask
from benchmarks.generated.factors import Rule, flushed

_MOST_GIANT_OUTCOMES = 128
_MOST_IN_A_WINDOW = 6  # Each costs as much as a whole lattice.
_LEAST_NARROWING = 3  # that makes windows worth that cost
_NOISE = 4e-16  # of a sum of amounts, in proportion
_DECIMALS = 6  # of any amount on a lattice
_MOST_PARTS = 10**4  # of an amount. With more, ratios would look simple by chance.
_COMMON_COUNT, _COMMON_SHARE = 10, 0.05


@dataclass(frozen=True, eq=False)
class Window:
    """The outcomes from `start` on that lose `offsets` more than the first, which loses `origin`.

    Counted from there, its losses run up to `top`, and those of the window below begin at `floor`.
    """

    start: int
    origin: float
    offsets: Floats
    top: float
    floor: float

    @property
    def outcomes(self) -> slice:
        return slice(self.start, self.start + len(self.offsets))


class Outcomes:
    """Of the given `obligors`, by rising loss.

    `choice` holds the state of each, or a pool's number of defaults.
    """

    def __init__(self, book: Book, obligors: Ints) -> None:
        self.book, self.obligors = book, obligors
        self.rest: Mask = ~np.isin(np.arange(len(book.pd)), obligors)
        least, most = book.extremes[self.rest[book.obligor]].sum(axis=0)
        self.gains, self.most = -float(least), float(most)
        if book.kind == "creditrisk_plus":
            self.most = np.inf
        options = [_options(book, obligor) for obligor in obligors]
        choice = np.array(np.meshgrid(*options, indexing="ij"), np.int64)
        self.choice = choice.reshape(len(options), math.prod(map(len, options)))
        losses = self.amounts(range(len(book.obligor)))
        order = np.argsort(losses)
        self.choice, self.losses = self.choice[:, order], losses[order]
        noise = _NOISE * self.amounts(range(len(book.obligor)), gross=True)
        gaps = np.diff(self.losses) - noise[1:] - noise[:-1]
        self.starts = np.append(0, 1 + np.flatnonzero(gaps > (self.gains + self.most) * 1.001))
        self.ends = np.append(self.starts[1:], len(losses))

    @classmethod
    def of(cls, book: Book, most_outcomes: float) -> "Outcomes":
        """The whole book if it has no more than so many outcomes, and else any giants."""
        widths = np.bincount(book.obligor, np.diff(book.extremes)[:, 0])
        order = np.argsort(-widths, kind="stable")[: np.count_nonzero(widths)]
        counts = np.where(book.members > 1, book.members + 1.0, (book.chances > 0).sum(axis=1))
        counts[book.obligor[book.is_random]] = np.inf
        counts[(book.members > 1) & book.has_rungs] = np.inf
        if book.kind == "creditrisk_plus":
            return cls(book, order[:0])
        log_counts = np.cumsum(np.log(counts[order]))
        if log_counts.max(initial=0) <= np.log(most_outcomes):
            return cls(book, order)
        affordable = int(np.sum(log_counts <= np.log(min(_MOST_GIANT_OUTCOMES, most_outcomes))))
        for giants in range(affordable, 0, -1):
            if _LEAST_NARROWING * widths[order[giants:]].sum() < widths.sum():
                found = cls(book, order[:giants])
                if np.max(found.ends - found.starts) <= _MOST_IN_A_WINDOW:
                    return found
        return cls(book, order[:0])

    @property
    def is_complete(self) -> bool:
        return not (self.gains or self.most)

    def amounts(self, loans: Iterable[int], gross: bool = False) -> Floats:
        """What those of the loans that are enumerated lose in each outcome."""
        book, total = self.book, np.zeros(self.choice.shape[1], np.longdouble)
        chosen = np.fromiter(loans, np.int64)
        for obligor, choice in zip(self.obligors, self.choice, strict=True):
            losses = book.losses[chosen[book.obligor[chosen] == obligor]].astype(np.longdouble)
            by_state = (np.abs(losses) if gross else losses).sum(axis=0)
            total += by_state[0] * choice if book.members[obligor] > 1 else by_state[choice]
        return total  # type: ignore[return-value]

    def chances(self, rule: Rule, sector: int, outcomes: slice) -> Floats | None:
        """(rows, outcomes): the chance of what the sector's own obligors do, if it has any."""
        own = self.book.sector[self.obligors] == sector
        if not own.any():
            return None
        distinct, place = np.unique(self.choice[own, outcomes], axis=1, return_inverse=True)
        chances = np.ones((rule.rows(sector), distinct.shape[1]))
        for obligor, choice in zip(self.obligors[own], distinct, strict=True):
            table, members = rule.chances(obligor), self.book.members[obligor]
            if members > 1:
                counts, choice = np.unique(choice, return_inverse=True)
                table = _binomial(members, counts, table[:, :1])
            chances *= flushed(table)[:, choice]
        return flushed(chances)[:, place.ravel()]

    def window(self, number: int) -> Window:
        start, origin = int(self.starts[number]), self.losses[self.starts[number]]
        offsets = (self.losses[start : self.ends[number]] - origin).astype(float)
        below = self.losses[self.starts[max(number - 1, 0)]] - origin
        top = offsets[-1] + self.most
        return Window(start, float(origin), offsets, top, float(below) - self.gains)

    def number_reaching(self, loss: float) -> int:
        """Of the first window that reaches the loss, or one past the last."""
        return int(np.searchsorted(self.losses[self.ends - 1] + self.most, loss))

    @cached_property
    def _fixed_amounts(self) -> tuple[Floats, Floats]:
        """The rest's distinct fixed amounts, and how many obligors can lose each."""
        book = self.book
        losses = np.abs(book.losses) * self.rest[book.obligor, None]
        losses[book.is_random, 0] = 0
        loan, state = np.nonzero(losses)
        distinct, place = np.unique(losses[loan, state], return_inverse=True)
        return distinct, np.bincount(place, book.members[book.obligor[loan]]).astype(float)

    @cached_property
    def _rest_unit(self) -> float:
        return _divisor(self._fixed_amounts[0])

    def unit(self, window: Window) -> float:
        """The greatest common divisor of the window's losses, or 0 if there is none."""
        if self.book.is_random.any() or not self._rest_unit:
            return 0.0
        return _divisor(np.append(window.offsets.round(_DECIMALS + 2), self._rest_unit))

    @cached_property
    def grain(self) -> float:
        """How far apart heavy atoms may lie: many obligors lose this amount, or its multiples."""
        amounts, holders = self._fixed_amounts
        is_common = holders >= max(_COMMON_COUNT, _COMMON_SHARE * self.book.members.sum())
        divisor = self._rest_unit if self.book.is_random.any() else 0.0
        return float(amounts[is_common].max(initial=divisor))


def _options(book: Book, obligor: int) -> Ints:
    members = book.members[obligor]
    return np.arange(members + 1) if members > 1 else np.flatnonzero(book.chances[obligor])


def _binomial(members: int, counts: Ints, pd: Floats) -> Floats:
    ways = -np.log(members + 1) - special.betaln(counts + 1, members - counts + 1)
    pd = np.clip(pd, 1e-300, 1 - 1e-16)
    logs = ways + counts * np.log(pd) + (members - counts) * np.log1p(-pd)
    return np.asarray(np.exp(np.maximum(logs, -200)))


def _divisor(amounts: Floats) -> float:
    return _decimal_divisor(amounts) or _common_measure(amounts[amounts > 0])


def _decimal_divisor(amounts: Floats) -> float:
    divisor = 0
    for amount in amounts:
        scaled = Decimal(f"{amount:.14g}").scaleb(_DECIMALS)
        if scaled != int(scaled):
            return 0.0
        divisor = math.gcd(divisor, int(scaled))
    return float(divisor / 10**_DECIMALS)


def _common_measure(amounts: Floats) -> float:
    """Round amounts that share a discount factor are no decimals, but have simple ratios."""
    least, parts = amounts.min(initial=np.inf), 1
    for ratio in amounts / least:
        fraction = Fraction(float(ratio)).limit_denominator(_MOST_PARTS)
        parts = math.lcm(parts, fraction.denominator)
        if parts * ratio > _MOST_PARTS or not math.isclose(fraction, ratio, rel_tol=1e-13):
            return 0.0
    return float(least / parts) if len(amounts) else 0.0
