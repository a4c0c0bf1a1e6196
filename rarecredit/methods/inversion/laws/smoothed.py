"""The law that a tapered series gives: the true one, smoothed over about a resolution."""

import math
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.interpolate import CubicSpline

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.sampled import TIE
from rarecredit.methods.inversion.errors import QUADRATURES, Reading, Variants, sampling_error
from rarecredit.methods.inversion.laws.law import Curve, Quantile, Weights
from rarecredit.methods.inversion.laws.ripples import Ripple
from rarecredit.methods.inversion.laws.series import (
    Series,
    SeriesLaw,
    density_weights,
    tail_weights,
)

SHORTER = 0.5**0.5  # the share of the terms that the result is compared with
# A lone atom changes its smoothed density by 1 - r with a share r of the terms, and by 1 - r^2 with
# r^2 of them. This makes `_lumps` equal to that density.
_LONE_ATOM = (1 + SHORTER) ** 2 / (1 - SHORTER)
_NOISE_ERRORS = 2.0  # standard errors, which sampling alone adds to a deviation 2% of the time
# Resolutions, within which the jump at the least loss hides everything. With half as many, four
# times as many figures of generated books miss their truths.
_NEAR_ORIGIN = 4.0
_ROUGH_FROM = 0.02  # the unresolved share of the density, from which a window stands in for VaR
_CLEAR_OF_ATOM = 5  # resolutions, beyond which its ripples have died down


