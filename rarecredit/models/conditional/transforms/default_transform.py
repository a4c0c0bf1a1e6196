"""The Laplace transform of a loss from defaults alone, given the factors.

With d_k(s) the transform of obligor k's severity c less 1, and p_k its conditional pd:

    E[exp(-s L)]      = product over k of (1 + p_k d_k(s))
    E[L_k exp(-s L)]  = that product, times p_k E[c exp(-s c)] / (1 + p_k d_k(s))
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.book import Book
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.conditional.transforms.obligors_part import (
    REPEATED_UP_TO,
    SURELY,
    ObligorsPart,
    part_spans,
)
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.conditional.transforms.severity_transform import (
    EXTRA,
    Units,
    severity_transforms,
)
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import apply_link

_BLOCK_CELLS = 2**15  # pds that are held at once, so that they stay in cache
_FEWEST_ROWS = 128  # in a matrix product, which otherwise waits for memory


class _Scores(NamedTuple):
    """By unit. One that surely defaults has the `offset` infinity."""

    link: int
    offset: Floats
    slope: Floats
    group: Ints


@kernel
def _fill_pds(scores: _Scores, first: int, conditions: Conditions, pds: Floats) -> None:
    """`conditions.common` is (groups, points) here, or has one row for all."""
    link, offset, slope, group = scores
    scale, common = conditions
    for row in range(len(pds)):
        k, out = first + row, pds[row]
        shared, barrier, loading = common[min(group[k], len(common) - 1)], offset[k], slope[k]
        for point in range(len(out)):
            out[point] = score(barrier, loading, scale[point], shared[point])
        if barrier != math.inf:
            apply_link(link, out)
        for point in range(len(out)):
            out[point] = SURELY if out[point] > SURELY else out[point]


@summing_kernel
def _multiply(real: Floats, imag: Floats, pd: Floats, d: complex) -> None:
    for point in range(len(pd)):
        x, y = 1 + pd[point] * d.real, pd[point] * d.imag
        real[point], imag[point] = (
            real[point] * x - imag[point] * y,
            real[point] * y + imag[point] * x,
        )


@summing_kernel
def _multiply_counting(real: Floats, imag: Floats, turns: Floats, pd: Floats, d: complex) -> None:
    """The same, with the number of times that the product has crossed the negative axis."""
    for point in range(len(pd)):
        x, y, before = 1 + pd[point] * d.real, pd[point] * d.imag, imag[point]
        x, y = real[point] * x - before * y, real[point] * y + before * x
        turns[point] += ((y < 0) * 1.0 - (before < 0) * 1.0) if x < 0 else 0.0
        real[point], imag[point] = x, y


@kernel
def _multiply_all(pds: Floats, counts: Floats, d: Complexes, logs: int, planes: Floats) -> None:
    """Multiply in the factors of the classes with few members, one member at a time."""
    for m in range(d.shape[1]):
        real, imag, turns = planes[0, m], planes[1, m], planes[2, m]
        for k in range(len(pds)):
            if counts[k] <= REPEATED_UP_TO:
                pd, z = pds[k], d[k, m]
                for _ in range(int(counts[k])):
                    if m < logs:
                        _multiply_counting(real, imag, turns, pd, z)
                    else:
                        _multiply(real, imag, pd, z)


@summing_kernel
def _multiply_power(real: Floats, imag: Floats, pd: Floats, d: complex, count: int) -> None:
    """By squaring. The power is held less 1, or `count` would multiply the factor's rounding."""
    x, y, bit = pd * d.real, pd * d.imag, 1
    while 2 * bit <= count:
        bit *= 2
    while bit > 1:
        bit //= 2
        again = d if count & bit else 0j
        for point in range(len(pd)):
            a, b = x[point], y[point]
            a, b = a * (2 + a) - b * b, 2 * b * (1 + a)
            u, v = pd[point] * again.real, pd[point] * again.imag
            x[point], y[point] = a + u * (1 + a) - v * b, b + v * (1 + a) + u * b
    for point in range(len(pd)):
        a, b = 1 + x[point], y[point]
        real[point], imag[point] = (
            real[point] * a - imag[point] * b,
            real[point] * b + imag[point] * a,
        )


@kernel
def _add_powers(
    pds: Floats, counts: Floats, d: Complexes, powers: Complexes, planes: Floats
) -> None:
    """The other classes: add their logarithms to `powers`, and multiply in later frequencies."""
    for k in range(len(pds)):
        if counts[k] > REPEATED_UP_TO:
            for m in range(len(powers)):
                for point in range(pds.shape[1]):
                    x, y = pds[k, point] * d[k, m].real, pds[k, point] * d[k, m].imag
                    modulus = math.log1p(max(x * (2 + x) + y * y, -1 + 1e-16)) / 2
                    powers[m, point] += counts[k] * complex(modulus, math.atan2(y, 1 + x))
            for m in range(len(powers), d.shape[1]):
                _multiply_power(planes[0, m], planes[1, m], pds[k], d[k, m], int(counts[k]))


