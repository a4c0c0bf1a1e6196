"""Glasserman and Li's bound on log P(L >= target given the factors), and descent on its cost.

The cost of a point is minus the logarithm of the bound times the factors' density. It only guides
the sampling, so a large book is thinned, a jump is smoothed, and no loss counts beyond the target.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.score import score, score_of
from rarecredit.models.conditional.tilts import solve_tilt
from rarecredit.models.latent import LatentModel
from rarecredit.models.severity import ROUGH, Amounts, tilted_amount
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import log_probabilities, probit_logs
from rarecredit.numerics.quadrature import FARTHEST
from rarecredit.numerics.subsample import systematic_sample

SAME_MODE = 1.0
_STEEPEST = 10.0
_SHOCK_STEP = 0.125
_LONGEST_STEP = 2.0
_ROOM = 1.02  # a capped loss must pass the target, or no finite tilt would reach it
_SMOOTH = 1e-9  # tolerance of a series, fine enough for a line search


class CoarseBook(NamedTuple):
    """At most a few thousand classes that stand for a model. `log_shock` is tabulated, or empty.

    `obligors` has one of each class. `amounts` and `size` end with the sure defaults.
    """

    offset: Floats
    slope: Floats
    group: Ints
    obligors: Ints
    amounts: Amounts
    size: Floats
    directions: Floats
    log_shock: Floats
    target: float

    @classmethod
    def of(cls, model: LatentModel, target: float, most: int) -> "CoarseBook":
        book, classes, shock = model.book, model.conditional.classes, model.factors.shock
        kept, inflate = np.arange(len(classes.loss)), np.ones(len(classes.loss))
        amounts = book.amounts.take(np.append(classes.first, len(book)))
        if len(kept) > most:
            stakes = classes.count * np.minimum(amounts.most[:-1], abs(target) + 1)
            kept, inflate = systematic_sample(stakes * (book.pd[classes.first] ** 0.5 + 0.05), most)
        groups, group = np.unique(classes.group[kept], return_inverse=True)
        soften = np.maximum(np.abs(classes.slope[kept]) / _STEEPEST, 1)
        amounts, size = (
            amounts.take(np.append(kept, -1)),
            np.append(classes.count[kept] * inflate, 1.0),
        )
        aim = float(np.clip(target, 1e-12, book.reachable) / book.largest * (amounts.most @ size))
        scores = np.arange(-FARTHEST, FARTHEST, _SHOCK_STEP)
        return cls(
            classes.offset[kept] / soften,
            classes.slope[kept] / soften,
            group,
            classes.first[kept],
            amounts.capped(_ROOM * aim) if target > 0 else amounts,
            size,
            model.factors.directions[groups],
            np.log(np.maximum(shock(scores), 1e-300)) if shock else np.zeros(0),
            aim,
        )

    @property
    def stakes(self) -> Floats:
        return (self.size * self.amounts.mean)[:-1]

    def log_pds(self, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
        scale, values = model.factors.values(point[None, :])
        common = (self.directions @ values[0])[self.group]
        return log_probabilities(
            model.conditional.link, score_of(self.offset, self.slope, scale, common)
        )

    def cost(self, model: LatentModel, point: Floats) -> float:
        return float(point @ point / 2 - self._bound(model, point)[0])

    def own_costs(self, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
        """By class: the rarity that the factors leave to its own risk and LGD, in logarithms; and
        the number of defaults that this buys."""
        _, theta, tilted, log_p, log_survives = self._bound(model, point)
        costs = _own_costs(self, log_p, log_survives, theta, tilted)
        return costs, self.size[:-1] * (tilted[:-1] - np.exp(log_p))

    def _bound(
        self, model: LatentModel, point: Floats
    ) -> tuple[float, float, Floats, Floats, Floats]:
        log_p, log_survives = self.log_pds(model, point)
        log_p, tilted = np.maximum(log_p, -1e12), np.empty(len(self.size))
        return *_log_bound(self, log_p, log_survives, 0.0, tilted), tilted, log_p, log_survives


@kernel
def _log_bound(
    coarse: CoarseBook, log_p: Floats, log_survives: Floats, theta: float, tilted: Floats
) -> tuple[float, float]:
    """The bound and its tilt, starting from `theta`. `tilted` gets the tilted probabilities."""
    for k in range(len(log_p)):
        tilted[k] = log_p[k] - log_survives[k]
    tilted[len(log_p)] = math.inf
    theta = solve_tilt(tilted, coarse.amounts, coarse.size, coarse.target, theta, 1e-6)
    bound = tilted_amount(coarse.amounts, len(log_p), theta, ROUGH)[0] - theta * coarse.target
    for k in range(len(log_p)):
        log_growth = tilted_amount(coarse.amounts, k, theta, _SMOOTH)[0]
        odds = tilted[k] + log_growth
        small = math.exp(-abs(odds))
        larger = log_survives[k] if odds < 0 else log_p[k] + log_growth
        bound += coarse.size[k] * (larger + math.log1p(small))
        tilted[k] = (small if odds < 0 else 1.0) / (1 + small)
    return min(bound, 0.0), theta


@kernel
def _own_costs(
    coarse: CoarseBook, log_p: Floats, log_survives: Floats, theta: float, tilted: Floats
) -> Floats:
    """Each class's relative entropy under the tilt. They add up to minus the bound."""
    costs = np.empty(len(log_p))
    for k in range(len(log_p)):
        log_growth, mean, _ = tilted_amount(coarse.amounts, k, theta, _SMOOTH)
        normaliser = np.logaddexp(log_survives[k], log_p[k] + log_growth)
        costs[k] = coarse.size[k] * (theta * tilted[k] * mean - normaliser)
    return costs


