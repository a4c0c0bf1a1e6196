"""Sectors with several common factors, which are sampled.

Each sector's own part is integrated out of its table. A point then costs one interpolation a
sector, for any number of loans. For contributions, the points' weights are gathered by node, so
that one pass over the loans serves all points.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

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
from rarecredit.methods.inversion.integrals.tables import (
    BLOCK_CELLS,
    MOST_CELLS,
    Tables,
    shock_places,
    telling_shocks,
)
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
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
    first_shock: int

    @classmethod
    def of(
        cls, tables: Tables, table: Complexes, first_shock: int = 0
    ) -> Iterator["_SmoothedTable"]:
        """On the fine nodes and then on the coarse ones, from a table that starts at this shock."""
        sectors, size, shocks, nodes = table.shape
        parts = np.empty((shocks, sectors, nodes, 2, size))
        for sector, own in enumerate(table):
            parts[:, sector] = own[..., None].view(float).transpose(1, 2, 3, 0)
        plain = parts.reshape(shocks, sectors, nodes, -1)
        for stride, rule in enumerate(tables.own_rules, 1):
            planes = rule @ plain
            yield cls(planes, tables.sectors, tables.nodes, stride, tables.shocks, first_shock)

    def shock_of(self, points: Floats) -> Ints:
        """The place of each point's shock among the table's, which it may lie outside."""
        return shock_places(self.shocks, points) - self.first_shock

    def at(self, points: Floats, weights: Floats, gathered: Floats | None = None) -> Floats:
        common = self.sectors.common(points) @ self.sectors.loadings.T
        weights = weights * self.sectors.weights(points)
        places = (common - self.nodes.scores[0]) / (self.stride * self.nodes.step)
        gathered = np.empty((0, 0, 0, 0)) if gathered is None else gathered
        return interpolated_products(self.planes, self.shock_of(points), places, weights, gathered)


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
        """(frequencies + EXTRA, shocks)."""
        shocks, _, _, size = self.table.planes.shape
        sums = np.zeros((shocks, size))
        for points, weights in self._pieces(number):
            sums += (self.table.shock_of(points) == np.arange(shocks)[:, None]) @ self.table.at(
                points, weights
            )
        return _joined(sums).T

    def gathered(self, number: int) -> Floats:
        gathered = np.zeros(self.table.planes.shape)
        for points, weights in self._pieces(number):
            shocks = self.table.shock_of(points)
            is_kept = (shocks >= 0) & (shocks < len(gathered))
            self.table.at(points[is_kept], weights[is_kept], gathered)
        return gathered


@dataclass(frozen=True)
class _ByNode:
    """Back through a sector's own part, to each of its nodes' share of the transform.

    `fine` is what each set of scrambles has gathered, and `coarse` the first on the coarse nodes.
    """

    table: Complexes
    fine: list[Floats]
    coarse: Floats
    rules: tuple[Floats, Floats]
    variants: Variants

    def __call__(self, sector: int) -> Complexes:
        size, shocks, nodes = self.table.shape[1:]
        first = self.variants.first_scramble
        spread = np.empty((self.variants.count, shocks, nodes, 2 * size))
        for gathered, out in zip(self.fine, spread[first:], strict=True):
            np.matmul(self.rules[0][sector].T, gathered[:, sector], out=out)
        # The tail's error from the shock stands in for that of each loan.
        spread[:first] = spread[first:].mean(axis=0)
        spread[1] += self.rules[1][sector].T @ self.coarse[:, sector] - spread[first]
        planes = spread.reshape(len(spread), -1, 2, size).transpose(3, 1, 0, 2)
        weights = np.ascontiguousarray(planes).view(complex)[..., 0]
        weights *= self.table[sector].reshape(size, -1, 1)
        return weights


@dataclass(frozen=True, eq=False)
class SampledTables(SampledIntegral):
    """The coarse tables are tried on the first scramble alone, beside the fine ones."""

    tables: Tables
    # Each shock's share of a transform.
    _by_shock: dict[bytes, Complexes] = field(default_factory=dict, init=False)

    @property
    def variants(self) -> Variants:
        return Variants(self.tables.coarser_rules, self.sample.scrambles, INTERPOLATION_GAIN)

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

    def with_parts(self, change: Callable[[TransformPart], TransformPart]) -> "SampledTables":
        integral = replace(self, tables=self.tables.with_parts(change))
        integral._by_shock.update(self._by_shock)
        return integral

    def following(self, other: Integral) -> "SampledTables | None":
        if not isinstance(other, SampledTables) or other.starts.shape[1] != self.starts.shape[1]:
            return None
        sample = replace(other.sample, borrowed=True)
        return replace(self, sample=sample, tables=self.tables.on_nodes_of(other.tables))

    def work(self, s: Complexes) -> Work:
        sectors = len(self.tables.sectors.own)
        a_point = Work(interpolations=sectors * len(s), coordinates=sectors + 4)
        nodes = len(self.tables.nodes)
        cells = len(s) * self.tables.cells
        own_parts = Work(
            table_cells=3 * cells + 3 * sectors * nodes**2, multiply_adds=cells * nodes
        )
        return self.tables.work(s) + own_parts + self.points * a_point

    def by_loan_work(self, s: Complexes) -> Work:
        each = self._work_a_scramble(s)
        return 2 * self.work(s) + (self.variants.first_scramble + self.sample.merged(each)) * each

    def _work_a_scramble(self, s: Complexes) -> Work:
        cells = len(s) * self.tables.cells
        weights = Work(table_cells=5 * cells, multiply_adds=cells * len(self.tables.nodes))
        return weights + self._quotients(self.tables.work(s), 0)

    def _tails(self, s: Complexes, weights: Complexes, executor: Executor) -> Tails:
        blocks = list(frequency_blocks(len(s), MOST_CELLS / self.tables.cells))

        @lru_cache(maxsize=1)
        def table_of(block: int) -> _SmoothedTable:
            table = self.tables.build(s, blocks[block][1], executor)
            return next(_SmoothedTable.of(self.tables, table))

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
        shares = np.empty((len(s) + EXTRA, len(self.tables.shocks)), complex)
        count = self.sample.scrambles
        for _, places in frequency_blocks(len(s), BLOCK_CELLS / self.tables.cells):
            table = self.tables.build(s, places, executor)
            fine, coarse = (
                _Scrambles(each, self.sample, count)
                for each in _SmoothedTable.of(self.tables, table)
            )
            by_shock = np.array(list(executor(fine.sums, range(count))))
            shares[places] = by_shock.mean(axis=0)
            sums = by_shock.sum(axis=2)
            mean = sums.mean(axis=0)
            leading = [mean, mean + coarse.sums(0).sum(axis=1) - sums[0]]
            if self.shocks:
                leading += list(mean + self._shock_differences(table))
            found[:, places] = [*leading, *sums]
        self._by_shock[s.tobytes()] = shares
        return found

    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        # Checks alone read no variant but the first, for which one set of points will do.
        sets = self.sample.merged(self._work_a_scramble(s)) if len(functionals.main) else 1
        variants = replace(self.variants, scrambles=sets)
        shocks = self.tables.all_shocks
        if s.tobytes() in self._by_shock:
            shocks = telling_shocks(self._by_shock[s.tobytes()], functionals)
        blocks = partial(self._weighted, s, functionals, variants, executor)
        columns = functionals.columns(variants.count)
        return self.tables.by_loan(s, shocks, blocks, columns, executor), variants

    def _weighted(
        self,
        s: Complexes,
        functionals: Functionals,
        variants: Variants,
        executor: Executor,
        shocks: slice,
    ) -> Iterator[Weighted]:
        tables = self.tables
        rules = tables.own_rules
        cells = len(rules[0]) * (shocks.stop - shocks.start) * len(tables.nodes) * variants.count
        for block, places in frequency_blocks(len(s), 3 * BLOCK_CELLS / cells):
            table = tables.build(s, places, executor, shocks)
            fine, coarse = (
                _Scrambles(each, self.sample, variants.scrambles)
                for each in _SmoothedTable.of(tables, table, shocks.start)
            )
            gathered = list(executor(fine.gathered, range(variants.scrambles)))
            task = _ByNode(table, gathered, coarse.gathered(0), rules, variants)
            weights = list(executor(task, range(len(table))))
            yield Weighted(s[block], weights, functionals_on(functionals, places))

    def _shock_differences(self, table: Complexes) -> Complexes:
        """What the coarser rules that thin the shock's nodes change.

        In a sample, noise would hide that. So it is taken from a model with the first common factor
        alone, which is no smoother in the shock.
        """
        loadings, own, bounds = self.tables.sectors
        rest = np.hypot(own, np.linalg.norm(loadings[:, 1:], axis=1))
        simpler = SectorFactors(loadings[:, :1], rest, bounds.first() if bounds else None)
        by_variant, _ = Quadrature(replace(self.tables, sectors=simpler), self.shares).of_table(
            table
        )
        return np.asarray(by_variant[2:] - by_variant[0])
