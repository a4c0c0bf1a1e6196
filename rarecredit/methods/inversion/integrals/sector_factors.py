"""Splitting each sector's factor into a part of its own and a few common ones.

Given the common parts, sectors are independent, so their own parts integrate out one by one. With
one correlation for all pairs, a single common part is left, and nothing needs sampling.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rarecredit.arrays import Floats
from rarecredit.integration.directions import with_settled_signs
from rarecredit.models.factors import NormalFactors
from rarecredit.models.factors.slices import Slices
from rarecredit.numerics.bounded_normal import BoundedNormal

_LEAST_OWN_SD = 0.01  # below this, it is an artefact of the ridge
_UNSEEN = 1e-6  # a direction that the sectors meet this weakly is independent of the loss
_EXACT = 1e-11
_RIDGE = 1e-9  # keeps a singular matrix inside the barrier


class SectorFactors(NamedTuple):
    """Sector j's factor is `loadings[j]` times common standard normals, plus one of sd `own[j]`.

    Under a stress, that is the factor less its mean, and the first common ones follow `bounds`.
    """

    loadings: Floats
    own: Floats
    bounds: BoundedNormal | None = None

    @classmethod
    def under(cls, factors: NormalFactors) -> "SectorFactors":
        """A single factor is left as it is, for its `mixing` holds any stress."""
        stress = factors.stress
        directions = sector_directions(factors)
        if stress is None or factors.count == 1:
            return cls.of(directions)
        slices = Slices(replace(factors, directions=directions))
        live = slices.sd > 0
        free = cls.of(slices.directions[live] if live.any() else np.ones((1, 1)))
        loadings = np.zeros((len(live), free.loadings.shape[1]))
        own = np.zeros(len(live))
        loadings[live], own[live] = free.loadings, free.own
        common = np.hstack([directions @ stress.bounded, loadings * slices.sd[:, None]])
        return cls(common, own * slices.sd, stress.bounds)

    def common(self, normals: Floats) -> Floats:
        """From points to the common factors, which `loadings` apply to."""
        values = normals[:, : self.loadings.shape[1]]
        if not self.bounds:
            return values
        bounded, free = np.split(values, [len(self.bounds)], axis=1)
        return np.hstack([self.bounds.values(bounded) - self.bounds.mean, free])

    def weights(self, normals: Floats) -> Floats | float:
        if not self.bounds:
            return 1.0
        return np.exp(self.bounds.log_weights(normals[:, : len(self.bounds)]))

    @classmethod
    def of(cls, directions: Floats) -> "SectorFactors":
        correlation = directions @ directions.T
        np.fill_diagonal(correlation, 1.0)  # a group without loadings may have any factor
        between = correlation - np.eye(len(correlation))
        if np.abs(between).max() < _EXACT:
            return cls(np.zeros((len(between), 0)), np.ones(len(between)))
        if (single := _single_loading(between)) is not None:
            return cls(single[:, None], np.sqrt(np.maximum(1 - single**2, 0)))
        variances = _largest_own_variances(correlation)
        variances[variances < _LEAST_OWN_SD**2] = 0
        sizes, axes = np.linalg.eigh(correlation - np.diag(variances))
        kept = np.flatnonzero(sizes > _EXACT)[::-1]
        return cls(with_settled_signs(axes[:, kept]) * np.sqrt(sizes[kept]), np.sqrt(variances))


def sector_directions(factors: NormalFactors) -> Floats:
    """Those of the groups. A bounded factor that they do not span is a sector without loans."""
    directions = factors.directions
    if factors.stress is None:
        return directions
    axes = factors.stress.bounded.T
    unseen = axes - axes @ linalg.pinv(directions, atol=_UNSEEN) @ directions
    return np.vstack([directions, axes[np.linalg.norm(unseen, axis=1) > _UNSEEN]])


def named_from_sectors(factors: NormalFactors) -> Floats:
    """(names, sectors): how the mean of each named factor moves with the sectors' factors."""
    if factors.count <= 1:
        return factors.named if factors.count else np.zeros((0, 1))
    directions = sector_directions(factors)
    moving = factors.stress.moving_part(directions) if factors.stress else directions
    return np.asarray(factors.named @ linalg.pinv(moving, atol=_UNSEEN))


def _single_loading(between: Floats) -> Floats | None:
    """The b for which b_i b_j is the correlation of each pair, if there is one within (-1, 1)."""
    i, j = np.unravel_index(np.abs(between).argmax(), between.shape)
    k = np.abs(between[i] * between[j]).argmax()
    has_third = abs(between[i, k] * between[j, k]) > _EXACT
    square = between[i, j] * between[i, k] / between[j, k] if has_third else abs(between[i, j])
    if square <= 0:
        return None
    loading = between[i] / np.sqrt(square)
    loading[i] = np.sqrt(square)
    implied = np.outer(loading, loading) - np.diag(loading**2)
    fits = np.abs(implied - between).max() < _EXACT and np.abs(loading).max() <= 1 + _EXACT
    return loading if fits else None


def _largest_own_variances(correlation: Floats) -> Floats:
    """The diagonal of the largest sum that leaves the matrix semi-definite, by a barrier method."""
    matrix = correlation + _RIDGE * np.eye(len(correlation))
    lowest = np.linalg.eigvalsh(matrix)[0]
    if 1 / np.diag(np.linalg.inv(matrix)).min() < _LEAST_OWN_SD**2:
        return np.zeros(len(matrix))
    variances = np.full(len(matrix), lowest / 2)
    for weight in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
        for _ in range(100):
            inverse = np.linalg.inv(matrix - np.diag(variances)) * np.sqrt(
                np.outer(variances, variances)
            )
            gradient = variances / weight + 1 - np.diag(inverse)
            step = np.linalg.solve(inverse**2 + np.eye(len(matrix)), gradient)
            decrement = np.sqrt(max(gradient @ step, 0))
            # Newton's step, damped like this, cannot leave the barrier.
            variances = variances * (1 + step / (1 + decrement))
            if decrement < 0.1:
                break
    return variances
