"""Each loan's mean loss given the factors, where the assets are normal: a sum of normal cdfs.

Write the factors as Z = t u + Y, with u a unit vector. The mean over Y is again a normal cdf, which
makes the book one of a single factor. For a score a - b.Z,

    E[Phi(a - b.Z) given t] = Phi((a - t b.u) / spread),  spread^2 = 1 + |b|^2 - (b.u)^2
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.models.base import Model
from rarecredit.models.conditional.terms import Terms
from rarecredit.models.factors import NormalFactors
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import normal_density
from rarecredit.numerics.subsample import systematic_sample

_STEP = 1e-2  # of central differences
_MOST_HESSIAN_TERMS = 2**15  # which tell it to about 1%


@dataclass(frozen=True, eq=False)
class MeanTerms:
    """A row's mean loss is `by_row` times the normal cdfs of the `terms`, and a constant."""

    factors: NormalFactors
    terms: Terms
    shares: sparse.csr_array

    @classmethod
    def of(cls, model: Model, shares: sparse.csr_array) -> "MeanTerms | None":
        """None unless the assets are normal."""
        if not (model.has(Trait.THRESHOLDS) and model.has(Trait.NORMAL_ASSETS)):
            return None
        latent = model.as_latent()
        return cls(latent.factors, latent.conditional.mean_terms, shares)

    @cached_property
    def counts(self) -> Floats:
        """The loans that each row stands for."""
        return np.asarray(self.shares.sum(axis=0))

    @cached_property
    def by_row(self) -> sparse.csr_array:
        averaging = sparse.diags_array(1 / np.where(self.counts, self.counts, np.inf))
        return sparse.csr_array(averaging @ (self.shares.T.tocsr() @ self.terms.weights))

    @cached_property
    def stakes(self) -> Floats:
        """Each term's weight in the book's mean loss."""
        return np.asarray(self.terms.weights.sum(axis=0))

    def cosines(self, axes: Floats) -> Floats:
        """(terms, axes): their common terms at each column of `axes`."""
        return self.factors.common_terms(axes.T)(self.terms.group)

    def spreads(self, cosines: Floats) -> Floats:
        """If the factors are given along orthonormal axes with these cosines."""
        unexplained = np.maximum(1 - np.einsum("ij,ij->i", cosines, cosines), 0)
        return np.asarray(np.sqrt(1 + self.terms.slope**2 * unexplained))

    def gradient(self, point: Floats) -> Floats:
        """That of the book's mean loss, averaged over the plane across the ray to this point."""
        return np.asarray(self._gradient_by_input(point) @ self._differences(point)[0].T)

    def hessian(self, point: Floats) -> Floats:
        """Its second derivatives, averaged alike."""
        terms = self.terms
        scores, spreads = self._scores(point)
        bends = -self.stakes * scores * normal_density(scores) / spreads**2
        some, counts = systematic_sample(np.abs(bends) + 1e-300, _MOST_HESSIAN_TERMS)
        loadings = terms.slope[some, None] * self.factors.directions[terms.group[some]]
        first, second = self._differences(point)
        slopes = np.column_stack([terms.offset[some], -loadings]) @ first.T
        of_inputs = np.diag(second @ self._gradient_by_input(point))
        return np.asarray((slopes.T * (bends[some] * counts)) @ slopes + of_inputs)

    def _inputs(self, points: Floats) -> Floats:
        """The scale and the independent factors, in which each score is linear."""
        return np.column_stack(self.factors.values(points))

    def _differences(self, point: Floats) -> tuple[Floats, Floats]:
        """(coordinates, inputs): their first and second derivatives."""
        steps = _STEP * np.eye(len(point))
        above, below = self._inputs(point + steps), self._inputs(point - steps)
        second = (above + below - 2 * self._inputs(point[None])) / _STEP**2
        return (above - below) / (2 * _STEP), second

    def _scores(self, point: Floats) -> tuple[Floats, Floats]:
        """The terms' averaged scores, and their spreads."""
        terms = self.terms
        scale, values = self.factors.values(point[None])
        ray = point[: self.factors.count] / np.linalg.norm(point)
        common, cosine = self.cosines(np.column_stack([values[0], ray])).T
        spreads = self.spreads(cosine[:, None])
        return (terms.offset * scale - terms.slope * common) / spreads, spreads

    def _gradient_by_input(self, point: Floats) -> Floats:
        terms = self.terms
        directions = self.factors.directions
        scores, spreads = self._scores(point)
        slopes = self.stakes * normal_density(scores) / spreads
        by_group = np.bincount(terms.group, slopes * terms.slope, len(directions))
        return np.append(slopes @ terms.offset, -by_group @ directions)
