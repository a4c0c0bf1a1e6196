"""The search for the tilt theta >= 0 under which the mean loss is a given aim.

With psi(theta) = log E[exp(theta L)], the tilted mean is psi' and the tilted variance psi''. A rare
loss has a mean that grows about exponentially in theta, so Newton's method runs on its logarithm:

    theta <- theta + log(aim / psi') psi' / psi''.

Each caller computes those two moments in its own way, and passes them to `next_tilt` in a loop.
"""

import math
from typing import NamedTuple

from rarecredit.numerics.jit import inlined

# For drawing, a tenth of a standard deviation is near enough: any theta is unbiased.
NEAR_ENOUGH = 0.01
MOST_STEPS = 60


class Search(NamedTuple):
    """The `theta` to try, between a `low` and a `high` one. A `low` below 0 is still unknown."""

    theta: float
    low: float
    high: float


@inlined
def start_search(theta: float, steepest: float) -> Search:
    return Search(theta, -1.0, steepest)


@inlined
def next_tilt(
    search: Search, mean: float, variance: float, aim: float, tolerance: float, farthest: float
) -> tuple[bool, Search]:
    """One step, from the moments under `search.theta`. Returns first whether that theta will do.

    The `tolerance` is a squared number of standard deviations. A step goes no farther than
    `farthest`, and one that would leave the bracket gives way to the geometric mean of its ends.
    """
    theta, low, high = search
    if (mean >= aim and theta == 0) or (mean - aim) ** 2 <= tolerance * variance:
        return True, search
    low, high = (theta, high) if mean < aim else (low, theta)
    # This ends a search for an aim that is out of reach.
    if low > (1 - tolerance / 100) * high:
        return True, search
    step = math.log(aim / mean) * mean / variance if mean > 0 else math.inf
    moved = min(max(theta + step, 0.0), farthest)
    if not low < moved < high:
        moved = math.sqrt(max(low, 1e-4 * high) * high)
    return False, Search(moved, low, high)
