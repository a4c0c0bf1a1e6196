"""The Laplace transform of a loss from several states, given the factors.

An obligor's factor is 1 plus the sum over its states of their chance times d(s), the transform of
that state's loss less 1. That is a matrix product, but for the default of a loan whose LGD is
linked.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.book import Book
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.conditional.states import NEVER, States, fill_chances, linked_lgd, set_lgd
from rarecredit.models.conditional.transforms.obligors_part import (
    REPEATED_UP_TO,
    SURELY,
    ObligorsPart,
    part_spans,
)
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.conditional.transforms.severity_transform import (
    COMPLEX_STEP,
    EXTRA,
    Units,
    severity_transforms,
)
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import Amounts
from rarecredit.numerics.jit import kernel, summing_kernel

_BLOCK_CELLS = 2**15  # complex numbers that are held at once, so that they stay in cache
_FEWEST_FREQUENCIES = 16  # at once, since each run finds the chances again


@kernel
def _chances(states: States, conditions: Conditions) -> Floats:
    """(units, points, states). `conditions.common` is (groups, points), or has one row for all."""
    scale, common = conditions
    found = np.empty((len(states.cuts), len(scale), states.losses.shape[1]))
    for k in range(len(found)):
        shared = common[min(states.group[k], len(common) - 1)]
        cuts = states.cuts[k]
        slope = states.slope[k]
        for point in range(len(scale)):
            fill_chances(states.link, cuts, slope, scale[point], shared[point], found[k, point])
    return found * SURELY


@kernel
def _link(states: States, unit: Ints, conditions: Conditions, amounts: Amounts) -> None:
    """`amounts` holds the rows once for each point."""
    scale, common = conditions
    for row, k in enumerate(unit):
        shared = common[min(states.group[k], len(common) - 1)]
        for point in range(len(scale) if states.lgd_shift[row] else 0):
            default_score = score(states.cuts[k, 0], states.slope[k], scale[point], shared[point])
            lgd = linked_lgd(default_score, states.lgd_shift[row])
            set_lgd(amounts, point * len(unit) + row, states.exposure[row], lgd)


@summing_kernel
def _multiply(less_one: Complexes, counts: Floats, running: Floats) -> None:
    """The rows of `running` are a product's real and imaginary parts, the times that it has crossed
    the negative axis, and the two parts of the logarithm of any high powers."""
    real, imag, turns, modulus, angle = running[0], running[1], running[2], running[3], running[4]
    for k in range(len(counts)):
        d = less_one[k]
        for cell in range(len(d) if counts[k] > REPEATED_UP_TO else 0):
            x, y = d[cell].real, d[cell].imag
            modulus[cell] += counts[k] * math.log1p(max(x * (2 + x) + y * y, -1 + 1e-16)) / 2
            angle[cell] += counts[k] * math.atan2(y, 1 + x)
        for _ in range(int(counts[k]) if counts[k] <= REPEATED_UP_TO else 0):
            for cell in range(len(d)):
                x = 1 + d[cell].real
                y = d[cell].imag
                before = imag[cell]
                x, y = real[cell] * x - before * y, real[cell] * y + before * x
                turns[cell] += ((y < 0) * 1.0 - (before < 0) * 1.0) if x < 0 else 0.0
                real[cell], imag[cell] = x, y


def _mixed(chances: Floats, values: Complexes) -> Complexes:
    """(k, points, states) times (k, states, frequencies), in real arithmetic."""
    return np.asarray(chances @ values.view(float)).view(complex)


@dataclass(frozen=True)
class _Block:
    """Some units at some points. Arrays are (units or rows, points, frequencies + EXTRA)."""

    states: States
    units: Units
    conditions: Conditions
    s: Complexes

    @property
    def unit(self) -> Ints:
        return np.repeat(np.arange(len(self.units.owner)), np.diff(self.units.starts))

    def factors(self, by_row: bool) -> tuple[Complexes, Complexes]:
        """Each unit's factor less 1; and if asked, E[c_row exp(-s c)], with c the unit's loss."""
        chances = _chances(self.states, self.conditions)
        losses = self.states.losses[..., None]
        fixed = np.concatenate(
            [np.expm1(-losses * self.s), -1j * COMPLEX_STEP * losses, -1.0 * (losses > 0)], axis=2
        )
        severity, weighted = self._severities(by_row)
        in_default = chances[..., :1] * (1 + fixed[:, :1])
        less_one = _mixed(chances, fixed)
        less_one += in_default * severity
        if not by_row:
            return less_one, weighted
        unit = self.unit
        amounts = self.states.amounts[..., None]
        weighted = in_default[unit] * (weighted + amounts[:, :1] * severity[unit])
        return less_one, weighted + _mixed(chances[unit], amounts * (1 + fixed[unit]))

    def _severities(self, by_row: bool) -> tuple[Complexes, Complexes]:
        owner, starts, rows = self.units
        points = len(self.conditions.scale) if self.states.lgd_shift.any() else 1
        amounts = Amounts(*(np.tile(column, points) for column in rows))
        if self.states.lgd_shift.any():
            _link(self.states, self.unit, self.conditions, amounts)
        repeated = np.append(0, np.cumsum(np.tile(np.diff(starts), points)))
        found = severity_transforms(Units(owner, repeated, amounts), self.s, by_row)
        first, second = (f.reshape(points, -1, len(self.s) + EXTRA).swapaxes(0, 1) for f in found)
        return first, second


@dataclass(frozen=True)
class _StatePart(ObligorsPart):
    states: States

    def _work(self, s: Complexes, size: int, points: int) -> Work:
        obligors = len(self.counts)
        states = self.states.losses.shape[1]
        is_pool = self.counts > REPEATED_UP_TO
        a_cell = Work(
            ladder_cells=obligors + self.counts[~is_pool].sum() / 6,
            powers=is_pool.sum(),
        )
        a_point = (size + EXTRA) * a_cell + Work(pds=2 * obligors * states)
        severities = self.units.work(s, size)
        if self.states.lgd_shift.any():
            severities = points * (severities + Work(severities=10 * len(self.units.rows.a)))
        return points * a_point + severities + Work(exponentials=size * obligors * states)

    def _product(self, conditions: Conditions, s: Complexes, logs: int) -> Complexes:
        found = np.empty((len(s) + EXTRA, len(conditions.scale)), dtype=complex)
        for rows, some in _frequency_runs(s, len(conditions.scale), len(found)):
            own_logs = len(some) if logs else 0
            found[rows] = self._run_product(conditions, some, own_logs)[: rows.stop - rows.start]
        return found

    def _run_product(self, conditions: Conditions, s: Complexes, logs: int) -> Complexes:
        shape = len(conditions.scale), len(s) + EXTRA
        running = np.zeros((5, math.prod(shape)))
        running[0] = 1
        for span, block in self._blocks(conditions, s):
            less_one = np.ascontiguousarray(block.factors(False)[0])
            _multiply(less_one.reshape(len(less_one), -1), self.counts[span], running)
        real, imag, turns, modulus, angle = running.reshape(5, *shape)
        product = real + 1j * (imag + 0.0)
        logarithms = np.log(product[:, :logs] + 1e-300) + 2j * np.pi * turns[:, :logs]
        if (self.counts > REPEATED_UP_TO).any():
            powers = modulus + 1j * angle
            logarithms += powers[:, :logs]
            product[:, logs:] *= np.exp(powers[:, logs:])
        product[:, :logs] = logarithms
        return np.asarray(product.T)

    def _against(self, conditions: Conditions, s: Complexes, planes: Floats) -> Floats:
        starts = self.units.starts
        found = np.empty((len(planes), starts[-1], planes.shape[2]))
        for rows, some in _frequency_runs(s, len(conditions.scale), len(planes)):
            for span, block in self._blocks(conditions, some):
                less_one, weighted = block.factors(True)
                weighted /= 1 + less_one[block.unit]
                quotients = weighted.transpose(2, 0, 1)[: rows.stop - rows.start]
                both = np.concatenate([quotients.real, quotients.imag], axis=2)
                found[rows, starts[span.start] : starts[span.stop]] = both @ planes[rows]
        return found

    def _blocks(self, conditions: Conditions, s: Complexes) -> Iterator[tuple[slice, _Block]]:
        size = max(_BLOCK_CELLS // (len(conditions.scale) * len(s)), 1)
        count = len(self.counts)
        for first in range(0, count, size):
            span = slice(first, min(first + size, count))
            units = self.units.part(span.start, span.stop)
            yield span, _Block(_some(self.states, self.units, span), units, conditions, s)


def _frequency_runs(s: Complexes, points: int, end: int) -> Iterator[tuple[slice, Complexes]]:
    """Each run's rows in a result, which for the last take in the extra ones up to `end`."""
    size = max(_BLOCK_CELLS // points, _FEWEST_FREQUENCIES)
    for first in range(0, len(s), size):
        yield slice(first, first + size if first + size < len(s) else end), s[first : first + size]


def _some(states: States, units: Units, span: slice) -> States:
    return states.take(span, slice(units.starts[span.start], units.starts[span.stop]))


def state_parts(
    book: Book, states: States, classes: Classes, class_of: Ints, by_group: bool
) -> tuple[list[TransformPart], sparse.csr_array]:
    """As `transform_parts`. Each loan of a class's first obligor is a row."""
    order = np.lexsort((book.severities.most[classes.first], classes.group * by_group))
    owners = classes.first[order]
    starts = book.severities.starts
    first, loans = book.loans_of(np.append(owners, len(book)))
    sure = starts[-1] - starts[-2]
    units = Units(
        np.append(owners, np.full(sure, len(book))),
        np.append(first[:-1], first[-2] + 1 + np.arange(sure)),
        book.severities.loans.take(loans),
    )
    place = np.append(np.argsort(order)[class_of], len(owners))[book.owner]
    rows = first[place] + np.arange(len(place)) - starts[book.owner]
    shares = sparse.csr_array((book.copies, (np.arange(len(rows)), rows)), (len(rows), len(loans)))

    def by_unit(values: np.ndarray, if_sure: float) -> np.ndarray:
        return np.concatenate([values[owners], np.full((sure, *values.shape[1:]), if_sure)])

    chosen = States(
        by_unit(states.cuts, NEVER),
        by_unit(states.slope, 0),
        by_unit(states.group, 0),
        states.amounts[loans],
        by_unit(states.losses, 0),
        states.lgd_shift[loans],
        states.exposure[loans],
        states.link,
        states.at_risk[loans],
        by_unit(states.default_cut, NEVER),
    )
    most = np.append(book.severities.most[owners], units.most[len(owners) :])
    counts = np.append(classes.count[order], np.ones(sure))
    return [
        _StatePart(
            groups,
            slice(units.starts[span.start], units.starts[span.stop]),
            units.part(span.start, span.stop),
            counts[span],
            float(most[span].max()),
            _some(chosen, units, span)._replace(group=own_group),
        )
        for span in part_spans(classes.group[order] * by_group, most, counts)
        for groups, own_group in [np.unique(chosen.group[span], return_inverse=True)]
    ], shares
