"""Sectors with several common factors, which are sampled.

Each sector's own part is integrated out of its table. A point then costs one interpolation a
sector, for any number of loans. For contributions, the points' weights are gathered by node, so
that one pass over the loans serves all points.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import INTERPOLATION_GAIN, Nodes
from rarecredit.integration.steering import Tails
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.errors import Variants
from rarecredit.methods.inversion.integrals.integral import (
    Integral,
    frequency_blocks,
    functionals_on,
    weights_on,
)
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled import Sample, SampledIntegral
from rarecredit.methods.inversion.integrals.sector_factors import SectorFactors
from rarecredit.methods.inversion.integrals.table_kernel import interpolated_products
from rarecredit.methods.inversion.integrals.table_pieces import Weighted
from rarecredit.methods.inversion.integrals.tables import MOST_CELLS, Tables, along_nodes
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.severity_transform import EXTRA

_PIECE_CELLS = 2**19  # points times frequencies at once


@dataclass(frozen=True)
class _SmoothedTable:
    """A table with each sector's own part integrated out, laid out for `interpolated_products`."""

    planes: Floats
    sectors: SectorFactors
    nodes: Nodes
    stride: int
    shocks: Nodes

    @classmethod
    def of(cls, tables: Tables, table: Complexes, coarse: bool) -> "_SmoothedTable":
        stride = 1 + coarse
        size = table.shape[1]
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
        return interpolated_products(self.planes, self.shock_of(points), places, weights, gathered)


def _own_rules(tables: Tables, coarse: bool) -> list[Floats]:
    means = tables.nodes.scores[:: 1 + coarse]
    return [tables.nodes.spreading(means, sd, coarse) for sd in tables.sectors.own]


def _joined(planes: Floats) -> Complexes:
    real, imag = np.split(planes, 2, axis=-1)
    return np.asarray(real + 1j * imag)


@dataclass(frozen=True)
class _Scrambles:
    """Task i covers every `sets`-th scramble from i."""

    table: _SmoothedTable
    sample: Sample
    sets: int

    def _pieces(self, number: int) -> list[tuple[Floats, Floats]]:
        drawn = [self.sample.draw(i) for i in range(number, self.sample.scrambles, self.sets)]
        size = max(_PIECE_CELLS // self.table.planes.shape[-1], 1)
        return [
            (points[first : first + size], weights[first : first + size] / len(drawn))
            for points, weights in drawn
            for first in range(0, len(weights), size)
        ]

    def sums(self, number: int) -> Complexes:
        return _joined(
            np.sum([self.table.at(*piece).sum(axis=0) for piece in self._pieces(number)], 0)
        )

    def gathered(self, number: int) -> Floats:
        gathered = np.zeros_like(self.table.planes)
        for points, weights in self._pieces(number):
            self.table.at(points, weights, gathered)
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

    def settings(self, terms: int) -> Settings:
        return self.tables.settings(terms, self.points)

    def at(self, settings: Settings) -> "SampledTables":
        finer = replace(self, tables=self.tables.at(settings))
        steering = replace(self.sample.steering, shocks=finer.shocks)
        return replace(
            finer, sample=replace(self.sample, steering=steering, points=settings.points)
        )

    def following(self, other: Integral) -> "SampledTables | None":
        if not isinstance(other, SampledTables) or other.starts.shape[1] != self.starts.shape[1]:
            return None
        sample = replace(other.sample, borrowed=True)
        return replace(self, sample=sample, tables=self.tables.on_nodes_of(other.tables))

    def work(self, s: Complexes) -> Work:
        sectors = len(self.tables.sectors.own)
        a_point = Work(interpolations=sectors * len(s), coordinates=sectors + 4)
        own_parts = Work(table_cells=3 * len(s) * self.tables.cells)
        return self.tables.work(s) + own_parts + self.points * a_point

    def by_loan_work(self, s: Complexes) -> Work:
        each = self._work_a_scramble(s)
        return 2 * self.work(s) + (self.variants.first_scramble + self.sample.merged(each)) * each

    def _work_a_scramble(self, s: Complexes) -> Work:
        weights = Work(table_cells=5 * len(s) * self.tables.cells)
        return weights + self._quotients(self.tables.work(s), 0)

    def _tails(self, s: Complexes, weights: Complexes, executor: Executor) -> Tails:
        blocks = list(frequency_blocks(len(s), MOST_CELLS / self.tables.cells))

        @lru_cache(maxsize=1)
        def table_of(block: int) -> _SmoothedTable:
            return _SmoothedTable.of(
                self.tables, self.tables.build(s, blocks[block][1], executor), False
            )

        def tails(points: Floats) -> Floats:
            found = np.zeros((len(points), len(weights)))
            for block, (_, places) in enumerate(blocks):
                table = table_of(block)
                own = weights_on(weights, places)
                found += (_joined(table.at(points, np.ones(len(points)))) @ own.T).real
            return found

        return tails

    def transform(self, s: Complexes, executor: Executor) -> Complexes:
        found = np.empty((self.variants.count, len(s) + EXTRA), complex)
        count = self.sample.scrambles
        for _, places in frequency_blocks(len(s), MOST_CELLS / self.tables.cells):
            table = self.tables.build(s, places, executor)
            fine, coarse = (
                _Scrambles(_SmoothedTable.of(self.tables, table, c), self.sample, count)
                for c in (False, True)
            )
            sums = np.array(list(executor(fine.sums, range(count))))
            mean = sums.mean(axis=0)
            leading = [mean, mean + coarse.sums(0) - sums[0]]
            if self.shocks:
                leading.append(mean + self._shock_difference(table, self.shocks))
            found[:, places] = [*leading, *sums]
        return found

    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        variants = replace(self.variants, scrambles=self.sample.merged(self._work_a_scramble(s)))
        blocks = self._weighted(s, functionals, variants, executor)
        found = self.tables.by_loan(s, blocks, functionals.columns(variants.count), executor)
        return found, variants

    def _weighted(
        self, s: Complexes, functionals: Functionals, variants: Variants, executor: Executor
    ) -> Iterator[Weighted]:
        tables = self.tables
        sets = variants.scrambles
        first = variants.first_scramble
        for block, places in frequency_blocks(
            len(s), 1.5 * MOST_CELLS / tables.cells / variants.count
        ):
            table = tables.build(s, places, executor)
            fine, coarse = (
                _Scrambles(_SmoothedTable.of(tables, table, c), self.sample, sets)
                for c in (False, True)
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
            weights = weights.reshape(*table.shape[:2], -1, variants.count)
            yield Weighted(s[block], weights, functionals_on(functionals, places))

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
