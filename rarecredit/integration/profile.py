"""The law from which the coordinate x that runs toward the loss is drawn.

With T_j the conditional tails and m_j their means, the best density is

    g*(x)  proportional to  phi(x) sqrt(E[sum over j of (T_j / m_j)^2 given x])

In a large book T is nearly a step in x, so g* is a normal's far tail, and half of the points of a
shifted normal would see no loss. Here g* is read off a pilot and tabulated. It is constant within
each small step, so the weights are exact.
"""

from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.links import normal_density

_REACH = 8.0  # standard deviations, beyond which lies 1e-15 of a normal
_STEP = 0.002  # within which a weight varies by 0.2% at a depth of 3
# The sd of the window that averages the pilot. It also allows for a VaR that is known to about 5%.
_WINDOW = 0.1
# For other losses than those aimed at, such as a scenario's or the rest's when a large loan
# defaults: the shares of a unit normal about the loss, and of the factor's own law.
_SHIFTED_SHARE = 0.25
_PLAIN_SHARE = 0.01


@dataclass(frozen=True)
class Profile:
    """`cdf` is that of g at the `edges` of the steps."""

    edges: Floats
    cdf: Floats

    @classmethod
    def fitted(cls, places: Floats, squares: Floats, centre: float) -> "Profile":
        """From a pilot's sums of squares at its `places`, which lie about the `centre`."""
        knots = np.arange(places.min(), places.max() + _WINDOW, _WINDOW / 4)
        nearness = normal_density((knots[:, None] - places) / _WINDOW) + 1e-300
        mean_squares = nearness @ (squares / squares.max()) / nearness.sum(axis=1)
        edges = np.arange(min(centre, 0) - _REACH, max(centre, 0) + _REACH, _STEP)
        middles = edges[:-1] + _STEP / 2
        plain = normal_density(middles)
        best = plain * np.sqrt(np.interp(middles, knots, mean_squares))
        shifted = normal_density(middles - centre)
        masses = (1 - _SHIFTED_SHARE - _PLAIN_SHARE) * best / best.sum()
        masses += _STEP * (_SHIFTED_SHARE * shifted + _PLAIN_SHARE * plain)
        return cls(edges, np.append(0, np.cumsum(masses)) / masses.sum())

    def at(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """The quantiles of g, and log(phi / g) there."""
        step = np.minimum(np.searchsorted(self.cdf, uniforms), len(self.cdf) - 1) - 1
        masses = np.maximum(self.cdf[step + 1] - self.cdf[step], 1e-16)
        places = self.edges[step] + _STEP * np.minimum((uniforms - self.cdf[step]) / masses, 1)
        return places, np.log(normal_density(places) * _STEP / masses)
