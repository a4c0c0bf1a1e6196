"""Following the curved boundary of a large loss, so that one coordinate nearly decides it.

As in second-order reliability methods, the normal score of the conditional tail T is close to

    Phi^-1(T(x)) = a + b.x + sum over j > 0 of c_j x_j^2

where x_0 runs toward the loss. That is fitted to a pilot by weighted least squares. Points are then
turned so that x_0 lies along b, and x_0 is lowered by the squares, with the bends c_j / |b|. The
best proposal is phi T. With h the slope of log T in the score, its precision in x_j is
1 - 2 h c_j, so x_j is widened to match. The map is one to one, and its Jacobian is in the weight,
so it adds no bias. Where the tail follows a known surface, its derivatives give b and c instead.

See `learning` for what "measured" means.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.integration.directions import basis_along, with_settled_signs
from rarecredit.numerics.links import normal_density

# A parabola holds only near its apex. Measured: 1.1 times the variance at twice this bend, and 1.6
# times without a limit. With no bend at all, a book of 20 even sectors has 3 times the variance.
_MOST_BEND = 0.03
# The precision must stay positive. Measured: a limit of 2 changes nothing, and 1 doubles variance.
_MOST_SD = 1.35
# A tail nearer than this to 0 or 1 is mostly rounding. Measured: 1.04 times the variance at 1e-12.
_LEAST_TAIL = 1e-7
_FEWEST_TELLING = 16  # points, for the four terms of a cubic
_TURNS = 4  # toward a surface's nearest point. Each leaves some 2 x depth x bend of the distance.


class Surface(Protocol):
    """A smooth function of a point that all but decides the tail, such as the mean loss."""

    def gradient(self, point: Floats) -> Floats: ...

    def hessian(self, point: Floats) -> Floats: ...


def _is_telling(tails: Floats, shares: Floats) -> np.ndarray:
    return np.asarray((np.minimum(tails, 1 - tails) > _LEAST_TAIL) & (shares > 0))


@dataclass(frozen=True)
class Curvature:
    """`rotation` turns the first axis across the boundary. The rest are for the other axes."""

    rotation: Floats
    bends: Floats
    sds: Floats

    @classmethod
    def fitted(
        cls, points: Floats, tails: Floats, shares: Floats, factors: int
    ) -> "Curvature | None":
        """None if the pilot shows no such boundary. `shares` are the points' shares of the tail.

        The first `factors` coordinates may be moved. A further one, the shock, only helps the fit.
        """
        dimension = points.shape[1]
        used = _is_telling(tails, shares)
        term_count = 2 * dimension + 1 + (dimension - factors)
        if factors < 2 or used.sum() <= term_count:
            return None
        points = points[used]
        scores = special.ndtri(tails[used])
        shares = shares[used] / shares.sum()

        # The slopes are wanted at the mode, which lies on the first axis.
        mode = np.average(points, axis=0, weights=shares)
        mode[1:factors] = 0
        x = points - mode
        terms = np.column_stack([x, x**2, np.ones(len(x)), x[:, factors:] * x[:, :1]])
        roots = np.sqrt(shares / shares.sum())
        fit = np.linalg.lstsq(terms * roots[:, None], scores * roots, rcond=None)[0]
        slopes = fit[:factors]
        squares = fit[dimension + 1 : dimension + factors]
        if slopes[0] <= 0:
            return None

        steepness = np.linalg.norm(slopes)
        rotation, _ = np.linalg.qr(np.column_stack([slopes / steepness, np.eye(factors)[:, 1:]]))
        rotation *= np.where(np.diag(rotation) < 0, -1, 1)
        bends = np.clip(squares / steepness, -_MOST_BEND, _MOST_BEND)
        log_slope = shares @ (normal_density(scores) / tails[used])
        precisions = np.clip(1 - 2 * log_slope * squares, _MOST_SD**-2, 1)
        return cls(rotation, bends, precisions**-0.5)

    @classmethod
    def of_surface(cls, surface: Surface, centre: Floats) -> "Curvature | None":
        """That of a level set of the surface, at its nearest point about as deep as `centre`.

        Its axes are those of principal curvature, so that no product of two coordinates is left.
        """
        depth = float(np.linalg.norm(centre))
        if not depth:
            return None
        normal = centre / depth
        for _ in range(_TURNS):
            gradient = surface.gradient(depth * normal)
            if not (steepness := np.linalg.norm(gradient)) > 0:
                return None
            normal = gradient / steepness
        across = basis_along(normal)[:, 1:]
        sizes, axes = np.linalg.eigh(across.T @ surface.hessian(depth * normal) @ across)
        order = np.argsort(-np.abs(sizes), kind="stable")
        bends = np.clip(sizes[order] / steepness / 2, -_MOST_BEND, _MOST_BEND)
        # By Stein's lemma, the mean slope of log T is the mean depth under phi T.
        precisions = np.clip(1 - 2 * depth * bends, _MOST_SD**-2, 1)
        rotation = np.column_stack([normal, across @ with_settled_signs(axes[:, order])])
        return cls(rotation, bends, precisions**-0.5)

    def scatter(self, points: Floats, tails: Floats, shares: Floats) -> float:
        """The sd of the unbent first coordinate, among a pilot's points of equal tail."""
        used = _is_telling(tails, shares)
        if used.sum() < _FEWEST_TELLING:
            return math.inf
        places = self.unbent_places(points[used])
        powers = np.vander(special.ndtri(tails[used]), 4)
        roots = np.sqrt(shares[used] / shares[used].sum())
        fit = np.linalg.lstsq(powers * roots[:, None], places * roots, rcond=None)[0]
        return float(np.linalg.norm((places - powers @ fit) * roots))

    def unbent_places(self, points: Floats) -> Floats:
        """The first coordinate that each point had before it was moved."""
        turned = points @ self.rotation
        return np.asarray(turned[:, 0] + (turned[:, 1:] ** 2 - self.sds**2) @ self.bends)

    def applied(self, points: Floats) -> tuple[Floats, Floats]:
        """The moved points, and what to add to their log-weights."""
        moved = points * np.append(1.0, self.sds)
        moved[:, 0] -= (moved[:, 1:] ** 2 - self.sds**2) @ self.bends
        log_density_ratio = np.einsum("ij,ij->i", points - moved, points + moved) / 2
        return moved @ self.rotation.T, log_density_ratio + np.log(self.sds).sum()
