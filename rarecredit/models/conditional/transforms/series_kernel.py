"""The kernel that gives obligors' conditional cumulants, by arithmetic on power series.

A series is an array (powers, points). Where it is the same at all points, only the first is used.
The loops over powers are so nested that no row is both read and written within the inner two.
Otherwise the compiler's check for overlap fails, and the loop over points is not vectorised.
`python -m benchmarks vector_kernels` checks that it is.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.states import States
from rarecredit.models.conditional.transforms.obligors import fill_lgd, fill_state_chances
from rarecredit.models.conditional.transforms.severity_transform import Units
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import lean_kernel, subroutine

LEAST_CHANCE = 1e-18  # of the usual loss, so that it has a logarithm
_FACTORS_A_LOGARITHM = 16  # so many such chances can be multiplied without underflow
_MIXED, _OWN, _SPARE = range(3)  # the places of the `Scratch.series`


class Scratch(NamedTuple):
    """Made outside, since each form of allocation in a kernel takes time to compile."""

    chances: Floats  # (states, points)
    by_state: Floats  # a series for each state
    series: Floats  # three more
    planes: Floats  # by point: a loan's mean LGD, and a running product
    loses: np.ndarray  # whether the obligor loses anything in each state

    @classmethod
    def of(cls, states: int, order: int, points: int) -> "Scratch":
        return cls(
            np.empty((states, points)),
            np.empty((states, order + 1, points)),
            np.empty((3, order + 1, points)),
            np.ones((2, points)),
            np.empty(states, dtype=bool),
        )


@subroutine
def _multiply(series: Floats, by: Floats, powers: int, points: int) -> None:
    """In place, by a series that starts with 1."""
    for lower in range(powers - 2, -1, -1):
        known = series[lower]
        for power in range(1, powers - lower):
            for point in range(points):
                series[lower + power, point] += known[point] * by[power, point]


@subroutine
def _divide(series: Floats, by: Floats, powers: int, points: int) -> None:
    """The inverse of `_multiply`."""
    for lower in range(powers - 1):
        known = series[lower]
        for power in range(1, powers - lower):
            for point in range(points):
                series[lower + power, point] -= known[point] * by[power, point]


@subroutine
def _differentiate(series: Floats, powers: int, points: int, out: Floats) -> None:
    for power in range(powers):
        for point in range(points):
            out[power, point] = (power + 1) * series[power + 1, point]


@subroutine
def _mix(series: Floats, chance: Floats, powers: int, points: int, out: Floats) -> None:
    """Add a state's series, times its chance."""
    for power in range(powers):
        if points == 1:
            same = series[power, 0]
            for point in range(len(chance)):
                out[power, point] += chance[point] * same
        else:
            for point in range(len(chance)):
                out[power, point] += chance[point] * series[power, point]


@subroutine
def _fill_loan(
    fixed: float, most: float, shapes: float, lgd: Floats, powers: int, out: Floats, spare: Floats
) -> None:
    """E[exp(t X)] for X = fixed + most B, where B has the mean `lgd` at each point.

    B is a beta variable whose two shapes add up to `shapes`, or is fixed if that is 0.
    """
    points = len(lgd)
    is_random = shapes > 0 and most > 0
    for point in range(points):
        out[0, point] = 1.0
    for power in range(1, powers):
        if is_random:
            step = most / (power * (shapes + power - 1))
            slope = step * shapes
            constant = step * (power - 1)
        else:
            slope = most / power
            constant = fixed / power
        for point in range(points):
            out[power, point] = out[power - 1, point] * (constant + slope * lgd[point])
    if is_random and fixed:
        term = 1.0
        for power in range(1, powers):
            term *= fixed / power
            for point in range(points):
                spare[power, point] = term
        _multiply(out, spare, powers, points)


@subroutine
def _fill_by_state(
    units: Units,
    states: States,
    unit: int,
    powers: int,
    reach: float,
    conditions: Conditions,
    scratch: Scratch,
) -> int:
    """Each state's E[exp(t X)], a product over the unit's loans. Returns its number of points."""
    _, by_state, series, planes, loses = scratch
    rows = range(units.starts[unit], units.starts[unit + 1])
    lgd = planes[0, :1]
    for row in rows:
        if states.lgd_shift[row]:
            lgd = planes[0]
    for state in range(len(loses)):
        loses[state] = False
    for row in rows:
        most = reach * fill_lgd(units, states, unit, row, conditions, lgd)
        shapes = units.rows.a[row] + units.rows.b[row]
        for state in range(len(loses)):
            fixed = reach * states.amounts[row, state]
            at_risk = most * states.at_risk[row, state]
            if fixed or at_risk:
                own = series[_OWN] if loses[state] else by_state[state]
                _fill_loan(fixed, at_risk, shapes, lgd, powers, own, series[_SPARE])
                if loses[state]:
                    _multiply(by_state[state], own, powers, len(lgd))
                loses[state] = True
    return len(lgd)


