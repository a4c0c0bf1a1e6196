"""Glasserman and Li's (2005) bound on the tail given the factors z, and its cost.

With psi the cumulant generating function of the loss given z, Chernoff's bound is

    log P(L >= x given z)  <=  min over theta >= 0 of psi(theta, z) - theta x

The cost of z is |z|^2 / 2 less that. At the best theta, its gradient needs no derivative of theta.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.methods.factors.modes.coarse_book import SHOCK_STEP, CoarseBook, link_lgd, visit
from rarecredit.models.conditional.score import score
from rarecredit.models.conditional.tilts.log_odds import solve_tilt, tilt_classes
from rarecredit.models.latent import LatentModel
from rarecredit.models.severity import tilted_amount
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import FARTHEST, probit_logs

_SMOOTH = 1e-9  # tolerance of a series, fine enough for a line search
_LINK_STEP = 1e-3  # of a score, for a central difference
_STEEPEST_LINKED = 2000.0  # tilt times exposure
_TILT_TOLERANCE = 1e-6
# Guards that keep sums and exponentials finite, far out where a descent may stray.
_FARTHEST_SCORE = 1e6
_LEAST_LOG_PD = -(_FARTHEST_SCORE**2)
_LEAST_LOG_SURVIVAL = -600
_LARGEST_LOG_SLOPE = 30.0


class _Bound(NamedTuple):
    """Its logarithm and its tilt. Then by class: the tilted pds, and the plain chances."""

    log_value: float
    theta: float
    tilted: Floats
    log_p: Floats
    log_survives: Floats

    @classmethod
    def at(cls, coarse: CoarseBook, model: LatentModel, point: Floats) -> "_Bound":
        log_p, log_survives = coarse.log_pds(model, point)
        log_p = np.maximum(log_p, _LEAST_LOG_PD)
        tilted = np.empty(len(coarse.size))
        log_value, theta = _log_bound(coarse, log_p, log_survives, 0.0, tilted)
        return cls(log_value, theta, tilted, log_p, log_survives)


def cost_at(coarse: CoarseBook, model: LatentModel, point: Floats) -> float:
    return float(point @ point / 2 - _Bound.at(coarse, model, point).log_value)


def own_costs_at(coarse: CoarseBook, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
    """By class: the rarity that the factors leave to its own risk and LGD, in logarithms; and the
    number of defaults that this buys."""
    _, theta, tilted, log_p, log_survives = _Bound.at(coarse, model, point)
    costs = _own_costs(coarse, log_p, log_survives, theta, tilted)
    return costs, coarse.size[:-1] * (tilted[:-1] - np.exp(log_p))


@kernel
def _tilted(coarse: CoarseBook, theta: float) -> Floats:
    table = np.zeros((len(coarse.size), 6))
    tilt_classes(coarse.amounts, coarse.survivors, theta, _SMOOTH, table)
    return table


@kernel
def _log_bound(
    coarse: CoarseBook, log_p: Floats, log_survives: Floats, theta: float, tilted: Floats
) -> tuple[float, float]:
    """The bound and its tilt, starting from `theta`. `tilted` gets the tilted pds."""
    amounts = coarse.amounts
    survivors = coarse.survivors
    size = coarse.size
    for k in range(len(log_p)):
        tilted[k] = log_p[k] - log_survives[k]
    tilted[len(log_p)] = math.inf
    theta = solve_tilt(tilted, amounts, survivors, size, coarse.target, theta, _TILT_TOLERANCE)
    if len(coarse.links.shift):
        # Where LGDs are too low to reach the target, the cost must stay one that has a slope.
        theta = min(theta, _STEEPEST_LINKED / coarse.links.exposure.max())
    table = _tilted(coarse, theta)
    bound = table[-1, 0] - theta * coarse.target
    for k, losses in enumerate(survivors.losses):
        bound += theta * size[k] * losses[0]
    for k in range(len(log_p)):
        log_growth = table[k, 0]
        log_other = table[k, 3]
        odds = tilted[k] + log_growth - log_other
        small = math.exp(-abs(odds))
        larger = log_survives[k] + log_other if odds < 0 else log_p[k] + log_growth
        bound += size[k] * (larger + math.log1p(small))
        tilted[k] = (small if odds < 0 else 1.0) / (1 + small)
    return min(bound, 0.0), theta


@kernel
def _own_costs(
    coarse: CoarseBook, log_p: Floats, log_survives: Floats, theta: float, tilted: Floats
) -> Floats:
    """Each class's relative entropy under the tilt. They add up to minus the bound."""
    costs = np.empty(len(log_p))
    table = _tilted(coarse, theta)
    for k in range(len(log_p)):
        log_growth, mean, _, log_other, other, _ = table[k]
        normaliser = np.logaddexp(log_survives[k] + log_other, log_p[k] + log_growth)
        costs[k] = coarse.size[k] * (theta * (other + tilted[k] * (mean - other)) - normaliser)
    return costs


