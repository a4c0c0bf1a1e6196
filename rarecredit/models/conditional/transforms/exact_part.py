"""The transform of obligors of any size, as a product at each frequency.

With p_kj the chance of obligor k's state j given the factors, c its loss there, and
d_kj = E[exp(-s c)] - 1:

    E[exp(-s L)]      = product over k of (1 + sum over j of p_kj d_kj)
    E[L_k exp(-s L)]  = that product, with k's factor replaced by the sum of p_kj E[c exp(-s c)]
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.conditional.transforms.exact_kernels import (
    fill_quotients,
    multiply_factors,
)
from rarecredit.models.conditional.transforms.obligors import Obligors, by_group, state_chances
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.severity_transform import (
    COMPLEX_STEP,
    EXTRA,
    severity_transforms,
    severity_work,
)
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import Amounts

_SURELY = 1 - 1e-13  # in place of a chance of 1, whose factor could be 0 and so not be divided out
_BLOCK_CELLS = 2**16  # chances or quotients that are held at once, so that they stay in cache
_MOST_VALUES = 2**19  # transforms of states' losses that are held at once
_FEWEST_ROWS = 32  # in a matrix product, which otherwise waits for memory


class StateValues(NamedTuple):
    """With c a unit's loss in a state: E[exp(-s c)] - 1 by unit, and E[c_row exp(-s c)] by row."""

    less_one: Complexes
    weighted: Complexes


