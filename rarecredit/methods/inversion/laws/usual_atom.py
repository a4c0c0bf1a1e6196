"""A smoothed law with one exact atom: the loss at which every obligor is in its usual state.

Where loans can gain, that loss u lies within the range, and VaR is often at it or near it. No
tapered series resolves such a step. But its mass m is the transform's last entry, so

    E[exp(-s L)] = m exp(-s u) + the transform of the rest.

Only the rest is summed as a series, and the atom is added to each figure as it is.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.sampled import TIE
from rarecredit.methods.inversion.errors import RELATIVE_FLOOR, Reading, Variants
from rarecredit.methods.inversion.laws.law import Curve, Quantile, Weights
from rarecredit.methods.inversion.laws.ripples import Ripple
from rarecredit.methods.inversion.laws.series import Series
from rarecredit.methods.inversion.laws.smoothed import SHORTER, SmoothedLaw
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP

# Of a mass that is too near VaR to tell from it, a quarter is a standard error of the tail. Fewer
# terms show only the share -log(SHORTER) / pi of it.
_LUMP_OVER_CHANGE = math.hypot(1, math.pi / 4 / math.log(SHORTER))


def has_usual_atom(series: Series) -> bool:
    """Whether it lies above 0 and is large enough to show. A far tail's contour leaves it in."""
    mass = series.transforms[0, -1].real
    return bool(series.usual_loss > 0 and series.contour.damping > 0 and mass > RELATIVE_FLOOR)


class LawWithUsualAtom(SmoothedLaw):
    """The series and the density are those of the rest. The `transforms` are those of all."""

    def __init__(self, series: Series, variants: Variants, ripples: list[Ripple]) -> None:
        self._usual = series.usual_loss
        self._masses = series.transforms[:, -1:].real
        # The transform of a unit mass there, but for the last entry.
        self._atom = np.exp(-self._usual * np.append(series.contour.s, 1j * COMPLEX_STEP))
        rest = series.transforms - self._masses * np.append(self._atom, 1)
        super().__init__(replace(series, transforms=rest), variants, ripples)
        self.transforms = series.transforms

    def _atom_above(self, x: Floats | float) -> Floats | float:
        return np.where(x < self._usual, self._masses[0, 0], 0.0)

    @cached_property
    def _tail_of_rest(self) -> Curve:
        return self._curve(self._series.tail, 1)

    @cached_property
    def _tail(self) -> Curve:
        rest = self._tail_of_rest
        return replace(rest, values=rest.values + self._masses * (self.grid < self._usual))

    def tail(self, x: float) -> Reading:
        return self._tail_with(x, float(x < self._usual))

    def _tail_with(self, x: float, share: float) -> Reading:
        value = self._value(self._series.tail, x)
        return self._adding(share, self._tail_of_rest, x, value)

    def excess(self, x: float) -> Reading:
        return self._adding(max(self._usual - x, 0), self._excess, x, super().excess(x).value)

    def _adding(self, weight: float, rest: Curve, x: float, value: float) -> Reading:
        """The rest's `value` at x, and so many times the atom's mass, with the errors of both."""
        place = self._place(x)
        below = int(np.clip(place, 0, len(self.grid) - 2))
        near = rest.part(slice(below, below + 2))
        curve = replace(near, values=near.values + weight * self._masses)
        return curve.reading(place - below, value + weight * float(self._masses[0, 0]))

    def density(self, x: float) -> Reading:
        if x != self._usual:
            return super().density(x)
        nothing = np.zeros(1)
        return Curve(
            self.variants, self._masses, nothing, nothing.astype(complex), nothing
        ).reading(0)

    def is_smooth(self, x: float) -> bool:
        return x != self._usual and super().is_smooth(x)

    @cached_property
    def _sides(self) -> tuple[Reading, Reading]:
        """P(L >= u) and P(L > u)."""
        below = self._usual - self._contour.on_lattice
        return self._tail_with(below, 1.0), self._tail_with(self._usual, 0.0)

    @property
    def _is_on_grid(self) -> bool:
        return bool(self.grid[self._start] <= self._usual <= self.grid[-1])

    def _root(self, rarity: float) -> float:
        if self._is_on_grid and self._sides[1].value <= rarity * TIE < self._sides[0].value:
            return self._usual
        return super()._root(rarity)

    def _quantile(self, rarity: float) -> Quantile:
        """The grid blurs the step over one of its cells. The tail on its two sides does not."""
        found = super()._quantile(rarity)
        if not self._is_on_grid:
            return found
        usual = self._usual
        var = found.var
        low = found.low
        high = found.high
        cell = self._contour.grid_step
        cell = math.ceil(cell) if self._contour.on_lattice else cell
        if abs(var - usual) <= cell:
            low, high = min(low, usual - cell), max(high, usual + cell)
        reached, passed = self._sides
        if reached.value - NORMAL_CRITICAL * np.nan_to_num(reached.error) > rarity * TIE:
            low, var, high = (max(each, usual) for each in (low, var, high))
        if passed.value + NORMAL_CRITICAL * np.nan_to_num(passed.error) <= rarity * TIE:
            low, var, high = (min(each, usual) for each in (low, var, high))
        error = max(var - low, high - var) / NORMAL_CRITICAL
        tail = self._worst_tail(var, low, min(high, self.grid[-1]))
        return Quantile(rarity, var, low, high, error, tail)

    def chances_of_reaching(self, quantile: Quantile) -> list[tuple[float, float]]:
        if not quantile.low <= self._usual <= quantile.high:
            return super().chances_of_reaching(quantile)
        at_atom = self._usual, self._sides[0].value
        if quantile.var != self._usual:
            return [*super().chances_of_reaching(quantile), at_atom]
        ends = [(x, quantile.rarity) for x in (quantile.low, quantile.high) if x != self._usual]
        return [at_atom, *ends]

    def weights(self, quantile: Quantile) -> Weights:
        """If it is in doubt whether VaR is the atom, the wider window is the other case."""
        rest = super().weights(quantile)
        found = Weights(
            tail=self._exact(rest.tail, float(quantile.var < self._usual)),
            density=self._exact(rest.density),
            wide_density=self._exact(rest.wide_density),
            window=rest.window,
            shorter_tail=self._exact(rest.shorter_tail),
            shorter_density=self._exact(rest.shorter_density),
        )
        if not quantile.low <= self._usual <= quantile.high:
            return found
        atom = self._exact(0 * rest.tail, 1.0)
        if quantile.var != self._usual:
            return found._replace(wide_density=atom)
        found = found._replace(
            density=atom,
            shorter_tail=_LUMP_OVER_CHANGE * found.shorter_tail,
            shorter_density=0 * atom,
        )
        return found if quantile.error else found._replace(wide_density=atom, window=0.0)

    def _exact(self, weights: Complexes, of_atom: float = 0.0) -> Complexes:
        """Weights that read the rest as these do, and count the atom's mass so many times."""
        return np.append(weights[:-1], of_atom - weights[:-1] @ self._atom)

    def excess_weights(self, weights: Complexes, x: float) -> Complexes:
        return self._exact(weights, max(self._usual - x, 0))
