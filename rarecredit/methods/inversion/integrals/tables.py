"""Each sector's transform on a grid of its factor, and of the t model's shock.

A sector's obligors see the factors only through one number, and the shock. So the product over
them is taken once for each node, and every later step costs the same for any number of loans.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import Nodes
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.errors import Source
from rarecredit.methods.inversion.integrals.sector_factors import (
    SectorFactors,
    named_from_sectors,
    sector_directions,
)
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.factors import Conditions, NormalFactors

MOST_CELLS = 2**23  # complex numbers in one set of tables: 128 MB


@dataclass(frozen=True)
class _Products:
    parts: Sequence[TransformPart]
    conditions: Conditions
    s: Complexes

    def __call__(self, number: int) -> Complexes:
        return self.parts[number].product(self.seen_by(number), self.s)

    def seen_by(self, number: int) -> Conditions:
        """A stress shifts each sector's nodes by its own mean. Otherwise they are all the same."""
        scale, common = self.conditions
        is_shared = common.shape[1] == 1
        return Conditions(scale, common if is_shared else common[:, self.parts[number].groups])


@dataclass(frozen=True)
class _Attributions:
    products: _Products
    weights: Complexes
    functionals: Functionals

    def __call__(self, number: int) -> Floats:
        part = self.products.parts[number]
        conditions = self.products.seen_by(number)
        s = self.products.s
        weights = self.weights[part.groups[0]].reshape(len(s) + EXTRA, len(conditions.scale), -1)
        return part.attribute(conditions, s, weights, self.functionals)


@dataclass(frozen=True, eq=False)
class Tables:
    """A table is (sectors, frequencies + EXTRA, shocks, nodes)."""

    factors: NormalFactors
    sectors: SectorFactors
    parts: Sequence[TransformPart]
    nodes: Nodes
    shocks: Nodes
    # The last few tables, since steering, inverting and the pass by loan each need them.
    _kept: dict[bytes, Complexes] = field(default_factory=dict, init=False)

    @property
    def cells(self) -> int:
        """For each frequency."""
        return len(self.sectors.own) * len(self.shocks) * len(self.nodes)

    @property
    def quadratures(self) -> tuple[Source, ...]:
        """None without factors; else that of the factors, and then that of any shock."""
        rules = (Source.FACTOR_NODES, self.nodes), (Source.SHOCK_NODES, self.shocks)
        return tuple(source for source, nodes in rules if nodes.reach)

    def settings(self, terms: int, points: int) -> Settings:
        steps = (nodes.step if nodes.reach else 0.0 for nodes in (self.nodes, self.shocks))
        return Settings(terms, next(steps), next(steps), points)

    def at(self, settings: Settings) -> "Tables":
        nodes = replace(self.nodes, step=settings.factor_step or self.nodes.step)
        shocks = replace(self.shocks, step=settings.shock_step or self.shocks.step)
        is_same = (nodes, shocks) == (self.nodes, self.shocks)
        return self if is_same else replace(self, nodes=nodes, shocks=shocks)

    def work(self, s: Complexes) -> Work:
        points = len(self.shocks) * len(self.nodes)
        return sum((part.work(s, points) for part in self.parts), Work())

    def build(self, s: Complexes, places: Ints, executor: Executor) -> Complexes:
        """For the entries at these places among all."""
        if (kept := self._kept.get(s.tobytes())) is not None:
            return kept[:, places]
        task = _Products(self.parts, self._conditions, s[places[:-EXTRA]])
        table = np.ones(
            (len(self.sectors.own), len(places), len(self.shocks), len(self.nodes)), complex
        )
        for part, product in zip(self.parts, executor(task, range(len(self.parts))), strict=True):
            table[part.groups[0]] *= product.reshape(table.shape[1:])
        if len(places) == len(s) + EXTRA:
            if table.size + sum(kept.size for kept in self._kept.values()) > MOST_CELLS:
                self._kept.clear()
            self._kept[s.tobytes()] = table
        return table

    def by_loan(
        self,
        s: Complexes,
        weights: Complexes,
        functionals: Functionals,
        executor: Executor,
        out: Floats,
    ) -> None:
        """Add each row's values to `out`, and then each named factor's.

        `weights` is a table with a last axis of variants: each node's share of the transform.
        """
        task = _Attributions(_Products(self.parts, self._conditions, s), weights, functionals)
        for part, values in zip(self.parts, executor(task, range(len(self.parts))), strict=True):
            out[part.rows] += values
        if not self.factors.names:
            return
        by_node = weights.sum(axis=2)
        moves = self._named @ np.einsum("jfnv,n->fjv", by_node, self._moves)
        means = by_node[0].sum(axis=1)[:, None] * self.factors.means[:, None]
        out[self.parts[-1].rows.stop :] += functionals.applied(moves + means)

    def blank(self, functionals: Functionals, variants: int) -> Floats:
        rows = self.parts[-1].rows.stop + len(self.factors.names)
        return np.zeros((rows, variants * len(functionals.main) + len(functionals.checks)))

    def on_nodes_of(self, other: "Tables") -> "Tables":
        return replace(self, nodes=other.nodes, shocks=other.shocks)

    @cached_property
    def _named(self) -> Floats:
        return named_from_sectors(self.factors)

    @cached_property
    def _moves(self) -> Floats:
        """A sector's normal factor at each node, less its mean."""
        stress = self.factors.stress
        scores = self.nodes.scores
        return stress(scores) - stress.mean if stress and self.factors.count == 1 else scores

    @cached_property
    def _conditions(self) -> Conditions:
        factors = self.factors
        common = self.nodes.scores[:, None]
        scales = factors.shock(self.shocks.scores) if factors.shock else np.ones(1)
        if factors.stress and factors.count > 1:
            common = common + sector_directions(factors) @ factors.stress.mean
        elif factors.mixing:
            common = factors.mixing(self.nodes.scores)[:, None]
        return Conditions(np.repeat(scales, len(common)), np.tile(common, (len(scales), 1)))


def along_nodes(table: Complexes, matrix: Floats) -> Complexes:
    """Multiply the last axis by a real matrix, as two real products in place of a complex one."""
    flat = table.reshape(-1, table.shape[-1])
    planes = np.vstack([flat.real, flat.imag]) @ matrix
    found = np.empty((len(flat), matrix.shape[1]), dtype=complex)
    found.real, found.imag = planes[: len(flat)], planes[len(flat) :]
    return found.reshape(*table.shape[:-1], -1)
