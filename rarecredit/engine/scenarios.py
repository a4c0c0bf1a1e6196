"""Samplers that draw whole scenarios: who defaults, and with what weight."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.measures.contributions import Attribution
from rarecredit.measures.histogram import Bins, Histogram, bins_of
from rarecredit.measures.tails import TailSums
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import State, new_state
from rarecredit.numerics.severity import Severities, draw_severity

Obligors = NDArray[np.int32]


class Defaults(NamedTuple):
    """In scenario r, the obligors from starts[r] to starts[r + 1] default."""

    starts: Ints
    obligors: Obligors


@kernel
def fixed_losses(defaults: Defaults, loss: Floats) -> Floats:
    """Each scenario's loss with every LGD at its mean."""
    totals = np.zeros(len(defaults.starts) - 1)
    for scenario in range(len(totals)):
        total = 0.0
        for index in range(defaults.starts[scenario], defaults.starts[scenario + 1]):
            total += loss[np.uint32(defaults.obligors[np.uint64(index)])]
        totals[scenario] = total
    return totals


@kernel
def _loan_losses(
    defaults: Defaults, severities: Severities, state: State
) -> tuple[Floats, Ints, Ints]:
    """What each defaulted loan loses, as the three arrays of a sparse (scenarios, loans) matrix."""
    first, mean, a, b = severities
    scenarios, sure = len(defaults.starts) - 1, len(first) - 2
    size = scenarios * (first[sure + 1] - first[sure])
    for obligor in defaults.obligors:
        size += first[obligor + 1] - first[obligor]
    amounts, loans = np.empty(size), np.empty(size, dtype=np.int64)
    starts = np.zeros(scenarios + 1, dtype=np.int64)
    filled = 0
    for scenario in range(scenarios):
        end = defaults.starts[scenario + 1]
        for index in range(defaults.starts[scenario], end + 1):
            owner = defaults.obligors[index] if index < end else sure
            for loan in range(first[owner], first[owner + 1]):
                amounts[filled], state = draw_severity(mean[loan], a[loan], b[loan], state)
                loans[filled] = loan
                filled += 1
        starts[scenario + 1] = filled
    return amounts, loans, starts


class ScenarioSampler(Sampler):
    """Turns weighted defaults into every measure. LGDs are drawn afterwards, from their own law."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> tuple[Defaults, Floats]:
        """The defaults of `count` scenarios, and the logarithms of their weights."""

    def losses(self, rng: np.random.Generator, defaults: Defaults) -> Floats:
        if self.model.book.random_lgd:
            return np.asarray(self._by_loan(rng, defaults).sum(axis=1))
        return fixed_losses(defaults, self.model.book.loss)

    def sample(
        self, rng: np.random.Generator, count: int, targets: Floats, bins: Bins | None
    ) -> Tally:
        defaults, log_weights = self.draw(rng, count)
        losses = self.losses(rng, defaults)
        tails = [
            TailSums.of(np.where(losses >= target, log_weights, -np.inf), pooled=self.pooled)
            for target in targets
        ]
        if bins is None:
            return Tally(tails)
        return Tally(tails, Histogram.of_samples(bins, losses, _weights(log_weights), self.pooled))

    def attribute(
        self, rng: np.random.Generator, count: int, bins: Bins, payoffs: Floats
    ) -> list[Attribution]:
        book = self.model.book
        defaults, log_weights = self.draw(rng, count)
        by_loan = self._by_loan(rng, defaults)
        losses = by_loan.sum(axis=1) if book.random_lgd else fixed_losses(defaults, book.loss)
        weighted = payoffs[:, bins_of(bins, losses)] * _weights(log_weights)
        if self.pooled:
            return [
                Attribution(w.mean(keepdims=True), (w @ by_loan / count)[None]) for w in weighted
            ]
        return [Attribution(w, sparse.diags_array(w, format="csr") @ by_loan) for w in weighted]

    def _by_loan(self, rng: np.random.Generator, defaults: Defaults) -> sparse.csr_array:
        book = self.model.book
        arrays = _loan_losses(defaults, book.severities, new_state(rng))
        return sparse.csr_array(arrays, (len(defaults.starts) - 1, len(book.loan_rows)))


def _weights(log_weights: Floats) -> Floats:
    # A weight this large has a negligible chance, but its square must stay finite.
    return np.exp(np.minimum(log_weights, 200))
