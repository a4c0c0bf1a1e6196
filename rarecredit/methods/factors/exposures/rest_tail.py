"""A cheap approximation of P(L >= v given the factors), for obligors none of which dominates.

It is Chernoff's bound on a grid of tilts, with the saddlepoint's factor.
"""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import kernel

_RUNGS = 16
_STEEPEST = 40  # the last tilt, over the size of a typical loss


@kernel
def _tails(tilts: Floats, cumulants: Floats, needs: Floats, depth: float) -> Floats:
    """The first tilt is 0."""
    tails, logs = np.empty((len(cumulants), len(needs))), np.empty(len(needs))
    for scenario in range(len(tails)):
        logs[:] = 0.0
        for rung in range(1, len(tilts)):
            cumulant, _, variance = cumulants[scenario, rung]
            if cumulant == math.inf:
                break
            cumulant -= math.log1p(tilts[rung] * math.sqrt(max(variance, 0.0) * 2 * math.pi))
            for j in range(len(needs)):
                logs[j] = min(logs[j], cumulant - tilts[rung] * needs[j])
        expected = cumulants[scenario, 0, 1]
        for j in range(len(needs)):
            tails[scenario, j] = math.exp(logs[j]) + max(expected - needs[j], 0.0) / depth
    return tails


class RestTail:
    """At even `needs` from 0. A mean loss beyond a need counts once more for each `depth`."""

    def __init__(self, conditional: ThresholdLoss, needs: Floats, depth: float) -> None:
        book, self._needs, self._depth = conditional.book, needs, depth
        self._possible, most = needs - needs[1] < book.largest, book.severities.most[:-1]
        stakes = book.loss + conditional.states.losses.max(axis=1)
        typical = float(np.average(most, weights=stakes)) if len(most) else book.largest or 1.0
        steepest = max(_STEEPEST / typical, 2 / needs[-1])
        self._tilts = np.append(0.0, np.geomspace(1 / needs[-1], steepest, _RUNGS))
        self._cumulants = conditional.rough_cumulants(self._tilts)

    def __call__(self, conditions: Conditions) -> Floats:
        """(scenarios, needs)."""
        if not self._possible[1]:
            return np.tile(self._possible.astype(float), (len(conditions.scale), 1))
        cumulants = self._cumulants(conditions, self._needs[-1])
        return np.where(
            self._possible, _tails(self._tilts, cumulants, self._needs, self._depth), 0.0
        )
