"""From a transform and its variants to tails, VaR and ES, each with its errors by source."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, optimize
from scipy.interpolate import CubicSpline

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL, critical_value
from rarecredit.measures.sampled import TIE
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.integral import Variants

# The sources of error, in the order of `Reading.errors`. A quadrature's is at its index after
# these.
TERMS, SAMPLING, ROUNDING, QUADRATURE = range(4)
SHORTER = (0.71, 0.5)  # the shares of the terms that the result is compared with
# The tabulated normal cdf is good to 1e-8 or 1e-7, and a large loss multiplies many pds.
RELATIVE_FLOOR = 1e-6
_CURVE_POINTS = 800
_EPSILON = 4e-16
_FAST = 3.0  # times the first difference: a second one beyond this only shows a smooth loss
_NEIGHBOURHOOD = 2.0  # resolutions; a difference can vanish at a point, but not over so many
_NEAR_ZERO = 4.0  # resolutions, within which the jump at a loss of 0 hides everything


@dataclass(frozen=True)
class Reading:
    """A value, and standard errors or bounds from each source."""

    value: float
    errors: Floats

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors))


@dataclass(frozen=True)
class Quantile:
    """VaR, and the ends of its interval. `rough` says that the density there is not resolved.

    `shorter` are the shares of the terms whose results tell the error of using all.
    """

    var: Reading
    low: float
    high: float
    tail: Reading
    rough: bool
    ripple: float
    shorter: tuple[float, float]
    rarity: float

    @property
    def drift(self) -> float:
        """What VaR's error adds to ES, times the rarity. It is small, since ES is the least of
        v + E[(L - v)+] / rarity."""
        return self.var.error * min(self.tail.error, self.rarity) / 2


def quadrature_error(difference: Floats, size: Floats | float, gain: float) -> Floats:
    """The finer rule's error. It counts as less than the difference only once that is small."""
    share = np.abs(difference) / np.maximum(np.abs(size), 1e-300)
    return np.asarray(np.abs(difference) * np.clip(100 * share, 1 / gain, 1))


def sampling_error(values: Floats, axis: int = 0) -> Floats:
    """The standard error of the scrambles' mean, widened as Student's t asks for few of them."""
    count = values.shape[axis]
    if count < 2:
        return np.full(np.delete(values.shape, axis), math.nan if count else 0.0)
    widening = critical_value(count) / NORMAL_CRITICAL
    return np.asarray(widening * values.std(axis=axis, ddof=1) / math.sqrt(count))


def inverse_work(contour: Contour, variants: Variants) -> float:
    """About the nanoseconds that an `Inverse` takes, mostly in FFTs."""
    return (3 if contour.is_whole else 8) * contour.terms * (500.0 + 60 * variants.count)


