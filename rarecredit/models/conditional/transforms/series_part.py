"""The transform of small obligors, from their cumulants given the factors.

Let an obligor lose between 0 and c, and let t = -s. Its E[exp(t X)] has no zero where |t| c < pi,
so there the series of its logarithm, K(t) = sum over n of kappa_n t^n / n!, converges like the
powers of |t| c / pi. A few cumulants kappa_n then stand for all frequencies:

    E[exp(-s L)]      = exp(sum over obligors of K(t))
    E[L_k exp(-s L)]  = that, times K_k'(t)

A series that is cut short is still a polynomial with real coefficients. So its error changes the
loss's density by a high derivative of that density, and stays relative in a far tail too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.conditional.transforms.obligors import Obligors, by_group, state_chances
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.series_kernel import LEAST_CHANCE, Scratch, add_series
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP
from rarecredit.models.factors import Conditions

# Of the first term that is left out, beside the variance's, at the highest frequency. That is
# inversion's relative floor, and the top third of its frequencies get next to no weight.
_TOLERANCE = 1e-6
_MOST_ORDER = 16  # at which the series costs about as much as 64 exact frequencies do
_ORDERS = np.arange(2, _MOST_ORDER + 1)
LARGEST_BY_ORDER = math.pi * _TOLERANCE ** (1 / (_ORDERS - 1))  # |s| c
_POINTS_AT_ONCE = 256  # so that an obligor's series stay in the fastest cache
_BLOCK_CELLS = 2**17  # of rows' series at once, so that they stay in the next one
# Of the mean weight. A change is needed to four digits, and about half of a table lies below this.
_NEGLIGIBLE_POINT = 1e-5


@dataclass(frozen=True)
class SeriesPart:
    """Obligors of rising size, all small at frequencies up to `reach`.

    It is a `TransformPart`. Both of its jobs also come in two steps, of which one meets the loans
    and the other the frequencies, so that a caller can take the first only once.
    """

    groups: Ints
    rows: slice
    obligors: Obligors
    moved: Obligors | None
    reach: float

    @cached_property
    def _units_by_order(self) -> Ints:
        ends = np.searchsorted(self.obligors.most, LARGEST_BY_ORDER[:-1] / self.reach, "right")
        return np.diff(ends, prepend=0, append=len(self.obligors))

    @property
    def order(self) -> int:
        return int(_ORDERS[np.flatnonzero(self._units_by_order)[-1]])

    def work(self, s: Complexes, points: int) -> Work:
        return self.work_of_sums(points) + Work(exponentials=len(s) * points, calls=1)

    def work_of_sums(self, points: int) -> Work:
        obligors = self.obligors
        cuts = obligors.states.cuts.shape[1]
        a_unit = _ORDERS * (_ORDERS / 2 + cuts + 3)
        pds = len(obligors) * cuts
        if obligors.is_linked:
            a_unit = a_unit + _ORDERS * (cuts + 1) * obligors.row_count / len(obligors)
            pds += 4 * obligors.row_count
        a_point = Work(pds=pds, series_terms=float(self._units_by_order @ a_unit))
        return points * a_point + Work(series=obligors.row_count * cuts)

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        return transform_of_sums(self.sums(conditions), s, self.reach)

    def sums(self, conditions: Conditions) -> Floats:
        """(1 + order, points): the last entry's log, then K' as a series in t / reach."""
        orders = np.repeat(_ORDERS, self._units_by_order)
        found = [
            _series(self.obligors, orders, self.reach, some, summed=True)[0]
            for _, some in _point_runs(conditions)
        ]
        return np.hstack(found)

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        return self.by_row(conditions, self.by_power(s, weights, functionals))

    def by_power(self, s: Complexes, weights: Complexes, functionals: Functionals) -> Floats:
        """(1 + order, points, columns): the functionals' values for the last entry, and then for
        each power of the series of K'."""
        powers = _powers(s, self.reach, self.order)
        powers = _integrated(powers) if self.moved else powers[:, :-1] / self.reach
        planes = np.concatenate([weights.real[:-1], weights.imag[:-1]])

        def applied(each: Complexes, to: Floats, last: Floats) -> Floats:
            factors = (each[:, None, :-1] * powers.T).reshape(-1, len(powers))
            found = np.hstack([factors.real, -factors.imag]) @ to.reshape(len(to), -1)
            found = found.reshape(len(each), self.order, *to.shape[1:]).transpose(1, 2, 0, 3)
            of_last = last[None, :, None] * each[:, -1:].real
            return np.concatenate([of_last, found]).reshape(1 + self.order, to.shape[1], -1)

        main = applied(functionals.main, planes, weights[-1].real)
        if not len(functionals.checks):
            return main
        checks = applied(functionals.checks, planes[..., :1], weights[-1, :, :1].real)
        return np.concatenate([main, checks], axis=2)

    def by_row(self, conditions: Conditions, by_power: Floats) -> Floats:
        """(rows, columns), from the result of `by_power`."""
        if self.moved:
            sizes = np.abs(by_power).sum(axis=0)
            (telling,) = np.nonzero((sizes >= _NEGLIGIBLE_POINT * sizes.mean(axis=0)).any(axis=1))
            conditions = conditions.at(telling)
            by_power = by_power[:, telling]
        starts = self.obligors.units.starts
        orders = np.repeat(_ORDERS, self._units_by_order)
        found = np.zeros((starts[-1], by_power.shape[2]))
        for points, some in _point_runs(conditions):
            weights = np.ascontiguousarray(by_power[1:, points]).reshape(-1, found.shape[1])
            of_last = by_power[0, points]
            reads_last = of_last.any()
            first = 0
            while first < len(orders):
                size = _BLOCK_CELLS // (len(some.scale) * orders[first])
                last = min(int(np.searchsorted(starts, starts[first] + size)), len(orders))
                block = self.obligors.span(first, last)
                own = orders[first:last], self.reach, some
                series = _series(block, *own, by_row=not self.moved, has_logs=False)
                rows: slice | Ints = slice(starts[first], starts[last])
                moved = self.moved.span(first, last) if self.moved else None
                if moved:
                    after = _series(moved, *own, has_logs=False)
                    series = np.subtract(after, series, out=after)
                    rows = starts[first:last]
                flat = series.reshape(len(series), -1)
                found[rows] += flat @ weights[: flat.shape[1]]
                if reads_last:
                    found[rows] += _given_usual(block, moved, some) @ of_last
                first = last
        return found