@subroutine
def _add_row(
    units: Units,
    states: States,
    unit: int,
    row: int,
    powers: int,
    points: int,
    reach: float,
    conditions: Conditions,
    scratch: Scratch,
    out: Floats,
) -> None:
    """E[X_row exp(t X)]: in each state's product, the loan's factor gives way to its derivative."""
    chances, by_state, series, planes, _ = scratch
    own = series[_OWN]
    spare = series[_SPARE]
    lgd = planes[0, :points]
    most = reach * fill_lgd(units, states, unit, row, conditions, lgd)
    shapes = units.rows.a[row] + units.rows.b[row]
    for state in range(len(chances)):
        fixed = reach * states.amounts[row, state]
        at_risk = most * states.at_risk[row, state]
        if fixed or at_risk:
            _fill_loan(fixed, at_risk, shapes, lgd, powers + 1, own, spare)
            _differentiate(own, powers, points, spare)
            _divide(spare, own, powers, points)
            _multiply(spare, by_state[state], powers, points)
            _mix(spare, chances[state], powers, points, out)


@subroutine
def _add_logarithms(lost: Floats, count: float, is_due: bool, running: Floats, out: Floats) -> None:
    """Add count times log(1 - lost). Single factors wait in a `running` product until it is due."""
    if count == 1:
        for point in range(len(out)):
            running[point] *= max(1 - lost[point], LEAST_CHANCE)
    else:
        for point in range(len(out)):
            out[point] += count * math.log(max(1 - lost[point], LEAST_CHANCE))
    for point in range(len(out) if is_due else 0):
        out[point] += math.log(running[point])
        running[point] = 1.0


@lean_kernel
def add_series(
    units: Units,
    states: States,
    counts: Floats,
    orders: Ints,
    reaches: Floats,
    conditions: Conditions,
    scratch: Scratch,
    out: Floats,
    is_usual: np.ndarray,
    log_of_usual: Floats,
    by_row: bool | None,
) -> None:
    """Give each unit's series of K'(t) = E[X exp(t X)] / E[exp(t X)], where X is its loss times its
    reach. It has `orders` powers, and `out` must start as 0.

    `out` has a series for each unit, or a single one for the sum over `counts` of each. Unless it
    is empty, `log_of_usual` likewise gets the log of the chance of a state that `is_usual`. With
    `by_row`, `out` has a series for each row, whose own loss replaces the first X. With None
    instead, that code is not compiled.
    """
    chances, by_state, series, planes, loses = scratch
    mixed = series[_MIXED]
    size = len(conditions.scale)
    is_summed = len(out) < len(counts) or counts[0] != 1
    for unit in range(len(counts)):
        order = orders[unit]
        reach = reaches[unit]
        fill_state_chances(states, unit, conditions, chances)
        points = _fill_by_state(units, states, unit, order + 1, reach, conditions, scratch)
        for power in range(order + 1):
            for point in range(size):
                mixed[power, point] = 0.0
        for state in range(len(loses)):
            if loses[state]:
                _mix(by_state[state], chances[state], order + 1, points, mixed)

        if by_row is not None:
            for row in range(units.starts[unit], units.starts[unit + 1]):
                own = out[row]
                _add_row(units, states, unit, row, order, points, reach, conditions, scratch, own)
                _divide(own, mixed, order, size)
            continue
        quotient = series[_OWN] if is_summed else out[unit]
        _differentiate(mixed, order, size, quotient)
        _divide(quotient, mixed, order, size)
        if is_summed:
            count = counts[unit]
            for power in range(order):
                for point in range(size):
                    out[0, power, point] += count * quotient[power, point]
        if len(log_of_usual):
            unusual = mixed[0]
            for point in range(size):
                unusual[point] = 0.0
            for state in range(len(loses)):
                for point in range(0 if is_usual[unit, state] else size):
                    unusual[point] += chances[state, point]
            is_due = not is_summed or (len(counts) - 1 - unit) % _FACTORS_A_LOGARITHM == 0
            logs = log_of_usual[0 if is_summed else unit]
            _add_logarithms(unusual, counts[unit], is_due, planes[1], logs)
