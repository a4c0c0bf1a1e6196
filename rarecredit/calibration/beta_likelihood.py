"""Maximum likelihood for the beta mixture, for many histories at once.

The parameters are the pd and the dispersion 1 / (a + b), in which independence is the ordinary
point 0 and not a limit. Counts are (histories, years), and parameters (histories,).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.calibration.profile import Slice

# A gain in log likelihood below this is rounding, and the simpler model stands.
NEGLIGIBLE_GAIN = 1e-6

LARGEST_DISPERSION = 1e4
_LEAST_EXCESS = 1e-4  # dispersion times obligors: the share that it adds to the counts' variance
_STIRLING_FROM = 100.0  # where the series is exact to rounding, and log gammas would cancel
# The secant method, in log odds.
_MOST_SECANTS = 60
_LONGEST_STEP = 2
_LAST_STEP = 1e-7
_SHORTEST_SECANT = 1e-6  # over which a slope is more than rounding
_LEAST_SLOPE = 0.02
_GRID_POINTS = 14
_GOLDEN_STEPS = 26
_GOLDEN = (3 - 5**0.5) / 2


def _log_rise(step: Floats, count: Floats) -> Floats:
    """The sum of log(1 + j step) for j below count, accurate for the smallest steps."""
    start = 1 / np.maximum(step, 1e-100)
    near = np.minimum(start, _STIRLING_FROM)
    by_gamma = special.gammaln(near + count) - special.gammaln(near) - count * np.log(near)
    end = start + count
    by_stirling = (end - 0.5) * np.log1p(count / start) - count
    by_stirling += (1 / end - 1 / start) / 12 - (1 / end**3 - 1 / start**3) / 360
    return np.where(start > _STIRLING_FROM, by_stirling, by_gamma)


def log_likelihood(pd: Floats, dispersion: Floats, obligors: Floats, defaults: Floats) -> Floats:
    """Without the binomial coefficients."""
    p = pd[:, None]
    step = dispersion[:, None]
    survivors = obligors - defaults
    terms = defaults * np.log(p) + survivors * np.log1p(-p) - _log_rise(step, obligors)
    terms += _log_rise(step / p, defaults) + _log_rise(step / (1 - p), survivors)
    return np.asarray(terms.sum(axis=1))


def _best_pd(start: Floats, dispersion: Floats, obligors: Floats, defaults: Floats) -> Floats:
    """By the secant method on the log odds. The likelihood is concave in the pd."""

    def excess(log_odds: Floats) -> Floats:
        sums = []
        for sign, count in ((1, defaults), (-1, obligors - defaults)):
            shape = (special.expit(sign * log_odds) / dispersion)[:, None]
            sums.append((shape * (special.digamma(shape + count) - special.digamma(shape))).sum(1))
        return np.asarray(np.log(sums[0] / sums[1]) - log_odds)

    log_odds = special.logit(start)
    slope = np.ones_like(start)
    value = excess(log_odds)
    for _ in range(_MOST_SECANTS):
        step = np.clip(value / slope, -_LONGEST_STEP, _LONGEST_STEP)
        log_odds = log_odds + step
        if np.abs(step).max() < _LAST_STEP:
            break
        previous = value
        value = excess(log_odds)
        np.divide(previous - value, step, out=slope, where=np.abs(step) > _SHORTEST_SECANT)
        slope = np.clip(slope, _LEAST_SLOPE, 1)
    return np.asarray(special.expit(log_odds))


def estimate_beta(obligors: Floats, defaults: Floats) -> tuple[Floats, Floats]:
    """The pd and the dispersion. That is 0 without overdispersion, or if the pd is 0 or 1."""
    pooled = defaults.sum(axis=1) / obligors.sum(axis=1)
    pd = pooled.copy()
    dispersion = np.zeros_like(pooled)
    varied = (pooled > 0) & (pooled < 1)
    if varied.any():
        pd[varied], dispersion[varied] = _maximise(
            pooled[varied], obligors[varied], defaults[varied]
        )
    return pd, dispersion


def _maximise(pooled: Floats, obligors: Floats, defaults: Floats) -> tuple[Floats, Floats]:
    """A grid over the log dispersion, as there may be two peaks; then golden sections."""

    def profile(log_dispersion: Floats, start: Floats) -> Floats:
        """Three rows: the log likelihood, the log dispersion, and the best pd there."""
        pd = _best_pd(start, np.exp(log_dispersion), obligors, defaults)
        value = log_likelihood(pd, np.exp(log_dispersion), obligors, defaults)
        return np.array([value, log_dispersion, pd])

    lowest, highest = np.log(_LEAST_EXCESS / obligors.max()), np.log(LARGEST_DISPERSION)
    best = trial = profile(np.full_like(pooled, lowest), pooled)
    for point in np.linspace(lowest, highest, _GRID_POINTS)[1:]:
        trial = profile(np.full_like(pooled, point), trial[2])
        best = np.where(trial[0] > best[0], trial, best)
    spacing = (highest - lowest) / (_GRID_POINTS - 1)
    low, high = best[1] - spacing, best[1] + spacing
    for _ in range(_GOLDEN_STEPS):
        far = np.where(high - best[1] > best[1] - low, high, low)
        trial = profile(best[1] + _GOLDEN * (far - best[1]), best[2])
        better = trial[0] > best[0]
        worse = np.where(better, best[1], trial[1])
        best = np.where(better, trial, best)
        low, high = np.where(worse < best[1], worse, low), np.where(worse > best[1], worse, high)
    independent = log_likelihood(pooled, np.zeros_like(pooled), obligors, defaults)
    dependent = best[0] > independent + NEGLIGIBLE_GAIN
    return np.where(dependent, best[2], pooled), np.where(dependent, np.exp(best[1]), 0.0)


@dataclass(frozen=True)
class BetaCounts:
    """One history, with a default and a survivor. The scale is the dispersion."""

    obligors: Floats
    defaults: Floats

    @property
    def years(self) -> int:
        return int(np.count_nonzero(self.obligors))

    def maximise(self) -> tuple[float, float]:
        """The pd and the dispersion."""
        (pd,), (dispersion,) = estimate_beta(self.obligors[None], self.defaults[None])
        return pd, dispersion

    def at_scale(self, scale: float) -> Slice:
        counts = self.obligors[None], self.defaults[None]
        dispersion = np.array([scale])
        pd = np.array([self.defaults.sum() / self.obligors.sum()])
        if scale:
            pd = _best_pd(pd, dispersion, *counts)
        return Slice(float(log_likelihood(pd, dispersion, *counts)[0]))

    def information(self, a: float, b: float) -> Floats:
        """The observed information about (log a, log b), at the maximum."""

        def curvature(shape: float, count: Floats) -> float:
            return float((special.polygamma(1, shape) - special.polygamma(1, shape + count)).sum())

        own = np.diag([curvature(a, self.defaults), curvature(b, self.obligors - self.defaults)])
        return np.asarray((own - curvature(a + b, self.obligors)) * np.outer([a, b], [a, b]))