def _given_usual(obligors: Obligors, moved: Obligors | None, conditions: Conditions) -> Floats:
    """(rows, points): each one's mean loss, given that its unit has its usual loss.

    With `moved`, it is by unit the relative change in the chance of that.
    """
    is_usual = obligors.is_usual[..., None]
    chances = state_chances(obligors, conditions) * is_usual
    total = np.maximum(chances.sum(axis=1), LEAST_CHANCE)
    if moved:
        change = state_chances(moved, conditions) * is_usual - chances
        return np.asarray(change.sum(axis=1) / total)
    unit = obligors.unit_of_row
    return np.asarray(np.einsum("rs,rsp->rp", obligors.states.amounts, chances[unit]) / total[unit])


def transform_of_sums(sums: Floats, s: Complexes, reach: float) -> Complexes:
    """(entries, points), from the `sums` of any parts with this reach."""
    powers = _integrated(_powers(s, reach, len(sums) - 1))
    found = np.empty((len(powers) + 1, sums.shape[1]), dtype=complex)
    found[:-1].real = powers.real @ sums[1:]
    found[:-1].imag = powers.imag @ sums[1:]
    found[-1] = sums[0]
    if s.real.min() >= 0:  # The modulus is then at most 1, whatever the sums' errors are.
        np.minimum(found.real, 0, out=found.real)
    return np.exp(found, out=found)


def unit_series(obligors: Obligors, conditions: Conditions) -> Floats:
    """(units, powers, points): the `sums` of each alone, at half of the reach that it allows.

    Beyond that half, inversion tapers its terms off.
    """
    orders = np.full(len(obligors), _ORDERS[-1])
    return _series(obligors, orders, LARGEST_BY_ORDER[-1] / 2 / obligors.most, by_group(conditions))


def _series(
    obligors: Obligors,
    orders: Ints,
    reach: Floats | float,
    conditions: Conditions,
    *,
    summed: bool = False,
    by_row: bool = False,
    has_logs: bool = True,
) -> Floats:
    """(units, rows or 1; powers; points). With `has_logs`, the last entry's log comes first."""
    points = len(conditions.scale)
    order = int(orders[-1])
    size = 1 if summed else obligors.row_count if by_row else len(obligors)
    series = np.zeros((size, order, points))
    logs = np.zeros((size * has_logs, points))
    counts = obligors.counts if summed else np.ones(len(obligors))
    units = obligors.units
    states = obligors.states
    scratch = Scratch.of(states.amounts.shape[1], order, points)
    split = size > len(obligors) or None
    reaches = np.full(len(obligors), reach)
    is_usual = obligors.is_usual if has_logs else np.empty((0, 0), dtype=bool)
    add_series(
        units, states, counts, orders, reaches, conditions, scratch, series, is_usual, logs, split
    )
    return np.concatenate([logs[:, None], series], axis=1) if has_logs else series


def _point_runs(conditions: Conditions) -> Iterator[tuple[slice, Conditions]]:
    for first in range(0, len(conditions.scale), _POINTS_AT_ONCE):
        points = slice(first, first + _POINTS_AT_ONCE)
        yield points, by_group(conditions.at(points))


def _powers(s: Complexes, reach: float, order: int) -> Complexes:
    """(frequencies and the complex step, 1 + order): the powers of t / reach."""
    t = -np.append(s, 1j * COMPLEX_STEP) / reach
    return np.asarray(np.vander(t, order + 1, increasing=True), dtype=complex)


def _integrated(powers: Complexes) -> Complexes:
    """What takes the series of K' to K."""
    return np.asarray(powers[:, 1:] / np.arange(1, powers.shape[1]))
