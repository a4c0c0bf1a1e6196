"""Each sector's transform on a grid of its factor, and of the t model's shock."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import Nodes
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.sector_factors import (
    SectorFactors,
    named_from_sectors,
    sector_directions,
)
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.conditional.transforms.transform import Functionals, TransformPart
from rarecredit.models.factors import Conditions, NormalFactors

MOST_CELLS = 2**23  # complex numbers in one set of tables: 128 MB


@dataclass(frozen=True)
class _Products:
    parts: list[TransformPart]
    conditions: Conditions
    s: Complexes

    def __call__(self, number: int) -> Complexes:
        return self.parts[number].product(self.conditions, self.s)


@dataclass(frozen=True)
class _Attributions:
    products: _Products
    weights: Complexes
    functionals: Functionals

    def __call__(self, number: int) -> Floats:
        parts, conditions, s = self.products.parts, self.products.conditions, self.products.s
        weights = self.weights[parts[number].group or 0].reshape(
            len(s) + EXTRA, len(conditions.scale), -1
        )
        return parts[number].attribute(conditions, s, weights, self.functionals)


@dataclass(frozen=True, eq=False)
class Tables:
    """A table is (sectors, frequencies + EXTRA, shocks, nodes)."""

    factors: NormalFactors
    sectors: SectorFactors
    parts: list[TransformPart]
    nodes: Nodes
    shocks: Nodes
    # The last table, since steering, inverting and attributing each need it.
    _kept: dict[Contour, Complexes] = field(default_factory=dict, init=False)

    @property
    def cells(self) -> int:
        """For each frequency."""
        return len(self.sectors.own) * len(self.shocks) * len(self.nodes)

    @property
    def quadratures(self) -> int:
        """None without factors; else that of the factors, and then that of any shock."""
        return bool(self.nodes.reach) + bool(self.shocks.reach)

    def refined(self, quadrature: int) -> "Tables":
        if quadrature:
            return replace(self, shocks=replace(self.shocks, step=self.shocks.step / 2))
        return replace(self, nodes=replace(self.nodes, step=self.nodes.step / 2))

    def work(self, contour: Contour) -> float:
        points = len(self.shocks) * len(self.nodes)
        return sum(part.work(contour.s, points) for part in self.parts)

    def build(self, contour: Contour, places: np.ndarray, executor: Executor) -> Complexes:
        """For the frequencies at these places among the contour's."""
        if contour in self._kept:
            return self._kept[contour][:, places]
        task = _Products(self.parts, self._conditions, contour.s[places[:-EXTRA]])
        table = np.ones(
            (len(self.sectors.own), len(places), len(self.shocks), len(self.nodes)), complex
        )
        for part, product in zip(self.parts, executor(task, range(len(self.parts))), strict=True):
            table[part.group or 0] *= product.reshape(table.shape[1:])
        if len(places) == contour.terms + EXTRA:
            self._kept.clear()
            self._kept[contour] = table
        return table

    def attribute(
        self,
        s: Complexes,
        weights: Complexes,
        functionals: Functionals,
        executor: Executor,
        out: Floats,
    ) -> None:
        """Add each row's values to `out`, and then each named factor's.

        `weights` is a table with a last axis of variants.
        """
        task = _Attributions(_Products(self.parts, self._conditions, s), weights, functionals)
        for part, values in zip(self.parts, executor(task, range(len(self.parts))), strict=True):
            out[part.rows] += values
        by_node, factors = weights.sum(axis=2), self.factors
        if not factors.names:
            return
        moves = self._named @ np.einsum("jfnv,n->fjv", by_node, self._moves)
        means = by_node[0].sum(axis=1)[:, None] * factors.means[:, None]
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
        stress, scores = self.factors.stress, self.nodes.scores
        return stress(scores) - stress.mean if stress and self.factors.count == 1 else scores

    @cached_property
    def _conditions(self) -> Conditions:
        factors, common = self.factors, self.nodes.scores[:, None]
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
