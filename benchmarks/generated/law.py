"""The loss's law within one window, and the risk figures that it gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.generated.book import Floats, Mark

# A tail this close to the level's, in proportion, may lie on either side of it.
TIE = 1e-6


@dataclass(frozen=True)
class Truth:
    """The true value lies within `uncertainty` of `value`. That is infinite if it is unknown."""

    value: float
    uncertainty: float

    def __add__(self, other: "Truth") -> "Truth":
        return Truth(self.value + other.value, self.uncertainty + other.uncertainty)

    def __sub__(self, other: "Truth") -> "Truth":
        return self + other * -1

    def __mul__(self, factor: float) -> "Truth":
        return Truth(self.value * factor, self.uncertainty * abs(factor))


UNKNOWN = Truth(0.0, np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Law:
    """P(L = x), and E[X; L = x] for each mark X, at `losses` that count from the window's origin.

    `reached` is the chance of this window or a higher one. Over the same event, `mean` is E[L] and
    `expected` holds E[X].

    It is `exact` if no loss had to be moved. A figure's uncertainty here is what a comparison of
    laws could miss: `rounding`, the share that has `wrapped` around, and atoms that are closer
    together than a step. Heavy ones may be a `grain` apart, and all lie a `unit` apart.
    """

    losses: Floats
    masses: Floats
    weighted: dict[Mark, Floats]
    reached: float
    mean: float
    expected: dict[Mark, float]
    floor: float  # the least that VaR can be, if it lies below this window
    rounding: float
    step: float = 0.0
    exact: bool = True
    wrapped: float = 0.0
    grain: float = 0.0
    unit: float = 0.0
    is_discrete: bool = False  # no LGD is random

    @cached_property
    def beyond(self) -> Floats:
        """P(L > x)."""
        # Adding small masses to one near 1 would round each of them.
        return (self.reached - np.cumsum(self.masses, dtype=np.longdouble)).astype(float)

    def index(self, tail: float) -> int:
        """Of the loss from which on the tail stays within this chance, or one past the end.

        Behind a peak narrower than a step the tail dips for a few points, which must not count.
        """
        return int(np.flatnonzero(self.beyond > tail).max(initial=-1)) + 1

    def _index(self, tail: float) -> int:
        """For a tail that ties with the window's own chance, that of its lowest losses."""
        return min(self.index(min(tail, self.reached * (1 - TIE))), len(self.masses) - 1)

    def _hidden(self, index: int) -> float:
        """The mass of an atom among others so close that the lattice shows none of them."""
        is_hidden = not self.exact and self.unit < self.grain < 3 * self.step
        mass = float(self.masses[min(index, len(self.masses) - 1)])
        return abs(mass) * self.grain / self.step if is_hidden else 0.0

    def roughness(self, index: int) -> float:
        """About the mass of the atoms near a point, which the lattice may have misplaced."""
        return 0.0 if self.exact else _roughness(self.masses, index) + self._hidden(index)

    def tail(self, loss: float) -> Truth:
        """P(L >= loss). Unless the law is exact, each mass is spread over its step."""
        if self.unit:
            loss = (np.ceil(loss / self.unit - 1e-9) - 0.5) * self.unit
        index = int(np.searchsorted(self.losses, loss))
        if self.exact:
            value = float(self.beyond[index - 1]) if index else self.reached
        else:
            value = float(np.interp(loss, self.losses + self.step / 2, self.beyond))
        unsure = self.roughness(index) + abs(value) * self.wrapped
        return Truth(value, unsure + self.rounding * self.reached)

    def excess(self, loss: float) -> Truth:
        """E[(L - loss)+]."""
        index = int(np.searchsorted(self.losses, loss))
        shortfall = np.sum(self.masses[:index] * (loss - self.losses[:index]), dtype=np.longdouble)
        value = float(self.mean - np.longdouble(loss) * self.reached + shortfall)
        span = abs(loss - self.losses[0])
        unsure = self.rounding * (abs(self.mean) + span * self.reached)
        unsure += self.wrapped * span * self.tail(loss).value
        if not self.exact:
            unsure += _roughness(self.masses, index) * self.step + self._hidden(index) * self.grain
        return Truth(value, float(abs(unsure)))

    def _quantile(self, tail: float) -> float:
        index = self._index(tail)
        if self.exact:
            return float(self.losses[index])
        return float(self.losses[index] + self.step * (0.5 - self._share_in_tail(tail, index)))

    def _share_in_tail(self, tail: float, index: int) -> float:
        mass = max(float(self.masses[index]), 1e-300)
        return float(np.clip(tail - self.beyond[index], 0, mass) / mass)

    def var(self, tail: float) -> Truth:
        """At a jump of the quantile, the whole gap."""
        above, below = tail * (1 + TIE), tail * (1 - TIE)
        low = self._quantile(above) if self.reached > above else self.floor
        high = self._quantile(below)
        unsure = (high - low) / 2
        if not self.exact:
            ends = self._index(above), self._index(below)
            steps = max(min(3, self.roughness(i) / max(self.masses[i], 1e-300)) for i in ends)
            unsure += steps * self.step + self.unit / 2
            # The quantile is one of the heavy atoms, wherever the lattice has smeared them.
            unsure += self.grain / 2 * bool(self._hidden(ends[0]))
        return Truth((low + high) / 2, unsure)

    def es(self, tail: float) -> Truth:
        var = float(self.losses[self._index(tail)])
        return Truth(var, self._tie(tail) * (var - self.floor)) + self.excess(var) * (1 / tail)

    def _tie(self, tail: float) -> float:
        """The share of the tail that may lie below the quantile that `_index` takes."""
        return max(0.0, 1 - self.reached * (1 - TIE) / tail)

    def _size(self, mark: Mark) -> float:
        """Of what the mark's transform adds up, and so of its rounding."""
        size = abs(self.expected[mark]) + np.abs(self.weighted[mark]).sum()
        return float(size + self.reached * bool(mark.factors))

    def in_tail(self, tail: float, mark: Mark) -> Truth:
        """The mark's mean over the worst `tail` of outcomes: for loans, their share of ES."""
        index, weighted = self._index(tail), self.weighted[mark]
        inside = self.expected[mark] - weighted[: index + 1].sum()
        value = float(inside + self._share_in_tail(tail, index) * weighted[index]) / tail
        unsure = self.rounding * self._size(mark)
        if not self.exact:
            # The order of the atoms near VaR matters as far as the mark differs among them.
            near = slice(index - 2, index + 3)
            usual = weighted[near].sum() / self.masses[near].sum()
            unsure += np.abs(weighted[near] - usual * self.masses[near]).sum() / 2
            spread = 1.0 if mark.factors else min(abs(usual), abs(self.losses[index] - usual))
            # What shows as one atom may be several, whose marks differ.
            unsure += (self.roughness if self.is_discrete else self._hidden)(index) * spread
        return Truth(value, float(abs(value) * (self.wrapped + self._tie(tail)) + unsure / tail))

    def at_var(self, tail: float, mark: Mark) -> Truth:
        """E[X | L = VaR]."""
        index, own = self._index(tail), self.weighted[mark]
        loss = self._quantile(tail)
        mass, weighted = (np.interp(loss, self.losses, masses) for masses in (self.masses, own))
        if mass <= 0:
            return UNKNOWN
        value = float(weighted / mass)
        # A single mass has its share of the rounding, which is spread over all points.
        rounding = self.rounding * min(1, 3 / np.sqrt(len(own)))
        unsure = rounding * (self._size(mark) + abs(value) * self.reached)
        if not self.exact:
            # Exact laws share a period and differ in damping, so they show what wraps around.
            unsure += self.wrapped * tail * (abs(self.in_tail(tail, mark).value) + abs(value))
            unsure += _roughness(own - value * self.masses, index)
        return Truth(value, float(unsure / mass))

    def from_var_on(self, tail: float, mark: Mark | None = None) -> Truth:
        """E[X | L >= VaR], or else E[L | L >= VaR]. Unlike ES, it takes the whole atom at VaR."""
        index = self._index(tail)
        mean = self.in_tail(tail, mark) if mark else self.es(tail)
        edge = self.at_var(tail, mark) if mark else Truth(self._quantile(tail), 0.0)
        if self.exact:
            share = tail / float(self.beyond[index] + self.masses[index])
            return mean * share + edge * (1 - share)
        atom = self.roughness(index) + abs(self.masses[index]) * min(self.unit / self.step, 1)
        if self.is_discrete:
            # Each loan's rounding smears an atom further, so it may be all of the mass nearby.
            atom = max(atom, float(np.abs(self.masses[max(index - 5, 0) : index + 6]).sum()))
        gap = abs(mean.value - edge.value) + min(edge.uncertainty, 10.0)
        return mean + Truth(0.0, float(atom / tail * gap))


def _roughness(masses: Floats, index: int) -> float:
    """About the size of a lone atom near the index, and nearly 0 for a smooth density."""
    return float(np.abs(np.diff(masses[max(index - 5, 0) : index + 6], 4)).sum() / 5)
