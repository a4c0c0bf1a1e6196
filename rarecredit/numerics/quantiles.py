"""Log-quantiles of mixing variables, as rising functions of a standard normal score y.

Logarithms matter: a gamma variable of shape 0.01 is below the smallest float once in a thousand.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from rarecredit.arrays import Floats
from rarecredit.numerics.links import FARTHEST

_POWER_LAW_BELOW = -60.0  # where a cdf equals the first term of its series


def log_gamma_quantile(shape: float, y: Floats) -> Floats:
    y = np.clip(y, -FARTHEST, FARTHEST)
    out = np.asarray((special.log_ndtr(y) + special.gammaln(shape + 1)) / shape)
    lower = (out > _POWER_LAW_BELOW) & (y < 0)
    upper = (out > _POWER_LAW_BELOW) & (y >= 0)
    out[lower] = np.log(special.gammaincinv(shape, special.ndtr(y[lower])))
    out[upper] = np.log(special.gammainccinv(shape, special.ndtr(-y[upper])))
    return out


def _log_beta_quantile(a: float, b: float, y: Floats) -> Floats:
    out = np.asarray((special.log_ndtr(y) + math.log(a) + special.betaln(a, b)) / a)
    lower = (out > _POWER_LAW_BELOW) & (y < 0)
    upper = (out > _POWER_LAW_BELOW) & (y >= 0)
    with np.errstate(divide="ignore"):
        out[lower] = np.log(special.betaincinv(a, b, special.ndtr(y[lower])))
        out[upper] = np.log(special.betainccinv(a, b, special.ndtr(-y[upper])))
    return out


def logit_beta_quantile(a: float, b: float, y: Floats) -> Floats:
    # scipy's inverse fails beyond about 1e-100, so the far tails are held at their value there.
    y = np.clip(y, -21.0, 21.0)
    return _log_beta_quantile(a, b, y) - _log_beta_quantile(b, a, -y)


class Tabulated:
    """A dear, smooth function of y, by a spline wherever that has proved good to nine digits."""

    _RANGE = 9
    _PER_UNIT = 64

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function
        steps = self._RANGE * self._PER_UNIT
        knots = np.arange(-steps, steps + 1) / self._PER_UNIT
        middles = knots[1:] - 0.5 / self._PER_UNIT
        values = function(knots)
        checks = function(middles)
        self._spline = CubicSpline(knots, np.nan_to_num(values, posinf=0, neginf=0))
        self._sound = np.pad(np.isclose(self._spline(middles), checks, 1e-10, 1e-9), 1)

    def __call__(self, y: Floats) -> Floats:
        cell = np.clip((y + self._RANGE) * self._PER_UNIT + 1, 0, len(self._sound) - 1)
        values = np.asarray(self._spline(y))
        unsound = ~self._sound[cell.astype(np.int64)]
        if unsound.any():
            values[unsound] = self._function(y[unsound])
        return values


class LogStableQuantile:
    """For the positive stable V with E[exp(-tV)] = exp(-t^index), 0 < index < 1.

    By Kanter's representation, log V = (1 - index) / index * (log A(U) - log E), with U uniform on
    (0, pi) and E exponential. Its cdf is thus one integral over U, tabulated here and inverted.
    """

    def __init__(self, index: float) -> None:
        self._index = index
        # U = pi * expit(v), which resolves both ends.
        self._v = np.concatenate([np.linspace(-12, 40, 40_000), np.linspace(40.1, 700, 2000)])
        self._log_a = np.maximum.accumulate(self._log_kanter(self._v))
        lowest = index / (1 - index) * math.log(index) + math.log1p(-index)
        levels = lowest + np.sinh(np.linspace(-2.6, math.asinh(600 / (1 - index)), 1500))
        for _ in range(2):
            # Put half of the knots at even steps of the score, whatever the shape.
            scores = self._scores(levels)
            even = np.interp(np.linspace(-1, 1, 1000) ** 3 * 36, scores, levels)
            middle = np.interp(np.linspace(-9, 9, 1000), scores, levels)
            levels = np.unique(np.concatenate([levels[::3], even, middle]))
        scores = self._scores(levels)
        keep = np.isfinite(scores) & (np.diff(scores, prepend=-np.inf) > 1e-6)
        self._spline = CubicSpline(scores[keep], levels[keep] * (1 - index) / index)

    def __call__(self, y: Floats) -> Floats:
        return np.asarray(self._spline(np.clip(y, self._spline.x[0], self._spline.x[-1])))

    def _log_kanter(self, v: Floats) -> Floats:
        index = self._index
        u = np.pi * special.expit(v)
        sine = np.sin(np.pi * special.expit(-np.abs(v)))
        ratio = index * np.log(np.sin(index * u)) - np.log(sine)
        return np.asarray(ratio / (1 - index) + np.log(np.sin((1 - index) * u)))

    def _scores(self, levels: Floats) -> Floats:
        """Normal scores of log A(U) - log E, integrating in pieces that are each smooth."""
        rungs = np.array([-36, -28, -20, -14, -10, -7, -5, -3, -2, -1, 0, 0.7, 1.4, 2, 2.6, 3.2, 4])
        cuts = np.interp(levels[:, None] + rungs, self._log_a, self._v)
        fixed = np.array(
            [-36, -24, -16, -10, -7, -5, -4, -3, -2, -1, 0, 1, 2, 4, 7, 11, 16, 24, 36]
        )
        beyond = cuts[:, -1:] + np.array([-16, -8, -4, -2, 1, 2, 4, 8, 14, 22, 34])
        cuts = np.sort(np.hstack([cuts, beyond, np.tile(fixed, (len(levels), 1))]), axis=1)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(cuts)[..., None] / 2
        v = np.minimum(cuts[:, :-1, None] + half * (nodes + 1), 700)
        mass = half * weights * special.expit(v) * special.expit(-v)
        hazard = np.exp(np.minimum(self._log_kanter(v) - levels[:, None, None], 700))
        below = (mass * np.exp(-hazard)).sum(axis=(1, 2))
        above = (mass * -np.expm1(-hazard)).sum(axis=(1, 2))
        smaller = np.maximum(np.minimum(below, above), 1e-307)
        return np.asarray(np.sign(above - below) * special.ndtri(smaller))
