"""Maximum likelihood from default rates alone, each taken as that of an infinite portfolio.

A year's rate is then its conditional pd. Under the probit link this is Vasicek's distribution.
The rates lie strictly between 0 and 1, and are not all equal.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.calibration.profile import Slice

_LARGEST_LOG_ODDS = 700  # that a float holds
_BELOW_GUESS, _ABOVE_GUESS = 3, 10  # how far the log dispersion is sought from that of the moments


@dataclass(frozen=True)
class NormalRates:
    """The inverse link turns the rates into a normal sample, of mean mu and deviation sigma."""

    kind: str
    rates: Floats

    @property
    def years(self) -> int:
        return len(self.rates)

    @cached_property
    def _scores(self) -> Floats:
        inverse = special.ndtri if self.kind == "probit_normal" else special.logit
        return np.asarray(inverse(self.rates))

    def maximise(self) -> tuple[Floats, Floats]:
        """Mu and sigma, and their observed information."""
        point = np.array([self._scores.mean(), self._scores.std()])
        return point, np.diag([1.0, 2.0]) * self.years / point[1] ** 2

    def at_scale(self, scale: float) -> Slice:
        if not scale:
            return Slice(-math.inf)
        value = -self.years * (math.log(scale) + self._scores.var() / scale**2 / 2)
        return Slice(value, self._scores.mean(keepdims=True), np.array([scale / self.years**0.5]))


@dataclass(frozen=True)
class BetaRates:
    """The scale is the dispersion 1 / (a + b)."""

    rates: Floats

    @property
    def years(self) -> int:
        return len(self.rates)

    def _best_shapes(self, dispersion: float) -> Floats:
        def shapes(log_odds: float) -> Floats:
            return np.asarray(special.expit([log_odds, -log_odds]) / dispersion)

        observed = special.logit(self.rates).mean()

        def surplus(log_odds: float) -> float:
            return float(np.subtract(*special.psi(shapes(log_odds))) - observed)

        return shapes(optimize.brentq(surplus, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))

    def at_scale(self, scale: float) -> Slice:
        if not scale:
            return Slice(-math.inf)
        a, b = self._best_shapes(scale)
        logs = a * np.log(self.rates) + b * np.log1p(-self.rates) - special.betaln(a, b)
        return Slice(float(logs.sum()))

    def maximise(self) -> tuple[float, float]:
        """The pd and the dispersion."""
        pd = self.rates.mean()
        guess = math.log(self.rates.var() / (pd * (1 - pd)))
        best = optimize.minimize_scalar(
            lambda x: -self.at_scale(math.exp(x)).value,
            bounds=(guess - _BELOW_GUESS, guess + _ABOVE_GUESS),
            options={"xatol": 1e-8},
        )
        dispersion = math.exp(best.x)
        return float(self._best_shapes(dispersion)[0] * dispersion), dispersion

    def information(self, a: float, b: float) -> Floats:
        """The observed information about (log a, log b), at the maximum."""
        curvature = np.diag(special.polygamma(1, [a, b])) - special.polygamma(1, a + b)
        return np.asarray(self.years * curvature * np.outer([a, b], [a, b]))