@kernel
def _further_slopes(
    coarse: CoarseBook, scale: float, common: Floats, theta: float, tilted: Floats, pulls: Floats
) -> float:
    """What the survivors' states and the linked LGDs add to the bound's slopes.

    `pulls` get those by minus each common term, and that by the scale is returned.
    """
    cuts = coarse.cuts
    slope = coarse.slope
    group = coarse.group
    by_scale = 0.0
    table = _tilted(coarse, theta)
    for k, losses in enumerate(coarse.survivors.losses):
        shared = common[group[k]]
        weight = coarse.size[k] * (1 - tilted[k]) / math.sqrt(2 * math.pi)
        log_survives = probit_logs(score(cuts[k, 0], slope[k], scale, shared))[1]
        log_mass = log_survives + table[k, 3] + theta * losses[0]
        for state in range(1, len(losses) * (log_survives > _LEAST_LOG_SURVIVAL)):
            # A state gains chance at its upper cut, and loses it at its lower one.
            for cut in range(state - 1, min(state + 1, cuts.shape[1])):
                barrier = min(abs(score(cuts[k, cut], slope[k], scale, shared)), _FARTHEST_SCORE)
                log_rise = theta * losses[state] - barrier * barrier / 2 - log_mass
                rise = math.exp(min(log_rise, _LARGEST_LOG_SLOPE))
                signed = weight * rise * (1 if cut == state else -1)
                pulls[group[k]] += signed * slope[k]
                by_scale += signed * cuts[k, cut]
    for k, shift in enumerate(coarse.links.shift):
        if shift:
            default_score = score(cuts[k, 0], slope[k], scale, common[group[k]])
            link_lgd(coarse, k, default_score + _LINK_STEP)
            change = tilted_amount(coarse.amounts, k, theta, _SMOOTH)[0]
            link_lgd(coarse, k, default_score - _LINK_STEP)
            change -= tilted_amount(coarse.amounts, k, theta, _SMOOTH)[0]
            pulls[group[k]] += coarse.size[k] * tilted[k] * slope[k] * change / (2 * _LINK_STEP)
    return by_scale


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def cost_and_gradient(
    coarse: CoarseBook, point: Floats, theta: float, gradient: Floats
) -> tuple[float, float]:
    """The cost and the tilt. Every model with several factors has normal assets."""
    cuts, slope, group, _, _, survivors, links, size, directions, log_shock, _ = coarse
    has_more = len(survivors.losses) or len(links.shift)
    scale = 1.0
    growth = 0.0
    if len(log_shock):
        place = min(max((point[-1] + FARTHEST) / SHOCK_STEP, 0.0), len(log_shock) - 2.0)
        rise = log_shock[int(place) + 1] - log_shock[int(place)]
        scale = math.exp(log_shock[int(place)] + place % 1 * rise)
        growth = rise / SHOCK_STEP
    common = np.empty(len(directions))
    pulls = np.zeros(len(directions))
    for index in range(len(directions)):
        common[index] = dot(directions[index], point)
    log_p, log_survives, up, down = np.empty((4, len(cuts)))
    tilted = np.empty(len(size))
    for k in range(len(cuts)):
        barrier = score(cuts[k, 0], slope[k], scale, common[group[k]])
        log_p[k], log_survives[k], up[k], down[k] = probit_logs(max(barrier, -_FARTHEST_SCORE))
    if has_more:
        visit(coarse, scale, common)
        if len(survivors.losses):
            down[:] = 0.0  # The survivors' states have that part.
    bound, theta = _log_bound(coarse, log_p, log_survives, theta, tilted)
    for axis in range(len(point)):
        gradient[axis] = point[axis]
    for k in range(len(cuts)):
        by_score = size[k] * (tilted[k] * up[k] - (1 - tilted[k]) * down[k])
        pulls[group[k]] += by_score * slope[k]
        gradient[-1] -= by_score * cuts[k, 0] * scale * growth
    if has_more:
        gradient[-1] -= (
            _further_slopes(coarse, scale, common, theta, tilted, pulls) * scale * growth
        )
    for index in range(len(directions)):
        for axis in range(directions.shape[1]):
            gradient[axis] += pulls[index] * directions[index, axis]
    return dot(point, point) / 2 - bound, theta
