"""A threshold loss under factors that are functions of standard normals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.integration.quadrature import expectation, reach_for
from rarecredit.models.base import Model
from rarecredit.models.conditional.score import score_of
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import NormalFactors
from rarecredit.models.tilted import TiltedIndependent, TiltedLaw
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import FARTHEST, probabilities

_STEEP_SLOPE = 30  # a pd then goes from 0 to 1 within a tenth of a standard deviation


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentModel(Model):
    """The interface of `Trait.THRESHOLDS`. A `point` holds the normals behind the factors."""

    factors: NormalFactors
    conditional: ThresholdLoss
    implements = frozenset({Trait.THRESHOLDS})

    def as_latent(self) -> "LatentModel":
        return self

    @property
    def steep(self) -> bool:
        """Whether the factors all but decide the defaults."""
        return bool(np.abs(self.conditional.slope).max(initial=0) > _STEEP_SLOPE)

    @property
    def _pd_side(self) -> int:
        """With one factor: -1 if its low values raise every pd, 1 if its high ones do, else 0."""
        slope = self.conditional.slope
        return -1 if (slope >= 0).all() else int((slope <= 0).all())

    @property
    def bad_side(self) -> int:
        """With one factor: -1 if its low values hurt every obligor, 1 if its high ones, else 0."""
        return 0 if self.portfolio.has_shorts else self._pd_side

    @cached_property
    def one_by_one(self) -> "LatentModel":
        book = self.book
        if book.members == len(book):
            return self
        members = np.repeat(np.arange(len(book)), book.size.astype(np.int64))
        return replace(self, conditional=self.conditional.subset(members)[0])

    @cached_property
    def _scales(self) -> dict[float, float]:
        """By the shock's normal. Quadrature comes back to the same few thousands of times."""
        return {}

    def class_pds(self, point: Floats) -> Floats:
        """Each class's default probability at one point."""
        return self.class_cdfs(point)[:, 0]

    @cached_property
    def _class_cuts(self) -> Floats:
        return self.conditional.cuts[self.conditional.classes.first]

    def class_cdfs(self, point: Floats) -> Floats:
        """(classes, cuts): the chance of each state or a worse one, at one point."""
        factors = self.factors
        classes = self.conditional.classes
        values = point[: factors.count]
        scale = 1.0
        if factors.shock:
            if point[-1] not in self._scales:
                self._scales[point[-1]] = float(factors.shock(point[-1:])[0])
            scale = self._scales[point[-1]]
        common = factors.directions @ (factors.mixing(values) if factors.mixing else values)
        scores = score_of(
            self._class_cuts, classes.slope[:, None], scale, common[classes.group, None]
        )
        return probabilities(self.conditional.link, scores)

    def class_cdfs_along(self, nodes: Floats) -> Floats:
        """(nodes, classes, cuts): `class_cdfs` at many values of a single factor, with no shock."""
        factors = self.factors
        classes = self.conditional.classes
        values = factors.mixing(nodes) if factors.mixing else nodes
        common = np.outer(values, factors.directions[classes.group, 0])
        scores = score_of(self._class_cuts, classes.slope[:, None], 1.0, common[..., None])
        return probabilities(self.conditional.link, scores)

    def covariances(self) -> Floats:
        """For ladders of two states whose LGDs are not linked."""
        by_obligor, by_loan = self.conditional.default_jumps
        of_defaults = self.default_covariances() if by_obligor.any() else np.zeros(len(self.book))
        return self.book.loan_covariances(of_defaults, by_loan)

    def default_covariances(self) -> Floats:
        """Of each obligor's default D with L, with every LGD at its mean.

        With P its conditional pd and c the jump of its loss in default, it is
        cov(P, E[L | factors]) + c E[P (1 - P)].
        """
        loss = self.conditional
        classes = loss.classes
        jump = loss.default_jumps[0][classes.first]
        stake = classes.count * jump
        pd = self.book.pd[classes.first]
        alone = jump * pd * (1 - pd)
        if self.factors.dimension == 0:
            return loss.by_obligor(alone)

        def given(point: Floats) -> Floats:
            pds = self.class_pds(point)
            return (pds - pd) * (stake @ (pds - pd)) + jump * pds * (1 - pds)

        gross = np.abs(stake).sum()
        reach = reach_for(min(stake @ alone / gross**2, pd.min()))
        size = np.abs(alone) + 1e-3 * (stake @ alone) / gross
        return loss.by_obligor(
            expectation(given, self.factors.dimension, size, reach, steep=self.steep)
        )

    def tilted(self, aim: float) -> TiltedLaw:
        is_plain = self.has(Trait.DEFAULTS_ONLY) and self.has(Trait.UNLINKED_LGD)
        if is_plain and not self.factors.dimension:
            return TiltedIndependent(self.conditional, aim)
        return super().tilted(aim)

    def _loan_means_at(self, side: int, stress: float) -> Floats:
        terms = self.conditional.mean_terms
        scale, common = self.factors.at(np.full((1, self.factors.dimension), side * stress))
        scores = score_of(terms.offset, terms.slope, scale, common[0, terms.group])
        chances = probabilities(self.conditional.link, scores)
        return np.asarray(terms.constant + terms.weights @ chances)

    @cached_property
    def _stress_side(self) -> int:
        """The side of a single factor towards which the mean loss only rises, or else 0."""
        side = self._pd_side
        if self.factors.dimension > 1 or not side:
            return 0
        if (self.conditional.mean_terms.weights.data >= 0).all():
            return side
        # A worse state may lose less, as when a default is well secured. Shorts can turn the mean
        # loss round at any depth, or cancel its slope, which leaves the limit nothing to go by.
        has_shorts = self.portfolio.has_shorts
        reach = FARTHEST if has_shorts else 6
        stresses = np.arange(-reach, reach, 0.1)
        rises = np.diff([self._loan_means_at(side, stress).sum() for stress in stresses])
        rounding = 1e-9 * self.sd
        if not has_shorts:
            return side if rises.min() >= -rounding else 0
        return side * (int(rises.max() > rounding) - int(rises.min() < -rounding))

    def stressed_means(self) -> Callable[[float], Floats] | None:
        return partial(self._loan_means_at, self._stress_side) if self._stress_side else None

    def stressed_factors(self, stress: float) -> Floats:
        point = np.full((1, self.factors.dimension), self._stress_side * stress)
        return self.factors.named_at(point).ravel()
