"""The product of `exact_part`, for obligors whose LGDs follow the factors.

Each point then has its own severities. Their transforms at all points and frequencies come from one
matrix product a loan (`numerics/beta_family.py`). Arrays here end in the axes (points, entries).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Complexes, Floats
from rarecredit.costs import Work
from rarecredit.models.conditional.states import States
from rarecredit.models.conditional.transforms.exact_part import (
    ExactPart,
    StateValues,
    divisible_chances,
    fixed_values,
)
from rarecredit.models.conditional.transforms.obligors import Obligors, by_group, fill_lgd
from rarecredit.models.conditional.transforms.severity_transform import (
    COMPLEX_STEP,
    EXTRA,
    Units,
    severity_transforms,
    severity_work,
)
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import Amounts
from rarecredit.numerics.beta import chebyshev_terms
from rarecredit.numerics.beta_family import BetaFamily
from rarecredit.numerics.jit import lean_kernel

_EXPANDED_UP_TO = 256.0  # |s| c, at which the matrix product costs as much as an exponential
_ROWS_A_CALL = 10  # whose steps in Python take as long as one call of a part


@dataclass(frozen=True)
class LinkedPart(ExactPart):
    """It takes one unit at a time, whose arrays stay in cache."""

    def work(self, s: Complexes, points: int) -> Work:
        obligors = self.obligors
        rows = obligors.row_count
        states = obligors.states
        tops = np.where(states.lgd_shift, states.exposure, obligors.units.rows.most)
        is_expanded = _is_expanded(tops, s)
        terms = sum(map(chebyshev_terms, (tops[is_expanded] * abs(s[-1])).tolist()))
        fixed, _ = self._states_with_a_loss
        a_cell = Work(linked_cells=rows, multiply_adds=terms + fixed)
        a_point = (len(s) + EXTRA) * a_cell + Work(pds=states.cuts.size + 2 * rows)
        a_point += severity_work(obligors.units.rows.take(np.flatnonzero(~is_expanded)), s)
        return points * a_point + Work(exponentials=len(s) * fixed, calls=1 + rows / _ROWS_A_CALL)

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        conditions = by_group(conditions)
        product = np.ones((len(conditions.scale), len(s) + EXTRA), dtype=complex)
        for first, last in self._spans(conditions, s):
            block = self.obligors.span(first, last)
            units = _unit_values(block, conditions, s, by_row=False)
            for count, (less_one, _) in zip(block.counts, units, strict=True):
                product *= 1 + less_one if count == 1 else np.exp(count * special.log1p(less_one))
        return np.ascontiguousarray(product.T)

    @staticmethod
    def _against(
        obligors: Obligors,
        moved: Obligors | None,
        conditions: Conditions,
        s: Complexes,
        weights: Complexes,
    ) -> Complexes:
        after = _unit_values(moved, conditions, s, by_row=False) if moved else None
        sums = []
        for less_one, numerators in _unit_values(obligors, conditions, s, by_row=not moved):
            if after:
                numerators = (next(after).less_one - less_one)[None]
            numerators /= 1 + less_one
            sums.append(np.ascontiguousarray(numerators.transpose(2, 0, 1)) @ weights)
        return np.hstack(sums)


class _Severity(NamedTuple):
    """`top` times a beta variable with the mean `lgd` at each point; or fixed, if `shapes` is 0."""

    top: float
    lgd: Floats
    shapes: float

    def values(self, s: Complexes, *, by_row: bool) -> StateValues:
        """As for a unit of this one row."""
        top, lgd, shapes = self
        mean = top * lgd
        if top and not _is_expanded(top, s):
            most = np.full(len(lgd), top) if shapes else mean
            amounts = Amounts(mean, most, shapes * lgd, shapes * (1 - lgd))
            each = np.arange(len(lgd) + 1)
            less_one, weighted = severity_transforms(Units(each[1:], each, amounts), s, by_row)
            return StateValues(less_one, weighted.reshape(-1, *less_one.shape))
        family = BetaFamily(lgd, shapes, np.concatenate([top * s, np.zeros(EXTRA)]))
        less_one = family.less_one()
        less_one[:, -2] = -1j * COMPLEX_STEP * mean
        less_one[:, -1] = -1.0 if top else 0.0
        if not by_row:
            return StateValues(less_one, less_one[None][:0])
        weighted = family.weighted(top)
        weighted[:, -1] = 0.0
        return StateValues(less_one, weighted[None])


def _is_expanded(tops: Floats | float, s: Complexes) -> np.ndarray:
    """Under a negative damping, an expansion would lose the digits of a small LGD."""
    return np.asarray((tops * abs(s[-1]) <= _EXPANDED_UP_TO) & (s[0].real >= 0))


@lean_kernel
def _fill_lgds(
    units: Units, states: States, conditions: Conditions, tops: Floats, lgds: Floats
) -> None:
    for unit in range(len(units.owner)):
        for row in range(units.starts[unit], units.starts[unit + 1]):
            tops[row] = fill_lgd(units, states, unit, row, conditions, lgds[row])


def _unit_values(
    obligors: Obligors, conditions: Conditions, s: Complexes, *, by_row: bool
) -> Iterator[StateValues]:
    """Each unit's values, mixed over its states."""
    units = obligors.units
    at_risk = obligors.states.at_risk
    tops = np.empty(obligors.row_count)
    lgds = np.empty((obligors.row_count, len(conditions.scale)))
    _fill_lgds(units, obligors.states, conditions, tops, lgds)
    shapes = units.rows.a + units.rows.b
    chances = divisible_chances(obligors, conditions)
    fixed = fixed_values(obligors, s, by_row)
    has_fixed = np.asarray(fixed.less_one.any(axis=(1, 2)))
    risky_states = np.flatnonzero(at_risk.any(axis=0)).tolist()

    for unit, (first, last) in enumerate(pairwise(units.starts.tolist())):
        own = StateValues(fixed.less_one[unit], fixed.weighted[first:last])
        terms = []
        for state in risky_states:
            loans = (
                _Severity(tops[row] * at_risk[row, state], lgds[row], shapes[row])
                for row in range(first, last)
            )
            added = _of_sum(loan.values(s, by_row=by_row) for loan in loans)
            if has_fixed[unit]:
                _add_fixed_amounts(added, *(each[..., None, :, state] for each in own))
            for each in added:
                each.view(float)[...] *= chances[unit, state, :, None]
            terms.append(added)
        if has_fixed[unit] or not terms:
            terms.append(StateValues(*(_mixed(chances[unit], each) for each in own)))
        yield StateValues(*(reduce(np.add, each) for each in zip(*terms, strict=True)))


def _of_sum(loans: Iterator[StateValues]) -> StateValues:
    """The values of independent loans together. Each one's `weighted` gains the others' factors."""
    total, first = next(loans)
    weighted = [first]
    later = []
    for less_one, own in loans:
        before = 1 + total
        total += less_one * before
        if len(own):
            weighted.append(own * before)
            later.append(1 + less_one)
    after: Complexes | float = 1.0
    for own, factor in zip(weighted[-2::-1], later[::-1], strict=True):
        after = after * factor
        own *= after
    return StateValues(total, np.concatenate(weighted) if later else first)


def _add_fixed_amounts(severities: StateValues, less_one: Complexes, weighted: Complexes) -> None:
    """Turn the severities' values into what they add to those of a state's fixed amounts."""
    if len(weighted):
        severities.weighted[...] *= 1 + less_one
        severities.weighted[...] += weighted * severities.less_one
    severities.less_one[...] *= 1 + less_one


def _mixed(chances: Floats, values: Complexes) -> Complexes:
    """From (states, points) and (..., entries, states)."""
    by_state = np.ascontiguousarray(values.swapaxes(-1, -2))
    return np.asarray((chances.T @ by_state.view(float)).view(complex))