@summing_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def _cost(coarse: CoarseBook, point: Floats, theta: float, gradient: Floats) -> tuple[float, float]:
    """The cost and the tilt. Every model with several factors has normal assets."""
    offset, slope, group, _, _, size, directions, log_shock, _ = coarse
    scale, growth = 1.0, 0.0
    if len(log_shock):
        place = min(max((point[-1] + FARTHEST) / _SHOCK_STEP, 0.0), len(log_shock) - 2.0)
        rise = log_shock[int(place) + 1] - log_shock[int(place)]
        scale, growth = math.exp(log_shock[int(place)] + place % 1 * rise), rise / _SHOCK_STEP
    common, pulls = np.empty(len(directions)), np.zeros(len(directions))
    for index in range(len(directions)):
        common[index] = _dot(directions[index], point)
    log_p, log_survives, up, down = np.empty((4, len(offset)))
    tilted = np.empty(len(size))
    for k in range(len(offset)):
        barrier = score(offset[k], slope[k], scale, common[group[k]])
        log_p[k], log_survives[k], up[k], down[k] = probit_logs(max(barrier, -1e6))
    bound, theta = _log_bound(coarse, log_p, log_survives, theta, tilted)
    for axis in range(len(point)):
        gradient[axis] = point[axis]
    for k in range(len(offset)):
        by_score = size[k] * (tilted[k] * up[k] - (1 - tilted[k]) * down[k])
        pulls[group[k]] += by_score * slope[k]
        gradient[-1] -= by_score * offset[k] * scale * growth
    for index in range(len(directions)):
        for axis in range(directions.shape[1]):
            gradient[axis] += pulls[index] * directions[index, axis]
    return _dot(point, point) / 2 - bound, theta


@kernel
def descend(coarse: CoarseBook, point: Floats, known: Floats) -> float:
    """Move `point` to a local minimum by BFGS, and return its cost; or infinity on nearing a
    `known` one. Searches make thousands of descents, so scipy's overhead would dominate."""
    size = len(point)
    inverse = np.eye(size)
    gradient, step, trial, change, turned = np.empty((5, size))
    cost, theta = _cost(coarse, point, 0.0, gradient)
    stalls = 0
    for _ in range(300):
        for other in known:
            if _dot(point, point) - 2 * _dot(point, other) + _dot(other, other) < SAME_MODE**2:
                return math.inf
        if stalls == 3:
            break
        for axis in range(size):
            step[axis] = -_dot(inverse[axis], gradient)
        length, fall = min(1.0, _LONGEST_STEP / math.sqrt(_dot(step, step))), _dot(step, gradient)
        for _ in range(30):
            for axis in range(size):
                trial[axis] = point[axis] + length * step[axis]
            reached, theta = _cost(coarse, trial, theta, change)
            if reached <= cost + 1e-4 * length * fall:
                break
            length *= min(max(-fall * length / (2 * (reached - cost - fall * length)), 0.1), 0.5)
        stalls = stalls + 1 if cost - reached < 1e-3 else 0
        if not reached <= cost:
            stalls = 3
            continue
        cost = reached
        for axis in range(size):
            step[axis], point[axis] = trial[axis] - point[axis], trial[axis]
            change[axis], gradient[axis] = change[axis] - gradient[axis], change[axis]
        curvature = _dot(step, change)
        if curvature > 1e-12:
            for axis in range(size):
                turned[axis] = _dot(inverse[axis], change) / curvature
            stretch = (1 + _dot(change, turned)) / curvature
            for row in range(size):
                for axis in range(size):
                    inverse[row, axis] += (stretch * step[row] - turned[row]) * step[axis]
                    inverse[row, axis] -= step[row] * turned[axis]
    return cost
