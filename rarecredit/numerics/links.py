"""The cdfs that turn a score into a default probability, and the idiosyncratic risk of each."""

import math
from functools import cache

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.random import State, exponential, fill_normal, uniform

FARTHEST = 37.5  # the normal tail beyond is below the smallest float
PROBIT = 0
LOGIT = 1
CLOGLOG = 2  # 1 - exp(-exp(score))
LOGLOG = 3  # exp(-exp(-score))

# The table of the normal cdf, which is 0 below its knots and 1 above.
_LOW, _HIGH = -FARTHEST, 8.5
_PER_UNIT = 128
_KNOTS = np.arange(_LOW * _PER_UNIT, _HIGH * _PER_UNIT + 1) / _PER_UNIT
_BOUNDED = 40  # the size of the scores that `link_bounds` tells apart
_BOUNDS_PER_UNIT = 32
# A bound must hold for the tabulated cdf too, and on any processor's exp and log.
_BOUND_SLACK = 1 + 1e-12


def normal_density(x: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi))


def hermite_cubics(values: Floats, slopes: Floats) -> Floats:
    """For each step between knots, a cubic's four coefficients. The slopes are for a whole step."""
    rise = np.diff(values)
    left, right = slopes[:-1], slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )


def _normal_cubics() -> Floats:
    cubics = hermite_cubics(special.ndtr(_KNOTS), normal_density(_KNOTS) / _PER_UNIT)
    cubics[0] = 0.0
    cubics[-1] = (1.0, 0.0, 0.0, 0.0)
    return cubics.ravel()


_NORMAL_CUBICS = _normal_cubics()
_LAST_CUBIC = len(_KNOTS) - 2.0


@inlined
def normal_cdf(x: float) -> float:
    """From a table, which is several times faster than erfc. Draws and transforms both use it.

    The relative error is below 1e-8 above -5, and below 2e-5 down to 1e-300.
    """
    place = (x - _LOW) * _PER_UNIT
    place = place if place > 0.0 else 0.0
    place = place if place < _LAST_CUBIC else _LAST_CUBIC
    t = place - int(place)
    at = np.uint64(4 * int(place))
    upper = _NORMAL_CUBICS[at + np.uint64(2)] + t * _NORMAL_CUBICS[at + np.uint64(3)]
    return float(_NORMAL_CUBICS[at] + t * (_NORMAL_CUBICS[at + np.uint64(1)] + t * upper))


@inlined
def probit_logs(score: float) -> tuple[float, float, float, float]:
    """log p, log(1 - p), and the sizes of their derivatives, for any score."""
    x = abs(score)
    log_density = -0.5 * x * x - 0.5 * math.log(2 * math.pi)
    if x < 30:
        small = normal_cdf(-x)
        density = math.exp(log_density)
        rare = math.log(small), density / small
        common = math.log1p(-small), density / (1 - small)
    else:
        rare = (log_density - math.log(x + 1 / x), x + 1 / x)
        common = (0.0, 0.0)
    defaults, survives = (rare, common) if score < 0 else (common, rare)
    return defaults[0], survives[0], defaults[1], survives[1]


@inlined
def link_cdf(link: int, score: float) -> float:
    if link == PROBIT:
        return normal_cdf(score)
    if link == LOGIT:
        return 1 / (1 + math.exp(-score))
    if link == CLOGLOG:
        return -math.expm1(-math.exp(score))
    return math.exp(-math.exp(-score))


@kernel
def apply_link(link: int, values: Floats) -> None:
    """Turn scores into probabilities, in place."""
    if link == PROBIT:
        for k in range(len(values)):
            values[k] = normal_cdf(values[k])
    else:
        for k in range(len(values)):
            values[k] = link_cdf(link, values[k])


@kernel
def fill_idiosyncratic(link: int, out: Floats, state: State) -> State:
    """Independent draws whose cdf is the link."""
    if link == PROBIT:
        state = fill_normal(out, state)
    elif link == LOGIT:
        for k in range(len(out)):
            u, state = uniform(state)
            out[k] = math.log(u / (1 - u))
    else:
        for k in range(len(out)):
            e, state = exponential(state)
            out[k] = math.log(e) if link == CLOGLOG else -math.log(e)
    return state


def log_probabilities(link: int, score: Floats) -> tuple[Floats, Floats]:
    """log p and log(1 - p), both finite and accurate far into either tail."""
    if link == PROBIT:
        small = special.log_ndtr(-np.minimum(np.abs(score), 1e150))
        large = np.log1p(-np.exp(small))
        return np.where(score < 0, small, large), np.where(score < 0, large, small)
    if link == LOGIT:
        return special.log_expit(score), special.log_expit(-score)
    rising = score if link == CLOGLOG else -score
    hazard = np.exp(np.clip(rising, -40, 600))
    struck = np.where(rising < -40, rising, np.log(-np.expm1(-hazard)))
    return (struck, -hazard) if link == CLOGLOG else (-hazard, struck)


def probabilities(link: int, score: Floats) -> Floats:
    if link == PROBIT:
        return np.asarray(special.ndtr(score))
    return np.exp(log_probabilities(link, score)[0])


def link_quantiles(link: int, chances: Floats) -> Floats:
    if link in (PROBIT, LOGIT):
        return np.asarray((special.ndtri if link == PROBIT else special.logit)(chances))
    return np.log(-np.log1p(-chances)) if link == CLOGLOG else -np.log(-np.log(chances))


@cache
def link_bounds(link: int) -> Floats:
    """For each short range of scores: the most that p is, and the most and least -log(1 - p)."""
    steps = _BOUNDED * _BOUNDS_PER_UNIT
    log_p, log_survives = log_probabilities(
        link, np.arange(1 - steps, steps + 2) / _BOUNDS_PER_UNIT
    )
    highest = np.maximum(np.column_stack([np.exp(log_p), -log_survives]) * _BOUND_SLACK, 1e-300)
    highest[-1] = 1.0, np.inf
    highest[:, 0] = np.minimum(highest[:, 0], 1.0)
    # Thinning needs the hazard to be that of the bound on p itself.
    likely = highest[:, 0] > 0.5
    highest[~likely, 1] = -np.log1p(-highest[~likely, 0])
    return np.column_stack([highest, np.append(0.0, -log_survives[:-1] / _BOUND_SLACK)])


@inlined
def bound_row(score: float) -> np.uint64:
    """The row of `link_bounds` for a score."""
    return np.uint64(int((min(max(score, -_BOUNDED), _BOUNDED) + _BOUNDED) * _BOUNDS_PER_UNIT))
