"""What an obligor loses if it defaults: the sum over its loans, each fixed or a scaled beta."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.beta import tilted_beta, tilted_beta_moments
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.random import State, beta

# The most that tilt times loss may be for one obligor, so that exp of twice that stays finite.
LARGEST_EXPONENT = 300.0
EXACT = 1e-16  # the tolerance of a series that goes into a weight
ROUGH = 1e-4  # and of one that only chooses a tilt


class AtDefault(NamedTuple):
    """By loan: a default loses `exposure`, in money, times an LGD with this mean and sd."""

    exposure: Floats
    lgd: Floats
    lgd_sd: Floats


def beta_shapes(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """The a and b of a beta variable with these moments, or 0 where it is as good as fixed.

    a + b = mean (1 - mean) / sd^2 - 1, and a is the share `mean` of that.
    """
    varies = sd > 1e-9 * mean
    total = np.zeros(len(mean))
    total[varies] = (mean * (1 - mean))[varies] / sd[varies] ** 2 - 1
    return mean * total, (1 - mean) * total


class Amounts(NamedTuple):
    """Amount k is `most[k]` times a Beta(a[k], b[k]) variable, or is fixed where a[k] is 0."""

    mean: Floats
    most: Floats
    a: Floats
    b: Floats

    @classmethod
    def matching(cls, mean: Floats, variance: Floats, most: Floats) -> "Amounts":
        """The scaled betas with these moments and upper ends."""
        share = np.divide(mean, most, out=np.ones_like(mean), where=most > 0)
        varies = (variance > 1e-12 * mean**2) & (share < 1 - 1e-9)
        total = np.divide(mean * (most - mean), variance, out=np.ones_like(mean), where=varies) - 1
        total = np.where(varies, np.maximum(total, 1e-6), 0.0)
        return cls(mean, np.where(varies, most, mean), share * total, (1 - share) * total)

    def take(self, indices: Ints) -> "Amounts":
        return Amounts(*(column[indices] for column in self))

    @property
    def variance(self) -> Floats:
        a, b = self.a, self.b
        return self.mean**2 * np.divide(b, a * (a + b + 1), out=np.zeros_like(a), where=a > 0)

    def moment_from(self, loss: Floats | float, power: int = 0) -> Floats:
        """E[amount^power; amount >= loss]."""
        losses = np.broadcast_to(loss, self.mean.shape)
        found = np.where(self.most >= losses, self.mean**power, 0.0)
        varied = np.flatnonzero((self.a > 0) & (self.most >= losses))
        _, most, a, b = self.take(varied)
        whole = most**power * special.poch(a, power) / special.poch(a + b, power)
        found[varied] = whole * special.betainc(
            b, a + power, np.minimum(1 - losses[varied] / most, 1)
        )
        return found

    def capped(self, cap: float) -> "Amounts":
        """About the law of min(amount, cap)."""
        over = self.most > cap
        if not over.any():
            return self
        beyond = self.moment_from(cap)
        mean = self.mean - self.moment_from(cap, 1) + cap * beyond
        second = self.mean**2 + self.variance - self.moment_from(cap, 2) + cap**2 * beyond
        mean = np.clip(mean, 1e-9 * cap, cap)
        matched = Amounts.matching(
            mean, np.where(self.a > 0, second - mean**2, 0), np.full_like(mean, cap)
        )
        return Amounts(*(np.where(over, new, old) for new, old in zip(matched, self, strict=True)))


class Severities(NamedTuple):
    """Owner k holds the `loans` from starts[k] to starts[k + 1], and loses at most `most[k]`.

    An owner that can lose more than `tilted_up_to` is tilted as if it were of that size.
    """

    starts: Ints
    most: Floats
    loans: Amounts
    tilted_up_to: float = math.inf


@inlined
def tilted_amount(
    amounts: Amounts, k: int, tilt: float, tolerance: float
) -> tuple[float, float, float]:
    """log E[exp(tilt x amount)], and the amount's mean and variance under that tilt."""
    most = amounts.most[k]
    if amounts.a[k] == 0:
        return tilt * most, most, 0.0
    t = min(tilt * most, 2 * LARGEST_EXPONENT)
    growth, mean, variance = tilted_beta_moments(amounts.a[k], amounts.b[k], t, tolerance)
    return math.log(growth) + (tilt * most - t) * mean, most * mean, most * most * variance


@inlined
def own_tilt(severities: Severities, owner: int, tilt: float) -> float:
    """The tilt that an owner gets: the common one, or less if it is very large."""
    if not tilt:
        return 0.0
    exponent = min(tilt * severities.tilted_up_to, LARGEST_EXPONENT)
    return min(tilt, exponent / severities.most[owner])


@inlined
def tilted_severity(
    severities: Severities, owner: int, tilt: float, tolerance: float
) -> tuple[float, float, float]:
    """`tilted_amount` for all of an owner's loans together, at its own tilt."""
    log_growth = mean = variance = 0.0
    tilt = own_tilt(severities, owner, tilt)
    for loan in range(severities.starts[owner], severities.starts[owner + 1]):
        found = tilted_amount(severities.loans, loan, tilt, tolerance)
        log_growth += found[0]
        mean += found[1]
        variance += found[2]
    return log_growth, mean, variance


@kernel
def tilted_severities(severities: Severities, owners: Ints, tilts: Floats) -> tuple[Floats, Floats]:
    """For each owner and its tilt, the logarithm of the transform and the tilted mean."""
    log_growth = np.empty(len(owners))
    mean = np.empty(len(owners))
    for k in range(len(owners)):
        log_growth[k], mean[k], _ = tilted_severity(severities, owners[k], tilts[k], EXACT)
    return log_growth, mean


@inlined
def draw_amount(amounts: Amounts, k: int, tilt: float, state: State) -> tuple[float, State]:
    most = amounts.most[k]
    a = amounts.a[k]
    b = amounts.b[k]
    if a == 0:
        return most, state
    fraction, state = tilted_beta(a, b, tilt * most, state) if tilt else beta(a, b, state)
    return most * fraction, state
