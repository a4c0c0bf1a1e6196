"""Where to sample the factors, learned from tail probabilities that have no noise given them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.integration.curvature import Curvature
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.proposal import SAME_MODE, Proposal, normalised, reflection_to
from rarecredit.numerics.sobol import scrambled_sobol

Tails = Callable[[Floats], Floats]
"""From (count, dimension) points to (count, losses) conditional tail probabilities."""

_PILOT, _ROUNDS = 1024, 4
_SLOTS = 64  # shares are multiples of one over this, so that each part gets whole Sobol nets
_WIDE_SLOTS, _PLAIN_SLOTS, _WIDE_SD = 3, 1, 1.6
_WIDENED = 4  # leading coordinates of the wide part; widening all would waste its points
_WORTH_MIXING = 0.6  # a mixture must cut the second moment to this share of a single shift's
_SETTLED = 0.12  # the effective share of a pilot at which more rounds would gain little


@dataclass(frozen=True)
class Steering:
    """A mixture of normals in the coordinates `basis`, whose first is the best of Sobol's.

    With `shocks`, the last coordinate is the shock, and is drawn on their nodes.
    """

    proposal: Proposal
    basis: Floats
    shocks: Nodes | None
    curvature: Curvature | None = None

    @classmethod
    def around(cls, shares: Floats, means: Floats, shocks: Nodes | None) -> "Steering":
        """With a wide part and the factors' own law beside them, as a defence."""
        dimension, centre = means.shape[1], shares @ means
        free = dimension - (shocks is not None)
        basis, length = np.eye(dimension), np.linalg.norm(centre[:free])
        if length > 1e-6:
            basis[:free, :free] = reflection_to(centre[:free] / length)
        order = np.argsort(-shares, kind="stable")
        slots = np.diff(
            np.rint(np.cumsum(shares[order]) * (_SLOTS - _WIDE_SLOTS - _PLAIN_SLOTS)), prepend=0
        )
        means = np.vstack([means[order][slots > 0], centre, np.zeros(dimension)]) @ basis
        sds = np.ones_like(means)
        sds[-2, :_WIDENED] = sds[-2, free:] = _WIDE_SD
        slots = np.append(slots[slots > 0], [_WIDE_SLOTS, _PLAIN_SLOTS])
        return cls(Proposal(slots / _SLOTS, means, np.eye(dimension), sds), basis, shocks)

    def alone(self, points: Floats, tails: Floats, weights: Floats) -> "Steering":
        """Its first part only, fitted to a pilot. Sobol's order does little for small parts."""
        free = len(self.basis) - (self.shocks is not None)
        curvature = Curvature.fitted(points @ self.basis, tails, weights * tails, free)
        means = self.proposal.means[:1]
        return replace(
            self, proposal=Proposal(np.ones(1), means, tethered=True), curvature=curvature
        )

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """(count, dimension) points, and their weights."""
        proposal, shocks = self.proposal, self.shocks
        cube, ends = scrambled_sobol(rng, count, len(self.basis)), np.cumsum(proposal.shares)
        # The first coordinate picks the part, and what is left of it still serves.
        part = np.minimum(np.searchsorted(ends, cube[:, 0]), len(ends) - 1)
        cube[:, 0] = np.clip((ends[part] - cube[:, 0]) / proposal.shares[part], 1e-16, 1 - 1e-16)
        if shocks:
            cube = np.roll(cube, -1, axis=1)
        points, log_weights = (
            self._tethered(cube) if proposal.sds is None else self._mixed(cube, part, proposal.sds)
        )
        return points @ self.basis.T, np.exp(log_weights)

    def _tethered(self, cube: Floats) -> tuple[Floats, Floats]:
        mean, shocks = self.proposal.means[0], self.shocks
        free = len(mean) - (shocks is not None)
        proposal = replace(self.proposal, means=mean[None, :free])
        points, log_weights = proposal.placed(special.ndtri(cube[:, :free]) + mean[:free])
        if self.curvature:
            points, log_factors = self.curvature.applied(points)
            log_weights = log_weights + log_factors
        if not shocks:
            return points, log_weights
        shifted, wide = (
            special.softmax(-(((shocks.scores - mean[-1]) / sd) ** 2) / 2) for sd in (1, 2.5)
        )
        chances = shifted + (wide - shifted) * _WIDE_SLOTS / _SLOTS
        node = np.searchsorted(np.cumsum(chances)[:-1], cube[:, -1])
        return np.column_stack([points, shocks.scores[node]]), log_weights + np.log(
            shocks.masses() / chances
        )[node]

    def _mixed(self, cube: Floats, part: Ints, sds: Floats) -> tuple[Floats, Floats]:
        means, shocks = self.proposal.means, self.shocks
        points, outside = special.ndtri(cube) * sds[part] + means[part], np.zeros(len(cube), bool)
        if shocks:
            lattice = shocks.step * np.arange(-3 * len(shocks), 3 * len(shocks))
            for index, (mean, sd) in enumerate(zip(means[:, -1], sds[:, -1], strict=True)):
                below = np.cumsum(special.softmax(-(((lattice - mean) / sd) ** 2) / 2))
                points[part == index, -1] = lattice[
                    np.searchsorted(below[:-1], cube[part == index, -1])
                ]
            outside = np.abs(points[:, -1]) > shocks.scores[-1]
            points[outside, -1] = 0.0
        return points, np.where(outside, -np.inf, self.proposal.log_weights(points))


