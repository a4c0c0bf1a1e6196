"""Scenarios of CreditRisk+, plain or tilted."""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.scenarios import Defaults, ScenarioSampler, fixed_losses
from rarecredit.models.creditrisk_plus import SectorModel
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import State, new_state, uniform

_DEFAULTS_A_BATCH = 2**20


@kernel
def _name_defaults(
    counts: Ints, first: Ints, obligors: Ints, cumulative: Floats, guide: Ints, state: State
) -> np.ndarray:
    """Give each of a sector's defaults to one of its obligors, in proportion to their means.

    `cumulative` rises to 1 within each sector, and `guide` says where to start looking in it.
    """
    out = np.empty(counts.sum(), dtype=np.int32)
    filled = 0
    for scenario in range(counts.shape[0]):
        for sector in range(counts.shape[1]):
            start, size = first[sector], first[sector + 1] - first[sector]
            for _ in range(counts[scenario, sector]):
                u, state = uniform(state)
                entry = start + guide[start + int(u * size)]
                while cumulative[entry] < u:
                    entry += 1
                out[filled] = obligors[entry]
                filled += 1
    return out


class SectorSampler(ScenarioSampler):
    """Tilting the loss keeps the model's form, so it steers sectors and defaults at once."""

    def __init__(self, model: SectorModel, target: float = 0.0) -> None:
        book = model.book
        self.model, self.variance = model, model.variance
        self.tilt = model.tilt_to(target - book.sure_mean) if len(book) else 0.0
        self.unweighted = self.tilt == 0
        self.log_normaliser, _, self.sector_means = model.cumulants(self.tilt)
        self.first = model.weights.indptr.astype(np.int64)
        self.obligors = model.weights.indices.astype(np.int64)
        means = model.weights.data * (book.pd * np.exp(self.tilt * book.loss))[self.obligors]
        by_sector = np.split(means, self.first[1:-1])
        shares = [sums / sums[-1] for part in by_sector if (sums := np.cumsum(part)).size]
        guides = [np.searchsorted(part, np.arange(len(part)) / len(part)) for part in shares]
        self.cumulative = np.concatenate([np.zeros(0), *shares])
        self.guide = np.concatenate([np.zeros(0, dtype=np.int64), *guides])
        self.intensity = self.sector_means * [part.sum() for part in by_sector]

    def batch_size(self, replications: int) -> int:
        work = self.intensity.sum() + len(self.intensity) + len(self.model.book.loan_rows) / 64
        return int(np.clip(_DEFAULTS_A_BATCH / work, 1, 2**14))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Defaults, Floats]:
        random = self.variance > 0
        sectors = np.ones((count, len(random)))
        variance = self.variance[random]
        sectors[:, random] = rng.gamma(1 / variance, variance, (count, len(variance)))
        counts = rng.poisson(sectors * self.intensity)
        obligors = _name_defaults(
            counts, self.first, self.obligors, self.cumulative, self.guide, new_state(rng)
        )
        defaults = Defaults(np.append(0, np.cumsum(counts.sum(axis=1))), obligors)
        losses = fixed_losses(defaults, self.model.book.loss)
        return defaults, self.log_normaliser - self.tilt * losses
