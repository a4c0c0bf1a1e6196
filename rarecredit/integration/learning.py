"""Fitting a proposal to pilot runs, for every caller that samples the factors.

For payoffs f_j with the means m_j, the proposal with the least sum of relative variances is

    g*(z)  proportional to  phi(z) sqrt(sum over j of (f_j(z) / m_j)^2)

Each round draws a pilot from the current proposal, and weights its points toward g*. A normal
mixture is then fitted to them by weighted maximum likelihood, with the EM algorithm. That is the
cross-entropy method for a mixture (Cappe, Douc, Guillin, Marin and Robert, 2008). Pilots do not
count in any estimate, so they cannot bias it.

"Measured" below is the geometric mean of the ratio of variances, over 36 synthetic books for
`inversion` or for the samplers. Its standard error is 5 to 15%.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.integration.proposal import Proposal

# Measured for inversion: one round has 1.2 times the variance, and two rounds 1.04 times.
_MOST_ROUNDS = 4
# A pilot with this effective share of its points is the last. Measured: half of it changes
# nothing, and at 0.2 the pilots are 17 to 32% longer for the same variance.
_SETTLED = 0.12
_EM_STEPS = 8  # measured: with 3, one book's variance is 120 times as large
# What the prior on the shares is worth, for each component. Measured on a loss with 150 modes: 1.07
# times the variance at 1, and 3 times with neither a prior nor earlier pilots.
_PRIOR_POINTS = 4
# A mean moves only by what exceeds this many standard errors. Measured for inversion: with no
# shrinking, 1.1 times the variance, and 1.8 on 20 even sectors. From 1.4 to 2 it matters little.
_SIGNIFICANT = 2.0
# The first share of the one normal that is fitted to all points, beside those at the modes.
# Measured for the samplers: without it, books with many modes have 1.4 times the variance.
_OVERALL_SHARE = 0.1
# Defences against a mode that was missed (Hesterberg, 1995), so their worth is in honest errors.
# They raise a second moment by at most 1 / (1 - share).
_WIDE_SHARE = 0.1
_PLAIN_SHARE = 0.02
# Sobol points do better on one normal, so a mixture must cut its second moment to this share.
# Measured for inversion: 1.1 times the variance at 0.6, and over twice at 1.
_WORTH_MIXING_IF_SMOOTH = 0.3
# They gain less where the payoffs are noisy. Measured: 1.2 times the variance at 0.3, on books with
# several modes. Nearer to 1, noise in the pilot would choose a mixture for one mode.
_WORTH_MIXING_IF_NOISY = 0.8
# A smaller sd counts as 1, since widening makes the weights less additive, which Sobol points
# dislike. Measured on Glasserman and Li's book: up to 1.6 times the variance without this rule.
_WORTH_WIDENING = 1.3


@dataclass(frozen=True)
class Pilot:
    """A trial run. `log_payoffs` is (points, payoffs), before the points' own `log_weights`."""

    points: Floats
    log_weights: Floats
    log_payoffs: Floats

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def log_estimates(self) -> Floats:
        log_sums = special.logsumexp(self.log_payoffs + self.log_weights[:, None], axis=0)
        return np.asarray(log_sums - math.log(len(self)))

    @property
    def is_hit(self) -> np.ndarray:
        """By payoff, whether any point pays."""
        return self.log_estimates > -np.inf

    @cached_property
    def _log_squares(self) -> Floats:
        """Of each weighted payoff over its estimate, for the payoffs that are hit."""
        relative = self.log_payoffs[:, self.is_hit] - self.log_estimates[self.is_hit]
        return np.asarray(2 * (relative + self.log_weights[:, None]))

    @cached_property
    def log_importance(self) -> Floats:
        """Up to a constant, the log-weights with which the points are a sample of g*."""
        return np.asarray(special.logsumexp(self._log_squares, axis=1) / 2)

    def log_second_moment(self, proposal: Proposal) -> float:
        """The sum of the payoffs' relative second moments, if drawn from another proposal."""
        paid = self.log_importance > -np.inf
        change = proposal.log_weights(self.points[paid]) - self.log_weights[paid]
        log_sum = special.logsumexp(2 * self.log_importance[paid] + change)
        return float(log_sum - math.log(len(self)))


class Learned(NamedTuple):
    """A proposal, and the last pilot, from which it was fitted."""

    proposal: Proposal
    pilot: Pilot