def learn_steering(
    starts: Floats, shocks: Nodes | None, tails: Tails, rng: np.random.Generator
) -> Steering:
    """`starts` are guesses at the modes, of which the first is the likeliest."""
    shares = np.append(1.0, np.full(len(starts) - 1, 1 / max(len(starts) - 1, 1)))
    shares, means, seen = shares / shares.sum(), starts, []
    steering = Steering.around(shares, means, shocks)
    for _ in range(_ROUNDS):
        points, weights = steering.draw(rng, _PILOT)
        chances = np.maximum(tails(points), 0)
        scores, pilot = chances * weights[:, None], (points, chances[:, -1], weights)
        totals = scores.sum(axis=0)
        if not totals.any():
            break
        # The density that minimises the summed relative variances is this root of squares.
        importance = np.linalg.norm(scores[:, totals > 0] / totals[totals > 0], axis=1)
        importance, effective = normalised(np.log(importance + 1e-300))
        seen.append((points, importance * effective, importance / np.maximum(weights, 1e-300)))
        points, importance, size = (np.concatenate(column) for column in zip(*seen, strict=True))
        shares, means = _refit(shares, means, points, importance / importance.sum())
        single = (
            np.ones(1),
            _shrunk(points, importance / importance.sum(), np.zeros(points.shape[1]))[None],
        )
        mixed, alone = (Steering.around(*fit, shocks) for fit in ((shares, means), single))
        moments = [
            importance * size @ np.exp(s.proposal.log_weights(points @ s.basis))
            for s in (mixed, alone)
        ]
        steering = mixed if moments[0] < _WORTH_MIXING * moments[1] else alone
        # Only a loss that one shift has served well can do without the wide part.
        if effective > _SETTLED * _PILOT:
            return steering.alone(*pilot) if steering is alone else steering
    return steering


def _shrunk(points: Floats, weights: Floats, prior: Floats) -> Floats:
    """The weighted mean, but the prior in each coordinate whose move noise could explain."""
    move, noise = weights @ points - prior, weights @ weights
    return np.asarray(prior + move * np.maximum(1 - 2 * noise / np.maximum(move**2, 1e-300), 0))


def _refit(shares: Floats, means: Floats, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Some rounds of EM for unit normals; then modes that have met are merged."""
    starts = means
    for _ in range(8):
        joint = points @ means.T - (means**2).sum(axis=1) / 2 + np.log(shares)
        claims = special.softmax(joint, axis=1) * weights[:, None] + 1e-100
        shares = claims.sum(axis=0)
        means = np.array(
            [_shrunk(points, c / c.sum(), s) for c, s in zip(claims.T, starts, strict=True)]
        )
    kept: dict[int, float] = {}
    for index in np.argsort(-shares, kind="stable").tolist():
        near = (other for other in kept if np.linalg.norm(means[other] - means[index]) < SAME_MODE)
        home = next(near, index)
        kept[home] = kept.get(home, 0.0) + shares[index]
    tempered = np.array(list(kept.values())) ** 0.75  # so that a minor mode is not starved
    return tempered / tempered.sum(), means[list(kept)]
