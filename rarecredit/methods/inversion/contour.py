"""The frequencies at which a transform is taken, and the sums that invert it.

With s_m = (damping + 2 pi i m) / period, the function whose transform is G is, at x,
Re sum_m w_m G(s_m) exp(s_m x). The weights taper off, which smooths over about period / terms.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from rarecredit.arrays import Complexes, Floats
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP, EXTRA

# Each taper is 1 at the first term and 0 at the last, both to a float's last bit.
_HALF_AT, _FALL, _WINDOW_DECAY = 0.53, 0.059, 36.0
KEPT_WHOLE = 0.42  # the share of the terms that the taper leaves all but untouched
_OVERSAMPLING = 4


@dataclass(frozen=True)
class Contour:
    """Losses beyond the period fold back onto it, damped by exp(-damping).

    `on_lattice`, the loss is a whole number, and so is the period, which is even.
    """

    period: float
    damping: float
    terms: int
    on_lattice: bool

    @property
    def is_whole(self) -> bool:
        """On a lattice, a whole period of terms is exact, and needs no taper."""
        return self.on_lattice and self.terms > self.period / 2

    @property
    def resolution(self) -> float:
        return 0.0 if self.is_whole else self.period / self.terms

    @cached_property
    def s(self) -> Complexes:
        return np.asarray(
            (self.damping + 2j * np.pi * np.arange(self.terms)) / self.period, complex
        )

    @cached_property
    def _divisor(self) -> Complexes:
        """Dividing by this sums a function from 0."""
        return -np.expm1(-self.s) if self.on_lattice else self.s

    def taper(self, share: float = 1.0, *, window: bool = False) -> Floats:
        """The weights w_m, for this share of the terms.

        They are flat and then fall like a normal cdf, which leaves a smooth loss as it is, and
        lets little of the bulk leak into the tail. A `window` averages with normal weights instead.
        """
        weights = np.full(self.terms, 2 / self.period)
        weights[0] /= 2
        if self.is_whole:
            weights[-1] /= 2
            return weights
        places = np.arange(self.terms) / (share * self.terms)
        fall = (
            np.exp(-_WINDOW_DECAY * places**2)
            if window
            else special.ndtr((_HALF_AT - places) / _FALL)
        )
        return np.asarray(weights * fall)

    @property
    def window(self) -> float:
        """The width of the normal window of `taper`: two standard deviations."""
        return math.sqrt(2 * _WINDOW_DECAY) / math.pi * self.resolution

    def density(self, x: float, taper: Floats) -> Complexes:
        """Weights on a transform and its extra entries, for the density, or the atom, at x."""
        return np.append(taper * np.exp(self.s * x), np.zeros(EXTRA))

    def tail(self, x: float, taper: Floats) -> Complexes:
        """The same for the mass above x."""
        weights = taper * np.exp(self.s * x) / self._divisor
        return np.append(-weights, [weights.sum().real, 0])

    def tail_transform(self, transform: Complexes) -> Complexes:
        """From (..., terms + EXTRA) to the transform of P(L > x)."""
        return (transform[..., -2:-1].real - transform[..., :-EXTRA]) / self._divisor

    def excess_transform(self, transform: Complexes) -> Complexes:
        """The same for E[(L - x)+]."""
        mean, shift = (
            -transform[..., -2:-1].imag / COMPLEX_STEP,
            np.exp(-self.s) if self.on_lattice else 1,
        )
        return (mean - shift * self.tail_transform(transform)) / self._divisor

    def invert(self, transform: Complexes, x: Floats | float, taper: Floats) -> Floats:
        """From (..., terms) to (..., *x.shape)."""
        return np.asarray(((transform * taper) @ np.exp(np.multiply.outer(self.s, x))).real)

    @cached_property
    def grid(self) -> Floats:
        """Even steps, some to each resolution, over the reliable part of the period."""
        return np.arange(int(0.7 * self._grid_size), dtype=np.float64) * (
            self.period / self._grid_size
        )

    @property
    def _grid_size(self) -> int:
        return int(
            self.period if self.is_whole else fft.next_fast_len(2 * _OVERSAMPLING * self.terms)
        )

    def on_grid(self, transform: Complexes, taper: Floats) -> Floats:
        sums = fft.ifft(transform * taper, self._grid_size, norm="forward").real
        return np.asarray(sums[..., : len(self.grid)] * np.exp(self.s[0].real * self.grid))
