"""The correlation of two sectors' factors, by the likelihood of their joint history.

In year t, an obligor of sector s and group g defaults with probability
Phi(mu_sg + shift_s + sigma_s Z_st). The two factors are standard normal, with correlation rho.
Each sector's mus come from its own fit. The parameters here are the two shifts, which let the mus
of a sector move together, the two sigmas, and rho.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.calibration.profile import Interval, cutoff
from rarecredit.models.kinds.matching import LARGEST_SIGMA

WHOLE_RANGE: Interval = (-1.0, 1.0)

# Centred and scaled on each year's peak, this rule is within 0.01 of the log likelihood even for
# years without a default, whose peak is lopsided.
_NODES, _WEIGHTS = special.roots_hermitenorm(9)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
_MOST_NEWTON_STEPS = 60
_PEAK_TOLERANCE = 1e-4  # in squared standard deviations of a year's factors, given its defaults
_SEARCH = {"ftol": 1e-5, "maxiter": 100}


class Estimate(NamedTuple):
    """A correlation, and its 95% interval."""

    value: float
    interval: Interval


@dataclass(frozen=True)
class SectorCounts:
    """One sector's counts, with the mus and the sigma that fit them best."""

    likelihood: Likelihood
    mu: Floats
    sigma: float

    def given(self, shift: Floats) -> tuple[Floats, Floats, Floats]:
        return self.likelihood.given_scores(self.mu + shift[..., None])


def pair_log_likelihood(
    first: SectorCounts, second: SectorCounts, parameters: Floats
) -> tuple[float, Floats]:
    """Without binomial coefficients, and its gradient. By adaptive Gauss-Hermite quadrature.

    The first factor is u, and the second rho u + sqrt(1 - rho^2) v, for independent u and v. The
    derivative in rho is by Price's theorem, which holds at rho = 1 too.
    """
    first_shift, second_shift, first_sigma, second_sigma, rho = parameters
    own = math.sqrt(max(1 - rho**2, 0))

    def at(u: Floats, v: Floats) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
        return (
            first.given(first_shift + first_sigma * u),
            second.given(second_shift + second_sigma * (rho * u + own * v)),
        )

    # The integrand is log-concave, so Newton's method finds each year's one peak.
    peak = np.zeros((len(first.likelihood.obligors), 2))
    loadings = np.array([[first_sigma, 0.0], [second_sigma * rho, second_sigma * own]])
    for _ in range(_MOST_NEWTON_STEPS):
        _, slopes, bends = np.stack(at(peak[:, :1], peak[:, 1:]), axis=-1)[:, :, 0]
        gradient = slopes @ loadings - peak
        covariance = np.linalg.inv(np.eye(2) - loadings.T * bends[:, None] @ loadings)
        step = (covariance @ gradient[..., None])[..., 0]
        peak += step
        if (step * gradient).sum(axis=1).max() < _PEAK_TOLERANCE:
            break
    # A triangular root keeps u the same along a row of nodes, so the first sector costs one row.
    root = np.linalg.cholesky(covariance)[..., None, None]
    u = peak[:, 0, None, None] + root[:, 0, 0] * _NODES[:, None]
    v = peak[:, 1, None, None] + root[:, 1, 0] * _NODES[:, None] + root[:, 1, 1] * _NODES
    (first_log, first_slope, _), (second_log, second_slope, _) = at(u, v)
    logs = first_log + second_log - (u * u + v * v) / 2 + _LOG_WEIGHTS[:, None] + _LOG_WEIGHTS
    top = logs.max(axis=(1, 2), keepdims=True)
    weights = np.exp(logs - top)
    totals = weights.sum(axis=(1, 2), keepdims=True)
    value = (top + np.log(totals * root[:, 0, 0] * root[:, 1, 1])).sum()
    scores = (
        first_slope,
        second_slope,
        first_slope * u,
        second_slope * (rho * u + own * v),
        first_sigma * second_sigma * first_slope * second_slope,
    )
    weights /= totals
    return float(value), np.array([(weights * score).sum() for score in scores])


def correlation_of_counts(first: SectorCounts, second: SectorCounts, years: int) -> Estimate:
    """The rho that fits best with each sector's own fit held, and its profile interval.

    The interval lets the shifts and sigmas move. With those held it would be too narrow, by a
    factor of sqrt(1 + rho^2) for large cohorts. `years` counts those that the sectors share.
    """
    # In these units, each parameter has a standard error of about 1.
    units = np.array([first.sigma, second.sigma, first.sigma, second.sigma, 1]) / math.sqrt(years)
    own_fits = np.array([0, 0, first.sigma, second.sigma, 0]) / units
    lowest = np.array([-np.inf, -np.inf, 0, 0, -1]) / units
    highest = np.array([np.inf, np.inf, LARGEST_SIGMA, LARGEST_SIGMA, 1]) / units
    bounds = optimize.Bounds(lowest, highest)
    along_rho = np.eye(len(units))[-1] / units

    @lru_cache(maxsize=2)
    def cached(point: tuple[float, ...]) -> tuple[float, Floats]:
        return pair_log_likelihood(first, second, np.clip(point, lowest, highest) * units)

    apart = cached(tuple(own_fits))[0]

    def gain(point: Floats) -> float:
        return cached(tuple(point))[0] - apart

    def slopes(point: Floats) -> Floats:
        return np.asarray(cached(tuple(point))[1] * units)

    held = optimize.minimize_scalar(
        lambda rho: -gain(own_fits + rho * along_rho), bounds=WHOLE_RANGE, options={"xatol": 1e-4}
    )
    best = optimize.minimize(
        lambda point: -gain(point),
        own_fits + held.x * along_rho,
        jac=lambda point: -slopes(point),
        method="SLSQP",
        bounds=bounds,
        options=_SEARCH,
    )
    floor = max(-best.fun, -held.fun) - cutoff(years, locations=2)
    if max(_gain_without_factor(first), _gain_without_factor(second)) >= floor:
        return Estimate(float(held.x), WHOLE_RANGE)  # A sigma of 0 goes with any rho.

    def end(side: float) -> float:
        found = optimize.minimize(
            lambda point: -side * point[-1],
            best.x,
            jac=lambda _: -side * np.eye(len(units))[-1],
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda point: gain(point) - floor, "jac": slopes},
            options=_SEARCH,
        )
        return float(np.clip(found.x[-1] * units[-1], -1, 1)) if found.success else side

    return Estimate(float(held.x), (min(end(-1.0), held.x), max(end(1.0), held.x)))


def _gain_without_factor(sector: SectorCounts) -> float:
    """The change in the sector's own greatest log likelihood, if its sigma is 0."""
    return sector.likelihood.at_scale(0.0).value - sector.likelihood.at_scale(sector.sigma).value


def correlation_of_rates(first: Floats, second: Floats) -> Estimate:
    """From at least three years' rates, whose probits are a bivariate normal sample.

    The profile log likelihood then has a closed form: with r the sample's correlation and n its
    size, it falls by n log cosh(artanh rho - artanh r).
    """
    scores = special.ndtri([first, second])
    if not np.ptp(scores, axis=1).all():
        return Estimate(math.nan, WHOLE_RANGE)
    value = float(np.corrcoef(scores)[0, 1])
    reach = math.tanh(math.acosh(math.exp(cutoff(len(first), locations=2) / len(first))))
    low, high = ((value + side) / (1 + value * side) for side in (-reach, reach))
    return Estimate(value, (low, high))
