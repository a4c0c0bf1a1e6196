"""Glasserman and Li's bound on log P(L >= target given the factors), and descent on its cost.

The cost of a point is minus the logarithm of the bound times the factors' density. It only guides
the sampling, so a large book is thinned and a jump is smoothed.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.methods.tilts import reachable, solve_tilt
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import log_probabilities, probit_logs
from rarecredit.numerics.quadrature import FARTHEST
from rarecredit.numerics.subsample import systematic_sample

SAME_ROUTE = 1.0
_STEEPEST = 10.0
_SHOCK_STEP = 0.125
_LONGEST_STEP = 2.0


class Sketch(NamedTuple):
    """At most a few thousand classes that stand for a model. `log_shock` is tabulated, or empty."""

    offset: Floats
    slope: Floats
    group: Ints
    loss: Floats
    size: Floats
    directions: Floats
    log_shock: Floats
    target: float

    @classmethod
    def of(cls, model: LatentModel, target: float, most: int) -> "Sketch":
        classes = model.classes
        kept, inflate = np.arange(len(classes.loss)), np.ones(len(classes.loss))
        if len(kept) > most:
            pd = model.book.pd[classes.members[classes.starts[:-1]]]
            kept, inflate = systematic_sample(classes.count * classes.loss * (pd**0.5 + 0.05), most)
        groups, group = np.unique(classes.group[kept], return_inverse=True)
        soften = np.maximum(np.abs(classes.slope[kept]) / _STEEPEST, 1)
        loss, size = classes.loss[kept], classes.count[kept] * inflate
        scores = np.arange(-FARTHEST, FARTHEST, _SHOCK_STEP)
        return cls(
            classes.offset[kept] / soften,
            classes.slope[kept] / soften,
            group,
            loss,
            size,
            model.directions[groups],
            np.log(np.maximum(model.shock(scores), 1e-300)) if model.shock else np.zeros(0),
            float(max(reachable(model, target) / model.book.loss.sum(), 1e-12) * (loss @ size)),
        )

    def log_pds(self, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
        scale, values = model.factors(point[None, :])
        scores = self.offset * scale - self.slope * (self.directions @ values[0])[self.group]
        return log_probabilities(model.link, scores)

    def cost(self, model: LatentModel, point: Floats) -> float:
        log_p, log_spared = self.log_pds(model, point)
        bound, _ = _log_bound(self, np.maximum(log_p, -1e12), log_spared, 0.0, np.empty(len(log_p)))
        return float(point @ point / 2 - bound)


@kernel
def _log_bound(
    sketch: Sketch, log_p: Floats, log_spared: Floats, theta: float, tilted: Floats
) -> tuple[float, float]:
    """The bound and its tilt, starting from `theta`. `tilted` gets the tilted probabilities."""
    for k in range(len(log_p)):
        tilted[k] = log_p[k] - log_spared[k]
    theta = solve_tilt(tilted, sketch.loss, sketch.size, sketch.target, theta, 1e-6)
    bound = -theta * sketch.target
    for k in range(len(log_p)):
        odds = tilted[k] + theta * sketch.loss[k]
        small = math.exp(-abs(odds))
        larger = log_spared[k] if odds < 0 else log_p[k] + theta * sketch.loss[k]
        bound += sketch.size[k] * (larger + math.log1p(small))
        tilted[k] = (small if odds < 0 else 1.0) / (1 + small)
    return min(bound, 0.0), theta


@summing_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def _cost(sketch: Sketch, point: Floats, theta: float, gradient: Floats) -> tuple[float, float]:
    """The cost and the tilt. Every model with several factors has normal noise."""
    offset, slope, group, _, size, directions, log_shock, _ = sketch
    scale, growth = 1.0, 0.0
    if len(log_shock):
        place = min(max((point[-1] + FARTHEST) / _SHOCK_STEP, 0.0), len(log_shock) - 2.0)
        rise = log_shock[int(place) + 1] - log_shock[int(place)]
        scale, growth = math.exp(log_shock[int(place)] + place % 1 * rise), rise / _SHOCK_STEP
    common, pulls = np.empty(len(directions)), np.zeros(len(directions))
    for index in range(len(directions)):
        common[index] = _dot(directions[index], point)
    log_p, log_spared, up, down, tilted = np.empty((5, len(offset)))
    for k in range(len(offset)):
        score = offset[k] * scale - slope[k] * common[group[k]]
        log_p[k], log_spared[k], up[k], down[k] = probit_logs(max(score, -1e6))
    bound, theta = _log_bound(sketch, log_p, log_spared, theta, tilted)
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
def descend(sketch: Sketch, point: Floats, known: Floats) -> float:
    """Move `point` to a local minimum by BFGS, and return its cost; or infinity on nearing a
    `known` one. Searches make thousands of descents, so scipy's overhead would dominate."""
    size = len(point)
    inverse = np.eye(size)
    gradient, step, trial, change, turned = np.empty((5, size))
    cost, theta = _cost(sketch, point, 0.0, gradient)
    stalls = 0
    for _ in range(300):
        for other in known:
            if _dot(point, point) - 2 * _dot(point, other) + _dot(other, other) < SAME_ROUTE**2:
                return math.inf
        if stalls == 3:
            break
        for axis in range(size):
            step[axis] = -_dot(inverse[axis], gradient)
        length, fall = min(1.0, _LONGEST_STEP / math.sqrt(_dot(step, step))), _dot(step, gradient)
        for _ in range(30):
            for axis in range(size):
                trial[axis] = point[axis] + length * step[axis]
            reached, theta = _cost(sketch, trial, theta, change)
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
