"""Quantiles of a sum of gamma variables, which is the loss of an infinitely fine CreditRisk+.

Sector j loses m_j times a gamma variable with the mean 1 and the variance v_j. If these are
independent, the sum has the Laplace transform: product over j of (1 + s m_j v_j)^(-1 / v_j).
"""

import math

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.numerics.laplace import Contour

# At a quarter of the period, aliasing is exp(-damping), and rounding about 1e-15 exp(damping / 4).
# This keeps both near 1e-12.
_PERIOD = 4  # times the loss
_DAMPING = 28.0
_TERMS = 2048  # the taper then passes 200 waves between the origin and the loss
FARTHEST_LEVEL = 1 - 1e-8  # where those errors near a thousandth of the tail
# A sum of gammas is never this many sds below its mean, to 22 digits: exp(-10^2 / 2) bounds that.
_LOWEST = 10.0


def moving_as_one(means: Floats, variances: Floats, level: float) -> float:
    """The quantile less the mean, for parts with these means and relative variances."""
    return float(means @ (variances * special.gammainccinv(1 / variances, 1 - level) - 1))


def independent(means: Floats, variances: Floats, level: float) -> float:
    """The same for independent parts, by inverting their Laplace transform."""
    sd = math.sqrt(means**2 @ variances)
    # From here on, losses are in sds. Counting them from just below the law's bulk keeps the number
    # of terms small.
    scales = means * variances / sd
    origin = max(float(means.sum()) / sd - _LOWEST, 0.0)
    mean = float(means.sum()) / sd - origin

    def excess(loss: float) -> float:
        contour = Contour(_PERIOD * loss, _DAMPING, _TERMS)
        logs = special.log1p(np.outer(contour.s, scales)) @ (1 / variances)
        tails = contour.tail_transform(np.exp(contour.s * origin - logs))
        return float(contour.invert(tails, loss, contour.taper())) - (1 - level)

    lowest = max(mean - _LOWEST / 2, 1e-9)
    highest = mean + (1 - level) ** -0.5  # by Cantelli's inequality
    loss = lowest if excess(lowest) <= 0 else optimize.brentq(excess, lowest, highest, xtol=1e-10)
    return float(sd * (loss - mean))
