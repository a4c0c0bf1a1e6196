"""Exponential tilting of independent defaults: q = p e^(theta c) / (1 + p (e^(theta c) - 1))."""

import math

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.methods.scenarios import Defaults
from rarecredit.models.latent import Classes, LatentModel
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import link_cdf
from rarecredit.numerics.random import State, exponential, new_state, uniform

_LARGEST_TILT = 300.0  # of one obligor, so that its square stays finite
_SKIP_FROM = 8


def reachable(model: LatentModel, target: float) -> float:
    """The target, or else a mean loss that a finite tilt can give."""
    total = float(model.book.loss.sum())
    aim = target - model.book.sure_mean
    return max(min(aim, total - 0.2 * model.book.loss.min(), total * (1 - 1e-9)), 0.0)


@kernel
def solve_tilt(
    log_odds: Floats, loss: Floats, count: Floats, target: float, start: float, tolerance: float
) -> float:
    """The theta >= 0 at which the mean loss is `target`.

    The `tolerance` is a squared number of standard deviations. Log-odds keep this safe in any tail.
    """
    low, high, theta = -1.0, math.inf, start
    for _ in range(2000):
        mean = variance = 0.0
        for k in range(len(loss)):
            q = 1 / (1 + math.exp(-log_odds[k] - theta * loss[k]))
            mean += count[k] * loss[k] * q
            variance += count[k] * loss[k] ** 2 * q * (1 - q)
        if (mean > target and theta == 0) or (mean - target) ** 2 <= tolerance * variance:
            break
        low, high = (theta, high) if mean < target else (low, theta)
        step = math.log(target / mean) * mean / variance if mean > 0 else math.inf
        ceiling = high if high < math.inf else 4 * theta + 20 / loss.max()
        moved = max(theta + step, 0.0)
        moved = moved if low < moved < ceiling else (max(low, 0.0) + ceiling) / 2
        if abs(moved - theta) <= 1e-14 * theta:
            break
        theta = moved
    return theta


@summing_kernel
def _tilted_moments(pd: Floats, growth: Floats, loss: Floats, count: Floats) -> tuple[float, float]:
    mean = variance = 0.0
    for k in range(len(pd)):
        q = pd[k] * growth[k] / (1 - pd[k] + pd[k] * growth[k])
        mean += count[k] * loss[k] * q
        variance += count[k] * loss[k] * loss[k] * q * (1 - q)
    return mean, variance


@kernel
def _rough_tilt(
    pd: Floats, growth: Floats, loss: Floats, count: Floats, levels: Ints, target: float
) -> float:
    """Solve for theta to a tenth of a standard deviation, and leave e^(theta c) in `growth`.

    Any theta is unbiased, so more accuracy would only cost time. `levels` bounds the runs of equal
    loss, which share one exponential.
    """
    growth[:] = 1.0
    low, high, theta = 0.0, _LARGEST_TILT / loss[0], 0.0
    for _ in range(60):
        mean, variance = _tilted_moments(pd, growth, loss, count)
        if (mean >= target and theta == 0) or (mean - target) ** 2 <= 0.01 * variance or mean == 0:
            break
        low, high = (theta, high) if mean < target else (low, theta)
        theta += math.log(target / mean) * mean / variance
        if not low < theta < high:
            theta = math.sqrt(max(low, 1e-4 * high) * high)
        for level in range(len(levels) - 1):
            factor = math.exp(min(theta * loss[levels[level]], _LARGEST_TILT))
            for k in range(levels[level], levels[level + 1]):
                growth[k] = factor
    return theta


@kernel
def _tilt_each(
    link: int, classes: Classes, scale: Floats, common: Floats, target: float, state: State
) -> tuple[Ints, np.ndarray, Floats]:
    offset, slope, group, loss, count, first, members = classes
    size = len(loss)
    levels = np.array([k for k in range(size + 1) if k in (0, size) or loss[k] != loss[k - 1]])
    pd, growth = np.empty(size), np.empty(size)
    starts, log_weights = np.zeros(len(scale) + 1, dtype=np.int64), np.empty(len(scale))
    out = np.empty(len(scale) * len(members) + 1, dtype=np.int32)
    filled = 0
    for scenario in range(len(scale)):
        for k in range(size):
            score = offset[k] * scale[scenario] - slope[k] * common[scenario, group[k]]
            pd[k] = min(link_cdf(link, score), 1.0)
        theta = _rough_tilt(pd, growth, loss, count, levels, target)
        log_weight, product = 0.0, 1.0
        for k in range(size):
            normaliser = 1 - pd[k] + pd[k] * growth[k]
            before = filled
            if count[k] < _SKIP_FROM:
                for member in range(first[k], first[k + 1]):
                    u, state = uniform(state)
                    out[filled] = members[member]
                    filled += u * normaliser < pd[k] * growth[k]
                    product *= normaliser
                    if product > 1e150:
                        log_weight, product = log_weight + math.log(product), 1.0
            else:
                log_weight += count[k] * math.log(normaliser)
                hazard = math.log1p(pd[k] * growth[k] / (1 - pd[k]))
                member = first[k]
                while True:
                    clock, state = exponential(state)
                    if clock >= (first[k + 1] - member) * hazard or member == first[k + 1]:
                        break
                    member = min(member + int(clock / hazard), first[k + 1] - 1) + 1
                    out[filled] = members[member - 1]
                    filled += 1
            log_weight -= (filled - before) * min(theta * loss[k], _LARGEST_TILT)
        log_weights[scenario] = log_weight + math.log(product)
        starts[scenario + 1] = filled
    return starts, out[:filled], log_weights


def tilt_given_factors(
    model: LatentModel, rng: np.random.Generator, points: Floats, target: float
) -> tuple[Defaults, Floats]:
    """One scenario a point, tilted to the mean `target`; and the log-weights of the tilts."""
    scale, common = model.conditions(points)
    starts, obligors, log_weights = _tilt_each(
        model.link, model.classes, scale, common, reachable(model, target), new_state(rng)
    )
    return Defaults(starts, obligors), log_weights
