"""Exponential tilting of independent defaults, and of what they lose.

With g = E[exp(theta c)] over an obligor's severity c, its pd p becomes p g / (1 + p (g - 1)).
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.default_events import Defaults
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    EXACT,
    LARGEST_EXPONENT,
    ROUGH,
    Amounts,
    Severities,
    tilted_amount,
    tilted_severity,
)
from rarecredit.numerics.jit import inlined, kernel, summing_kernel
from rarecredit.numerics.links import apply_link
from rarecredit.numerics.random import State, exponential, new_state, uniform

_SKIP_FROM = 8  # obligors in a class, from which skipping survivors beats visiting them
_BLOCK = 128  # factors in a product that shares one logarithm


class Survivors(NamedTuple):
    """(classes, states): the fixed `losses`, and each state's chance among those that survive.

    Classes beyond the last row lose nothing but their severity.
    """

    losses: Floats = np.empty((0, 2))
    chances: Floats = np.empty((0, 2))


@kernel
def tilt_classes(
    amounts: Amounts, survivors: Survivors, theta: float, tolerance: float, out: Floats
) -> None:
    """Each class's row of `out` gets the three values of `tilted_amount`. Then come the same for
    what a survivor loses beyond the fixed loss of a default, which are left alone if that is
    nothing.
    """
    most, a = amounts.most, amounts.a
    for k in range(len(out)):
        out[k, 0], out[k, 1], out[k, 2] = theta * most[k], most[k], 0.0
    # Apart from the loop above, which would otherwise count references at each step.
    for k in range(len(out) * a.any()):
        out[k, 0], out[k, 1], out[k, 2] = tilted_amount(amounts, k, theta, tolerance)
    losses, chances = survivors
    for k in range(len(losses)):
        worst = mass = first = second = 0.0
        for state in range(1, losses.shape[1]):
            worst = max(worst, losses[k, state] if chances[k, state] else 0.0)
        for state in range(1, losses.shape[1]):
            more = chances[k, state] * math.exp(theta * min(losses[k, state] - worst, 0.0))
            gap = losses[k, state] - losses[k, 0]
            mass, first, second = mass + more, first + more * gap, second + more * gap * gap
        out[k, 3], out[k, 4] = math.log(mass) + theta * (worst - losses[k, 0]), first / mass
        out[k, 5] = max(second / mass - out[k, 4] ** 2, 0.0)


@kernel
def solve_tilt(
    log_odds: Floats,
    amounts: Amounts,
    survivors: Survivors,
    count: Floats,
    target: float,
    start: float,
    tolerance: float,
) -> float:
    """The theta >= 0 at which the mean loss is `target`.

    The `tolerance` is a squared number of standard deviations. Log-odds keep this safe in any tail.
    """
    low, high, theta, fixed, largest = -1.0, math.inf, start, 0.0, amounts.most.max()
    for k, losses in enumerate(survivors.losses):
        fixed, largest = fixed + count[k] * losses[0], max(largest, losses.max())
    table = np.zeros((len(count), 6))
    for _ in range(200):
        mean, variance = fixed, 0.0
        tilt_classes(amounts, survivors, theta, ROUGH, table)
        for k in range(len(count)):
            log_growth, amount, scatter = table[k, 0], table[k, 1], table[k, 2]
            log_other, other, spread = table[k, 3], table[k, 4], table[k, 5]
            q = 1 / (1 + math.exp(log_other - log_odds[k] - log_growth))
            mean += count[k] * (other + q * (amount - other))
            variance += count[k] * (q * scatter + (1 - q) * (spread + q * (amount - other) ** 2))
        if (mean > target and theta == 0) or (mean - target) ** 2 <= tolerance * variance:
            break
        low, high = (theta, high) if mean < target else (low, theta)
        step = math.log(target / mean) * mean / variance if mean > 0 else math.inf
        ceiling = high if high < math.inf else 4 * theta + 20 / largest
        moved = max(theta + step, 0.0)
        moved = moved if low < moved < ceiling else (max(low, 0.0) + ceiling) / 2
        if abs(moved - theta) <= 1e-14 * theta or moved * largest > 1e15:
            break
        theta = moved
    return theta


@inlined
def next_tilt(
    theta: float, low: float, high: float, mean: float, variance: float, aim: float
) -> tuple[bool, float, float, float]:
    """One step of Newton's method within a bracket, from the loss's moments under `theta`.

    Returns whether theta is settled, in which case it has not moved; then theta and the bracket.
    A tenth of a standard deviation is near enough. Any theta is unbiased, so more would only cost.
    """
    if (mean >= aim and theta == 0) or (mean - aim) ** 2 <= 0.01 * variance or mean == 0:
        return True, theta, low, high
    low, high = (theta, high) if mean < aim else (low, theta)
    if low > 0.9999 * high:
        return True, theta, low, high
    theta += math.log(aim / mean) * mean / variance
    if not low < theta < high:
        theta = math.sqrt(max(low, 1e-4 * high) * high)
    return False, theta, low, high


@summing_kernel
def _tilted_moments(pd: Floats, tilted: Floats, count: Floats) -> tuple[float, float]:
    growth, amount, scatter = tilted[0], tilted[1], tilted[2]
    mean = variance = 0.0
    for k in range(len(pd)):
        q = pd[k] * growth[k] / (1 - pd[k] + pd[k] * growth[k])
        mean += count[k] * amount[k] * q
        variance += count[k] * q * (scatter[k] + amount[k] * amount[k] * (1 - q))
    return mean, variance


@kernel
def _tilt_severities(
    severities: Severities, owners: Ints, runs: Ints, theta: float, tolerance: float, tilted: Floats
) -> None:
    """The rows of `tilted` get each class's g, and its severity's tilted mean and variance.

    `runs` bounds the classes that have the same severity as one of the `owners`.
    """
    growth, amount, scatter = tilted[0], tilted[1], tilted[2]
    for run in range(len(owners)):
        log_growth, mean, variance = tilted_severity(severities, owners[run], theta, tolerance)
        factor = math.exp(log_growth)
        for k in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
            growth[k] = factor
        if mean != amount[runs[run]]:
            for k in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
                amount[k], scatter[k] = mean, variance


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
    link: int,
    classes: Classes,
    severities: Severities,
    conditions: Conditions,
    aims: Floats,
    plain: np.ndarray,
    state: State,
) -> tuple[Ints, np.ndarray, Floats, Floats]:
    """The sure defaults come last, as a class whose pd is 1."""
    offset, slope, group, _, kind, _, first, members = classes
    size, alone, varies = len(kind), len(kind) == len(members), severities.loans.a.any()
    count = np.append(classes.count, 1.0)
    runs = np.array([k for k in range(size + 2) if not 0 < k < size or kind[k] != kind[k - 1]])
    owners = np.append(members[first[runs[:-2]]], len(members))
    steepest = LARGEST_EXPONENT / severities.most[severities.most > 0].min()
    pd, tilted, untilted = np.ones(size + 1), np.zeros((3, size + 1)), np.zeros((3, size + 1))
    _tilt_severities(severities, owners, runs, 0.0, EXACT, untilted)
    starts = np.zeros(len(aims) + 1, dtype=np.int64)
    thetas, log_normalisers = np.zeros(len(aims)), np.zeros(len(aims))
    out = np.empty(len(aims) * len(members) + 1, dtype=np.int32)
    for scenario in range(len(aims)):
        common, scale, aim = conditions.common[scenario], conditions.scale[scenario], aims[scenario]
        for k in range(size):
            pd[k] = score(offset[k], slope[k], scale, common[np.uint64(group[k])])
        apply_link(link, pd[:size])
        low, high, theta = 0.0, steepest, 0.0
        for _ in range(60):
            mean, variance = _tilted_moments(pd, tilted if theta else untilted, count)
            is_settled, theta, low, high = next_tilt(theta, low, high, mean, variance, aim)
            if is_settled:
                break
            _tilt_severities(severities, owners, runs, theta, ROUGH, tilted)
        chances = pd.copy() if plain[scenario] else pd
        if theta:
            if varies:
                _tilt_severities(severities, owners, runs, theta, EXACT, tilted)
            thetas[scenario] = theta
            log_normalisers[scenario] = _apply_tilt(pd, tilted[0], count, alone)
        drawn = out[starts[scenario] :]
        if alone:
            filled, state = _draw_each(chances[:size], drawn, state)
        else:
            filled, state = _draw_by_skipping(chances[:size], first, drawn, state)
        for index in range(filled):
            drawn[index] = members[np.uint64(drawn[index])]
        starts[scenario + 1] = starts[scenario] + filled
    return starts, out[: starts[-1]], thetas, log_normalisers


def tilt_defaults(
    link: int,
    classes: Classes,
    severities: Severities,
    conditions: Conditions,
    aims: Floats,
    plain_share: Floats,
    rng: np.random.Generator,
) -> tuple[Defaults, Tilts]:
    """One scenario for each of the conditions, tilted until its mean loss is its aim."""
    plain = rng.random(len(aims)) < plain_share
    starts, obligors, thetas, log_normalisers = _tilt_each(
        link, classes, severities, conditions, aims, plain, new_state(rng)
    )
    tilts = Tilts(thetas, np.where(plain, 0.0, thetas), log_normalisers, plain_share)
    return Defaults(starts, obligors), tilts
