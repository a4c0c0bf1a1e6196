"""A law in which each possible loss is told from its neighbours, so that nothing is truncated."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.sampled import TIE
from rarecredit.methods.inversion.errors import Reading
from rarecredit.methods.inversion.laws.law import Curve, Law, Quantile, Weights
from rarecredit.methods.inversion.laws.series import SeriesLaw, density_weights, tail_weights


class AtomicLaw(Law):
    """The `grid` holds the possible losses. A subclass gives three curves on it, and weights."""

    is_atomic = True

    @property
    @abstractmethod
    def _density(self) -> Curve: ...

    @property
    @abstractmethod
    def _tail(self) -> Curve: ...

    @property
    @abstractmethod
    def _excess(self) -> Curve: ...

    @abstractmethod
    def _weights_above(self, index: int) -> Complexes:
        """For the mass of the atoms after this one."""

    @abstractmethod
    def _weights_at(self, index: int) -> Complexes:
        """For the mass of this atom."""

    def _exact_curve(self, values: Floats, rounding: Floats) -> Curve:
        nothing = np.zeros(values.shape[1])
        return Curve(self.variants, values, rounding, nothing.astype(complex), nothing)

    def _index(self, x: float) -> int:
        """Of the last atom that does not exceed x."""
        return max(int(np.searchsorted(self.grid, x, side="right")) - 1, 0)

    def tail(self, x: float) -> Reading:
        return self._tail.reading(self._index(x))

    def excess(self, x: float) -> Reading:
        """It is linear between two atoms."""
        index = self._index(x)
        if index == len(self.grid) - 1:
            return self._excess.reading(index)
        below, above = self.grid[index : index + 2]
        return self._excess.reading(index + (x - below) / (above - below))

    def density(self, x: float) -> Reading:
        return self._density.reading(self._index(x))

    def rough_quantile(self, rarity: float) -> float:
        below = np.flatnonzero(self._tail.values[0] <= rarity * TIE)
        return float(self.grid[below[0]]) if below.size else math.inf

    def _quantile(self, rarity: float) -> Quantile:
        """The true tail never rises, so a lower bound on it holds for all smaller losses."""
        margin = NORMAL_CRITICAL * np.linalg.norm(np.nan_to_num(self._tail.errors), axis=0)
        surplus = self._tail.values[0] - rarity * TIE
        last = len(self.grid) - 1
        var = min(self.rough_quantile(rarity), float(self.grid[last]))
        surely_below = np.flatnonzero(surplus - margin > 0).max(initial=-1)
        low = min(float(self.grid[min(surely_below + 1, last)]), var)
        high = float(self.grid[np.flatnonzero(surplus + margin <= 0).min(initial=last)])
        error = max(var - low, high - var) / NORMAL_CRITICAL
        tail = self._worst_tail(var, low, high)
        # VaR is also in doubt if the tail just below it is.
        before = self._tail.reading(max(self._index(var) - 1, 0))
        tail = replace(tail, errors=np.maximum(tail.errors, before.errors * (low < var)))
        return Quantile(rarity, var, low, high, error, tail)

    def chances_of_reaching(self, quantile: Quantile) -> list[tuple[float, float]]:
        losses = quantile.var, quantile.low, quantile.high
        return [(x, self.tail(x).value + self.density(x).value) for x in losses]

    def weights(self, quantile: Quantile) -> Weights:
        """The wider window holds every atom that VaR may be."""
        var, low, high = map(self._index, (quantile.var, quantile.low, quantile.high))
        wide = self._weights_at(low) + (self._weights_above(low) - self._weights_above(high))
        tail = self._weights_above(var)
        return Weights(tail, self._weights_at(var), wide, 0.0, 0 * tail, 0 * tail)

    def tail_curve(self) -> tuple[Floats, Floats, Floats]:
        errors = np.linalg.norm(self._tail.errors, axis=0)
        return self.grid[1:], self._tail.values[0, :-1], errors[:-1]


class LatticeLaw(SeriesLaw, AtomicLaw):
    """From a whole period of terms."""

    def _curve(self, series: Complexes, integrations: int) -> Curve:
        values = self._contour.on_grid(series, self._taper).real
        curve = self._exact_curve(values, self._series.rounding(series, integrations, values[0]))
        # A light atom between heavy ones is no trough of a wave.
        of_nodes = self._wave_errors(values, integrations) if integrations else None
        return replace(curve, of_nodes=of_nodes)

    def _weights_above(self, index: int) -> Complexes:
        return tail_weights(self._contour, self.grid[index], self._taper)

    def _weights_at(self, index: int) -> Complexes:
        return density_weights(self._contour, self.grid[index], self._taper)
