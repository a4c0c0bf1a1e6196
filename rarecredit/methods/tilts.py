"""Exponential tilting of independent defaults: q = p e^(theta c) / (1 + p (e^(theta c) - 1))."""

import math

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.scenarios import Defaults
from rarecredit.models.latent import Classes, LatentModel
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import apply_link
from rarecredit.numerics.random import State, exponential, new_state, uniform

_LARGEST_TILT = 300.0  # of one obligor, so that its square stays finite
_SKIP_FROM, _BLOCK = 8, 128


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
            for k in range(np.uint64(levels[level]), np.uint64(levels[level + 1])):
                growth[k] = factor
    return theta


@summing_kernel
def _apply_tilt(pd: Floats, growth: Floats, count: Floats, alone: bool) -> float:
    """Turn each p into its q, and return the logarithm of the product of the normalisers.

    `alone` says that all counts are 1; then a logarithm can serve a whole block.
    """
    total = 0.0
    for first in range(0, len(pd), _BLOCK):
        p, grown, product = pd[first : first + _BLOCK], growth[first : first + _BLOCK], 1.0
        for k in range(len(p)):
            normaliser = 1 - p[k] + p[k] * grown[k]
            p[k], grown[k] = p[k] * grown[k] / normaliser, normaliser
            product *= normaliser
        if alone and product < 1e300:
            total += math.log(product)
        else:
            for k in range(len(p)):
                total += count[first + k] * math.log(grown[k])
    return total


@kernel
def _draw_each(pd: Floats, out: np.ndarray, state: State) -> tuple[int, State]:
    filled = np.uint64(0)
    for k in range(len(pd)):
        u, state = uniform(state)
        out[filled] = k
        filled += np.uint64(u < pd[k])
    return int(filled), state


@kernel
def _draw_by_skipping(pd: Floats, first: Ints, out: np.ndarray, state: State) -> tuple[int, State]:
    """Class k holds the places first[k] to first[k + 1]. Large classes skip their survivors."""
    filled = 0
    for k in range(len(pd)):
        place, end = first[k], first[k + 1]
        hazard = -math.log1p(-pd[k]) if end - place >= _SKIP_FROM and pd[k] < 0.3 else -1.0
        while place < end:
            if hazard < 0:
                u, state = uniform(state)
                out[filled] = place
                filled += u < pd[k]
            else:
                clock, state = exponential(state)
                if clock >= (end - place) * hazard:
                    break
                place = min(place + int(clock / hazard), end - 1)
                out[filled] = place
                filled += 1
            place += 1
    return filled, state


@kernel
def _tilt_each(
    link: int, classes: Classes, scale: Floats, common: Floats, target: float, state: State
) -> tuple[Ints, np.ndarray, Floats]:
    offset, slope, group, loss, count, first, members = classes
    size, alone = len(loss), len(loss) == len(members)
    levels = np.array([k for k in range(size + 1) if k in (0, size) or loss[k] != loss[k - 1]])
    pd, growth, loss_at = np.empty(size), np.empty(size), np.empty(len(members))
    for k in range(size):
        loss_at[first[k] : first[k + 1]] = loss[k]
    starts, log_weights = np.zeros(len(scale) + 1, dtype=np.int64), np.zeros(len(scale))
    out = np.empty(len(scale) * len(members) + 1, dtype=np.int32)
    for scenario in range(len(scale)):
        shared, stretch, drawn = common[scenario], scale[scenario], out[starts[scenario] :]
        for k in range(size):
            pd[k] = offset[k] * stretch - slope[k] * shared[np.uint64(group[k])]
        apply_link(link, pd)
        theta = _rough_tilt(pd, growth, loss, count, levels, target)
        log_weight = _apply_tilt(pd, growth, count, alone) if theta else 0.0
        if alone:
            filled, state = _draw_each(pd, drawn, state)
        else:
            filled, state = _draw_by_skipping(pd, first, drawn, state)
        for index in range(filled):
            place = np.uint64(drawn[index])
            log_weight -= min(theta * loss_at[place], _LARGEST_TILT)
            drawn[index] = members[place]
        log_weights[scenario], starts[scenario + 1] = log_weight, starts[scenario] + filled
    return starts, out[: starts[-1]], log_weights


def tilt_given_factors(
    model: LatentModel, rng: np.random.Generator, points: Floats, target: float
) -> tuple[Defaults, Floats]:
    """One scenario a point, tilted to the mean `target`; and the log-weights of the tilts."""
    scale, common = model.conditions(points)
    starts, obligors, log_weights = _tilt_each(
        model.link, model.classes, scale, common, reachable(model, target), new_state(rng)
    )
    return Defaults(starts, obligors), log_weights
