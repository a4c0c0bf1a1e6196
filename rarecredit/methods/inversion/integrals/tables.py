"""Each sector's transform on a grid of its factor, and of the t model's shock.

A sector's obligors see the factors only through one number, and the shock. So the product over
them is taken once for each node, and every later step costs the same for any number of loans.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import Nodes
from rarecredit.methods.inversion.control import Settings
from rarecredit.methods.inversion.errors import QUADRATURES, Source
from rarecredit.methods.inversion.integrals.sector_factors import (
    SectorFactors,
    named_from_sectors,
    sector_directions,
)
from rarecredit.methods.inversion.integrals.table_pieces import (
    TablePieces,
    Weighted,
    pieces_of,
    seen_by,
)
from rarecredit.methods.inversion.integrals.table_skeleton import (
    USUAL_POINTS,
    table_skeleton,
    wants_skeleton,
)
from rarecredit.models.conditional.transforms.ladder_parts import LadderPart
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.series_part import SeriesPart
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.factors import Conditions, NormalFactors
from rarecredit.numerics.skeleton import Skeleton

# Complex numbers in a block of a table, and in all that is kept. A block's arrays are small enough
# to reuse freed memory. At eight times that, a third of a pass went into faults on fresh pages.
BLOCK_CELLS = 2**20
MOST_CELLS = 2**23
_NEGLIGIBLE_SHOCK = 1e-9  # of a functional's value: a thousandth of the least error that is claimed
_LEARNING_STEPS = 10**6  # about the multiplications a node with which a skeleton is found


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
    _last_pieces: dict[bytes, TablePieces] = field(default_factory=dict, init=False)
    _skeletons: list[Skeleton | None] = field(default_factory=list, init=False)  # once sought
    _work: dict[bytes, Work] = field(default_factory=dict, init=False)  # Counting visits each loan.

    @property
    def cells(self) -> int:
        """For each frequency."""
        return len(self.sectors.own) * len(self.shocks) * len(self.nodes)

    @property
    def quadratures(self) -> tuple[Source, ...]:
        """None without factors; else that of the factors, and then that of any shock."""
        rules = (Source.FACTOR_NODES, self.nodes), (Source.SHOCK_NODES, self.shocks)
        return tuple(source for source, nodes in rules if nodes.reach)

    @property
    def coarser_rules(self) -> tuple[Source, ...]:
        """One for each quadrature. With two, a last one keeps the nodes of a chequerboard.

        A step in the tail that runs along its diagonals is hidden from both of the rules that
        halve one side alone.
        """
        both = len(self.quadratures) == len(QUADRATURES)
        return self.quadratures + (Source.FACTOR_NODES,) * both

    def settings(self, terms: int, points: int) -> Settings:
        steps = (nodes.step if nodes.reach else 0.0 for nodes in (self.nodes, self.shocks))
        return Settings(terms, next(steps), next(steps), points)

    def at(self, settings: Settings) -> "Tables":
        nodes = replace(self.nodes, step=settings.factor_step or self.nodes.step)
        shocks = replace(self.shocks, step=settings.shock_step or self.shocks.step)
        is_same = (nodes, shocks) == (self.nodes, self.shocks)
        return self if is_same else replace(self, nodes=nodes, shocks=shocks)

    def work(self, s: Complexes) -> Work:
        if (key := s.tobytes()) not in self._work:
            self._work[key] = self._counted(s)
        return self._work[key]

    def _counted(self, s: Complexes) -> Work:
        points = len(self.shocks) * len(self.nodes)
        has_skeleton = self._wants_skeleton(s)
        few = USUAL_POINTS if has_skeleton else points
        work = Work(multiply_adds=_LEARNING_STEPS * points * has_skeleton)
        for piece in pieces_of(self.parts, s):
            if isinstance(piece, SeriesPart):
                work += piece.work_of_sums(few) + Work(exponentials=len(s) * points, calls=1)
            else:
                work += piece.work(s, points)
        return work

    @cached_property
    def _ladder_parts(self) -> list[LadderPart]:
        return [part for part in self.parts if isinstance(part, LadderPart)]

    def _wants_skeleton(self, s: Complexes) -> bool:
        """Not for a far tail, whose negative damping favours the nodes that it fits least well."""
        nodes = len(self.shocks) * len(self.nodes)
        return s[0].real >= 0 and wants_skeleton(self._ladder_parts, nodes)

    def _pieces(self, s: Complexes, executor: Executor) -> TablePieces:
        if (key := s.tobytes()) in self._last_pieces:
            return self._last_pieces[key]
        if self._wants_skeleton(s) and not self._skeletons:
            masses = np.outer(self.shocks.masses(), self.nodes.masses()).ravel()
            conditions = [seen_by(part, self._conditions) for part in self._ladder_parts]
            self._skeletons.append(table_skeleton(self._ladder_parts, conditions, masses, executor))
        skeleton = self._skeletons[0] if self._wants_skeleton(s) else None
        pieces = TablePieces(pieces_of(self.parts, s), self._conditions, skeleton).summed(executor)
        self._last_pieces.clear()
        self._last_pieces[key] = pieces
        return pieces

    def _pieces_under(self, s: Complexes, shocks: slice, executor: Executor) -> TablePieces:
        nodes = slice(shocks.start * len(self.nodes), shocks.stop * len(self.nodes))
        return replace(self._pieces(s, executor), nodes=nodes)

    @property
    def all_shocks(self) -> slice:
        return slice(0, len(self.shocks))

    def build(
        self, s: Complexes, places: Ints, executor: Executor, shocks: slice | None = None
    ) -> Complexes:
        """For the entries at these places among all, and for all shocks or some."""
        shocks = shocks or self.all_shocks
        if (kept := self._kept.get(s.tobytes())) is not None:
            return kept[:, places, shocks]
        own = self._pieces_under(s, shocks, executor)
        products = executor(partial(own.product, s[places[:-EXTRA]]), range(len(own.pieces)))
        table = np.ones(
            (len(self.sectors.own), len(places), shocks.stop - shocks.start, len(self.nodes)),
            complex,
        )
        for piece, product in zip(own.pieces, products, strict=True):
            table[piece.groups[0]] *= product.reshape(table.shape[1:])
        if len(places) == len(s) + EXTRA and shocks == self.all_shocks:
            if table.size + sum(kept.size for kept in self._kept.values()) > MOST_CELLS:
                self._kept.clear()
            self._kept[s.tobytes()] = table
        return table

    def by_loan(
        self,
        s: Complexes,
        shocks: slice,
        weighted: Callable[[slice], Iterable[Weighted]],
        columns: int,
        executor: Executor,
    ) -> Floats:
        """Each row's values under these shocks, and then each named factor's.

        For a run of shocks, `weighted` gives blocks that cover the frequencies. Their weights are
        each node's share of the transform.
        """
        rows = self.parts[-1].rows.stop
        found = np.zeros((rows + len(self.factors.names), columns))

        def with_factors(run: slice) -> Iterator[Weighted]:
            for block in weighted(run):
                if self.factors.names:
                    found[rows:] += self._by_factor(block)
                yield block

        pieces = self._pieces_under(s, shocks, executor)
        count = shocks.stop - shocks.start
        size = count if pieces.skeleton else max(int(count / max(pieces.crowding(columns), 1)), 1)
        for first in range(shocks.start, shocks.stop, size):
            run = slice(first, min(first + size, shocks.stop))
            self._pieces_under(s, run, executor).attribute(with_factors(run), executor, found)
        return found

    def _by_factor(self, block: Weighted) -> Floats:
        moves = np.resize(self._moves, block.weights[0].shape[1])
        by_sector = np.stack([moves @ own.view(float) for own in block.weights], 1).view(complex)
        means = block.weights[0].sum(axis=1)[:, None] * self.factors.means[:, None]
        return block.functionals.applied(self._named @ by_sector + means)

    def with_parts(self, change: Callable[[TransformPart], TransformPart]) -> "Tables":
        """As `Integral.with_parts`. All that is kept still holds."""
        tables = replace(self, parts=list(map(change, self.parts)))
        tables._kept.update(self._kept)
        tables._skeletons.extend(self._skeletons)
        for key, last in self._last_pieces.items():
            pieces = pieces_of(tables.parts, np.frombuffer(key, complex))
            tables._last_pieces[key] = replace(last, pieces=pieces)
        return tables

    @cached_property
    def own_rules(self) -> tuple[Floats, Floats]:
        """The mean over each sector's own part, as (sectors, fine or coarse nodes, nodes)."""
        nodes = self.nodes
        fine, coarse = (
            np.array([nodes.spreading(nodes.scores[:: 1 + c], sd, c) for sd in self.sectors.own])
            for c in (False, True)
        )
        return fine, coarse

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


