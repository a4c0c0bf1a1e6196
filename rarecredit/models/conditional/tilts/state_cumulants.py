"""The cumulants of a loss from ladders, given the factors.

A tilt theta multiplies the chance of an obligor's state by that state's growth, which is
E[exp(theta x its loss)]. The sum of the products is the obligor's factor in E[exp(theta L)].

The `severities` that these kernels take are a `scratch_copy`. A table `grown` has the growth, the
tilted mean and the tilted variance, by owner and state. The sure defaults have only state 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.conditional.states import States, scratch_copy, settle
from rarecredit.models.conditional.tilts.bands import RoughCumulants
from rarecredit.models.conditional.tilts.solver import (
    MOST_STEPS,
    NEAR_ENOUGH,
    next_tilt,
    start_search,
)
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    LARGEST_EXPONENT,
    ROUGH,
    Severities,
    own_tilt,
    tilted_amount,
)
from rarecredit.numerics.jit import kernel

GROWTH, _MEAN, _VARIANCE = range(3)  # the last axis of `grown`
_WITHIN_REACH = 0.999  # of the way from a scenario's mean loss to its largest


@kernel
def grow(
    states: States, severities: Severities, theta: float, tolerance: float, every: bool, out: Floats
) -> None:
    """Fill in a table `grown`: for `every` state, or else for state 0 alone."""
    size, count = states.losses.shape
    for k in range(size + 1):
        tilt = own_tilt(severities, k, theta)
        for end in range(count if every and k < size else 1):
            mean = states.losses[k, end] if k < size else 0.0
            log_growth = tilt * mean
            variance = 0.0
            for loan in range(severities.starts[k], severities.starts[k + 1]):
                share = states.at_risk[loan, end]
                if share:
                    found = tilted_amount(severities.loans, loan, tilt * share, tolerance)
                    log_growth += found[0]
                    mean += share * found[1]
                    variance += share * share * found[2]
            out[k, end, GROWTH] = math.exp(log_growth) if log_growth else 1.0
            out[k, end, _MEAN] = mean
            out[k, end, _VARIANCE] = variance


@kernel
def cumulants(chances: Floats, grown: Floats) -> tuple[float, float, float]:
    """log E[exp(theta L)], and the mean and variance of L under the tilt of `grown`."""
    product = grown[-1, 0, GROWTH]
    mean = grown[-1, 0, _MEAN]
    variance = grown[-1, 0, _VARIANCE]
    logs = 0.0
    for k in range(len(chances)):
        mass = first = second = 0.0
        for end in range(chances.shape[1]):
            more = chances[k, end] * grown[k, end, GROWTH]
            loss = grown[k, end, _MEAN]
            mass += more
            first += more * loss
            second += more * (loss * loss + grown[k, end, _VARIANCE])
        own = first / mass
        mean += own
        variance += max(second / mass - own * own, 0.0)
        if product > 1e150:
            logs += math.log(product)
            product = 1.0
        product *= mass
    return logs + math.log(product), mean, variance


@kernel
def _largest(states: States, severities: Severities, chances: Floats) -> float:
    starts = severities.starts
    most = severities.loans.most
    total = most[starts[-2] :].sum()
    for k in range(len(chances)):
        worst = 0.0
        for end in range(chances.shape[1]):
            loss = states.losses[k, end]
            for loan in range(starts[k], starts[k + 1]):
                loss += states.at_risk[loan, end] * most[loan]
            worst = max(worst, loss if chances[k, end] else 0.0)
        total += worst
    return float(total)


@kernel
def tilt_states(
    states: States, severities: Severities, chances: Floats, aim: float, grown: Floats
) -> float:
    """The theta at which the mean loss is `aim`. It leaves `grown` at that theta."""
    steepest = LARGEST_EXPONENT / severities.most[severities.most > 0].min()
    search = start_search(0.0, steepest)
    for _ in range(MOST_STEPS):
        grow(states, severities, search.theta, ROUGH, True, grown)
        _, mean, variance = cumulants(chances, grown)
        if not search.theta and mean < aim:
            room = _largest(states, severities, chances) - mean
            aim = min(aim, mean + _WITHIN_REACH * room)
        is_settled, search = next_tilt(search, mean, variance, aim, NEAR_ENOUGH, steepest)
        if is_settled:
            break
    else:
        grow(states, severities, search.theta, ROUGH, True, grown)
    return search.theta


@kernel
def _at_each_tilt(
    states: States,
    severities: Severities,
    tilts: Floats,
    grown: Floats,
    conditions: Conditions,
    up_to: float,
) -> Floats:
    """`grown` has a table for each tilt, whose linked severities are overwritten."""
    found = np.full((len(conditions.scale), len(tilts), 3), np.inf)
    chances = np.empty_like(states.losses)
    is_linked = states.lgd_shift.any()
    for row in range(len(found)):
        settle(states, severities, conditions.scale[row], conditions.common[row], chances)
        for index, tilt in enumerate(tilts):
            if is_linked:
                grow(states, severities, tilt, ROUGH, False, grown[index])
            found[row, index] = cumulants(chances, grown[index])
            if found[row, index, 1] > up_to:
                break
    return found


@dataclass(frozen=True)
class _Tables:
    states: States
    severities: Severities
    tilts: Floats
    grown: Floats

    def __call__(self, conditions: Conditions, up_to: float) -> Floats:
        # Threads share the tables, which a linked LGD would change.
        grown = self.grown.copy() if self.states.lgd_shift.any() else self.grown
        severities = scratch_copy(self.states, self.severities)
        return _at_each_tilt(self.states, severities, self.tilts, grown, conditions, up_to)


def state_cumulants(states: States, severities: Severities, tilts: Floats) -> RoughCumulants:
    grown = np.empty((len(tilts), len(states.cuts) + 1, states.losses.shape[1], 3))
    for tilt, table in zip(tilts, grown, strict=True):
        grow(states, severities, tilt, ROUGH, True, table)
    return _Tables(states, severities, tilts, grown)
