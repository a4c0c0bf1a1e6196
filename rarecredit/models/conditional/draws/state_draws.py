"""Kernels that draw each obligor's state given the factors, with or without a tilt.

Under a tilt theta, a state's chance is multiplied by its growth E[exp(theta x its loss)]. The
`severities` that these kernels take are a `scratch_copy`. A `by_loan` without rows is left alone.
"""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.conditional.draws.tilts import next_tilt
from rarecredit.models.conditional.score import score
from rarecredit.models.conditional.states import States, fill_chances, follow_pd
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    EXACT,
    LARGEST_EXPONENT,
    ROUGH,
    Severities,
    draw_amount,
    own_tilt,
    tilted_severity,
)
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.random import State, fill_normal, uniform

_WITHIN_REACH = 0.999  # of the way from a scenario's mean loss to its largest


@inlined
def _severity(
    severities: Severities, owner: int, tilt: float, by_loan: Floats, row: int, state: State
) -> tuple[float, State]:
    total = 0.0
    for loan in range(severities.starts[owner], severities.starts[owner + 1]):
        amount, state = draw_amount(severities.loans, loan, tilt, state)
        total += amount
        if len(by_loan):
            by_loan[row, loan] += amount
    return total, state


@kernel
def _write_amounts(states: States, starts: np.ndarray, ends: np.ndarray, by_loan: Floats) -> None:
    for obligor in range(len(ends)):
        for loan in range(starts[obligor], starts[obligor + 1]):
            by_loan[loan] += states.amounts[loan, ends[obligor]]


@kernel
def draw_plain(
    states: States, severities: Severities, conditions: Conditions, by_loan: Floats, state: State
) -> Floats:
    cuts, slope, group, _, losses, _, _ = states
    totals, own = np.empty(len(conditions.scale)), np.empty(len(cuts))
    ends = np.empty(len(cuts), dtype=np.uint32)
    for row in range(len(totals)):
        scale, common, total = conditions.scale[row], conditions.common[row], 0.0
        state = fill_normal(own, state)
        for k in range(len(cuts)):
            # The cut whose score equals the own risk; counting those below it needs no branch.
            level, end = (own[k] - score(0.0, slope[k], scale, common[group[k]])) / scale, 0
            for cut in range(cuts.shape[1]):
                end += cuts[k, cut] <= level
            ends[k] = end
            total += losses[k, ends[k]]
        for k in range(len(cuts) + 1):
            if k == len(cuts) or ends[k] == 0:
                if k < len(cuts):
                    follow_pd(
                        states, k, score(cuts[k, 0], slope[k], scale, common[group[k]]), severities
                    )
                amount, state = _severity(severities, k, 0.0, by_loan, row, state)
                total += amount
        if len(by_loan):
            _write_amounts(states, severities.starts, ends, by_loan[row])
        totals[row] = total
    return totals


@kernel
def settle(
    states: States, severities: Severities, scale: float, common: Floats, chances: Floats
) -> None:
    """Bring the (obligors, states) chances and the linked LGDs to these conditions."""
    for k in range(len(states.cuts)):
        slope, shared = states.slope[k], common[states.group[k]]
        fill_chances(states.cuts[k], slope, scale, shared, chances[k])
        follow_pd(states, k, score(states.cuts[k, 0], slope, scale, shared), severities)


@kernel
def grow(
    states: States, severities: Severities, theta: float, tolerance: float, every: bool, out: Floats
) -> None:
    """Each owner's row of `out` gets its severity's growth, tilted mean and tilted variance.

    If `every` state is wanted, the growth of each one's fixed loss follows.
    """
    for k in range(len(out)):
        log_growth, out[k, 1], out[k, 2] = tilted_severity(severities, k, theta, tolerance)
        out[k, 0] = math.exp(log_growth)
    for k in range(len(states.cuts) * every):
        tilt = own_tilt(severities, k, theta)
        for end in range(states.losses.shape[1]):
            exponent = tilt * states.losses[k, end]
            out[k, 3 + end] = math.exp(exponent) if exponent else 1.0


