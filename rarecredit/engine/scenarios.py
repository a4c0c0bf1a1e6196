"""Samplers that draw whole scenarios: what each loan loses, and with what weight."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.records import Columns, Detail, Request
from rarecredit.measures.sampled_contributions import Attribution
from rarecredit.measures.scores import ScoreSums
from rarecredit.models.base import Model
from rarecredit.models.conditional.base import Scenarios


class ScenarioSampler(Sampler):
    """Turns weighted scenarios into every measure."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Scenarios: ...

    def sample(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff], bins: Bins | None
    ) -> Tally:
        drawn = self.draw(rng, count)
        losses = drawn.losses
        log_weights = drawn.log_weights
        means = [ScoreSums.of(log_weights, g(losses), pooled=self.pooled) for g in payoffs]
        if bins is None:
            return Tally(means)
        return Tally(means, Histogram.of_samples(bins, losses, _weights(log_weights), self.pooled))

    def attribute(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff]
    ) -> list[Attribution]:
        drawn = self.draw(rng, count)
        by_loan = sparse.csr_array(drawn.by_loan())
        weights = _weights(drawn.log_weights)
        named = drawn.factors() if drawn.factors else np.zeros((count, 0))
        found = []
        for payoff in payoffs:
            paid = payoff(drawn.losses) * weights
            one_hit = float(paid @ paid / (np.abs(paid).sum() or 1))
            if self.pooled:
                total = paid.mean(keepdims=True)
                parts = (paid @ by_loan / count)[None]
                found.append(
                    Attribution(total, parts, one_hit / count, (paid @ named / count)[None])
                )
            else:
                parts = sparse.diags_array(paid, format="csr") @ by_loan
                found.append(Attribution(paid, parts, one_hit, paid[:, None] * named))
        return found

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        if "draws" not in request.details:
            return {}
        drawn = self.draw(rng, self.batch_size(2**30))
        losses, counts = np.unique(drawn.losses, return_counts=True)
        in_money = [self.model.book.money(loss) for loss in losses]
        return {"draws": {"loss": in_money, "count": counts.astype(float).tolist()}}


class PlainSampler(ScenarioSampler):
    """Draws from the model itself."""

    unweighted = True

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def work(self) -> float:
        return self.model.work

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        factors = self.model.factors
        points = factors.draw_points(rng, count)
        drawn = self.model.conditional.draw(rng, factors.at(points))
        return replace(drawn, factors=partial(factors.named_at, points))


def _weights(log_weights: Floats) -> Floats:
    # A weight this large has a negligible chance, but its square must stay finite.
    return np.exp(np.minimum(log_weights, 200))
