"""The kernel that gives obligors' conditional cumulants, by arithmetic on power series.

A series is an array (powers, points). Where it is the same at all points, only the first is used.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.score import score
from rarecredit.models.conditional.states import States, linked_lgd
from rarecredit.models.conditional.transforms.obligors import fill_state_chances
from rarecredit.models.conditional.transforms.severity_transform import Units
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import summing_kernel

_LEAST_CHANCE = 1e-18  # of losing nothing, so that it has a logarithm
_FACTORS_A_LOGARITHM = 16  # so many such chances can be multiplied without underflow


class Scratch(NamedTuple):
    """Made outside, since each form of allocation in a kernel takes time to compile."""

    chances: Floats  # (states, points)
    by_state: Floats  # a series for each state
    series: Floats  # four more
    planes: Floats  # (3, points)
    loses: np.ndarray  # whether the obligor loses anything in each state

    @classmethod
    def of(cls, states: int, order: int, points: int) -> "Scratch":
        return cls(
            np.empty((states, points)),
            np.empty((states, order + 1, points)),
            np.empty((4, order + 1, points)),
            np.empty((3, points)),
            np.empty(states, dtype=bool),
        )


@summing_kernel
def _multiply(series: Floats, by: Floats, powers: int, points: int) -> None:
    """In place, by a series that starts with 1."""
    for power in range(powers - 1, 0, -1):
        for lower in range(power):
            other = power - lower
            for point in range(points):
                series[power, point] += series[lower, point] * by[other, point]


@summing_kernel
def _divide(series: Floats, by: Floats, powers: int, points: int) -> None:
    """The inverse of `_multiply`."""
    for power in range(1, powers):
        for lower in range(power):
            other = power - lower
            for point in range(points):
                series[power, point] -= series[lower, point] * by[other, point]


@summing_kernel
def _differentiate(series: Floats, powers: int, points: int, out: Floats) -> None:
    for power in range(powers):
        for point in range(points):
            out[power, point] = (power + 1) * series[power + 1, point]


@summing_kernel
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


@summing_kernel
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
            slope, constant = step * shapes, step * (power - 1)
        else:
            slope, constant = most / power, fixed / power
        for point in range(points):
            out[power, point] = out[power - 1, point] * (constant + slope * lgd[point])
    if is_random and fixed:
        term = 1.0
        for power in range(1, powers):
            term *= fixed / power
            for point in range(points):
                spare[power, point] = term
        _multiply(out, spare, powers, points)


@summing_kernel
def _fill_lgd(
    units: Units, states: States, unit: int, row: int, conditions: Conditions, lgd: Floats
) -> float:
    """A loan's mean LGD at each point, as a share of the amount that is returned."""
    shift = states.lgd_shift[row]
    if not shift:
        most = units.rows.most[row]
        for point in range(len(lgd)):
            lgd[point] = units.rows.mean[row] / most if most else 0.0
        return float(most)
    scale, common = conditions
    shared = common[min(states.group[unit], len(common) - 1)]
    cut, slope = states.default_cut[unit], states.slope[unit]
    for point in range(len(lgd)):
        lgd[point] = linked_lgd(score(cut, slope, scale[point], shared[point]), shift)
    return float(states.exposure[row])


@summing_kernel
def add_series(
    units: Units,
    states: States,
    counts: Floats,
    orders: Ints,
    reach: float,
    conditions: Conditions,
    by_row: bool,
    scratch: Scratch,
    out: Floats,
    log_of_no_loss: Floats,
) -> None:
    """Add each unit's series of K'(t) = E[X exp(t X)] / E[exp(t X)] to `out`, `counts` times.

    X is its loss times `reach`, and the series has `orders` powers. `out` has a series for each
    unit, or a single one for their sum. If `by_row`, it has one for each row instead, whose own
    loss replaces the first X. Unless it is empty, `log_of_no_loss` gets log P(X = 0) likewise.
    """
    chances, by_state, series, planes, loses = scratch
    mixed, quotient, own, spare = series[0], series[1], series[2], series[3]
    no_loss, running = planes[0], planes[1]
    size = len(conditions.scale)
    for point in range(size):
        running[point] = 1.0
    for unit in range(len(counts)):
        order = orders[unit]
        first, last = units.starts[unit], units.starts[unit + 1]
        fill_state_chances(states, unit, conditions, chances)
        points = 1
        for row in range(first, last):
            points = size if states.lgd_shift[row] else points
        lgd = planes[2, :points]

        # Each state's E[exp(t X)] is the product over the loans, and those are mixed.
        for state in range(len(loses)):
            loses[state] = False
        for row in range(first, last):
            most = reach * _fill_lgd(units, states, unit, row, conditions, lgd)
            shapes = units.rows.a[row] + units.rows.b[row]
            for state in range(len(loses)):
                fixed = reach * states.amounts[row, state]
                at_risk = most * states.at_risk[row, state]
                if fixed or at_risk:
                    target = own if loses[state] else by_state[state]
                    _fill_loan(fixed, at_risk, shapes, lgd, order + 1, target, spare)
                    if loses[state]:
                        _multiply(by_state[state], own, order + 1, points)
                    loses[state] = True
        for power in range(order + 1):
            for point in range(size):
                mixed[power, point] = 0.0
        for state in range(len(loses)):
            if loses[state]:
                _mix(by_state[state], chances[state], order + 1, points, mixed)

        is_split = by_row and last > first + 1
        for row in range(first, last if is_split else first + 1):
            if is_split:
                for power in range(order):
                    for point in range(size):
                        quotient[power, point] = 0.0
                most = reach * _fill_lgd(units, states, unit, row, conditions, lgd)
                shapes = units.rows.a[row] + units.rows.b[row]
                for state in range(len(loses)):
                    fixed = reach * states.amounts[row, state]
                    at_risk = most * states.at_risk[row, state]
                    if fixed or at_risk:
                        # In the state's product, this loan's factor gives way to its derivative.
                        _fill_loan(fixed, at_risk, shapes, lgd, order + 1, own, spare)
                        _differentiate(own, order, points, spare)
                        _divide(spare, own, order, points)
                        _multiply(spare, by_state[state], order, points)
                        _mix(spare, chances[state], order, points, quotient)
            else:
                _differentiate(mixed, order, size, quotient)
            _divide(quotient, mixed, order, size)
            total = out[min(row if by_row else unit, len(out) - 1)]
            count = counts[unit]
            for power in range(order):
                for point in range(size):
                    total[power, point] += count * quotient[power, point]

        if len(log_of_no_loss):
            # The first power of the mixture holds the chance of the states with a loss.
            logs = log_of_no_loss[min(unit, len(log_of_no_loss) - 1)]
            for point in range(size):
                no_loss[point] = max(1 - mixed[0, point], _LEAST_CHANCE)
            if counts[unit] == 1 and len(log_of_no_loss) == 1:
                for point in range(size):
                    running[point] *= no_loss[point]
            else:
                for point in range(size):
                    logs[point] += counts[unit] * math.log(no_loss[point])
            if len(log_of_no_loss) == 1 and (len(counts) - 1 - unit) % _FACTORS_A_LOGARITHM == 0:
                for point in range(size):
                    logs[point] += math.log(running[point])
                    running[point] = 1.0