@summing_kernel
def _quotients(pds: Floats, unit: Ints, d: Complexes, weighted: Complexes, out: Floats) -> None:
    """What replaces each row's factor in J: p E[c exp(-s c)] / (1 + p d), in two planes."""
    points = pds.shape[1]
    for m in range(len(out)):
        for row in range(len(unit)):
            pd, z, w = pds[unit[row]], d[unit[row], m], weighted[row, m]
            real, imag = out[m, row, :points], out[m, row, points:]
            for point in range(points):
                x, y = 1 + pd[point] * z.real, pd[point] * z.imag
                share = pd[point] / (x * x + y * y)
                real[point] = share * (w.real * x + w.imag * y)
                imag[point] = share * (w.imag * x - w.real * y)


@dataclass(frozen=True)
class _DefaultsPart(ObligorsPart):
    scores: _Scores

    def _work(self, s: Complexes, size: int, points: int) -> Work:
        is_pool = self.counts > REPEATED_UP_TO
        a_cell = Work(products=self.counts[~is_pool].sum(), powers=is_pool.sum())
        a_point = (size + EXTRA) * a_cell + Work(pds=len(self.counts))
        return points * a_point + self.units.work(s, size)

    def _product(self, conditions: Conditions, s: Complexes, logs: int) -> Complexes:
        d, _ = severity_transforms(self.units, s, False)
        size = d.shape[1]
        points = len(conditions.scale)
        # Only the inner loops are kernels, since a kernel is compiled with all that it might call.
        powers = np.zeros((size, points), dtype=complex)
        planes = np.zeros((3, size, points))
        real, imag, turns = planes
        real[:] = 1.0
        block = np.empty((min(max(_BLOCK_CELLS // points, 1), len(d)), points))
        has_powers = self.counts.max() > REPEATED_UP_TO
        for first in range(0, len(d), len(block)):
            pds = block[: len(d) - first]
            counts = self.counts[first:]
            _fill_pds(self.scores, first, conditions, pds)
            _multiply_all(pds, counts, d[first:], logs, planes)
            if has_powers:
                _add_powers(pds, counts, d[first:], powers[:logs], planes)
        with np.errstate(over="ignore", invalid="ignore"):  # silent, as within a kernel
            x, y = real[:logs], imag[:logs]
            powers.real[:logs] += np.log(x * x + y * y + 1e-300) / 2
            powers.imag[:logs] += np.arctan2(y + 0.0, x) + 2 * math.pi * turns[:logs]
        powers.real[logs:], powers.imag[logs:] = real[logs:], imag[logs:]
        return powers

    def _against(self, conditions: Conditions, s: Complexes, planes: Floats) -> Floats:
        d, weighted = severity_transforms(self.units, s, True)
        starts = self.units.starts
        points = len(conditions.scale)
        unit = np.repeat(np.arange(len(d)), np.diff(starts))
        found = np.empty((len(planes), len(unit), planes.shape[2]))
        size = min(max(2 * _BLOCK_CELLS // (points * min(len(planes), 8)), _FEWEST_ROWS), len(d))
        for first in range(0, len(d), size):
            pds = np.empty((min(size, len(d) - first), points))
            _fill_pds(self.scores, first, conditions, pds)
            rows = slice(starts[first], starts[first + len(pds)])
            step = max(2 * _BLOCK_CELLS // (points * len(unit[rows])), 1)
            for m in range(0, len(planes), step):
                some = slice(m, min(m + step, len(planes)))
                out = np.empty((some.stop - m, len(unit[rows]), 2 * points))
                of_units = np.ascontiguousarray(d[first : first + len(pds), some])
                of_rows = np.ascontiguousarray(weighted[rows, some])
                _quotients(pds, unit[rows] - first, of_units, of_rows, out)
                np.matmul(out, planes[some], out=found[some, rows])
        return found


def transform_parts(
    book: Book, link: int, classes: Classes, class_of: Ints, by_group: bool
) -> tuple[list[TransformPart], sparse.csr_array]:
    """The parts, and the (loans, rows) shares that turn each row's result into its loans'."""
    most = book.severities.most[classes.first]
    order = np.lexsort((most, classes.group * by_group))
    units, shares = Units.of(book, classes.first[order], np.argsort(order)[class_of])
    sure = len(units.owner) - len(order)
    most = units.most
    offset = np.append(classes.offset[order], np.full(sure, np.inf))
    slope, group = np.pad(classes.slope[order], (0, sure)), np.pad(classes.group[order], (0, sure))
    count = np.append(classes.count[order], np.ones(sure))
    return [
        _DefaultsPart(
            groups,
            slice(units.starts[span.start], units.starts[span.stop]),
            units.part(span.start, span.stop),
            count[span],
            float(most[span].max()),
            _Scores(link, offset[span], slope[span], own_group),
        )
        for span in part_spans(classes.group[order] * by_group, most, count)
        for groups, own_group in [np.unique(group[span], return_inverse=True)]
    ], shares