@dataclass(frozen=True)
class ExactPart:
    """A `TransformPart` of obligors whose LGDs are not linked."""

    groups: Ints
    rows: slice
    obligors: Obligors
    moved: Obligors | None
    # The states' transforms at the last frequencies, which cost as much as some hundred points.
    _kept: dict[bytes, Complexes] = field(default_factory=dict, init=False)

    @cached_property
    def _states_with_a_loss(self) -> tuple[int, int]:
        """Summed over the rows: those with a fixed amount, and those with a severity at risk."""
        states = self.obligors.states
        return int(np.count_nonzero(states.amounts)), int(np.count_nonzero(states.at_risk))

    def work(self, s: Complexes, points: int) -> Work:
        obligors = self.obligors
        fixed, at_risk = self._states_with_a_loss
        severities = at_risk / obligors.row_count * severity_work(obligors.units.rows, s)
        cuts = obligors.states.cuts.size
        mixed = (fixed + at_risk) * len(obligors) / obligors.row_count
        a_cell = Work(products=mixed, powers=float(np.log2(obligors.counts).sum()))
        a_point = (len(s) + EXTRA) * a_cell + Work(pds=cuts)
        return points * a_point + severities + Work(exponentials=len(s) * fixed, calls=1)

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        conditions = by_group(conditions)
        planes = np.zeros((2, len(s) + EXTRA, len(conditions.scale)))
        planes[0] = 1
        scratch = np.empty((6, len(conditions.scale)))
        kept = self._kept_transforms(s)
        for first, last in self._spans(conditions, s):
            block = self.obligors.span(first, last)
            less_one = kept[first:last] if len(kept) else _less_one(block, s)
            chances = divisible_chances(block, conditions)
            counts = block.counts if block.counts.max() > 1 else None
            multiply_factors(chances, less_one, counts, scratch, planes)
        return np.asarray(planes[0] + 1j * planes[1])

    def _kept_transforms(self, s: Complexes) -> Complexes:
        """Empty if they are too many to hold."""
        obligors = self.obligors
        if obligors.states.losses.size * len(s) > _MOST_VALUES:
            return np.empty(0, dtype=complex)
        if (kept := self._kept.get(key := s.tobytes())) is None:
            self._kept.clear()
            self._kept[key] = kept = _less_one(obligors, s)
        return kept

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        conditions = by_group(conditions)
        starts = self.obligors.units.starts
        weights = np.ascontiguousarray(weights)
        found = np.zeros((starts[-1], functionals.columns(weights.shape[2])))
        for first, last in self._spans(conditions, s):
            block = self.obligors.span(first, last)
            moved = self.moved.span(first, last) if self.moved else None
            rows = starts[first:last] if moved else slice(starts[first], starts[last])
            found[rows] = functionals.applied(self._against(block, moved, conditions, s, weights))
        return found

    @staticmethod
    def _against(
        obligors: Obligors,
        moved: Obligors | None,
        conditions: Conditions,
        s: Complexes,
        weights: Complexes,
    ) -> Complexes:
        """(entries, rows, variants): the weighted sum over the points of each row's quotient.

        With `moved`, a unit takes the place of its rows, and the change of its factor is divided.
        """
        chances = divisible_chances(obligors, conditions)
        less_one, numerators = _by_state(obligors, s, by_row=not moved)
        own_chances = chances
        unit_of = obligors.unit_of_row
        if moved:
            own_chances = divisible_chances(moved, conditions) - chances
            numerators = less_one
            unit_of = np.arange(len(obligors))
        entries, points, variants = weights.shape
        sums = np.empty((entries, 2 * len(unit_of), 2 * variants))
        step = max(_BLOCK_CELLS // (points * len(unit_of)), 1)
        scratch = np.empty((2, points))
        out = np.empty((step, len(unit_of), 2, points))
        for first in range(0, entries, step):
            some = slice(first, first + step)
            block = out[: entries - first]
            fill_quotients(
                chances, less_one, unit_of, own_chances, numerators, first, scratch, block
            )
            np.matmul(
                block.reshape(len(block), -1, points), weights[some].view(float), out=sums[some]
            )
        of_parts = sums.view(complex)
        return np.asarray(of_parts[:, ::2] + 1j * of_parts[:, 1::2])

    def _spans(self, conditions: Conditions, s: Complexes) -> Iterator[tuple[int, int]]:
        obligors = self.obligors
        points = len(conditions.scale)
        values = len(s) * obligors.states.amounts.shape[1]
        size = max(min(max(_BLOCK_CELLS // points, _FEWEST_ROWS), _MOST_VALUES // values), 1)
        for first in range(0, len(obligors), size):
            yield first, min(first + size, len(obligors))


def divisible_chances(obligors: Obligors, conditions: Conditions) -> Floats:
    """The `state_chances`, with which no obligor's factor is 0."""
    return state_chances(obligors, conditions) * _SURELY


def _less_one(obligors: Obligors, s: Complexes) -> Complexes:
    return _by_state(obligors, s, by_row=False).less_one


def _by_state(obligors: Obligors, s: Complexes, *, by_row: bool) -> StateValues:
    """As (units or rows, entries, states)."""
    found = fixed_values(obligors, s, by_row)
    for state in np.flatnonzero(obligors.states.at_risk.any(axis=0)).tolist():
        _add_severities(obligors, state, s, StateValues(*(each[..., state] for each in found)))
    return found


def fixed_values(obligors: Obligors, s: Complexes, by_row: bool) -> StateValues:
    """As `_by_state`, without the severities."""
    losses = obligors.states.losses
    less_one = np.zeros((len(losses), len(s) + EXTRA, losses.shape[1]), dtype=complex)
    unit, state = np.nonzero(losses)
    amounts = losses[unit, state, None]
    less_one[unit, :-EXTRA, state] = np.expm1(-amounts * s)
    less_one[unit, -2, state] = -1j * COMPLEX_STEP * amounts[:, 0]
    less_one[:, -1] -= losses != obligors.usual[:, None]
    rows = obligors.unit_of_row[: obligors.row_count * by_row]
    return StateValues(less_one, obligors.states.amounts[: len(rows), None] * (1 + less_one[rows]))


def _add_severities(obligors: Obligors, state: int, s: Complexes, values: StateValues) -> None:
    """To one state's values, which are those of its fixed amounts."""
    share = obligors.states.at_risk[:, state]
    mean, most, a, b = obligors.units.rows
    scaled = obligors.units._replace(rows=Amounts(mean * share, most * share, a, b))
    less_one, weighted = severity_transforms(scaled, s, len(values.weighted) > 0)
    if obligors.states.losses[:, state].any() or obligors.usual.any():
        unit = obligors.unit_of_row[: len(weighted)]
        weighted *= 1 + values.less_one[unit]
        weighted += values.weighted * less_one[unit]
        less_one *= 1 + values.less_one
    values.less_one[...] += less_one
    values.weighted[...] += weighted
