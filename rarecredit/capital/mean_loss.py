"""The loss of a book made infinitely fine, which is its mean loss given the factors."""

from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.cores import in_threads, row_blocks
from rarecredit.models.base import Model
from rarecredit.models.conditional.score import score_of
from rarecredit.models.factors import NormalFactors
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import apply_link, probabilities
from rarecredit.numerics.runs import number_equal_rows

_AT_ONCE = 2**17  # scores, which then fit a processor's cache


@dataclass(frozen=True, eq=False)
class MeanLoss:
    """`constant` plus a sum of terms: `weight` times the `link` of a score.

    It is in money and less the expected loss, so that its quantile is capital.
    """

    factors: NormalFactors
    link: int
    constant: float
    weight: Floats
    offset: Floats
    slope: Floats
    group: Ints

    def __len__(self) -> int:
        return len(self.weight)

    def at(self, points: Floats) -> Floats:
        """For (count, dimension) standard normal points, with the samplers' table of the link."""

        def block(rows: slice) -> Floats:
            chances = np.ascontiguousarray(self._scores(points[rows]))
            apply_link(self.link, chances.reshape(-1))
            return chances @ self.weight

        blocks = row_blocks(len(points), _AT_ONCE // max(len(self), points.shape[1]) + 1)
        values = in_threads(block, blocks, rows=_AT_ONCE * (len(blocks) - 1))
        return np.concatenate([np.empty(0), *values]) + self.constant

    def exactly_at(self, point: Floats) -> float:
        (scores,) = self._scores(point[None])
        return float(probabilities(self.link, scores) @ self.weight + self.constant)

    def _scores(self, points: Floats) -> Floats:
        scale, common = self.factors.at(points)
        return score_of(self.offset, self.slope, scale[:, None], common.take(self.group, axis=1))

    def with_one_factor(self) -> "MeanLoss":
        """Each obligor keeps its asset correlation, but all meet the same factor."""
        factors = replace(NormalFactors.single(self.factors.mixing), shock=self.factors.shock)
        return replace(self, factors=factors, group=np.zeros(len(self), dtype=np.int64))

    def merged(self) -> "MeanLoss":
        """Equal terms as one, in an order that keeps similar ones together."""
        number, first = number_equal_rows(self.group, self.offset, self.slope)
        return self._keeping(first, np.bincount(number, self.weight).astype(float))

    def swings(self, depth: float) -> Floats:
        """How far each term moves, between factors this many sds on its good and its bad side."""
        shock = self.factors.shock
        mixing = self.factors.mixing
        ends = np.array([-depth, depth])
        scales = shock(ends / 2) if shock else np.ones(2)
        commons = mixing(ends) if mixing else ends
        chances = [
            probabilities(self.link, score_of(self.offset, self.slope, scale, common))
            for scale in set(scales.tolist())
            for common in commons
        ]
        return np.asarray(np.abs(self.weight) * np.ptp(chances, axis=0))

    def thinned(self, sizes: Floats, count: int, rng: np.random.Generator) -> "MeanLoss":
        """About `count` terms whose sum is this one's on average, up to a constant.

        They are a systematic sample, with chances in proportion to their `sizes`.
        """
        chances = np.minimum(sizes * (count / sizes.sum()), 1)
        passed = np.floor(np.cumsum(chances) + rng.random())
        kept = np.flatnonzero(np.diff(passed, prepend=0) > 0)
        return self._keeping(kept, self.weight[kept] / chances[kept])

    def _keeping(self, terms: Ints, weight: Floats) -> "MeanLoss":
        used, group = np.unique(self.group[terms], return_inverse=True)
        factors = self.factors
        if len(used) < len(factors.directions):
            factors = replace(factors, directions=factors.directions[used], sparse_loadings=None)
        offset = self.offset[terms]
        slope = self.slope[terms]
        return MeanLoss(factors, self.link, self.constant, weight, offset, slope, group)


def mean_loss(model: Model) -> MeanLoss | None:
    """None for a model whose mean loss has another form."""
    if not model.has(Trait.THRESHOLDS):
        return None
    latent = model.as_latent()
    loss = latent.conditional
    book = latent.book
    factors = latent.factors
    terms = loss.mean_terms
    weight = book.unit * terms.weights.sum(axis=0)
    constant = book.unit * float(terms.constant.sum() - model.mean)
    return MeanLoss(factors, loss.link, constant, weight, terms.offset, terms.slope, terms.group)
