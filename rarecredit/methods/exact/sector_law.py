"""The exact law of CreditRisk+, by a recursion of positive terms.

Let G be the loss's generating function and H_j the same with sector j's gamma shape raised by one.
With r_jb the mean number of sector j's defaults that lose b units, m_j their sum and s_j the
sector's variance:

    n G[n] = sum_j sum_b b r_jb H_j[n - b]
    (1 + s_j m_j) H_j[n] = G[n] + s_j sum_b r_jb H_j[n - b]

H_j is also the law of the rest of the loss given a default in sector j, as contributions need.
"""

import math

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.distribution import Distribution
from rarecredit.measures.histogram import from_top
from rarecredit.models.creditrisk_plus import SectorModel
from rarecredit.numerics.jit import summing_kernel


@summing_kernel
def _recursion(
    first: Ints, bands: Ints, rates: Floats, variance: Floats, means: Floats, size: int
) -> tuple[Floats, Floats, float]:
    """G and H over G[0], rescaled when they grow large; and the log of the total rescaling."""
    masses, raised = np.zeros(size), np.zeros((len(means), size))
    earlier = np.zeros(len(means))
    damping, log_cut = 1 / (1 + variance * means), 0.0
    masses[0], raised[:, 0] = 1.0, damping
    for n in range(1, size):
        total = 0.0
        for sector in range(len(means)):
            plain, row = 0.0, raised[sector]
            for entry in range(first[sector], first[sector + 1]):
                if bands[entry] > n:
                    break
                term = rates[entry] * row[np.uint64(n - bands[entry])]
                plain += term
                total += bands[entry] * term
            earlier[sector] = plain
        masses[n] = total / n
        for sector in range(len(means)):
            raised[sector, n] = (masses[n] + variance[sector] * earlier[sector]) * damping[sector]
        if masses[n] > 1e250:
            masses[: n + 1] *= 1e-250
            raised[:, : n + 1] *= 1e-250
            log_cut += math.log(1e250)
    return masses, raised, log_cut


def lattice_size(model: SectorModel, targets: list[float], levels: tuple[float, ...]) -> int:
    """Points enough that the mass beyond them is negligible beside every tail asked for."""
    logs = [max(model.log_bound(x), -700) - 8 for x in targets] + [math.log(1 - a) for a in levels]
    return int(model.loss_beyond(min(logs) + math.log(1e-12))) + 2


class SectorLaw:
    def __init__(self, model: SectorModel, size: int) -> None:
        self.model = model
        losses, rates = model.bands
        bands = losses.astype(np.int64)
        means, variance = rates.sum(axis=1), model.variance
        masses, raised, log_cut = _recursion(
            rates.indptr.astype(np.int64), bands[rates.indices], rates.data, variance, means, size
        )
        log_none = np.divide(np.log1p(variance * means), variance, out=means, where=variance > 0)
        peak = masses.max()
        scale = math.exp(log_cut + math.log(peak) - log_none.sum())
        self.masses = masses / peak * scale
        raised /= peak
        raised *= scale
        self.raised = raised

    def distribution(self, targets: list[float], levels: tuple[float, ...]) -> Distribution:
        return Distribution(np.arange(len(self.masses), dtype=float), from_top(self.masses))

    def contributions(self, distribution: Distribution, level: float) -> Floats:
        index, share = distribution.locate(level)
        book, weights = self.model.book, self.model.weights
        chance = np.zeros(len(book))
        for sector, masses in enumerate(self.raised):
            entries = slice(weights.indptr[sector], weights.indptr[sector + 1])
            obligors = weights.indices[entries]
            # Entry 0 serves the obligors that exceed VaR on their own.
            payoff = np.append(1.0, from_top(masses)[1:] + share * masses[:-1])
            needed = np.maximum(index + 1 - book.loss[obligors], 0).astype(np.int64)
            chance[obligors] += weights.data[entries] * payoff[needed]
        return np.asarray(book.loss * book.pd * chance / (1 - level))
