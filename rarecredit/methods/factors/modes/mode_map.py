"""Fitting a mixture proposal to the modes of a loss, and to pilot runs of the true estimator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.engine.pilots import pilot_size
from rarecredit.integration.proposal import Proposal, fit_normal, normalised
from rarecredit.measures.caveats import Caveat
from rarecredit.methods.factors.modes.search import Modes, find_modes
from rarecredit.models.latent import LatentModel

Scorer = Callable[[Floats], Floats]
"""From (count, dimension) points to (count, payoffs) log-scores, before the points' own weights."""

_ROUNDS = 3
_MOST_LOSSES = 6
_PILOT = 2048
_DISTINCT = 0.6
# Widening makes the weights less additive, which costs Sobol points more than a little gains.
_WORTH_WIDENING = 1.3
_WIDE_SHARE, _PLAIN_SHARE = 0.08, 0.02  # of a proposal: wider than its fit, and not shifted at all
_GOOD_ENOUGH = 0.25  # the effective share of a pilot at which more rounds would gain little


class ModeMap:
    """The modes to some losses, or to a few of them that span the rest. `known` saves a search."""

    def __init__(
        self, model: LatentModel, losses: Sequence[float], known: dict[float, Modes] | None = None
    ) -> None:
        ordered, known = sorted(set(losses)), known or {}
        spanning = np.unique(np.linspace(0, len(ordered) - 1, _MOST_LOSSES).round().astype(int))
        chosen = [ordered[index] for index in spanning]
        self.model = model
        self.modes = {loss: known.get(loss) or find_modes(model, loss) for loss in chosen}

    @property
    def idiosyncratic_cost(self) -> float:
        """That of the least loss, which for a level is VaR."""
        return self.modes[min(self.modes)].idiosyncratic_cost

    def weighted_points(self) -> tuple[Floats, Floats]:
        points = np.vstack([modes.points for modes in self.modes.values()])
        shares = np.concatenate([modes.shares for modes in self.modes.values()])
        return points, shares / shares.sum()

    def direction(self, coordinates: int) -> Floats:
        """A unit vector in the first coordinates that runs toward the modes, or away from them."""
        points, shares = self.weighted_points()
        points = points[:, :coordinates]
        leader = points[np.argmax(shares * np.linalg.norm(points, axis=1))]
        lengths = np.linalg.norm(points, axis=1)
        opposed = points @ leader < -0.5 * lengths * np.linalg.norm(leader)
        direction = (shares * np.where(opposed, -1, 1)) @ points
        length = np.linalg.norm(direction)
        if length < 1e-9:
            # A loss that needs no stress at all still varies most along what hurts the whole book.
            loss, directions = self.model.conditional, self.model.factors.directions
            harm = np.bincount(
                loss.group, loss.slope * loss.book.pd * loss.book.loss, len(directions)
            )
            direction = np.pad(-harm @ directions, (0, coordinates - directions.shape[1]))
            length = np.linalg.norm(direction)
        return np.asarray(direction / length if length else -np.eye(coordinates)[0])

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        incomplete = any(modes.incomplete for modes in self.modes.values())
        return (Caveat("too_many_modes"),) if incomplete else ()


@dataclass(frozen=True)
class Learned:
    """A proposal, and for each payoff the last pilot's log-estimate and relative variance."""

    proposal: Proposal
    log_estimates: Floats
    variances: Floats
    pilot: int


def mode_mixture(mode_map: ModeMap, basis: Floats) -> Proposal:
    """Unit normals at the modes, in the coordinates `basis`. No mode goes without a share."""
    points, shares = mode_map.weighted_points()
    means: list[Floats] = []
    weights: list[float] = []
    for index in np.argsort(-shares, kind="stable"):
        mean = points[index] @ basis
        distances = np.linalg.norm(np.array(means) - mean, axis=1) if means else np.ones(0)
        if (distances < _DISTINCT).any():
            weights[distances.argmin()] += shares[index]
        else:
            means.append(mean)
            weights.append(shares[index])
    tempered = np.sqrt(weights)
    return Proposal(tempered / tempered.sum(), np.array(means))