class SmoothedLaw(SeriesLaw):
    """`ripples` are the waves in the density that lie beyond the last term."""

    is_atomic = False

    def __init__(self, series: Series, variants: Variants, ripples: list[Ripple]) -> None:
        super().__init__(series, variants)
        self._ripples = ripples
        self.has_ripples = bool(ripples)

    def tail(self, x: float) -> Reading:
        return self._reading(self._tail, self._series.tail, x)

    def excess(self, x: float) -> Reading:
        below = math.floor(x) if self._contour.on_lattice else x
        value = self._value(self._series.excess, below)
        value -= (x - below) * self._value(self._series.tail, below)
        return self._excess.reading(self._place(x), value)

    def density(self, x: float) -> Reading:
        return self._reading(self._density, self._series.density, x)

    def _reading(self, curve: Curve, series: Complexes, x: float) -> Reading:
        return curve.reading(self._place(x), self._value(series, x))

    def _value(self, series: Complexes, x: float) -> float:
        return float(self._contour.invert(series[0], x, self._taper))

    def _atom_above(self, x: Floats | float) -> Floats | float:
        """The mass above x that is not in the series."""
        return 0.0

    def _place(self, x: float) -> float:
        return (x - self._contour.origin) / self._contour.grid_step

    # The curves, and their truncation errors.

    def _curve(self, series: Complexes, integrations: int) -> Curve:
        values = self._contour.on_grid(series, self._taper).real
        rounding = self._series.rounding(series, integrations, values[0])
        shorter = self._change(series, SHORTER)
        hidden = self._hidden(integrations)
        of_nodes = self._wave_errors(values, integrations)
        return Curve(self.variants, values, rounding, shorter, hidden, of_nodes)

    def _change(self, series: Complexes, share: float) -> Complexes:
        """What using this share of the terms changes, less what sampling noise could explain."""
        band = self._contour.taper(share) - self._taper
        change = self._contour.on_grid(series[0], band)
        if self.variants.scrambles < 2:
            return change
        noise = sampling_error(self._contour.on_grid(series[self.variants.first_scramble :], band))
        beyond_noise = np.maximum(abs(change) - _NOISE_ERRORS * noise, 0)
        return np.asarray(change * (beyond_noise / (abs(change) + 1e-300)))

    @cached_property
    def _lumps(self) -> Floats:
        """The part of the density that stands for atoms, or for peaks as narrow as they are.

        A smooth density gains digits with every few terms, and an atom gains none. So the two
        differ in the ratio of the changes that fewer and fewer terms make.
        """
        near, far = (np.abs(self._change(self._series.density, r)) for r in (SHORTER, SHORTER**2))
        return np.asarray(_LONE_ATOM * near * (near / np.maximum(far, near + 1e-300)) ** 2)

    def _hidden(self, integrations: int) -> Floats:
        """The error from structure that is finer than the resolution, by point of the grid.

        An atom of mass m has a smoothed density of about m over the resolution. The smoothed tail
        holds half of it and the true one all or none, so m / 4 is a standard error. A ripple is a
        wave, which each integration divides by its frequency.
        """
        hidden = self._lumps * (self._contour.resolution / 4) ** integrations
        if not self._ripples:
            return hidden
        density = np.abs(self._contour.on_grid(self._series.density[0], self._taper).real)
        waves = [r.depths(self.grid) / r.frequency**integrations for r in self._ripples]
        return np.asarray(np.hypot(hidden, density * np.max(waves, axis=0)))

    # VaR.

    @cached_property
    def _start(self) -> int:
        """The first point of the grid that is clear of the origin."""
        return math.ceil(_NEAR_ORIGIN * self._contour.resolution / self._contour.grid_step)

    def rough_quantile(self, rarity: float) -> float:
        tail = self._contour.on_grid(self._series.tail[0], self._contour.window()).real
        tail = tail + self._atom_above(self.grid)
        below = np.flatnonzero(tail[self._start :] <= rarity * TIE)
        return float(self.grid[self._start + below[0]]) if below.size else math.inf

    def _quantile(self, rarity: float) -> Quantile:
        """VaR's interval is that of the tail, inverted."""
        root = self._root(rarity)
        surplus = self._tail.values[0] - rarity * TIE
        margin = NORMAL_CRITICAL * np.linalg.norm(np.nan_to_num(self._tail.errors), axis=0)
        low, high = self._last_above(surplus - margin), self._first_below(surplus + margin)
        if (crossing := self._last_above(surplus)) == self._first_below(surplus):
            # The grid's straight lines are not exact, so only their distances count.
            low, high = root - (crossing - low), root + (high - crossing)
        ends = min(low, root), root, max(high, root)
        low, var, high = map(np.ceil, ends) if self._contour.on_lattice else ends
        error = max(var - low, high - var) / NORMAL_CRITICAL
        tail = self._worst_tail(var, low, min(high, self.grid[-1]))
        return Quantile(rarity, float(var), float(low), float(high), float(error), tail)

    def _root(self, rarity: float) -> float:
        """Where the smoothed tail meets the rarity."""
        above = self._tail.values[0] > rarity * TIE
        above[: self._start] = True
        crossings = np.flatnonzero(above[:-1] & ~above[1:])
        if not crossings.size:
            return float(self.grid[-1])
        # Ripples may cross the level several times; take the crossing in their midst.
        index = crossings[np.abs(crossings - above.sum()).argmin()]

        def surplus(x: float) -> float:
            return self._value(self._series.tail, x) + float(self._atom_above(x)) - rarity * TIE

        low, high = self.grid[index : index + 2]
        if surplus(low) * surplus(high) >= 0:
            return float(high)
        return float(optimize.brentq(surplus, low, high, xtol=1e-12 * (high - low), rtol=1e-12))

    def _last_above(self, surplus: Floats) -> float:
        """The true tail never rises, so a lower bound on it holds for all smaller losses."""
        above = self._start + np.flatnonzero(surplus[self._start :] > 0)
        return self._crossing(surplus, int(above[-1])) if above.size else float(self.grid[0])

    def _first_below(self, surplus: Floats) -> float:
        """Likewise, an upper bound on the tail holds for all larger losses."""
        below = self._start + np.flatnonzero(surplus[self._start :] <= 0)
        if not below.size or below[0] == self._start:
            return float(self.grid[self._start if below.size else -1])
        return self._crossing(surplus, int(below[0]) - 1)

    def _crossing(self, surplus: Floats, index: int) -> float:
        if index == len(surplus) - 1:
            return float(self.grid[-1])
        share = surplus[index] / (surplus[index] - surplus[index + 1])
        return float(self.grid[index] + share * self._contour.grid_step)

    def is_smooth(self, x: float) -> bool:
        density = self.density(x)
        doubt = math.hypot(density.hidden, *density.errors[QUADRATURES])
        return doubt < _ROUGH_FROM * density.value

    def chances_of_reaching(self, quantile: Quantile) -> list[tuple[float, float]]:
        var = quantile.var
        rarity = quantile.rarity
        if self.is_smooth(var):
            if not self._contour.on_lattice:
                return [(var, rarity)]
            pairs = [(x, self.tail(x - 1).value) for x in (var, quantile.low, quantile.high)]
            reached = self.tail(var - 1)
            return [*pairs, (var, reached.value + NORMAL_CRITICAL * np.nan_to_num(reached.error))]
        # Just below VaR the tail holds the atom, and any losses too near to tell from it. The
        # tail further below is extrapolated to VaR. All but a sliver of that mass may lie in atoms
        # below VaR, which would leave the rarity.
        step = min(_CLEAR_OF_ATOM * self._contour.resolution, (var - self._contour.origin) / 8)
        atom = float(self._atom_above(var))
        near, far, farther = (
            self._value(self._series.tail, var - k * step) + atom for k in (1, 2, 4)
        )
        likeliest = 2 * near - far
        chances = likeliest, near, 2 * far - farther, rarity
        return [(var, p) for p in chances] + [(quantile.low, likeliest), (quantile.high, likeliest)]

    def weights(self, quantile: Quantile) -> Weights:
        contour = self._contour
        var = quantile.var
        is_rough = not self.is_smooth(var)
        smoothing = contour.window if is_rough else contour.taper
        return Weights(
            tail=tail_weights(contour, var, self._taper),
            density=density_weights(contour, var, smoothing()),
            wide_density=density_weights(contour, var, smoothing(0.5 if is_rough else 1.0)),
            window=contour.window_width if is_rough else 0.0,
            shorter_tail=tail_weights(contour, var, contour.taper(SHORTER) - self._taper),
            shorter_density=density_weights(contour, var, smoothing(SHORTER) - smoothing()),
        )

    def tail_curve(self) -> tuple[Floats, Floats, Floats]:
        losses = self.grid[self._start :]
        tail = self._tail.values[0, self._start :]
        errors = np.linalg.norm(self._tail.errors, axis=0)[self._start :]
        if not self._contour.on_lattice:
            return losses, tail, errors
        whole, first = np.unique(np.ceil(losses[:-1]), return_index=True)
        of_series = CubicSpline(losses, tail - self._atom_above(losses))
        return whole + 1, of_series(whole) + self._atom_above(whole), errors[first]
