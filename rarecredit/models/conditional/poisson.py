"""Each obligor defaults a Poisson number of times, as in CreditRisk+."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.default_events import Defaults, LossFromDefaults
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import State, new_state, uniform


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
            start = first[sector]
            size = first[sector + 1] - first[sector]
            for _ in range(counts[scenario, sector]):
                u, state = uniform(state)
                entry = start + guide[start + int(u * size)]
                while cumulative[entry] < u:
                    entry += 1
                out[filled] = obligors[entry]
                filled += 1
    return out


class PoissonDefaults:
    """Draws defaults whose means are `weights` (sectors, obligors) times the obligors' `rates`."""

    def __init__(self, weights: sparse.csr_array, rates: Floats) -> None:
        self.first = weights.indptr.astype(np.int64)
        self.obligors = weights.indices.astype(np.int64)
        by_sector = np.split(weights.data * rates[self.obligors], self.first[1:-1])
        shares = [sums / sums[-1] for part in by_sector if (sums := np.cumsum(part)).size]
        guides = [np.searchsorted(part, np.arange(len(part)) / len(part)) for part in shares]
        self.cumulative = np.concatenate([np.zeros(0), *shares])
        self.guide = np.concatenate([np.zeros(0, dtype=np.int64), *guides])
        self.intensity = np.array([part.sum() for part in by_sector])

    def draw(self, rng: np.random.Generator, sectors: Floats) -> Defaults:
        counts = rng.poisson(sectors * self.intensity)
        obligors = _name_defaults(
            counts, self.first, self.obligors, self.cumulative, self.guide, new_state(rng)
        )
        return Defaults(np.append(0, np.cumsum(counts.sum(axis=1))), obligors)


@dataclass(frozen=True, eq=False, kw_only=True)
class PoissonLoss(LossFromDefaults):
    """Obligor k's mean number of defaults is pd[k] times the sum of weights[j, k] common[j].

    `largest_variance` is that of the most variable common term.
    """

    weights: sparse.csr_array
    largest_variance: float

    @property
    def range(self) -> tuple[float, float]:
        return 0.0, math.inf if len(self.book) else self.book.largest

    @property
    def loan_ranges(self) -> tuple[Floats, Floats]:
        """Only a sure default happens just once."""
        book = self.book
        most = np.where(book.owner == len(book), book.severities.loans.most, np.inf)
        return np.zeros(len(most)), most

    @property
    def obligor_kinds(self) -> Ints:
        return np.arange(len(self.book))

    @property
    def default_chance(self) -> Floats:
        variance = max(self.largest_variance, 1e-9)
        return np.asarray(-np.expm1(-np.log1p(variance * self.book.pd) / variance))

    @cached_property
    def rates(self) -> sparse.csr_array:
        """The mean numbers of defaults, by sector and by the book's kinds of severity."""
        kind, owners = self.book.kinds
        cells = (self.book.pd, (np.arange(len(kind)), kind))
        rates = self.weights @ sparse.csr_array(cells, (len(kind), len(owners)))
        rates.sort_indices()
        return rates

    @cached_property
    def _plain(self) -> PoissonDefaults:
        return PoissonDefaults(self.weights, self.book.pd)

    def draw(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        return self.scenarios(rng, self._plain.draw(rng, conditions.common))
