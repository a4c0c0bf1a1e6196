"""A cheap approximation of P(L >= v given the factors), for obligors none of which dominates.

Obligors of about one size and pd are merged into a binomial band that keeps their mean. The tail
is then Chernoff's bound on a ladder of tilts, with the saddlepoint's factor.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import tilted_severities
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import apply_link
from rarecredit.numerics.runs import number_equal_rows

_RUNGS = 16
_STEEPEST = 40  # the last tilt, over the size of a typical loss
_SIZE_RATIO, _PD_RATIO = 2, 30  # within a band


class _Bands(NamedTuple):
    """The last band holds the sure defaults. `growth` and `amount` are (tilts, bands)."""

    of_class: Ints
    share: Floats  # each class's, of its band
    size: Floats
    stakes: Floats
    tilts: Floats
    growth: Floats
    amount: Floats


@kernel
def _tails(
    link: int, classes: Classes, bands: _Bands, conditions: Conditions, needs: Floats, depth: float
) -> Floats:
    tails, pds = np.empty((len(conditions.scale), len(needs))), np.empty(len(classes.loss))
    chances, logs = np.empty(len(bands.size)), np.empty(len(needs))
    for scenario in range(len(tails)):
        scale, common = conditions.scale[scenario], conditions.common[scenario]
        for k in range(len(pds)):
            pds[k] = score(classes.offset[k], classes.slope[k], scale, common[classes.group[k]])
        apply_link(link, pds)
        chances[:], chances[-1], logs[:] = 0.0, 1.0, 0.0
        for k in range(len(pds)):
            chances[bands.of_class[k]] += bands.share[k] * pds[k]
        expected = (chances * bands.stakes).sum()
        for rung, tilt in enumerate(bands.tilts):
            cumulant = mean = variance = 0.0
            for band, p in enumerate(chances):
                normaliser, amount = (
                    1 + p * (bands.growth[rung, band] - 1),
                    bands.amount[rung, band],
                )
                q = p * bands.growth[rung, band] / normaliser
                cumulant += bands.size[band] * math.log(normaliser)
                mean += bands.size[band] * q * amount
                variance += bands.size[band] * q * (1 - q) * amount * amount
            cumulant -= math.log1p(tilt * math.sqrt(max(variance, 0.0) * 2 * math.pi))
            for j in range(len(needs)):
                logs[j] = min(logs[j], cumulant - tilt * needs[j])
            if mean > needs[-1]:
                break
        for j in range(len(needs)):
            tails[scenario, j] = math.exp(logs[j]) + max(expected - needs[j], 0.0) / depth
    return tails


class RestTail:
    """At even `needs` from 0. A mean loss beyond a need counts once more for each `depth`."""

    def __init__(self, conditional: ThresholdLoss, needs: Floats, depth: float) -> None:
        self._conditional, self._needs, self._depth = conditional, needs, depth
        book, classes = conditional.book, conditional.classes
        self._possible = needs - needs[1] < book.largest
        owners, stake = np.append(classes.first, len(book)), classes.count * classes.loss
        most, pd = book.severities.most[classes.first], book.pd[classes.first]
        keys = np.log(most) // math.log(_SIZE_RATIO), np.log(pd) // math.log(_PD_RATIO)
        band, _ = number_equal_rows(*keys)
        size, stakes = np.bincount(band, classes.count), np.bincount(band, stake)
        typical = float(np.average(most, weights=stake)) if len(most) else book.largest or 1.0
        tilts = np.geomspace(1 / needs[-1], max(_STEEPEST / typical, 2 / needs[-1]), _RUNGS)
        growth, amount = np.empty((2, _RUNGS, len(size) + 1))
        for rung, tilt in enumerate(tilts):
            logs, means = tilted_severities(book.severities, owners, np.full(len(owners), tilt))
            grown = classes.count * np.exp(logs[:-1])
            total = np.bincount(band, grown)
            growth[rung] = np.append(total / size, math.exp(logs[-1]))
            amount[rung] = np.append(np.bincount(band, grown * means[:-1]) / total, means[-1])
        self._bands = _Bands(
            band,
            stake / stakes[band],
            np.append(size, 1.0),
            np.append(stakes, book.sure_mean),
            tilts,
            growth,
            amount,
        )

    def __call__(self, conditions: Conditions) -> Floats:
        """(scenarios, needs)."""
        if not self._possible[1]:
            return np.tile(self._possible.astype(float), (len(conditions.scale), 1))
        link, classes = self._conditional.link, self._conditional.classes
        tails = _tails(link, classes, self._bands, conditions, self._needs, self._depth)
        return np.where(self._possible, tails, 0.0)
