"""Sectors with at most one common factor, and any shock: all of it is integrated by quadrature.

Sector j's factor is b_j Y plus an own part. With T_j its table, and G the shock:

    E[exp(-s L)] = mean over G and Y of the product over j of
                   the mean over j's own part of T_j(s, G, b_j Y + that part)

Each mean is a trapezoid rule on the table's own nodes.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import INTERPOLATION_GAIN, NO_NODES
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.errors import Variants
from rarecredit.methods.inversion.integrals.integral import (
    Integral,
    frequency_blocks,
    functionals_on,
)
from rarecredit.methods.inversion.integrals.table_pieces import Weighted
from rarecredit.methods.inversion.integrals.tables import (
    BLOCK_CELLS,
    Tables,
    along_nodes,
    telling_shocks,
)
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import EXTRA


class Quadrature(Integral):
    def __init__(self, tables: Tables, shares: sparse.csr_array) -> None:
        self.tables = tables
        self.shares = shares
        self._by_shock: dict[bytes, Complexes] = {}  # each shock's share of a transform
        self._common = tables.nodes if tables.sectors.loadings.size else NO_NODES

    @property
    def variants(self) -> Variants:
        coarser = self.tables.coarser_rules
        if self.tables.sectors.own.min() < self.tables.nodes.step:
            return Variants(coarser, gain=INTERPOLATION_GAIN)
        return Variants(coarser)

    def settings(self, terms: int) -> Settings:
        return self.tables.settings(terms, 0)

    def at(self, settings: Settings) -> "Quadrature":
        return Quadrature(self.tables.at(settings), self.shares)

    def with_parts(self, change: Callable[[TransformPart], TransformPart]) -> "Quadrature":
        integral = Quadrature(self.tables.with_parts(change), self.shares)
        integral._by_shock.update(self._by_shock)
        return integral

    def following(self, other: Integral) -> "Quadrature | None":
        if not isinstance(other, Quadrature) or other.tables.quadratures != self.tables.quadratures:
            return None
        return Quadrature(self.tables.on_nodes_of(other.tables), self.shares)

    def work(self, s: Complexes) -> Work:
        cells = len(s) * self.tables.cells
        own_parts = Work(table_cells=cells, multiply_adds=cells * len(self._common))
        return self.tables.work(s) + own_parts

    def by_loan_work(self, s: Complexes) -> Work:
        work = self.work(s)
        count = self.variants.count
        weights = Work(table_cells=3 * count * len(s) * self.tables.cells)
        return 2 * work + weights + self._quotients(work, count)

    def transform(self, s: Complexes, executor: Executor) -> Complexes:
        found = np.empty((self.variants.count, len(s) + EXTRA), dtype=complex)
        shares = np.empty((len(s) + EXTRA, len(self.tables.shocks)), dtype=complex)
        for _, places in frequency_blocks(len(s), BLOCK_CELLS / self.tables.cells):
            table = self.tables.build(s, places, executor)
            found[:, places], shares[places] = self.of_table(table)
        self._by_shock[s.tobytes()] = shares
        return found

    def of_table(self, table: Complexes) -> tuple[Complexes, Complexes]:
        """The transform by variant, and (frequencies, shocks): each shock's share of the first."""
        by_shock = [self._given_shock(table, coarse) for coarse in (False, True)]
        by_variant = np.hstack(by_shock) @ np.vstack(self._variant_masses())
        return by_variant.T, by_shock[0] * self.tables.shocks.masses()

    def _given_shock(self, table: Complexes, coarse: bool) -> Complexes:
        """(frequencies, shocks): the transform, with the factors integrated out."""
        masses, rules = self._rules[coarse]
        given = along_nodes(table[0], rules[0].T)
        for sector, rule in zip(table[1:], rules[1:], strict=True):
            given *= along_nodes(sector, rule.T)
        return given @ masses

    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        columns = functionals.columns(self.variants.count)
        shocks = self.tables.all_shocks
        if s.tobytes() in self._by_shock:
            shocks = telling_shocks(self._by_shock[s.tobytes()], functionals)
        blocks = partial(self._weighted, s, functionals, executor)
        return self.tables.by_loan(s, shocks, blocks, columns, executor), self.variants

    def _weighted(
        self, s: Complexes, functionals: Functionals, executor: Executor, shocks: slice
    ) -> Iterator[Weighted]:
        masses = [each[shocks, None] for each in self._variant_masses()]
        cells = self.tables.cells * len(masses[0]) / len(self.tables.shocks)
        for block, places in frequency_blocks(len(s), BLOCK_CELLS / cells):
            table = self.tables.build(s, places, executor, shocks)
            fine, coarse = (self._weights(table, coarse)[..., None] for coarse in (False, True))
            weights = [
                (own * masses[0] + other * masses[1]).reshape(len(places), -1, self.variants.count)
                for own, other in zip(fine, coarse, strict=True)
            ]
            yield Weighted(s[block], weights, functionals_on(functionals, places))

    def _variant_masses(self) -> list[Floats]:
        """(shocks, variants): the shock's masses under the factors' fine and coarse rule."""
        fine, coarse = self.tables.shocks.masses(), self.tables.shocks.masses(coarse=True)
        none = np.zeros_like(fine)
        rules = [fine, none, coarse, 2 * fine - coarse], [none, fine, none, coarse - fine]
        return [np.column_stack(masses[: self.variants.count]) for masses in rules]

    @cached_property
    def _rules(self) -> list[tuple[Floats, list[Floats]]]:
        """The fine ones, and the coarse ones."""
        return [self._rules_on(coarse) for coarse in (False, True)]

    def _rules_on(self, coarse: bool) -> tuple[Floats, list[Floats]]:
        """The common factor's masses, and for each sector the rule given each of its nodes."""
        sectors = self.tables.sectors
        masses = self._common.masses(coarse)
        scores = sectors.common(self._common.scores[masses > 0, None]).sum(axis=1)
        slopes = sectors.loadings.sum(axis=1)
        own = sectors.own
        rules = {
            pair: self.tables.nodes.spreading(pair[0] * scores, pair[1], coarse)
            for pair in set(zip(slopes, own, strict=True))
        }
        return masses[masses > 0], [rules[pair] for pair in zip(slopes, own, strict=True)]

    def _weights(self, table: Complexes, coarse: bool) -> Complexes:
        """Each node's share of the transform given the shock: its table times all other sectors."""
        masses, rules = self._rules[coarse]
        given = [along_nodes(sector, rule.T) for sector, rule in zip(table, rules, strict=True)]
        before = [np.broadcast_to(masses + 0j, given[0].shape)]
        for sector in given[:-1]:
            before.append(before[-1] * sector)
        weights = np.empty_like(table)
        after = np.ones_like(given[0])
        for j in reversed(range(len(table))):
            weights[j] = table[j] * along_nodes(before[j] * after, rules[j])
            after *= given[j]
        return weights
