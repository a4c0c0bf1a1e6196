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
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.distribution import Distribution
from rarecredit.measures.histogram import from_top
from rarecredit.models.sector_model import SectorModel
from rarecredit.numerics.jit import summing_kernel


@summing_kernel
def _recursion(
    first: Ints, bands: Ints, rates: Floats, variance: Floats, means: Floats, size: int
) -> tuple[Floats, Floats, float]:
    """G and H over G[0], rescaled when they grow large; and the log of the total rescaling."""
    masses = np.zeros(size)
    raised = np.zeros((len(means), size))
    earlier = np.zeros(len(means))
    damping = 1 / (1 + variance * means)
    log_cut = 0.0
    masses[0] = 1.0
    raised[:, 0] = damping
    for n in range(1, size):
        total = 0.0
        for sector in range(len(means)):
            plain = 0.0
            row = raised[sector]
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


class SectorLaw:
    """Obligor k loses `steps[k]` times `step`, and the lattice has `size` points.

    An obligor whose loss is beyond the lattice only enters by the chance that it defaults at all,
    so a large loan does not coarsen the lattice for the rest. One whose steps are 0 is left out.
    """

    def __init__(self, model: SectorModel, step: float, steps: Floats, size: int) -> None:
        self.model = model
        self.step = step
        self.steps = steps
        weights = model.conditional.weights
        variance = model.factors.variance
        pd = np.where(steps > 0, model.book.pd, 0.0)
        far = steps >= size
        bands, band_of = np.unique(np.clip(steps, 1, size).astype(np.int64), return_inverse=True)
        rates = weights @ sparse.csr_array((pd, (np.arange(len(pd)), band_of)))
        rates.sort_indices()
        masses, raised, log_cut = _recursion(
            rates.indptr.astype(np.int64),
            bands[rates.indices],
            rates.data,
            variance,
            weights @ pd,
            size,
        )
        peak = masses.max()
        scale = math.exp(log_cut + math.log(peak) + model.factors.cumulants(-(weights @ pd))[0])
        self.masses = masses / peak * scale
        raised /= peak
        raised *= scale
        self.raised = raised
        # The chance of a far default: plainly, and under each H_j. Then E[L; a far default].
        log_none, sector_means = model.factors.cumulants(-(weights @ (pd * far)))
        self.far_chance = -math.expm1(log_none)
        self.raised_far = -np.expm1(log_none + np.log(sector_means))
        near_means = weights @ (pd * steps * ~far)
        self.far_moment = float((pd * steps) @ far + near_means @ self.raised_far)

    def distribution(self, targets: list[float], levels: tuple[float, ...]) -> Distribution:
        last = len(self.masses) - 1
        excess = self.step * (self.far_moment - last * self.far_chance)
        return Distribution(
            self.step * np.arange(last + 1, dtype=np.float64),
            from_top(self.masses) + self.far_chance,
            excess,
        )

    def split(self, first: int, last: int, weights: tuple[float, float], mass: float) -> Floats:
        """As `LatentLaw.split`."""
        shares = self.model.conditional.weights
        chance = np.zeros(len(self.steps))
        for sector, masses in enumerate(self.raised):
            entries = slice(shares.indptr[sector], shares.indptr[sector + 1])
            obligors = shares.indices[entries]
            tail = np.append(from_top(masses), 0) + self.raised_far[sector]
            within, beyond = (
                tail[np.maximum(index - self.steps[obligors], 0).astype(np.int64)]
                for index in (first, last + 1)
            )
            chance[obligors] += shares.data[entries] * (
                weights[0] * (within - beyond) + weights[1] * beyond
            )
        book = self.model.book
        return book.by_loan(self.step * self.steps * book.pd * chance / mass)

    def factor_means(
        self, first: int, last: int, weights: tuple[float, float], mass: float
    ) -> Floats:
        """As `LatentLaw.factor_means`. H_j is G, weighted by sector j's value."""
        within = self.raised[:, first : last + 1].sum(axis=1)
        beyond = self.raised[:, last + 1 :].sum(axis=1) + self.raised_far
        means = (weights[0] * within + weights[1] * beyond) / mass
        return np.asarray(means[1:] * self.model.factors.means)