def learn_proposal(
    mode_map: ModeMap, basis: Floats, scorer: Scorer, rng: np.random.Generator
) -> Learned:
    """`basis` is (model dimension, proposal dimension), with orthonormal columns."""
    count, dimension = pilot_size(mode_map.model, _PILOT), basis.shape[1]
    modes = mode_mixture(mode_map, basis)
    proposal = with_wide_part(modes)
    seen: list[tuple[Floats, Floats]] = []
    for round_ in range(_ROUNDS):
        points, log_weights = proposal.draw(rng, count, quasi=True)
        scores = scorer(points) + log_weights[:, None]
        log_estimates = special.logsumexp(scores, axis=0) - np.log(count)
        hit = log_estimates > -np.inf
        relative = scores[:, hit] - log_estimates[hit]
        variances = np.full(len(hit), np.inf)
        variances[hit] = np.exp(2 * relative).mean(axis=0) - 1
        if not hit.any() or not dimension:
            break
        # The density that minimises the summed relative variances is this root of squares.
        importance = special.logsumexp(2 * relative, axis=1) / 2
        effective = normalised(importance)[1]
        settled = effective > _GOOD_ENOUGH * count
        single = settled and not round_ and len(modes.shares) == 1
        seen.append((points, importance + np.log(effective)))
        pooled = np.vstack([p for p, _ in seen]), np.concatenate([w for _, w in seen])
        proposal = _refit(modes, *pooled, defensive=0.0 if single else _WIDE_SHARE)
        if settled:
            break
    return Learned(proposal, log_estimates, variances, count)


def _widening(dimension: int) -> float:
    """A spread whose cost in variance is about the same in any dimension."""
    return 1 + 1 / math.sqrt(max(dimension, 1))


def with_wide_part(modes: Proposal) -> Proposal:
    parts, dimension = modes.means.shape
    if not dimension:
        return modes
    sds = np.ones((parts + 1, dimension))
    sds[-1] = _widening(dimension)
    means = np.vstack([modes.means, modes.shares @ modes.means])
    wide = Proposal(np.append(0.75 * modes.shares, 0.25), means, np.eye(dimension), sds)
    return wide.with_plain_part(_PLAIN_SHARE)


def _refit(modes: Proposal, points: Floats, importance: Floats, defensive: float) -> Proposal:
    """Mix the modes with a normal fitted to the pilot, and a `defensive` share of a wider one."""
    mean, axes, sds = fit_normal(points, importance)
    if not defensive and sds.max() < _WORTH_WIDENING:
        return Proposal(np.ones(1), mean[None, :], tethered=True)
    if not defensive:
        return Proposal(np.ones(1), mean[None, :], axes, sds[None, :], tethered=True)
    weights, (parts, dimension) = normalised(importance)[0], modes.means.shape
    all_sds = np.vstack([np.ones((parts, dimension)), sds, sds * _widening(dimension)])
    means = np.vstack([modes.means, mean, mean])
    shares = np.append(0.8 * modes.shares, [0.1, 0.1])
    for _ in range(6):
        joint = Proposal(shares, means, axes, all_sds).log_ratios(points) + np.log(shares)
        claims = special.softmax(joint, axis=1) * weights[:, None]
        shares = np.maximum(claims.sum(axis=0), 1e-12)
        # A mode moves toward its points only as far as their number warrants.
        effective = (shares**2 / np.maximum((claims**2).sum(axis=0), 1e-300))[:parts, None]
        pull = claims[:, :parts].T @ points / shares[:parts, None] - modes.means
        means[:parts] = modes.means + pull * effective / (effective + 3 * dimension + 5)
    floor = np.append(0.1 * modes.shares, [0.0, defensive])
    shares = np.maximum(shares, floor)
    return Proposal(shares / shares.sum(), means, axes, all_sds).with_plain_part(_PLAIN_SHARE)
