"""A gamma variable, given that it lies in its highest share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rarecredit.arrays import Complexes, Floats

_CONVERGED = 1e-15
_MOST_TERMS = 100_000  # about ten times the root of the shape are needed


@dataclass(frozen=True)
class GammaTail:
    """G has this `shape` and scale 1. What is described is G over its `mean`, which has mean 1."""

    shape: float
    share: float

    @cached_property
    def floor(self) -> float:
        return max(float(special.gammainccinv(self.shape, self.share)), 1e-300)

    @cached_property
    def mean(self) -> float:
        return self._moment(1)

    @property
    def variance(self) -> float:
        return max(self._moment(2) / self.mean**2 - 1, 1e-300)

    def beyond(self, chances: Floats, exponent: float = 0.0) -> Floats:
        """The values that are exceeded with these chances, under the tilt exp(exponent S)."""
        rate = 1 - exponent / self.mean
        share = special.gammaincc(self.shape, self.floor * rate)
        found = special.gammainccinv(self.shape, np.maximum(chances * share, 1e-307))
        return np.asarray(found / (rate * self.mean))

    def cumulants(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """log E[exp(z S)] and its derivative, for each z whose real part is below `mean`."""
        shape = self.shape
        rate = 1 - exponents / self.mean
        log_tails, hazards = _log_tail(shape, self.floor * np.append(rate, 1.0))
        logs = log_tails[:-1] - log_tails[-1] - shape * special.log1p(-exponents / self.mean)
        return logs, (shape + hazards[:-1]) / (rate * self.mean)

    def _moment(self, power: int) -> float:
        shares = special.gammaincc([self.shape + power, self.shape], self.floor)
        return float(special.poch(self.shape, power) * shares[0] / shares[1])


def _log_tail(shape: float, x: Complexes) -> tuple[Complexes, Complexes]:
    """log Q(shape, x), which scipy has for real x only; and x times the density, over Q."""
    lead = shape * np.log(x) - x - special.gammaln(shape)
    near = np.abs(x) < shape + 1
    logs = np.empty_like(x)
    logs[near] = special.log1p(-np.exp(lead[near]) * _series(shape, x[near]))
    logs[~near] = lead[~near] + np.log(_continued_fraction(shape, x[~near]))
    return logs, np.exp(lead - logs)


def _series(shape: float, x: Complexes) -> Complexes:
    total = term = np.full_like(x, 1 / shape)
    for n in range(1, _MOST_TERMS):
        term = term * x / (shape + n)
        total = total + term
        if (np.abs(term) <= _CONVERGED * np.abs(total)).all():
            break
    return total


def _continued_fraction(shape: float, x: Complexes) -> Complexes:
    """Legendre's, evaluated forward by Lentz's method."""
    value = below = 1 / (x + 1 - shape)
    above = np.full_like(x, 1e300)
    for n in range(1, _MOST_TERMS):
        numerator = n * (shape - n)
        denominator = x + 2 * n + 1 - shape
        below = 1 / (denominator + numerator * below)
        above = denominator + numerator / above
        value = value * below * above
        if (np.abs(below * above - 1) <= 10 * _CONVERGED).all():
            break
    return np.asarray(value)
