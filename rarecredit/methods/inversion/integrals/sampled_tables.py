"""Sectors with several common factors. A point costs one interpolation a sector, for any number of
loans; one pass over the loans then turns the points' weights, gathered by node, into contributions.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import INTERPOLATION_GAIN, Nodes
from rarecredit.integration.steering import Tails
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.integral import (
    Integral,
    Variants,
    frequency_blocks,
    functionals_on,
)
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled import Sample, SampledIntegral
from rarecredit.methods.inversion.integrals.sector_factors import SectorFactors
from rarecredit.methods.inversion.integrals.tables import MOST_CELLS, Tables, along_nodes
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.conditional.transforms.transform import Functionals
from rarecredit.numerics.interpolation import TAPS, lagrange_weights
from rarecredit.numerics.jit import inlined, summing_kernel

Index = np.uint64


@inlined
def _times(
    first: Floats, i: Index, second: Floats, j: Index, out: Floats, k: Index, size: Index
) -> None:
    """A product of complex vectors that start at i, j and k: real parts, then imaginary ones."""
    for m in range(size):
        a, b, c, d = first[i + m], first[i + size + m], second[j + m], second[j + size + m]
        out[k + m], out[k + size + m] = a * c - b * d, a * d + b * c


@summing_kernel
def _interpolate(
    table: Floats, shock: Ints, places: Floats, weights: Floats, gathered: Floats
) -> Floats:
    """Each point's weight times its product over the sectors.

    `table` is (shocks, sectors, nodes, real and then imaginary parts). Unless `gathered` is empty,
    it gets the transpose: the weighted product of the other sectors, spread over the nodes.
    Arrays are flat and indices unsigned, since slices and sign checks would cost more than the
    sums.
    """
    _, sectors, nodes, columns = table.shape
    width, size, zero = Index(columns), Index(columns // 2), Index(0)
    source, sink, found = table.ravel(), gathered.ravel(), np.empty((len(weights), columns))
    values, before = np.empty(sectors * columns), np.empty((sectors + 1) * columns)
    partial, after, spare = np.empty(columns), np.empty(columns), np.empty(columns)
    taps, starts = np.empty((sectors, TAPS)), np.empty(sectors, dtype=np.uint64)
    own = np.empty(TAPS)
    for point in range(len(weights)):
        for m in range(size):
            before[m], before[size + m] = weights[point], 0.0
        for j in range(sectors):
            node = lagrange_weights(places[point, j], nodes, own)
            starts[j] = ((shock[point] * sectors + j) * nodes + node) * columns
            for tap in range(TAPS):
                taps[j, tap] = own[tap]
            w0, w1, w2, w3, w4, w5, row = (
                own[0],
                own[1],
                own[2],
                own[3],
                own[4],
                own[5],
                Index(j) * width,
            )
            r0 = starts[j]
            r1, r2, r3 = r0 + width, r0 + Index(2) * width, r0 + Index(3) * width
            r4, r5 = r3 + width, r3 + Index(2) * width
            for m in range(width):
                low = w0 * source[r0 + m] + w1 * source[r1 + m] + w2 * source[r2 + m]
                values[row + m] = (
                    low + w3 * source[r3 + m] + w4 * source[r4 + m] + w5 * source[r5 + m]
                )
            for m in range(width):
                partial[m] = before[row + m]
            _times(partial, zero, values, row, before, row + width, size)
        for m in range(width):
            found[point, m] = before[Index(sectors) * width + m]
        if not len(sink):
            continue
        for m in range(size):
            after[m], after[size + m] = 1.0, 0.0
        for j in range(sectors - 1, -1, -1):
            row = Index(j) * width
            _times(before, row, after, zero, partial, zero, size)
            for tap in range(TAPS):
                start, weight = starts[j] + Index(tap) * width, taps[j, tap]
                for m in range(width):
                    sink[start + m] += weight * partial[m]
            _times(values, row, after, zero, spare, zero, size)
            for m in range(width):
                after[m] = spare[m]
    return found


@dataclass(frozen=True)
class _Grid:
    """A table with each sector's own part integrated out, laid out for `_interpolate`."""

    planes: Floats
    sectors: SectorFactors
    nodes: Nodes
    stride: int
    shocks: Nodes

    @classmethod
    def of(cls, tables: Tables, table: Complexes, coarse: bool) -> "_Grid":
        stride, size = 1 + coarse, table.shape[1]
        planes = np.empty(
            (len(tables.shocks), len(table), len(tables.nodes.scores[::stride]), 2 * size)
        )
        for j, rule in enumerate(_own_rules(tables, coarse)):
            smooth = along_nodes(table[j], rule.T).transpose(1, 2, 0)
            planes[:, j, :, :size], planes[:, j, :, size:] = smooth.real, smooth.imag
        return cls(planes, tables.sectors, tables.nodes, stride, tables.shocks)

    def shock_of(self, points: Floats) -> Ints:
        scores = points[:, -1] if self.shocks.reach else np.zeros(len(points))
        return np.asarray(np.rint((scores - self.shocks.scores[0]) / self.shocks.step), np.int64)

    def at(self, points: Floats, weights: Floats, gathered: Floats | None = None) -> Floats:
        common = self.sectors.common(points) @ self.sectors.loadings.T
        weights = weights * self.sectors.weights(points)
        places = (common - self.nodes.scores[0]) / (self.stride * self.nodes.step)
        gathered = np.empty((0, 0, 0, 0)) if gathered is None else gathered
        return _interpolate(self.planes, self.shock_of(points), places, weights, gathered)


