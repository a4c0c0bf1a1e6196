"""Exponential tilting of independent defaults, and of what they lose.

With g = E[exp(theta c)] over an obligor's severity c, its pd p becomes q = p g / (1 + p (g - 1)),
and log E[exp(theta L)] is the sum of log(1 + p (g - 1)), as in Glasserman and Li (2005).
"""

import math

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.book import Book
from rarecredit.models.conditional.default_events import Defaults
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.conditional.tilts.solver import (
    MOST_STEPS,
    NEAR_ENOUGH,
    Search,
    next_tilt,
    start_search,
)
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    EXACT,
    LARGEST_EXPONENT,
    ROUGH,
    Severities,
    tilted_severity,
)
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import apply_link
from rarecredit.numerics.random import State, exponential, new_state, uniform

_SKIP_FROM = 8  # obligors in a class, from which skipping survivors beats visiting them
_SKIP_BELOW = 0.3  # a pd, above which too few survive for that
_BLOCK = 128  # factors in a product that shares one logarithm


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
                amount[k] = mean
                scatter[k] = variance


@summing_kernel
def _apply_tilt(pd: Floats, growth: Floats, count: Floats, alone: bool) -> float:
    """Turn each p into its q, and return the logarithm of the product of the normalisers.

    `alone` says that all counts are 1; then a logarithm can serve a whole block.
    """
    total = 0.0
    for first in range(0, len(pd), _BLOCK):
        p = pd[first : first + _BLOCK]
        grown = growth[first : first + _BLOCK]
        product = 1.0
        for k in range(len(p)):
            normaliser = 1 - p[k] + p[k] * grown[k]
            p[k] = p[k] * grown[k] / normaliser
            grown[k] = normaliser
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
        skips = end - place >= _SKIP_FROM and pd[k] < _SKIP_BELOW
        hazard = -math.log1p(-pd[k]) if skips else 0.0
        while place < end:
            if not skips:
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
    size = len(kind)
    alone = size == len(members)
    varies = severities.loans.a.any()
    count = np.append(classes.count, 1.0)
    runs = np.array([k for k in range(size + 2) if not 0 < k < size or kind[k] != kind[k - 1]])
    owners = np.append(members[first[runs[:-2]]], len(members))
    steepest = LARGEST_EXPONENT / severities.most[severities.most > 0].min()
    pd = np.ones(size + 1)
    tilted = np.zeros((3, size + 1))
    untilted = np.zeros((3, size + 1))
    _tilt_severities(severities, owners, runs, 0.0, EXACT, untilted)
    starts = np.zeros(len(aims) + 1, dtype=np.int64)
    thetas = np.zeros(len(aims))
    log_normalisers = np.zeros(len(aims))
    out = np.empty(len(aims) * len(members) + 1, dtype=np.int32)
    for scenario in range(len(aims)):
        scale, common = conditions.scale[scenario], conditions.common[scenario]
        for k in range(size):
            pd[k] = score(offset[k], slope[k], scale, common[np.uint64(group[k])])
        apply_link(link, pd[:size])
        search = start_search(0.0, steepest)
        for step in range(MOST_STEPS):
            mean, variance = _tilted_moments(pd, tilted if search.theta else untilted, count)
            aim = aims[scenario] if mean else 0.0  # No tilt helps where nobody can default.
            is_settled, search = next_tilt(search, mean, variance, aim, NEAR_ENOUGH, steepest)
            if is_settled:
                break
            # A step sums a series for each random LGD, and the last tilt is often a close guess.
            if varies and not step and scenario and thetas[scenario - 1]:
                search = Search(thetas[scenario - 1], search.low, search.high)
            _tilt_severities(severities, owners, runs, search.theta, ROUGH, tilted)
        theta = search.theta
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
    book: Book,
    link: int,
    classes: Classes,
    conditions: Conditions,
    aims: Floats,
    plain_share: Floats,
    rng: np.random.Generator,
) -> tuple[Defaults, Tilts]:
    """One scenario for each of the conditions, tilted until its mean loss is its aim."""
    plain = rng.random(len(aims)) < plain_share
    aims = np.clip(aims, 0, book.reachable)
    starts, obligors, thetas, log_normalisers = _tilt_each(
        link, classes, book.severities, conditions, aims, plain, new_state(rng)
    )
    tilts = Tilts(thetas, np.where(plain, 0.0, thetas), log_normalisers, plain_share)
    return Defaults(starts, obligors), tilts
