"""Splitting each sector's factor into a part of its own and a few common ones.

Given the common parts, sectors are independent, so their own parts integrate out one by one. With
one correlation for all pairs, a single common part is left, and nothing needs sampling.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats

_LEAST_OWN_SD = 0.01  # below this, it is an artefact of the ridge
_EXACT = 1e-11
_RIDGE = 1e-9  # keeps a singular matrix inside the barrier


class SectorFactors(NamedTuple):
    """Sector j's factor is `loadings[j]` times common standard normals, plus one of sd `own[j]`."""

    loadings: Floats
    own: Floats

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
        # An eigenvector's sign is arbitrary, and would differ from one processor to another.
        signs = np.where(np.cos(np.arange(len(axes))) @ axes[:, kept] < 0, -1, 1)
        return cls(axes[:, kept] * signs * np.sqrt(sizes[kept]), np.sqrt(variances))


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
