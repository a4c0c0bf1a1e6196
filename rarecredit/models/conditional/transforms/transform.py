"""The Laplace transform of threshold defaults given the factors, in parts that can run apart.

Obligor k's factor is 1 + p_k d_k(s), with d its severity's transform less 1. For small loans, the
logarithm of their product is all but a polynomial in s, so a few frequencies stand for all.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.book import Book
from rarecredit.models.conditional.score import Classes, score
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import (
    EXTRA,
    Units,
    severity_transforms,
)
from rarecredit.models.factors import Conditions
from rarecredit.numerics.interpolation import chebyshev_interpolation
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import apply_link

_PART_SIZE = 1024  # factors in one product, which then cannot underflow for small loans
REPEATED_UP_TO = 16  # members of a class; for more, a power is cheaper than multiplying
_BLOCK_CELLS = 2**15  # pds that are held at once, so that they stay in cache
_FEWEST_ROWS = 128  # in a matrix product, which otherwise waits for memory
_SMALL = 1.5  # |s c|: below pi / 2, a factor turns a product by less than a quadrant
_DIGITS = 14
SURELY = 1 - 1e-13  # in place of a pd of 1, whose factor could be 0 and so not be divided out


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
class ObligorsPart(ABC):
    """Some classes, all of one `group` unless that is None. Their `rows` are among all parts'.

    Each of the `units` stands for `counts` obligors, none of which loses more than `most`.
    """

    group: int | None
    rows: slice
    units: Units
    counts: Floats
    most: float

    def work(self, s: Complexes, points: int) -> Work:
        size = self._degree(s) or len(s)
        cells = points * len(s)
        interpolated = Work(exponentials=cells) if size < len(s) else Work(table_cells=cells / 2)
        return self._work(s, size, points) + interpolated + Work(calls=1)

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        """(frequencies + EXTRA, points): E[exp(-s L)] for these obligors' loss L."""
        at, interpolation = self._frequencies(s)
        found = self._product(_by_group(conditions), at, 0 if interpolation is None else len(at))
        if interpolation is None:
            return found
        return np.vstack([np.exp(interpolation @ found[:-EXTRA]), found[-EXTRA:]])

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        """By row and column of the functionals: their value for E[L_row exp(-s L)].

        `weights` (frequencies + EXTRA, points, variants) are the points' shares of E[exp(-s L)].
        """
        at, interpolation = self._frequencies(s)
        if interpolation is None or 4 * len(at) > len(s) or len(self.counts) < len(s):
            found = self._against(
                _by_group(conditions), s, np.hstack([weights, 1j * weights]).view(float)
            )
            return functionals.applied(found.view(complex))
        # Summing over the frequencies first leaves a few, and only real parts.
        reduced = np.zeros((len(at) + EXTRA, len(s) + EXTRA))
        reduced[:-EXTRA, :-EXTRA], reduced[-EXTRA:, -EXTRA:] = interpolation.T, np.eye(EXTRA)
        flat, first = weights.reshape(len(weights), -1), np.ascontiguousarray(weights[..., 0])
        columns = np.concatenate(
            [
                ((reduced * w) @ flat).reshape(len(reduced), *weights.shape[1:])
                for w in functionals.main
            ]
            + [((reduced * w) @ first)[..., None] for w in functionals.checks],
            axis=2,
        )
        planes = np.hstack([columns.real, -columns.imag])[:-1]  # at infinity, every row is 0
        return np.asarray(self._against(_by_group(conditions), at, planes).sum(axis=0))

    @abstractmethod
    def _work(self, s: Complexes, size: int, points: int) -> Work:
        """That of `_product`, at `size` frequencies that span `s`."""

    @abstractmethod
    def _product(self, conditions: Conditions, s: Complexes, logs: int) -> Complexes:
        """As `product`, but the first `logs` frequencies get the continuous logarithm."""

    @abstractmethod
    def _against(self, conditions: Conditions, s: Complexes, planes: Floats) -> Floats:
        """E[L_row exp(-s L)] / E[exp(-s L)], as (frequencies, rows, 2 points), times `planes`."""

    def _degree(self, s: Complexes) -> int:
        """The frequencies that would stand for all of `s`, or 0 if that would not pay."""
        low, high = s[0].imag, s[-1].imag
        if abs(s[-1]) * self.most > _SMALL or high == low:
            return 0
        # The logarithm's nearest singularity is no closer than |s c| = pi.
        distance = (2 * math.pi / self.most - low - high) / (high - low)
        degree = math.ceil(_DIGITS / math.log10(distance + math.sqrt(distance**2 - 1))) + 1
        # A logarithm's frequency costs half as much again as a plain one.
        saved = Work(products=len(self.counts) * (len(s) - 1.5 * degree))
        return degree if saved.seconds > Work(exponentials=len(s)).seconds else 0

    def _frequencies(self, s: Complexes) -> tuple[Complexes, Floats | None]:
        if not (degree := self._degree(s)):
            return s, None
        nodes, matrix = chebyshev_interpolation(s.imag, degree)
        return s[0].real + 1j * nodes, matrix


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
        size, points = d.shape[1], len(conditions.scale)
        # Only the inner loops are kernels, since a kernel is compiled with all that it might call.
        powers, planes = np.zeros((size, points), dtype=complex), np.zeros((3, size, points))
        real, imag, turns = planes
        real[:] = 1.0
        block = np.empty((min(max(_BLOCK_CELLS // points, 1), len(d)), points))
        has_powers = self.counts.max() > REPEATED_UP_TO
        for first in range(0, len(d), len(block)):
            pds, counts = block[: len(d) - first], self.counts[first:]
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
        starts, points = self.units.starts, len(conditions.scale)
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


def _by_group(conditions: Conditions) -> Conditions:
    return Conditions(conditions.scale, np.ascontiguousarray(conditions.common.T))


def transform_parts(
    book: Book, link: int, classes: Classes, class_of: Ints, by_group: bool
) -> tuple[list[TransformPart], sparse.csr_array]:
    """The parts, and the (loans, rows) shares that turn each row's result into its loans'."""
    most = book.severities.most[classes.first]
    order = np.lexsort((most, classes.group * by_group))
    units, shares = Units.of(book, classes.first[order], np.argsort(order)[class_of])
    sure, most = len(units.owner) - len(order), units.most
    offset = np.append(classes.offset[order], np.full(sure, np.inf))
    slope, group = np.pad(classes.slope[order], (0, sure)), np.pad(classes.group[order], (0, sure))
    count = np.append(classes.count[order], np.ones(sure))
    return [
        _DefaultsPart(
            int(group[span.start]) if by_group else None,
            slice(units.starts[span.start], units.starts[span.stop]),
            units.part(span.start, span.stop),
            count[span],
            float(most[span].max()),
            _Scores(link, offset[span], slope[span], group[span]),
        )
        for span in part_spans(classes.group[order] * by_group, most, count)
    ], shares


def part_spans(groups: Ints, most: Floats, counts: Floats) -> Iterator[slice]:
    """A part ends where its group does, and where its loans would become too unlike in size.

    The units after those with `groups` are the sure defaults.
    """
    kept_apart = np.append(groups, np.full(len(most) - len(groups), -1))
    load = np.cumsum(np.minimum(counts, REPEATED_UP_TO))
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(kept_apart)) + 1), len(most)]):
        while low < high:
            end = min(int(np.searchsorted(load, load[low] + _PART_SIZE)), high)
            alike = low + int(np.count_nonzero(most[low:end] <= 4 * most[min(low + 127, end - 1)]))
            yield slice(low, low := alike if alike < end - 32 else end)
