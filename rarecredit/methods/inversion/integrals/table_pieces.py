"""The parts of a transform on a table's nodes, at one set of frequencies.

Tables are made a block of frequencies at a time. What small obligors need does not depend on the
frequency, so they are met once for all blocks: before a table is made, and after its last weights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.executors import Executor
from rarecredit.models.conditional.transforms.ladder_parts import LadderPart
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.series_part import SeriesPart, transform_of_sums
from rarecredit.models.factors import Conditions
from rarecredit.numerics.skeleton import Skeleton

_MOST_WAITING_CELLS = 2**24  # of weights by power, which are held until the last block: 128 MB


class Weighted(NamedTuple):
    """A block of frequencies, and each sector's (frequencies + EXTRA, nodes, variants) weights."""

    s: Complexes
    weights: Sequence[Complexes]
    functionals: Functionals


def pieces_of(parts: Sequence[TransformPart], s: Complexes) -> list[TransformPart]:
    return [
        piece
        for part in parts
        for piece in (part.pieces(s) if isinstance(part, LadderPart) else [part])
    ]


def seen_by(part: TransformPart, conditions: Conditions) -> Conditions:
    """A stress shifts each sector's nodes by its own mean. Otherwise they are all the same."""
    scale, common = conditions
    return Conditions(scale, common if common.shape[1] == 1 else common[:, part.groups])


@dataclass(frozen=True)
class TablePieces:
    """`sums` are those of each piece that is a series, at all nodes.

    Products and weights cover only the given `nodes`.
    """

    pieces: Sequence[TransformPart]
    conditions: Conditions
    skeleton: Skeleton | None
    sums: Sequence[Floats | None] = ()
    nodes: slice = field(default_factory=lambda: slice(None))

    def summed(self, executor: Executor) -> "TablePieces":
        return replace(self, sums=list(executor(self._sums, range(len(self.pieces)))))

    def _sums(self, number: int) -> Floats | None:
        piece = self.pieces[number]
        if not isinstance(piece, SeriesPart):
            return None
        sums = piece.sums(self._few_nodes(piece))
        return sums @ self.skeleton.interpolation if self.skeleton else sums

    def _few_nodes(self, piece: SeriesPart) -> Conditions:
        nodes = self.skeleton.points if self.skeleton else self.nodes
        return seen_by(piece, self.conditions).at(nodes)

    def product(self, s: Complexes, number: int) -> Complexes:
        """One piece's transform, at any of the frequencies."""
        piece = self.pieces[number]
        sums = self.sums[number]
        if isinstance(piece, SeriesPart) and sums is not None:
            return transform_of_sums(sums[:, self.nodes], s, piece.reach)
        return piece.product(seen_by(piece, self.conditions).at(self.nodes), s)

    def crowding(self, columns: int) -> float:
        """How many times the weights by power would fill the room in which they can wait."""
        nodes = len(self.skeleton.points if self.skeleton else self.conditions.scale[self.nodes])
        powers = sum(piece.order for piece in self.pieces if isinstance(piece, SeriesPart))
        return powers * nodes * columns / _MOST_WAITING_CELLS

    def attribute(self, blocks: Iterable[Weighted], executor: Executor, out: Floats) -> None:
        """Add each row's values to `out`."""
        can_wait = self.crowding(out.shape[1]) <= 1
        waiting: dict[int, Floats] = {}
        for block in blocks:
            found = executor(_Attribution(self, block, can_wait), range(len(self.pieces)))
            for number, (piece, values) in enumerate(zip(self.pieces, found, strict=True)):
                if can_wait and isinstance(piece, SeriesPart):
                    waiting[number] = waiting.get(number, 0) + values
                else:
                    out[piece.rows] += values
        task = _ByRow(self, list(waiting.items()))
        for number, values in zip(waiting, executor(task, range(len(waiting))), strict=True):
            out[self.pieces[number].rows] += values

    def by_row(self, number: int, by_power: Floats) -> Floats:
        piece = self.pieces[number]
        assert isinstance(piece, SeriesPart)
        return piece.by_row(self._few_nodes(piece), by_power)


@dataclass(frozen=True)
class _Attribution:
    """A piece's values by row. A series that can wait gives its weights by power instead."""

    table: TablePieces
    block: Weighted
    can_wait: bool

    def __call__(self, number: int) -> Floats:
        table = self.table
        piece = self.table.pieces[number]
        s, by_sector, functionals = self.block
        weights = by_sector[piece.groups[0]]
        if not isinstance(piece, SeriesPart):
            conditions = seen_by(piece, table.conditions).at(table.nodes)
            return piece.attribute(conditions, s, weights, functionals)
        if table.skeleton:
            weights = (table.skeleton.interpolation[:, table.nodes] @ weights.view(float)).view(
                complex
            )
        by_power = piece.by_power(s, weights, functionals)
        return by_power if self.can_wait else table.by_row(number, by_power)


@dataclass(frozen=True)
class _ByRow:
    table: TablePieces
    waiting: list[tuple[int, Floats]]

    def __call__(self, index: int) -> Floats:
        return self.table.by_row(*self.waiting[index])
