"""Following the curved boundary of a large loss, so that one coordinate nearly decides it.

The normal score of the conditional tail is close to linear in the first coordinate plus a square of
each other one. Shifting the first by those squares, and widening the others to match, leaves an
integrand that Sobol's first dimension all but settles. The map is one to one, so it adds no bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.numerics.links import normal_density

_POINTS_A_TERM = 4
_LARGEST_RESIDUAL = 0.4  # in normal scores; beyond it the boundary is no such surface
_MOST_BEND, _LEAST_SD, _MOST_SD = 0.06, 0.9, 1.35
_INFORMATIVE = 1e-7, 1 - 1e-3  # tails outside this range say little of where the boundary is


@dataclass(frozen=True)
class Curvature:
    """`rotation` turns the first axis across the boundary. The rest are for the other axes."""

    rotation: Floats
    bends: Floats
    sds: Floats

    @classmethod
    def fitted(
        cls, points: Floats, tails: Floats, weights: Floats, free: int
    ) -> "Curvature | None":
        """The first `free` coordinates may move. `weights` are the points' shares of the loss."""
        used = (tails > _INFORMATIVE[0]) & (tails < _INFORMATIVE[1]) & (weights > 0)
        if free < 2 or used.sum() < _POINTS_A_TERM * (2 * points.shape[1] + 3):
            return None
        x, scores, shares = points[used], special.ndtri(tails[used]), weights[used] / weights.sum()
        centred, first = x - np.average(x, axis=0, weights=shares), np.arange(x.shape[1]) == 0
        centred[:, 1:free] = x[:, 1:free]
        terms = np.column_stack(
            [centred, centred**2, np.ones(len(x)), centred[:, free:] * centred[:, first]]
        )
        root = np.sqrt(shares / shares.sum())
        fit = np.linalg.lstsq(terms * root[:, None], scores * root, rcond=None)[0]
        slopes, squares = fit[:free], fit[x.shape[1] + 1 : x.shape[1] + free]
        if np.linalg.norm((terms @ fit - scores) * root) > _LARGEST_RESIDUAL or slopes[0] <= 0:
            return None
        steepness = np.linalg.norm(slopes)
        rotation, _ = np.linalg.qr(np.column_stack([slopes / steepness, np.eye(free)[:, 1:]]))
        rotation *= np.where(np.diag(rotation) < 0, -1, 1)
        # How fast the logarithm of the probability grows with the score.
        hazard = shares @ (normal_density(scores) / tails[used])
        precisions = np.clip(1 - 2 * hazard * squares, _MOST_SD**-2, _LEAST_SD**-2)
        return cls(
            rotation, np.clip(squares / steepness, -_MOST_BEND, _MOST_BEND), precisions**-0.5
        )

    def applied(self, points: Floats) -> tuple[Floats, Floats]:
        """The moved points, and the logarithms of the factors on their weights."""
        moved = points * np.append(1.0, self.sds)
        moved[:, 0] -= (moved[:, 1:] ** 2 - self.sds**2) @ self.bends
        log_weights = np.einsum("ij,ij->i", points - moved, points + moved) / 2
        return moved @ self.rotation.T, log_weights + np.log(self.sds).sum()