def learn_proposal(
    modes: Proposal, run_pilot: Callable[[Proposal], Pilot], *, smooth: bool
) -> Learned:
    """From unit normals at the `modes`, or at guesses, to a mixture or to one tethered normal.

    Payoffs are `smooth` if they have no noise given the point. No covariance is fitted to those,
    since it measured 1.2 times worse for them than `curvature`.
    """
    worth_mixing = _WORTH_MIXING_IF_SMOOTH if smooth else _WORTH_MIXING_IF_NOISY
    proposal = defended(modes)
    # The mixture is fitted to all pilots so far, each in proportion to its effective size.
    all_points = np.zeros((0, modes.dimension))
    all_weights = np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        pilot = run_pilot(proposal)
        if not (modes.dimension and pilot.is_hit.any()):
            break
        weights, effective_size = normalised(pilot.log_importance)
        overall = _overall_normal(pilot, weights, fit_covariance=not smooth)
        all_points = np.vstack([all_points, pilot.points])
        all_weights = np.append(all_weights, effective_size * weights)
        mixture = _fit_mixture(modes, overall, all_points, all_weights / all_weights.sum())
        proposal = defended(mixture)
        if effective_size > _SETTLED * len(pilot):
            # The plain part stands for the tether, which does as little for a distant mode.
            alone = pilot.log_second_moment(overall.with_plain_part(_PLAIN_SHARE))
            if pilot.log_second_moment(proposal) > alone + math.log(worth_mixing):
                # For noisy payoffs, the shrunk mean measured up to 1.17 times the variance here.
                means = overall.means if smooth else (weights @ pilot.points)[None, :]
                proposal = replace(overall, means=means, tethered=True)
            break
    return Learned(proposal, pilot)


def around_guesses(guesses: Floats) -> Proposal:
    """Unit normals at guessed modes. The first is the likeliest, and gets half of the points."""
    shares = np.ones(len(guesses))
    shares[0] = max(len(guesses) - 1, 1)
    return Proposal(shares / shares.sum(), guesses)


def defended(proposal: Proposal) -> Proposal:
    """With a wider normal about its centre, and with the factors' own law."""
    if not proposal.dimension:
        return proposal
    # At this sd, widening multiplies a second moment by about the same in any dimension.
    widening = 1 + 1 / math.sqrt(proposal.dimension)
    widest = 1.0 if proposal.sds is None else proposal.sds.max(axis=0)
    wide = proposal.with_part(_WIDE_SHARE, proposal.centre, widening * widest)
    return wide.with_plain_part(_PLAIN_SHARE)


def normalised(log_weights: Floats) -> tuple[Floats, float]:
    """Weights w that add up to 1, and the effective sample size 1 / sum of w^2."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights, float(1 / (weights @ weights))


def fit_normal(points: Floats, log_weights: Floats) -> Proposal:
    """The normal with the points' weighted mean and covariance, but no variance below 1.

    A narrower proposal than phi has heavy-tailed weights. Variances that noise alone could explain
    are set to 1 as well: those below the upper edge of the Marchenko-Pastur law.
    """
    weights, effective_size = normalised(log_weights)
    mean = weights @ points
    centred = points - mean
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    noise = (1 + np.sqrt(points.shape[1] / effective_size)) ** 2
    sds = np.sqrt(np.where(variances > noise, variances, 1.0))
    return Proposal(np.ones(1), mean[None, :], axes, sds[None, :])


def _overall_normal(pilot: Pilot, weights: Floats, *, fit_covariance: bool) -> Proposal:
    origin = np.zeros((1, pilot.points.shape[1]))
    mean = _shrunk_means(pilot.points, weights[:, None], origin)
    if fit_covariance:
        fitted = fit_normal(pilot.points, pilot.log_importance)
        if fitted.sds is not None and fitted.sds.max() >= _WORTH_WIDENING:
            return replace(fitted, means=mean)
    return Proposal(np.ones(1), mean)


def _shrunk_means(points: Floats, weights: Floats, priors: Floats) -> Floats:
    """A weighted mean for each column of `weights`, shrunk toward its row of `priors`.

    A coordinate's move d, with the standard error s, becomes d max(1 - (_SIGNIFICANT s / d)^2, 0).
    Noise in a mean would otherwise multiply the second moment by exp(dimension s^2).
    """
    weights = weights / weights.sum(axis=0)
    moves = weights.T @ points - priors
    noise = _SIGNIFICANT**2 * (weights**2).sum(axis=0)[:, None]
    return np.asarray(priors + moves * (1 - noise / np.maximum(moves**2, noise)))


def _fit_mixture(modes: Proposal, overall: Proposal, points: Floats, weights: Floats) -> Proposal:
    """EM for all shares and for the means of the modes. The `overall` normal stays in place.

    The first shares are a Dirichlet prior. So a pilot with few effective points for each component
    moves them little, and starves no mode.
    """
    mixture = replace(modes, axes=overall.axes)
    sds = 1.0 if overall.sds is None else overall.sds[0]
    mixture = mixture.with_part(_OVERALL_SHARE, overall.means[0], sds)
    overall_ratios = overall.log_ratios(points)
    shares = mixture.shares
    prior_weight = _PRIOR_POINTS * len(shares) * (weights @ weights)
    at_modes = modes
    for _ in range(_EM_STEPS):
        log_ratios = np.hstack([at_modes.log_ratios(points), overall_ratios])
        responsibilities = special.softmax(log_ratios + np.log(shares), axis=1)
        # A component that no point belongs to keeps its mean.
        masses = responsibilities * weights[:, None] + 1e-100
        shares = (masses.sum(axis=0) + prior_weight * mixture.shares) / (1 + prior_weight)
        at_modes = replace(modes, means=_shrunk_means(points, masses[:, :-1], modes.means))
    means = np.vstack([at_modes.means, overall.means])
    return replace(mixture, shares=shares, means=means)