def shock_places(shocks: Nodes, points: Floats) -> Ints:
    """The node on which each sampled point's shock lies. That is its last coordinate, if any."""
    scores = points[:, -1] if shocks.reach else np.zeros(len(points))
    return np.asarray(np.rint((scores - shocks.scores[0]) / shocks.step), np.int64)


def telling_shocks(by_shock: Complexes, functionals: Functionals) -> slice:
    """The shocks that matter to some functionals, from each one's share of the transform.

    Under a mild shock the loss does not come near VaR. That is about half of all nodes.
    """
    values = np.abs((functionals.main @ by_shock).real)
    (kept,) = np.nonzero((values >= _NEGLIGIBLE_SHOCK * values.sum(axis=1)[:, None]).any(axis=0))
    return slice(int(kept[0]), int(kept[-1]) + 1) if kept.size else slice(0, by_shock.shape[1])


def along_nodes(table: Complexes, matrix: Floats) -> Complexes:
    """Multiply the last axis by a real matrix, as two real products in place of a complex one."""
    flat = table.reshape(-1, table.shape[-1])
    planes = np.vstack([flat.real, flat.imag]) @ matrix
    found = np.empty((len(flat), matrix.shape[1]), dtype=complex)
    found.real, found.imag = planes[: len(flat)], planes[len(flat) :]
    return found.reshape(*table.shape[:-1], -1)
