"""Steering the own risk and the LGD of large exposures, for a sampler that tilts nothing else.

Each is stressed now and then, independently of the others: its own risk is drawn evenly on a
logarithmic scale of rarity, and its LGD under a tilt. The weights stay below exp(_STRESSED).
"""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.severity import (
    LARGEST_EXPONENT,
    Severities,
    draw_amount,
    tilted_severities,
)
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import link_quantiles
from rarecredit.numerics.random import State, new_state

_STRESSED = 0.6  # the mean number of stressed obligors in a replication
_HIGHEST_SHARE = 0.3  # of the replications, in which any one obligor is stressed
_BEYOND_PD = 3  # stressed ranks reach this far below the pd, in logarithms
_LGD_TILTS = np.array([0, 1.0, 4.0])  # over the severity's standard deviation


@kernel
def _draw_loans(
    severities: Severities, obligors: Ints, tilts: Floats, state: State
) -> tuple[Floats, Floats]:
    """By replication: what each of the obligors' loans would lose, and each obligor's sum."""
    first = severities.starts
    amounts = np.empty((len(tilts), (first[obligors + 1] - first[obligors]).sum()))
    totals = np.zeros(tilts.shape)
    for row in range(len(tilts)):
        column = 0
        for k, owner in enumerate(obligors):
            for loan in range(first[owner], first[owner + 1]):
                amounts[row, column], state = draw_amount(
                    severities.loans, loan, tilts[row, k], state
                )
                totals[row, k] += amounts[row, column]
                column += 1
    return amounts, totals


class StressedExposures:
    def __init__(self, conditional: ThresholdLoss, obligors: Ints) -> None:
        book = conditional.book
        self.obligors = obligors
        self._link = conditional.link
        self._severities = book.severities
        self._share = min(_STRESSED / max(len(obligors), 1), _HIGHEST_SHARE)
        self._depth = _BEYOND_PD - np.log(book.pd[obligors])
        sd = np.sqrt(book.amounts.take(obligors).variance)
        tilts = np.outer(np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0), _LGD_TILTS)
        self._tilts = np.minimum(tilts, LARGEST_EXPONENT / book.severities.most[obligors, None])
        owners = np.repeat(obligors, len(_LGD_TILTS))
        log_growth, _ = tilted_severities(book.severities, owners, self._tilts.ravel())
        self._log_growth = log_growth.reshape(tilts.shape)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, Floats]:
        """By replication: the obligors' own risks, their loans' amounts, and the log-weight."""
        shape = count, len(self.obligors)
        if not shape[1]:
            return np.empty(shape), np.empty(shape), np.zeros(count)
        stressed = rng.random(shape) < self._share
        evenly = rng.uniform(1e-300, 1, shape)
        ranks = np.where(stressed, np.exp(-self._depth * evenly), evenly)
        tilt_index = stressed * rng.integers(len(_LGD_TILTS), size=shape)
        tilts = self._tilts[np.arange(shape[1]), tilt_index]
        amounts, totals = _draw_loans(self._severities, self.obligors, tilts, new_state(rng))
        ratio = np.where(np.log(ranks) >= -self._depth, 1 / (ranks * self._depth), 0.0)
        ratio *= np.exp(totals[..., None] * self._tilts - self._log_growth).mean(axis=2)
        log_weights = -np.log1p(self._share * (ratio - 1)).sum(axis=1)
        return link_quantiles(self._link, ranks), amounts, log_weights
