"""A cheap approximation of the cumulants of many defaults, given the factors.

Obligors of about one size and pd are merged into a binomial band that keeps their mean.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.book import Book
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import tilted_severities
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import apply_link
from rarecredit.numerics.runs import number_equal_rows

RoughCumulants = Callable[[Conditions, float], Floats]
"""(scenarios, rising tilts, 3): log E[exp(tilt L)], and the mean and variance under the tilt.

Once the mean has passed the given loss, the later tilts get infinity.
"""

# Within a band, sizes and pds differ by at most these factors.
_SIZE_RATIO = 2
_PD_RATIO = 30


class _Bands(NamedTuple):
    """The last band holds the sure defaults. `growth` and `amount` are (tilts, bands)."""

    of_class: Ints
    share: Floats  # each class's, of its band
    size: Floats
    growth: Floats
    amount: Floats


@kernel
def _cumulants(
    link: int, classes: Classes, bands: _Bands, conditions: Conditions, up_to: float
) -> Floats:
    found = np.full((len(conditions.scale), len(bands.growth), 3), np.inf)
    pds = np.empty(len(classes.loss))
    chances = np.empty(len(bands.size))
    for scenario in range(len(found)):
        scale, common = conditions.scale[scenario], conditions.common[scenario]
        for k in range(len(pds)):
            pds[k] = score(classes.offset[k], classes.slope[k], scale, common[classes.group[k]])
        apply_link(link, pds)
        chances[:] = 0.0
        chances[-1] = 1.0
        for k in range(len(pds)):
            chances[bands.of_class[k]] += bands.share[k] * pds[k]
        for index in range(len(bands.growth)):
            cumulant = mean = variance = 0.0
            for band, p in enumerate(chances):
                growth = bands.growth[index, band]
                amount = bands.amount[index, band]
                normaliser = 1 + p * (growth - 1)
                q = p * growth / normaliser
                cumulant += bands.size[band] * math.log(normaliser)
                mean += bands.size[band] * q * amount
                variance += bands.size[band] * q * (1 - q) * amount * amount
            found[scenario, index] = cumulant, mean, variance
            if mean > up_to:
                break
    return found


def banded_cumulants(book: Book, link: int, classes: Classes, tilts: Floats) -> RoughCumulants:
    owners = np.append(classes.first, len(book))
    stake = classes.count * classes.loss
    most = book.severities.most[classes.first]
    pd = book.pd[classes.first]
    keys = np.log(most) // math.log(_SIZE_RATIO), np.log(pd) // math.log(_PD_RATIO)
    band, _ = number_equal_rows(*keys)
    size = np.bincount(band, classes.count)
    stakes = np.bincount(band, stake)
    growth, amount = np.empty((2, len(tilts), len(size) + 1))
    for index, tilt in enumerate(tilts):
        logs, means = tilted_severities(book.severities, owners, np.full(len(owners), tilt))
        grown = classes.count * np.exp(logs[:-1])
        total = np.bincount(band, grown)
        growth[index] = np.append(total / size, math.exp(logs[-1]))
        amount[index] = np.append(np.bincount(band, grown * means[:-1]) / total, means[-1])
    bands = _Bands(band, stake / stakes[band], np.append(size, 1.0), growth, amount)
    return partial(_cumulants, link, classes, bands)
