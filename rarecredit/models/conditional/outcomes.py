"""Every way in which a few obligors with known losses can end, and its chance given the factors.

A *unit* is an obligor, or some equal ones that can only default or survive. An *outcome* says how
many of each unit's members end in each state. Given the factors its chance is a product over the
units, as a transform is, so the same integrals serve both: the outcomes' numbers take the place of
the frequencies.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.conditional.states import NEVER
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.factors import Conditions


@dataclass(frozen=True)
class _Unit:
    """`ways` is (ways, states): how many members end in each state. `losses` is by way.

    An outcome's number, divided by the `stride`, has the unit's way as its last digit.
    """

    obligor: int
    ways: Floats
    losses: Floats
    stride: int

    def way_in(self, outcomes: Ints) -> Ints:
        return np.asarray(outcomes // self.stride % len(self.ways))

    def chances(self, of_states: Floats) -> Floats:
        """The multinomial law, from (points, states) to (ways, points)."""
        orders = special.gammaln(self.ways[0].sum() + 1) - special.gammaln(self.ways + 1).sum(1)
        logs = orders[:, None] + self.ways @ np.log(np.maximum(of_states, 1e-300)).T
        return np.asarray(np.exp(logs))


class Outcomes:
    """Those of a loss whose amounts are all known."""

    def __init__(self, loss: ThresholdLoss) -> None:
        self._loss = loss
        self._states = loss.states.losses.shape[1]
        book = loss.book
        classes = loss.classes
        if self._states == 2:
            self._first = classes.first
            self._members = classes.count
            self._unit_of = loss.obligor_kinds
        else:
            self._first = np.arange(len(book))
            self._members = book.size
            self._unit_of = np.arange(len(book))

    @property
    def log_count(self) -> float:
        """Infinite for a pool with several states, whose ways are not listed."""
        if self._states == 2:
            return float(np.log(self._members + 1).sum())
        return math.inf if self._members.max() > 1 else float(np.log(self._reachable.sum(1)).sum())

    @cached_property
    def _reachable(self) -> np.ndarray:
        """(obligors, states)."""
        cuts = self._loss.states.cuts
        return np.asarray(np.diff(cuts, prepend=-np.inf, append=NEVER) > 0)

    @cached_property
    def _units(self) -> list[_Unit]:
        units = []
        stride = 1
        for obligor, members in zip(self._first.tolist(), self._members, strict=True):
            defaults = np.arange(members + 1)
            ways = np.column_stack([defaults, members - defaults])
            if self._states > 2:
                ways = np.eye(self._states)[self._reachable[obligor]]
            losses = ways @ self._loss.states.losses[obligor]
            losses += ways[:, 0] * self._loss.book.loss[obligor]
            units.append(_Unit(obligor, ways, losses, stride))
            stride *= len(ways)
        return units

    @cached_property
    def losses(self) -> Floats:
        """By outcome."""
        sums = np.zeros(1)
        for unit in self._units:
            sums = np.add.outer(unit.losses, sums).ravel()
        return sums

    def parts(self, *, by_group: bool) -> tuple[list["OutcomesPart"], sparse.csr_array]:
        """As `transform_parts`. A row is the number of a unit's members in one state."""
        loss = self._loss
        book = self._loss.book
        states = self._states
        groups = loss.group[self._first] * by_group
        order = np.argsort(groups, kind="stable")
        parts = []
        start = 0
        for group in np.unique(groups).tolist():
            units = [self._units[index] for index in np.flatnonzero(groups == group)]
            rows = slice(start, start + states * len(units))
            start = rows.stop
            own = np.unique(loss.group[[unit.obligor for unit in units]])
            parts.append(OutcomesPart(loss, own, rows, units))
        unit = self._unit_of[book.owner]
        amounts = loss.states.amounts.copy()
        amounts[:, 0] += book.severities.loans.mean
        amounts *= (book.size[book.owner] / self._members[unit])[:, None]
        columns = states * np.argsort(order)[unit, None] + np.arange(states)
        places = np.repeat(np.arange(len(unit)), states), columns.ravel()
        return parts, sparse.csr_array((amounts.ravel(), places), (len(unit), start))


@dataclass(frozen=True)
class OutcomesPart:
    """The extra entries are those of a transform: the whole mass, and that at a loss of 0.

    `moved` is as for a `LadderPart`.
    """

    loss: ThresholdLoss
    groups: Ints
    rows: slice
    units: list[_Unit]
    moved: ThresholdLoss | None = None

    def work(self, s: Complexes, points: int) -> Work:
        ways = sum(len(unit.ways) for unit in self.units)
        a_point = Work(table_cells=len(s) * (1 + len(self.units) / 4), exponentials=ways)
        return points * a_point + Work(calls=len(self.units))

    def _state_chances(self, loss: ThresholdLoss, conditions: Conditions) -> Floats:
        """(points, units, states)."""
        scale = conditions.scale
        common = np.zeros((len(scale), self.groups[-1] + 1))
        common[:, self.groups] = conditions.common
        obligors = np.array([unit.obligor for unit in self.units])
        return loss.chances(loss.scores(Conditions(scale, common), obligors))

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        outcomes = s.real.astype(np.int64)
        of_states = self._state_chances(self.loss, conditions)
        product = np.ones((len(s) + EXTRA, len(of_states)))
        for index, unit in enumerate(self.units):
            chances = unit.chances(of_states[:, index])
            product[:-EXTRA] *= chances[unit.way_in(outcomes)]
            product[-1] *= chances[unit.losses == 0].sum(axis=0)
        return product.astype(complex)

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        outcomes = s.real.astype(np.int64)
        members = np.hstack([unit.ways[unit.way_in(outcomes)] for unit in self.units])
        members = np.pad(members, ((0, EXTRA), (0, 0)))
        if not self.moved:
            return functionals.applied(members[..., None] * weights.sum(axis=1)[:, None])
        # An outcome's chance grows by the relative change of each member's chance of its state.
        chances = self._state_chances(self.loss, conditions)
        growth = self._state_chances(self.moved, conditions) - chances
        growth /= np.where(chances > 0, chances, np.inf)
        by_state = members[..., None] * (growth.reshape(len(growth), -1).T @ weights)
        found = functionals.applied(by_state).reshape(*chances.shape[1:], -1)
        sizes = np.array([unit.ways[0].sum() for unit in self.units])
        found[:, 0] = found.sum(axis=1) / sizes[:, None]
        found[:, 1:] = 0
        return found.reshape(members.shape[1], -1)