def _own_rules(tables: Tables, coarse: bool) -> list[Floats]:
    means = tables.nodes.scores[:: 1 + coarse]
    return [tables.nodes.spreading(means, sd, coarse) for sd in tables.sectors.own]


def _joined(planes: Floats) -> Complexes:
    real, imag = np.split(planes, 2, axis=-1)
    return np.asarray(real + 1j * imag)


@dataclass(frozen=True)
class _Scrambles:
    """Task i covers every `sets`-th scramble from i."""

    grid: _Grid
    sample: Sample
    sets: int

    def _pieces(self, number: int) -> list[tuple[Floats, Floats]]:
        drawn = [self.sample.draw(i) for i in range(number, self.sample.scrambles, self.sets)]
        size = max(2**19 // self.grid.planes.shape[-1], 1)
        return [
            (points[first : first + size], weights[first : first + size] / len(drawn))
            for points, weights in drawn
            for first in range(0, len(weights), size)
        ]

    def sums(self, number: int) -> Complexes:
        return _joined(
            np.sum([self.grid.at(*piece).sum(axis=0) for piece in self._pieces(number)], 0)
        )

    def gathered(self, number: int) -> Floats:
        gathered = np.zeros_like(self.grid.planes)
        for points, weights in self._pieces(number):
            self.grid.at(points, weights, gathered)
        return gathered


@dataclass(frozen=True, eq=False)
class SampledTables(SampledIntegral):
    """The coarse tables are tried on the first scramble alone, beside the fine ones."""

    tables: Tables

    @property
    def variants(self) -> Variants:
        return Variants(self.tables.quadratures, self.sample.scrambles, INTERPOLATION_GAIN)

    @property
    def shocks(self) -> Nodes | None:
        return self.tables.shocks if self.tables.shocks.reach else None

    def refined(self, quadrature: int) -> "SampledTables":
        finer = replace(self, tables=self.tables.refined(quadrature))
        steering = replace(self.sample.steering, shocks=finer.shocks)
        return replace(finer, sample=replace(self.sample, steering=steering))

    def following(self, other: Integral) -> "SampledTables | None":
        if not isinstance(other, SampledTables) or other.starts.shape[1] != self.starts.shape[1]:
            return None
        sample = replace(other.sample, borrowed=True)
        return replace(self, sample=sample, tables=self.tables.on_nodes_of(other.tables))

    def work(self, contour: Contour) -> float:
        sectors = len(self.tables.sectors.own)
        points = self.replications * (sectors * (2 * contour.terms + 70) + 300)
        return self.tables.work(contour) + contour.terms * self.tables.cells * 25 + points

    def attribution_work(self, contour: Contour) -> float:
        each = self._work_a_scramble(contour)
        return super().attribution_work(contour) + each * self.sample.merged(each)

    def _work_a_scramble(self, contour: Contour) -> float:
        rows: float = self.shares.shape[1] / len(self.tables.sectors.own)
        return contour.terms * self.tables.cells * (40 + 0.25 * rows)

    def _tails(self, contour: Contour, weights: Complexes, executor: Executor) -> Tails:
        blocks = list(frequency_blocks(contour.terms, MOST_CELLS / self.tables.cells))

        @lru_cache(maxsize=1)
        def grid_of(block: int) -> _Grid:
            return _Grid.of(
                self.tables, self.tables.build(contour, blocks[block][1], executor), False
            )

        def tails(points: Floats) -> Floats:
            found = np.zeros((len(points), len(weights)))
            for block, (_, places) in enumerate(blocks):
                grid = grid_of(block)
                own = functionals_on(Functionals(weights, weights), places).main
                found += (_joined(grid.at(points, np.ones(len(points)))) @ own.T).real
            return found

        return tails

    def transform(self, contour: Contour, executor: Executor) -> Complexes:
        found, count = (
            np.empty((self.variants.count, contour.terms + EXTRA), complex),
            self.sample.scrambles,
        )
        for _, places in frequency_blocks(contour.terms, MOST_CELLS / self.tables.cells):
            table = self.tables.build(contour, places, executor)
            fine, coarse = (
                _Scrambles(_Grid.of(self.tables, table, c), self.sample, count)
                for c in (False, True)
            )
            sums = np.array(list(executor(fine.sums, range(count))))
            mean = sums.mean(axis=0)
            leading = [mean, mean + coarse.sums(0) - sums[0]]
            if self.shocks:
                leading.append(mean + self._shock_difference(table, self.shocks))
            found[:, places] = [*leading, *sums]
        return found

    def attribute(
        self, contour: Contour, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        tables = self.tables
        sets = self.sample.merged(self._work_a_scramble(contour))
        variants = replace(self.variants, scrambles=sets)
        found, first = tables.blank(functionals, variants.count), 1 + variants.quadratures
        for block, places in frequency_blocks(
            contour.terms, 1.5 * MOST_CELLS / tables.cells / variants.count
        ):
            table = tables.build(contour, places, executor)
            fine, coarse = (
                _Scrambles(_Grid.of(tables, table, c), self.sample, sets) for c in (False, True)
            )
            weights = np.empty((*table.shape, variants.count), dtype=complex)
            for number, gathered in enumerate(executor(fine.gathered, range(sets))):
                weights[..., first + number] = self._by_node(table, gathered, False)
            weights[..., 0] = weights[..., first:].mean(axis=-1)
            weights[..., 1] = (
                weights[..., 0]
                + self._by_node(table, coarse.gathered(0), True)
                - weights[..., first]
            )
            if self.shocks:
                weights[..., 2] = weights[..., 0]  # the tail's error from the shock stands in
            tables.attribute(
                contour.s[block], weights, functionals_on(functionals, places), executor, found
            )
        return found, variants

    def _shock_difference(self, table: Complexes, shocks: Nodes) -> Complexes:
        """What doubling the shock's step changes. In a sample, noise would hide that; so it is
        taken from a model with the first common factor alone, which is no smoother in the shock."""
        loadings, own, bounds = self.tables.sectors
        rest = np.hypot(own, np.linalg.norm(loadings[:, 1:], axis=1))
        simpler = SectorFactors(loadings[:, :1], rest, bounds.first() if bounds else None)
        given = Quadrature(replace(self.tables, sectors=simpler), self.shares).given_shock(
            table, False
        )
        return given @ (shocks.masses(coarse=True) - shocks.masses())

    def _by_node(self, table: Complexes, gathered: Floats, coarse: bool) -> Complexes:
        """Back through the own parts, to each node's share of the transform."""
        rules = np.array(_own_rules(self.tables, coarse)).transpose(0, 2, 1)
        return table * _joined(rules @ gathered).transpose(1, 3, 0, 2)
