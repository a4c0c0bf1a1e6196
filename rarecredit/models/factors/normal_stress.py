"""The law of independent standard normals y, when sums of them are fixed or bounded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.bounded_normal import BoundedNormal

_STEP = 1e-5  # of a central difference


@dataclass(frozen=True, eq=False)
class NormalStress:
    """A map from standard normal points to y. The columns of `fixed` and `bounded` are orthonormal.

    Along `fixed`, y is `shift`. Along `bounded`, it follows `bounds`. Elsewhere it is the point.
    """

    fixed: Floats
    shift: Floats
    bounded: Floats
    bounds: BoundedNormal

    @classmethod
    def of(cls, at: Floats, values: Floats, below: Floats, limits: Floats) -> "NormalStress":
        """Given `at` @ y = `values` and `below` @ y <= `limits`, whose rows are independent."""
        axes, triangle = np.linalg.qr(np.vstack([at, below]).T)
        signs = np.sign(np.diag(triangle))
        count = len(at)
        axes = axes * signs
        root = triangle.T * signs
        shift = axes[:, :count] @ np.linalg.solve(root[:count, :count], values)
        bounds = BoundedNormal(root[count:, count:], limits - below @ shift)
        return cls(axes[:, :count], shift, axes[:, count:], bounds)

    def __call__(self, points: Floats) -> Floats:
        """The last axis holds a point's coordinates. If it has only one, no axis need be for it."""
        rows = points.reshape(-1, len(self.shift))
        values = self.free_part(rows) + self.placed(rows @ self.bounded)
        return values.reshape(points.shape)

    def moving_part(self, vectors: Floats) -> Floats:
        """Each row, less its part along the fixed axes."""
        return vectors - vectors @ self.fixed @ self.fixed.T

    def free_part(self, vectors: Floats) -> Floats:
        """Each row, less its parts along the fixed and the bounded axes."""
        return vectors - vectors @ self._axes @ self._axes.T

    def placed(self, normals: Floats) -> Floats:
        """The mean of y, given a point's coordinates along the bounded axes."""
        return self.shift + self.bounds.values(normals) @ self.bounded.T

    def pulled_back(self, point: Floats, gradient: Floats) -> Floats:
        """From a gradient at the y of one point, to that with respect to the point."""
        steps = _STEP * np.eye(len(self.bounds))
        moves = self.placed(point @ self.bounded + steps) - self.placed(
            point @ self.bounded - steps
        )
        return self.free_part(gradient) + self.bounded @ (moves @ gradient) / (2 * _STEP)

    @property
    def mean(self) -> Floats:
        return np.asarray(self.shift + self.bounded @ self.bounds.mean)

    def log_weights(self, points: Floats) -> Floats:
        return self.bounds.log_weights(points @ self.bounded)

    def unweighted(self, rng: np.random.Generator, points: Floats) -> Floats:
        """The points, drawn again along the bounded axes if they would need weights."""
        if not self.bounds.is_weighted:
            return points
        moves = self.bounds.draw_normals(rng, len(points)) - points @ self.bounded
        return points + moves @ self.bounded.T

    @cached_property
    def _axes(self) -> Floats:
        return np.hstack([self.fixed, self.bounded])
