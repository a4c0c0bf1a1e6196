"""The proposal of importance sampling: the law g that factors are drawn from.

With phi the standard normal density,

    E[f(Z)] = E_g[f(Z) phi(Z) / g(Z)],   g(z) = sum over k of share_k N(z; mean_k, covariance_k)

A point's weight phi / g uses the whole mixture, whichever component drew it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.sobol import normal_scores, scrambled_sobol

# Half of a tethered shift is left for a draw this many standard deviations against it, and it
# fades at this rate. So it moves about 1% of the draws, and spreads those back to the origin.
_TETHER_DISTANCE = 2.5
_TETHER_RATE = 2.5


@dataclass(frozen=True)
class Proposal:
    """A mixture of normals, with a row of `means` and of `sds` for each component.

    The `sds` are along the orthonormal columns of `axes`. Without `axes` they are along the
    coordinates, and without `sds` they are all 1.

    A single component may be `tethered`: its shift fades out for the few draws that lie furthest
    against it. That bounds the weights on that side, as a plain component would. Unlike a mixture,
    it is a smooth map of the unit cube, which Sobol points integrate far better.
    """

    shares: Floats
    means: Floats
    axes: Floats | None = None
    sds: Floats | None = None
    tethered: bool = False

    @classmethod
    def shifted(cls, mean: Floats) -> "Proposal":
        return cls(np.ones(1), mean[None, :])

    @property
    def dimension(self) -> int:
        return int(self.means.shape[1])

    @property
    def centre(self) -> Floats:
        return np.asarray(self.shares @ self.means)

    def with_part(self, share: float, mean: Floats, sds: Floats | float = 1.0) -> "Proposal":
        """With one more component, for which the others make room."""
        own_sds = np.ones_like(self.means) if self.sds is None else self.sds
        return Proposal(
            np.append((1 - share) * self.shares, share),
            np.vstack([self.means, mean]),
            self.axes,
            np.vstack([own_sds, np.broadcast_to(sds, mean.shape)]),
        )

    def with_plain_part(self, share: float) -> "Proposal":
        """With a share of the factors' own law, so that no weight exceeds 1 / share."""
        return self.with_part(share, np.zeros(self.dimension))

    def draw(self, rng: np.random.Generator, count: int, *, quasi: bool) -> tuple[Floats, Floats]:
        """(count, dimension) points, from Sobol points if `quasi`, and their log-weights."""
        if quasi and self.dimension:
            component, cube = self.sobol(rng, count, self.dimension)
            return self.from_normals(component, normal_scores(cube))
        component = self._components(rng.random(count))
        return self.from_normals(component, rng.standard_normal((count, self.dimension)))

    def sobol(self, rng: np.random.Generator, count: int, dimension: int) -> tuple[Ints, Floats]:
        """Each point's component, and a point of the unit cube that is uniform given that.

        The first coordinate picks the component. Its place within that component's share is
        uniform again, so Sobol's best dimension serves twice.
        """
        cube = scrambled_sobol(rng, count, dimension)
        component = self._components(cube[:, 0])
        if len(self.shares) > 1:
            within = (np.cumsum(self.shares)[component] - cube[:, 0]) / self.shares[component]
            cube[:, 0] = np.clip(within, 2.0**-53, 1 - 2.0**-53)
        return component, cube

    def _components(self, uniforms: Floats) -> Ints:
        return np.searchsorted(np.cumsum(self.shares[:-1]), uniforms)

    def from_normals(
        self, component: Ints, normals: Floats, further_log_ratios: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The points that these standard normals stand for, and their log-weights.

        If the components also drew a further variable, `further_log_ratios` is to that what
        `log_ratios` is to the points. The normals are overwritten.
        """
        rows = component if len(self.shares) > 1 else 0
        if self.sds is not None and self.axes is not None:
            # The symmetric root keeps each coordinate near its own Sobol dimension.
            normals = (normals @ self.axes * self.sds[rows]) @ self.axes.T
        elif self.sds is not None:
            normals *= self.sds[rows]
        points = np.add(normals, self.means[rows], out=normals)
        log_weights = self.log_weights(points, further_log_ratios)
        if self.tethered and self.means.any():
            return self._tether(points, log_weights)
        return points, log_weights

    def _tether(self, points: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
        """Move each point x to x - c(x) shift, where c rises from 0 to 1 against the shift.

        The weight gains the ratio of the normal densities at the two, and the map's Jacobian.
        """
        shift = self.means[0]
        length = np.linalg.norm(shift)
        along = points @ shift
        undone = special.expit(-_TETHER_RATE * (along / length - length + _TETHER_DISTANCE))
        log_density_ratio = undone * (along - undone * length**2 / 2)
        log_jacobian = np.log1p(length * _TETHER_RATE * undone * (1 - undone))
        moves = undone[:, None] @ shift[None]
        return np.subtract(points, moves, out=moves), log_weights + log_density_ratio + log_jacobian

    def log_weights(self, points: Floats, further_log_ratios: Floats | float = 0.0) -> Floats:
        """log(phi / g), without the tether."""
        terms = self.log_ratios(points) + np.log(self.shares) + further_log_ratios
        if len(self.shares) == 1:
            return np.asarray(-terms[:, 0])
        largest = terms.max(axis=1)
        return np.asarray(-largest - np.log(np.exp(terms - largest[:, None]).sum(axis=1)))

    def log_ratios(self, points: Floats) -> Floats:
        """(count, components): the logarithm of each component's density over phi."""
        means = self.means
        if self.sds is None:
            return np.asarray(points @ means.T - (means**2).sum(axis=1) / 2)
        if self.axes is not None:
            points = points @ self.axes
            means = means @ self.axes
        precisions = self.sds**-2
        constant = (means**2 * precisions).sum(axis=1) / 2 + np.log(self.sds).sum(axis=1)
        return np.asarray(
            points**2 @ (1 - precisions).T / 2 + points @ (means * precisions).T - constant
        )
