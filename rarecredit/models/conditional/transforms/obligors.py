"""The distinct obligors of a threshold model, as the kernels of its transform read them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.book import Book
from rarecredit.models.conditional.score import score
from rarecredit.models.conditional.states import NEVER, States, linked_lgd
from rarecredit.models.conditional.transforms.severity_transform import Units
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import lean_kernel, subroutine
from rarecredit.numerics.links import apply_link
from rarecredit.numerics.runs import joined_runs


@dataclass(frozen=True)
class Obligors:
    """Each of the `units` stands for `counts` equal obligors, none of which loses over `most`.

    `states` is by unit and by row. `usual` is each unit's loss in its usual state.
    """

    units: Units
    states: States
    counts: Floats
    most: Floats
    usual: Floats

    @classmethod
    def of(
        cls,
        book: Book,
        states: States,
        usual: Floats,
        owners: Ints,
        unit_of: Ints,
        *,
        merge_fixed: bool,
    ) -> tuple["Obligors", sparse.csr_array]:
        """As `Units.of`, with the sure defaults last."""
        units, shares, loans = Units.of(book, owners, unit_of, merge_fixed=merge_fixed)
        sure = len(units.owner) - len(owners)

        def by_unit(values: np.ndarray, if_sure: float) -> np.ndarray:
            return np.concatenate([values[owners], np.full((sure, *values.shape[1:]), if_sure)])

        own_states = States(
            cuts=by_unit(states.cuts, NEVER),
            slope=by_unit(states.slope, 0),
            group=by_unit(states.group, 0),
            amounts=states.amounts[loans],
            losses=by_unit(states.losses, 0),
            lgd_shift=states.lgd_shift[loans],
            exposure=states.exposure[loans],
            link=states.link,
            at_risk=states.at_risk[loans],
        )
        counts = np.append(np.bincount(unit_of, book.size, len(owners)).astype(float), [1.0] * sure)
        most = np.append(book.severities.most[owners], units.rows.most[len(loans) - sure :])
        return cls(units, own_states, counts, most, by_unit(usual, 0)), shares

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def row_count(self) -> int:
        return int(self.units.starts[-1])

    @cached_property
    def unit_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.units.starts))

    @cached_property
    def is_linked(self) -> bool:
        return bool(self.states.lgd_shift.any())

    @cached_property
    def is_usual(self) -> np.ndarray:
        """(units, states): whether it surely has its usual loss there."""
        states = self.states
        has_severity = (self.units.rows.mean > 0) | (states.lgd_shift != 0)
        at_risk = states.at_risk * has_severity[:, None]
        if self.row_count > len(self):
            at_risk = np.add.reduceat(at_risk, self.units.starts[:-1])
        return np.ascontiguousarray((at_risk == 0) & (states.losses == self.usual[:, None]))

    def span(self, start: int, stop: int) -> "Obligors":
        """A run of the units, which shares their memory."""
        some = slice(start, stop)
        rows = slice(self.units.starts[start], self.units.starts[stop])
        units = self.units.part(start, stop)
        states = self.states.take(some, rows)
        return Obligors(units, states, self.counts[some], self.most[some], self.usual[some])

    def take(self, chosen: Ints) -> tuple["Obligors", Ints]:
        """Some of the units, in this order; and where their rows were."""
        owner, starts, amounts = self.units
        first, rows = joined_runs(starts[chosen], np.diff(starts)[chosen])
        units = Units(owner[chosen], first, amounts.take(rows))
        states = self.states.take(chosen, rows)
        by_unit = self.counts[chosen], self.most[chosen], self.usual[chosen]
        return Obligors(units, states, *by_unit), rows


def by_group(conditions: Conditions) -> Conditions:
    """With `common` as (groups, points), which is how the kernels read it."""
    return Conditions(
        np.ascontiguousarray(conditions.scale), np.ascontiguousarray(conditions.common.T)
    )


@subroutine
def fill_state_chances(states: States, unit: int, conditions: Conditions, out: Floats) -> None:
    """(states, points): one unit's chance of each. The conditions are `by_group`."""
    scale, common = conditions
    shared = common[min(states.group[unit], len(common) - 1)]
    slope = states.slope[unit]
    below = out[-1]  # the chance of the states so far, until the rest takes its place
    for point in range(len(below)):
        below[point] = 0.0
    reached = -NEVER
    for state in range(len(out) - 1):
        cut = states.cuts[unit, state]
        own = out[state]
        if cut <= reached or cut >= NEVER:
            for point in range(len(own)):
                own[point] = 1.0 if cut > reached else 0.0
        else:
            for point in range(len(own)):
                own[point] = score(cut, slope, scale[point], shared[point])
            apply_link(states.link, own)
        reached = cut
        for point in range(len(own)):
            own[point] = max(own[point] - below[point], 0.0)
            below[point] += own[point]
    for point in range(len(below)):
        below[point] = max(1 - below[point], 0.0)


@subroutine
def fill_lgd(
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
    cut = states.cuts[unit, 0]
    slope = states.slope[unit]
    for point in range(len(lgd)):
        lgd[point] = linked_lgd(score(cut, slope, scale[point], shared[point]), shift)
    return float(states.exposure[row])


@lean_kernel
def _fill_all_chances(states: States, conditions: Conditions, chances: Floats) -> None:
    for unit in range(len(chances)):
        fill_state_chances(states, unit, conditions, chances[unit])


def state_chances(obligors: Obligors, conditions: Conditions) -> Floats:
    """(units, states, points). The conditions are `by_group`."""
    states = obligors.states
    chances = np.empty((len(obligors), states.amounts.shape[1], len(conditions.scale)))
    _fill_all_chances(states, conditions, chances)
    return chances
