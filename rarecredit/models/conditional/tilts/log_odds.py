"""The tilt of classes of obligors that are given by their log-odds of default.

Log-odds stay finite in any tail, as a search among far factor values needs.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.conditional.tilts.solver import MOST_STEPS, next_tilt, start_search
from rarecredit.models.severity import ROUGH, Amounts, tilted_amount
from rarecredit.numerics.jit import kernel

_STEEPEST = 1e15  # tilt times the largest loss: beyond, a float cannot tell log-odds apart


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
    most = amounts.most
    a = amounts.a
    for k in range(len(out)):
        out[k, 0] = theta * most[k]
        out[k, 1] = most[k]
        out[k, 2] = 0.0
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
            mass += more
            first += more * gap
            second += more * gap * gap
        out[k, 3] = math.log(mass) + theta * (worst - losses[k, 0])
        out[k, 4] = first / mass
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

    The search begins at `start`. See `next_tilt` for the `tolerance`.
    """
    fixed = 0.0
    largest = amounts.most.max()
    for k, losses in enumerate(survivors.losses):
        fixed += count[k] * losses[0]
        largest = max(largest, losses.max())
    table = np.zeros((len(count), 6))
    search = start_search(start, _STEEPEST / largest)
    for _ in range(MOST_STEPS):
        tilt_classes(amounts, survivors, search.theta, ROUGH, table)
        mean = fixed
        variance = 0.0
        for k in range(len(count)):
            log_growth, amount, scatter = table[k, 0], table[k, 1], table[k, 2]
            log_other, other, spread = table[k, 3], table[k, 4], table[k, 5]
            q = 1 / (1 + math.exp(log_other - log_odds[k] - log_growth))
            mean += count[k] * (other + q * (amount - other))
            variance += count[k] * (q * scatter + (1 - q) * (spread + q * (amount - other) ** 2))
        # Newton's first steps from a tiny mean overshoot by far, so theta only grows by stages.
        farthest = 4 * search.theta + 20 / largest
        is_settled, search = next_tilt(search, mean, variance, target, tolerance, farthest)
        if is_settled:
            break
    return search.theta
