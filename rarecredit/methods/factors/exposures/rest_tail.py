"""A cheap approximation of P(L >= v given the factors), for obligors none of which dominates.

It is Chernoff's bound with a factor for the saddlepoint's correction. With psi the cumulant
generating function, it takes the least over a grid of tilts theta of

    exp(psi(theta) - theta v) / (1 + theta sqrt(2 pi psi''(theta)))
"""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import kernel

_TILTS = 16
_STEEPEST = 40  # the last tilt, over the size of a typical loss
_LEAST_STEEPEST = 2  # times the first tilt, so that the tilts rise however short the range is


@kernel
def _tails(tilts: Floats, cumulants: Floats, remaining: Floats, depth: float) -> Floats:
    """The first tilt is 0."""
    tails = np.empty((len(cumulants), len(remaining)))
    logs = np.empty(len(remaining))
    for scenario in range(len(tails)):
        logs[:] = 0.0
        for index in range(1, len(tilts)):
            cumulant, _, variance = cumulants[scenario, index]
            if cumulant == math.inf:
                break
            cumulant -= math.log1p(tilts[index] * math.sqrt(max(variance, 0.0) * 2 * math.pi))
            for j in range(len(remaining)):
                logs[j] = min(logs[j], cumulant - tilts[index] * remaining[j])
        expected = cumulants[scenario, 0, 1]
        for j in range(len(remaining)):
            tails[scenario, j] = math.exp(logs[j]) + max(expected - remaining[j], 0.0) / depth
    return tails


class RestTail:
    """At evenly spaced `remaining` losses from 0. See `Aim` for the `depth`."""

    def __init__(self, conditional: ThresholdLoss, remaining: Floats, depth: float) -> None:
        book = conditional.book
        self._remaining = remaining
        self._depth = depth
        self._possible = remaining - remaining[1] < book.largest
        most = book.severities.most[:-1]
        stakes = book.loss + conditional.states.losses.max(axis=1)
        typical = float(np.average(most, weights=stakes)) if len(most) else book.largest or 1.0
        steepest = max(_STEEPEST / typical, _LEAST_STEEPEST / remaining[-1])
        self._tilts = np.append(0.0, np.geomspace(1 / remaining[-1], steepest, _TILTS))
        self._cumulants = conditional.rough_cumulants(self._tilts)

    def __call__(self, conditions: Conditions) -> Floats:
        """(scenarios, remaining)."""
        if not self._possible[1]:
            return np.tile(self._possible.astype(float), (len(conditions.scale), 1))
        cumulants = self._cumulants(conditions, self._remaining[-1])
        return np.where(
            self._possible, _tails(self._tilts, cumulants, self._remaining, self._depth), 0.0
        )