class Inverse:
    """`ripple` and `blur` are what `Spacing` says that the contour misses."""

    def __init__(
        self,
        contour: Contour,
        transforms: Complexes,
        variants: Variants,
        loans: int,
        ripple: float,
        blur: float,
    ) -> None:
        self.contour, self.transforms, self.variants = contour, transforms, variants
        self._ripple, self.blur, self._taper = ripple, blur, contour.taper()
        self._quantiles: dict[float, Quantile] = {}
        self._noise = _EPSILON * (4 + math.sqrt(loans))
        self._tails = contour.tail_transform(transforms)
        self._excesses = contour.excess_transform(transforms)

    @property
    def any_loss(self) -> Reading:
        """P(L > 0)."""
        values = (self.transforms[:, -2] - self.transforms[:, -1]).real
        return Reading(
            float(values[0]), np.abs(values[1:] - values[0]).max(initial=0, keepdims=True)
        )

    def tail(self, x: float) -> Reading:
        """P(L > x)."""
        return self._reading(self._tails, self._tail_errors, x)

    def excess(self, x: float) -> Reading:
        """E[(L - x)+]."""
        whole = math.floor(x) if self.contour.on_lattice else x
        found = self._reading(self._excesses, self._excess_errors, whole)
        return Reading(found.value - (x - whole) * self.tail(whole).value, found.errors)

    def density(self, x: float) -> float:
        return float(self._at(self._density, x))

    def rough_quantile(self, rarity: float) -> float:
        """VaR to about a resolution; infinity if it is out of range."""
        grid, tail = (
            self.contour.grid,
            self.contour.on_grid(self._tails[0], self.contour.taper(window=True)),
        )
        below = np.flatnonzero(
            (tail <= rarity * TIE) & (grid >= _NEAR_ZERO * self.contour.resolution)
        )
        return float(grid[below[0]]) if below.size else math.inf

    def root(self, rarity: float, share: float = 1.0) -> float:
        """VaR, from this share of the terms."""
        contour, taper = self.contour, self.contour.taper(share)
        grid, tail = contour.grid, contour.on_grid(self._tails[0], taper)
        above = (tail > rarity * TIE) | (grid < _NEAR_ZERO * contour.resolution / share)
        # Ripples may cross the level several times; take the crossing in their midst.
        crossings = np.flatnonzero(above[:-1] & ~above[1:])
        if not crossings.size:
            return float(grid[-1] if above[-1] else 0.0)
        index = crossings[np.abs(crossings - above.sum()).argmin()]
        if contour.is_whole:
            return float(grid[index + 1])

        def surplus(x: float) -> float:
            return float(contour.invert(self._tails[0], x, taper)) - rarity * TIE

        low, high = grid[index : index + 2]
        found = (
            optimize.brentq(surplus, low, high, rtol=1e-12)
            if surplus(low) * surplus(high) < 0
            else high
        )
        return float(math.ceil(found) if contour.on_lattice else found)

    def quantile(self, rarity: float) -> Quantile:
        if rarity not in self._quantiles:
            self._quantiles[rarity] = self._quantile(rarity)
        return self._quantiles[rarity]

    def _quantile(self, rarity: float) -> Quantile:
        contour, var = self.contour, self.root(rarity)
        grid, tail, errors = contour.grid, self._tail_on_grid, self._tail_errors
        margin = NORMAL_CRITICAL * np.linalg.norm(np.nan_to_num(errors), axis=0)
        low, high = (self._crossing(tail + sign * margin - rarity * TIE, sign) for sign in (-1, 1))
        if contour.is_whole:
            low, high = math.ceil(low), math.ceil(high)
        else:
            # The grid's straight lines are not exact, so only their distances count.
            sides = [self._crossing(tail - rarity * TIE, sign) for sign in (-1, 1)]
            if sides[0] == sides[1]:
                centre = self._exact_root(rarity, var)
                low, high = centre - (sides[0] - low), centre + (high - sides[0])
            if contour.on_lattice:
                low, high = math.ceil(low), math.ceil(high)
        low, high = min(low, var), max(high, var)
        by_source = np.max([self.tail(x).errors for x in (low, var, min(high, grid[-1]))], axis=0)
        error = max(var - low, high - var) / NORMAL_CRITICAL
        shares = by_source / (np.linalg.norm(by_source) or 1)
        transform = self.transforms[0, :-2]
        densities = [
            contour.on_grid(transform, contour.taper(share)) for share in (1.0, SHORTER[0])
        ]
        unresolved = self._at(self._envelope(densities[0] - densities[1]), var) / 0.02
        rough = self._ripple > 0.02 or unresolved > self._at(densities[0], var)
        # A loss that is smooth at this resolution gains digits with every few terms.
        far = contour.on_grid(self._tails[0], contour.taper(SHORTER[1])) - tail
        is_smooth = self._at(self._envelope(far), var) > 10 * self._at(errors[TERMS], var)
        shorter = (0.85, SHORTER[0]) if is_smooth else SHORTER
        tail_there = Reading(self.tail(var).value, by_source)
        return Quantile(
            Reading(var, error * shares),
            low,
            high,
            tail_there,
            bool(rough and not contour.is_whole),
            0.0 if rough else self._ripple,
            shorter,
            rarity,
        )

    def _exact_root(self, rarity: float, var: float) -> float:
        """Where the tail's curve meets the level, which on a lattice is up to 1 below VaR."""
        if not self.contour.on_lattice:
            return var
        before, after = self.contour.invert(self._tails[0], np.array([var - 1, var]), self._taper)
        return var - float(np.clip((rarity * TIE - after) / ((before - after) or 1), 0, 1 - 1e-9))

    def _crossing(self, surplus: Floats, side: int) -> float:
        """Where the surplus falls below 0. The true tail never rises, so a lower bound on it holds
        for all smaller losses, and an upper bound (`side` 1) for all larger ones."""
        grid = self.contour.grid
        start = int(np.searchsorted(grid, _NEAR_ZERO * self.contour.resolution))
        positive = surplus[start:] > 0
        if positive.all() or (side < 0 and positive[-1]):
            return float(grid[-1])
        index = start + (
            positive.argmin() - 1 if side > 0 else np.flatnonzero(positive).max(initial=-1)
        )
        if index < start:
            return float(grid[start]) if side > 0 else 0.0
        share = surplus[index] / (surplus[index] - surplus[index + 1])
        return float(grid[index] + share * grid[1])

    def curve(self) -> tuple[Floats, Floats, Floats]:
        """Losses, P(L >= loss) and its error, where that is known to a tenth."""
        contour, tail = self.contour, self._tail_on_grid
        errors = np.linalg.norm(self._tail_errors, axis=0)
        known = np.flatnonzero(
            (errors < 0.1 * tail) & (contour.grid >= _NEAR_ZERO * contour.resolution)
        )
        known = known[:: len(known) // _CURVE_POINTS + 1]
        if not contour.on_lattice:
            return contour.grid[known], tail[known], errors[known]
        losses, first = np.unique(np.floor(contour.grid[known]), return_index=True)
        if not contour.is_whole:
            tail = CubicSpline(contour.grid, tail)(losses)
        return losses + 1, tail[known] if contour.is_whole else tail, errors[known[first]]

    @cached_property
    def _tail_on_grid(self) -> Floats:
        return self.contour.on_grid(self._tails[0], self._taper)

    @cached_property
    def _tail_errors(self) -> Floats:
        errors = self._errors(self._tails, 1)
        errors[TERMS] = np.hypot(errors[TERMS], self.blur * self._density)
        return errors

    @cached_property
    def _excess_errors(self) -> Floats:
        errors = self._errors(self._excesses, 2)
        errors[TERMS] = np.hypot(errors[TERMS], self.blur**2 * self._density)
        return errors

    @cached_property
    def _density(self) -> Floats:
        return np.abs(self.contour.on_grid(self.transforms[0, :-2], self._taper))

    def _errors(self, transforms: Complexes, integrations: int) -> Floats:
        """(sources, grid)."""
        contour, first = self.contour, 1 + self.variants.quadratures
        values = contour.on_grid(transforms, self._taper)
        errors = np.zeros((QUADRATURE + self.variants.quadratures, len(contour.grid)))
        near, far = (
            self._envelope(contour.on_grid(transforms[0], contour.taper(share)) - values[0])
            for share in SHORTER
        )
        errors[TERMS] = np.maximum(near, np.minimum(far, _FAST * near))
        errors[SAMPLING] = sampling_error(values[first:])
        # Each term's rounding is that of the whole mass, divided by s for each integration.
        mass = np.linalg.norm(self._taper / np.abs(contour.s) ** integrations)
        mass += np.abs(self._taper * transforms[0]).sum()
        # What folds back comes from beyond the period, and so is less than the grid's last value.
        folded = math.exp(-contour.damping) * np.minimum(
            np.abs(values[0]), np.abs(values[0, -8:]).max()
        )
        floor = RELATIVE_FLOOR * np.abs(values[0]) + folded
        errors[ROUNDING] = floor + self._noise * mass * np.exp(contour.s[0].real * contour.grid)
        for index in range(1, first):
            difference = self._envelope(values[index] - values[0])
            errors[QUADRATURE + index - 1] = quadrature_error(
                difference, values[0], self.variants.gain
            )
        return errors

    def _envelope(self, values: Floats) -> Floats:
        reach = int(_NEIGHBOURHOOD * self.contour.resolution / self.contour.grid[1])
        return np.asarray(ndimage.maximum_filter1d(np.abs(values), 2 * reach + 1))

    def _at(self, values: Floats, x: float) -> Floats:
        """Between the grid's points, along the last axis."""
        place = min(x / self.contour.grid[1], values.shape[-1] - 1.000001)
        low, high = values[..., int(place)], values[..., int(place) + 1]
        return np.asarray(low + place % 1 * (high - low))

    def _reading(self, transforms: Complexes, errors: Floats, x: float) -> Reading:
        value = float(self.contour.invert(transforms[0], x, self._taper))
        return Reading(value, self._at(errors, x))