@kernel
def cumulants(losses: Floats, chances: Floats, grown: Floats) -> tuple[float, float, float]:
    """log E[exp(theta L)], and the mean and variance of L under the tilt of `grown`."""
    product, logs, mean, variance = grown[-1, 0], 0.0, grown[-1, 1], grown[-1, 2]
    for k in range(len(chances)):
        mass, loss = chances[k, 0] * grown[k, 0] * grown[k, 3], losses[k, 0] + grown[k, 1]
        first, second = mass * loss, mass * (loss * loss + grown[k, 2])
        for end in range(1, chances.shape[1]):
            more = chances[k, end] * grown[k, 3 + end]
            mass, first = mass + more, first + more * losses[k, end]
            second += more * losses[k, end] * losses[k, end]
        own = first / mass
        mean, variance = mean + own, variance + max(second / mass - own * own, 0.0)
        if product > 1e150:
            product, logs = 1.0, logs + math.log(product)
        product *= mass
    return logs + math.log(product), mean, variance


@kernel
def _largest(losses: Floats, severities: Severities, chances: Floats) -> float:
    starts, most = severities.starts, severities.loans.most
    total = most[starts[-2] :].sum()
    for k in range(len(chances)):
        worst = losses[k, 0] + most[starts[k] : starts[k + 1]].sum() if chances[k, 0] else 0.0
        for end in range(1, chances.shape[1]):
            worst = max(worst, losses[k, end] if chances[k, end] else 0.0)
        total += worst
    return float(total)


@kernel
def _solve_tilt(
    states: States, severities: Severities, chances: Floats, aim: float, grown: Floats
) -> float:
    theta, low = 0.0, 0.0
    high = LARGEST_EXPONENT / severities.most[severities.most > 0].min()
    for _ in range(60):
        grow(states, severities, theta, ROUGH, True, grown)
        _, mean, variance = cumulants(states.losses, chances, grown)
        if not theta and mean < aim:
            room = _largest(states.losses, severities, chances) - mean
            aim = min(aim, mean + _WITHIN_REACH * room)
        is_settled, theta, low, high = next_tilt(theta, low, high, mean, variance, aim)
        if is_settled:
            break
    else:  # The weights need `grown` to be that of the last theta.
        grow(states, severities, theta, ROUGH, True, grown)
    return theta


@kernel
def draw_tilted(
    states: States,
    severities: Severities,
    conditions: Conditions,
    aims: Floats,
    plain: np.ndarray,
    by_loan: Floats,
    state: State,
) -> Floats:
    """Rows: the losses, the tilts, each tilt times its loss, and log E[exp(tilt L)].

    A `plain` scenario is drawn without the tilt that is solved for it.
    """
    size, count = states.losses.shape
    found, chances = np.zeros((4, len(aims))), np.empty((size, count))
    grown, ends = np.empty((size + 1, count + 3)), np.empty(size, dtype=np.uint32)
    for row in range(len(aims)):
        settle(states, severities, conditions.scale[row], conditions.common[row], chances)
        theta = found[1, row] = _solve_tilt(states, severities, chances, aims[row], grown)
        if theta:
            grow(states, severities, theta, EXACT, False, grown)
            found[3, row] = cumulants(states.losses, chances, grown)[0]
        for k in range(size + 1):
            tilt, end, loss = own_tilt(severities, k, theta), 0, 0.0
            if k < size:
                mass = 0.0
                for each in range(count):
                    growth = grown[k, 3 + each] * (1.0 if each else grown[k, 0])
                    mass += chances[k, each] * (growth if theta and not plain[row] else 1.0)
                    chances[k, each] = mass
                u, state = uniform(state)
                for each in range(count - 1):
                    end += chances[k, each] < u * mass
                ends[k], loss = end, states.losses[k, end]
            if end == 0:
                applied = 0.0 if plain[row] else tilt
                amount, state = _severity(severities, k, applied, by_loan, row, state)
                loss += amount
            found[0, row] += loss
            found[2, row] += tilt * loss
        if len(by_loan):
            _write_amounts(states, severities.starts, ends, by_loan[row])
    return found


@kernel
def climb_ladder(
    states: States,
    severities: Severities,
    tilts: Floats,
    grown: Floats,
    conditions: Conditions,
    up_to: float,
) -> Floats:
    """See `Ladder`. `grown` has a table for each tilt, whose linked severities are overwritten."""
    found, chances = (
        np.full((len(conditions.scale), len(tilts), 3), np.inf),
        np.empty_like(states.losses),
    )
    is_linked = states.lgd_shift.any()
    for row in range(len(found)):
        settle(states, severities, conditions.scale[row], conditions.common[row], chances)
        for rung, tilt in enumerate(tilts):
            if is_linked:
                grow(states, severities, tilt, ROUGH, False, grown[rung])
            found[row, rung] = cumulants(states.losses, chances, grown[rung])
            if found[row, rung, 1] > up_to:
                break
    return found
