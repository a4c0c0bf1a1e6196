"""The distribution that factors are drawn from, in place of the standard normal."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.numerics.sobol import normal_scores, scrambled_sobol

SAME_MODE = 1.0  # standard deviations between two modes that count as one
# Half of the shift is left at this many standard deviations against it: about 0.6% of the draws.
_TETHER_AT, _TETHER_RATE = 2.5, 2.5


@dataclass(frozen=True)
class Proposal:
    """A mixture of normals. Part k has the standard deviations `sds[k]` along the orthonormal
    columns of `axes`, or is of unit variance if there are no axes.

    A single part may be `tethered`: its shift fades out for the few draws that lie furthest
    against it. That bounds the weights, as a plain part would, and keeps them smooth for Sobol
    points.
    """

    shares: Floats
    means: Floats
    axes: Floats | None = None
    sds: Floats | None = None
    tethered: bool = False

    @classmethod
    def shifted(cls, mean: Floats) -> "Proposal":
        return cls(np.ones(1), mean[None, :])

    def with_plain_part(self, share: float) -> "Proposal":
        """With a share of the factors' own law, so that no weight exceeds 1 / share."""
        means, sds = np.pad(self.means, ((0, 1), (0, 0))), self.sds
        sds = None if sds is None else np.pad(sds, ((0, 1), (0, 0)), constant_values=1.0)
        return Proposal(np.append((1 - share) * self.shares, share), means, self.axes, sds)

    def draw(self, rng: np.random.Generator, count: int, *, quasi: bool) -> tuple[Floats, Floats]:
        """(count, dimension) points, and the logarithms of their weights."""
        parts, dimension = self.means.shape
        if quasi and dimension:
            cube = scrambled_sobol(rng, count, dimension + (parts > 1))
            choice, normals = cube[:, 0], normal_scores(cube)[:, -dimension:]
        else:
            choice, normals = rng.random(count), rng.standard_normal((count, dimension))
        part = np.searchsorted(np.cumsum(self.shares[:-1]), choice) if parts > 1 else 0
        if self.axes is None or self.sds is None:
            points = np.add(normals, self.means[part], out=normals)
        else:
            # The symmetric root keeps each coordinate near its own Sobol dimension.
            points = (normals @ self.axes * self.sds[part]) @ self.axes.T + self.means[part]
        return self.placed(points)

    def placed(self, points: Floats) -> tuple[Floats, Floats]:
        """From draws of the mixture to the points that count, with their log-weights."""
        if not (self.tethered and self.means.any()):
            return points, self.log_weights(points)
        shift, length = self.means[0], np.linalg.norm(self.means)
        along = points @ shift
        lost = special.expit(-_TETHER_RATE * (along / length - length + _TETHER_AT))
        stretch = np.log1p(length * _TETHER_RATE * lost * (1 - lost))
        densities = lost * (along - lost * length**2 / 2)
        log_weights, moved = (
            self.log_weights(points) + densities + stretch,
            lost[:, None] @ shift[None],
        )
        return np.subtract(points, moved, out=moved), log_weights

    def log_weights(self, points: Floats) -> Floats:
        ratios = self.log_ratios(points) + np.log(self.shares)
        if len(self.shares) == 1:
            return np.asarray(-ratios[:, 0])
        largest = ratios.max(axis=1)
        return np.asarray(-largest - np.log(np.exp(ratios - largest[:, None]).sum(axis=1)))

    def log_ratios(self, points: Floats) -> Floats:
        """(count, parts): the log of each part's density over the standard normal's."""
        if self.axes is None or self.sds is None:
            return np.asarray(points @ self.means.T - (self.means**2).sum(axis=1) / 2)
        turned, means, precision = points @ self.axes, self.means @ self.axes, self.sds**-2
        constant = (means**2 * precision).sum(axis=1) / 2 + np.log(self.sds).sum(axis=1)
        return np.asarray(
            turned**2 @ (1 - precision).T / 2 + turned @ (means * precision).T - constant
        )


def normalised(log_weights: Floats) -> tuple[Floats, float]:
    """Weights that add up to 1, and their effective number."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights, float(1 / (weights @ weights))


def fit_normal(points: Floats, log_weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The weighted mean, with the axes and sds of a covariance that is never below 1.

    A narrower proposal than the original has heavy-tailed weights. Variances that sampling noise
    alone could explain are set to 1 as well.
    """
    weights, effective = normalised(log_weights)
    mean = weights @ points
    centred = points - mean
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    noise = (1 + np.sqrt(points.shape[1] / effective)) ** 2
    return mean, axes, np.sqrt(np.where(variances > noise, variances, 1.0))


def reflection_to(direction: Floats) -> Floats:
    """An orthonormal basis that starts with `direction`, and otherwise stays near the axes."""
    size, nearest = len(direction), int(np.abs(direction).argmax())
    mirror = direction.copy()
    mirror[nearest] += np.sign(direction[nearest])
    basis = np.eye(size) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    basis[:, nearest] = direction
    # Sobol's first dimensions are its best, so they go to the factors that matter most.
    return np.asarray(basis[:, np.argsort(-np.abs(direction), kind="stable")])
