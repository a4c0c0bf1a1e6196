"""The cumulants of a loss from ladders, given the factors.

A tilt theta multiplies the chance of an obligor's state by that state's growth, which is
E[exp(theta x its loss)]. The sum of the products is the obligor's factor in E[exp(theta L)].

The `severities` that these kernels take are a `scratch_copy`. A table `grown` has a row for each
owner: its severity's growth, tilted mean and tilted variance, then each fixed loss's growth.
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
    tilted_severity,
)
from rarecredit.numerics.jit import kernel

GROWTH, _MEAN, _VARIANCE, FIXED = range(4)  # the columns of `grown`
_WITHIN_REACH = 0.999  # of the way from a scenario's mean loss to its largest


@kernel
def grow(
    states: States, severities: Severities, theta: float, tolerance: float, every: bool, out: Floats
) -> None:
    """Fill in a table `grown`. The fixed losses are left alone unless `every` column is wanted."""
    for k in range(len(out)):
        log_growth, mean, variance = tilted_severity(severities, k, theta, tolerance)
        out[k, GROWTH] = math.exp(log_growth)
        out[k, _MEAN] = mean
        out[k, _VARIANCE] = variance
    for k in range(len(states.cuts) * every):
        tilt = own_tilt(severities, k, theta)
        for end in range(states.losses.shape[1]):
            exponent = tilt * states.losses[k, end]
            out[k, FIXED + end] = math.exp(exponent) if exponent else 1.0


@kernel
def cumulants(losses: Floats, chances: Floats, grown: Floats) -> tuple[float, float, float]:
    """log E[exp(theta L)], and the mean and variance of L under the tilt of `grown`."""
    product = grown[-1, GROWTH]
    mean = grown[-1, _MEAN]
    variance = grown[-1, _VARIANCE]
    logs = 0.0
    for k in range(len(chances)):
        loss = losses[k, 0] + grown[k, _MEAN]
        mass = chances[k, 0] * grown[k, GROWTH] * grown[k, FIXED]
        first = mass * loss
        second = mass * (loss * loss + grown[k, _VARIANCE])
        for end in range(1, chances.shape[1]):
            more = chances[k, end] * grown[k, FIXED + end]
            mass += more
            first += more * losses[k, end]
            second += more * losses[k, end] * losses[k, end]
        own = first / mass
        mean += own
        variance += max(second / mass - own * own, 0.0)
        if product > 1e150:
            logs += math.log(product)
            product = 1.0
        product *= mass
    return logs + math.log(product), mean, variance


@kernel
def _largest(losses: Floats, severities: Severities, chances: Floats) -> float:
    starts = severities.starts
    most = severities.loans.most
    total = most[starts[-2] :].sum()
    for k in range(len(chances)):
        worst = losses[k, 0] + most[starts[k] : starts[k + 1]].sum() if chances[k, 0] else 0.0
        for end in range(1, chances.shape[1]):
            worst = max(worst, losses[k, end] if chances[k, end] else 0.0)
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
        _, mean, variance = cumulants(states.losses, chances, grown)
        if not search.theta and mean < aim:
            room = _largest(states.losses, severities, chances) - mean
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
            found[row, index] = cumulants(states.losses, chances, grown[index])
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
    grown = np.empty((len(tilts), len(states.cuts) + 1, FIXED + states.losses.shape[1]))
    for tilt, table in zip(tilts, grown, strict=True):
        grow(states, severities, tilt, ROUGH, True, table)
    return _Tables(states, severities, tilts, grown)
