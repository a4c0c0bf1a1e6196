"""Inverting a Laplace transform by a damped Fourier series (Abate and Whitt, 1995).

Let g be 0 below an origin, and G(s) the integral of g(x) exp(-s x). The trapezoid rule on the
Bromwich contour, at the frequencies s_m = (A + 2 pi i m) / P, gives

    g(x) + sum over k >= 1 of exp(-A k) g(x + k P)  =  Re sum over m >= 0 of w_m G(s_m) exp(s_m x)

with w_0 = 1 / P and w_m = 2 / P, for x within one period P of the origin. It has three errors.

- Aliasing is the sum on the left, which the damping A suppresses.
- Rounding is magnified by exp(A x / P), so only the first part of the period is of use.
- Truncation comes from keeping M terms. Where Abate and Whitt use Euler summation, the weights
  here taper off, which smooths g over about the resolution P / M.

On a lattice, G is a sum over whole numbers, and the P / 2 + 1 terms of a whole period are exact.

A negative damping suits a g that ends, or falls faster than it grows. It needs no origin, and the
sum on the left then runs over all k but 0.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, special

from rarecredit.arrays import Complexes, Floats

# The taper is a normal cdf with this centre and sd, as shares of the terms. The two follow from
# asking for 1 at the first term and 0 at the last, each to a float's last bit.
_TAPER_CENTRE = 0.53
_TAPER_SD = 0.059
PASSBAND = _TAPER_CENTRE - 2 * _TAPER_SD  # the share of the terms that keep 98% of their weight
_WINDOW_DECAY = 36.0  # exp(-36) is a float's last bit
_GRID_POINTS_A_TERM = 8  # so that straight lines between them follow the fastest wave to 2%
_USEFUL_SHARE = 0.7  # of the period, at the end of which rounding has grown by exp(0.7 A)
LARGEST_EXPONENT = 500.0  # of s times a loss. A float holds exp(709), and sums need some room.


def shortest_period(damping: float, x: float) -> float:
    """With a shorter one, the damping exp(-A x / P) of a mass at x could leave a float's range."""
    return damping * abs(x) / LARGEST_EXPONENT


def normal_window(places: Floats) -> Floats:
    """Weights for frequencies at `places` from -1 to 1, which average g with normal weights."""
    return np.exp(-_WINDOW_DECAY * places**2)


@dataclass(frozen=True)
class Contour:
    """P, A and M of the formula above. `on_lattice`, the period is an even whole number."""

    period: float
    damping: float
    terms: int
    on_lattice: bool = False
    origin: float = 0.0

    @property
    def whole_terms(self) -> float:
        """How many terms are exact."""
        return self.period // 2 + 1 if self.on_lattice else math.inf

    @property
    def is_whole(self) -> bool:
        return self.terms >= self.whole_terms

    @property
    def resolution(self) -> float:
        return 0.0 if self.is_whole else self.period / self.terms

    @cached_property
    def s(self) -> Complexes:
        frequencies = (self.damping + 2j * np.pi * np.arange(self.terms)) / self.period
        return np.asarray(frequencies, complex)

    def with_terms(self, terms: int) -> "Contour":
        return replace(self, terms=terms)

    def share_of_period(self, x: float) -> float:
        return (x - self.origin) / self.period

    def taper(self, share: float = 1.0) -> Floats:
        """The weights w_m, for this share of the terms.

        They are flat and then fall like a normal cdf. That leaves a smooth g as it is, and lets
        little of its bulk leak into a far tail.
        """
        places = np.arange(self.terms) / (share * self.terms)
        return self._weights(special.ndtr((_TAPER_CENTRE - places) / _TAPER_SD))

    def window(self, share: float = 1.0) -> Floats:
        """Weights that average g with a normal density. Unlike the taper, they keep it positive."""
        return self._weights(normal_window(np.arange(self.terms) / (share * self.terms)))

    @property
    def window_width(self) -> float:
        """Two standard deviations of that normal density."""
        return math.sqrt(2 * _WINDOW_DECAY) / math.pi * self.resolution

    def _weights(self, fall: Floats) -> Floats:
        weights = np.full(self.terms, 2 / self.period)
        weights[0] /= 2
        if not self.is_whole:
            return np.asarray(weights * fall)
        weights[-1] /= 2
        return weights

    @cached_property
    def divisor(self) -> Complexes:
        """Dividing a transform by this integrates its function, or on a lattice sums it."""
        return -np.expm1(-self.s) if self.on_lattice else self.s

    @cached_property
    def at_origin(self) -> Complexes:
        """The transform of a unit mass at the origin."""
        return np.exp(-self.s * self.origin)

    @property
    def step_at_origin(self) -> Complexes:
        """What cutting a tail off at the origin adds. Under a negative damping, none is cut off."""
        return self.at_origin * (self.damping > 0)

    def tail_transform(self, transform: Complexes, mass: Floats | float = 1.0) -> Complexes:
        """From E[exp(-s X)], along the last axis, to the transform of P(X > x)."""
        return (mass * self.step_at_origin - transform) / self.divisor

    def excess_transform(self, tail_transform: Complexes, excess: Floats | float) -> Complexes:
        """From that to the transform of E[(X - x)+], whose value at the origin is `excess`."""
        delay = np.exp(-self.s) if self.on_lattice else 1.0
        return (excess * self.step_at_origin - delay * tail_transform) / self.divisor

    def invert(
        self, transform: Complexes, x: Floats | float, weights: Floats | Complexes
    ) -> Floats:
        """g(x), from (..., terms) to (..., *x.shape)."""
        return np.asarray(((transform * weights) @ np.exp(np.multiply.outer(self.s, x))).real)

    @cached_property
    def grid(self) -> Floats:
        """Even steps over the useful part of the period. With all terms, they are the lattice."""
        count = int(_USEFUL_SHARE * self.grid_size)
        return self.origin + np.arange(count, dtype=np.float64) * self.grid_step

    @property
    def grid_step(self) -> float:
        return self.period / self.grid_size

    @property
    def grid_size(self) -> int:
        if self.is_whole:
            return int(self.period)
        return int(fft.next_fast_len(_GRID_POINTS_A_TERM * self.terms))

    @cached_property
    def growth(self) -> Floats:
        """What undoes the damping, at each point of the grid."""
        return np.exp(self.damping / self.period * (self.grid - self.origin))

    def on_grid(self, transform: Complexes, weights: Floats | Complexes) -> Complexes:
        """The series on the grid, by one FFT. Its real part is g.

        If the weights pass only a band of frequencies, its modulus is the envelope of that wave.
        """
        sums = fft.ifft(transform * (weights / self.at_origin), self.grid_size, norm="forward")
        return np.asarray(sums[..., : len(self.grid)] * self.growth)
