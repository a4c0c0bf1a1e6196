"""The parts of a threshold model's transform, in which each obligor takes the cheaper route.

Whether an obligor is small depends on the frequencies. So a part keeps its obligors in order of
size, and splits them anew for each set: the small ones go by their cumulants, the rest exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.conditional.states import States
from rarecredit.models.conditional.transforms.exact_part import ExactPart
from rarecredit.models.conditional.transforms.linked_part import LinkedPart
from rarecredit.models.conditional.transforms.obligors import Obligors
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.series_part import LARGEST_BY_ORDER, SeriesPart
from rarecredit.models.factors import Conditions

# In a part whose obligors have groups of their own, so that their common terms stay in cache. Its
# exponential at every point and frequency is then a twentieth of its work.
_MOST_UNITS_OF_GROUPS = 2**13
_MOST_UNITS_OF_A_GROUP = 2**16
_MOST_EXACT_UNITS = 512  # in a piece, so that the cores can share them


@dataclass(frozen=True)
class LadderPart:
    """A `TransformPart` of obligors of rising size.

    If it has `moved` obligors, which are the same ones with slightly other chances, `attribute`
    is about the change in E[exp(-s L)] that one obligor's move makes, to first order. That stands
    in the obligor's first row, and its other rows are 0.
    """

    groups: Ints
    rows: slice
    obligors: Obligors
    moved: Obligors | None = None
    # The last frequencies' pieces, which keep what they have found out for the next points.
    _last: dict[bytes, list[SeriesPart | ExactPart]] = field(default_factory=dict, init=False)

    def moving_to(self, states: States, starts: Ints) -> "LadderPart":
        """With `moved` obligors, which take their cuts, slopes and LGD shifts from these states.

        Those are by the book's obligor and loan, whose `starts` they have. They must leave equal
        obligors equal. Sure defaults do not move.
        """
        own = self.obligors.states
        owner = self.obligors.units.owner
        is_sure = owner == len(states.cuts)
        source = np.where(is_sure, 0, owner)
        moved = own._replace(
            cuts=np.where(is_sure[:, None], own.cuts, states.cuts[source]),
            slope=np.where(is_sure, own.slope, states.slope[source]),
        )
        if self.obligors.is_linked:
            first = (starts[owner] - self.obligors.units.starts[:-1])[self.obligors.unit_of_row]
            loans = np.where(own.lgd_shift != 0, first + np.arange(len(first)), 0)
            moved = moved._replace(lgd_shift=states.lgd_shift[loans] * (own.lgd_shift != 0))
        return replace(self, moved=replace(self.obligors, states=moved))

    def pieces(self, s: Complexes) -> list[SeriesPart | ExactPart]:
        """The small obligors at these frequencies, and the others; as far as there are any."""
        obligors = self.obligors
        reach = float(np.abs(s).max())
        small = int(np.searchsorted(obligors.most, LARGEST_BY_ORDER[-1] / reach, "right"))
        if not _series_pays(obligors, small):
            small = 0
        pieces: list[SeriesPart | ExactPart] = []
        if small:
            pieces.append(SeriesPart(*self._span(0, small), reach))
        for start, stop in _even_spans(small, len(obligors), _MOST_EXACT_UNITS):
            route = LinkedPart if obligors.span(start, stop).is_linked else ExactPart
            pieces.append(route(*self._span(start, stop)))
        return pieces

    def _span(self, start: int, stop: int) -> tuple[Ints, slice, Obligors, Obligors | None]:
        starts = self.obligors.units.starts
        rows = slice(self.rows.start + starts[start], self.rows.start + starts[stop])
        if stop - start == len(self.obligors):
            return self.groups, rows, self.obligors, self.moved
        moved = self.moved.span(start, stop) if self.moved else None
        return self.groups, rows, self.obligors.span(start, stop), moved

    def work(self, s: Complexes, points: int) -> Work:
        return sum((piece.work(s, points) for piece in self.pieces(s)), Work())

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        pieces = self._kept_pieces(s)
        return reduce(np.multiply, (piece.product(conditions, s) for piece in pieces))

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        pieces = self._kept_pieces(s)
        return np.vstack([piece.attribute(conditions, s, weights, functionals) for piece in pieces])

    def _kept_pieces(self, s: Complexes) -> list[SeriesPart | ExactPart]:
        if (pieces := self._last.get(key := s.tobytes())) is None:
            self._last.clear()
            self._last[key] = pieces = self.pieces(s)
        return pieces


def _series_pays(obligors: Obligors, small: int) -> bool:
    """Whether the exact product of the small ones would cost more than the series' exponential."""
    if not small or obligors.is_linked:
        return small > 0
    series = Work(exponentials=1).seconds
    exact = Work(products=small * obligors.states.cuts.shape[1])
    if exact.seconds <= series:  # Only so few obligors need a look at their pools.
        exact += Work(powers=float(np.log2(obligors.counts[:small]).sum()))
    return exact.seconds > series


def ladder_parts(
    obligors: Obligors, shares: sparse.csr_array, *, by_group: bool
) -> tuple[list[LadderPart], sparse.csr_array]:
    """The parts, and the `shares` for the new order of the rows."""
    groups = obligors.states.group * by_group
    order = np.lexsort((obligors.most, groups))
    obligors, rows = obligors.take(order)
    place = np.empty_like(rows)
    place[rows] = np.arange(len(rows))
    shares = sparse.csr_array((shares.data, place[shares.indices], shares.indptr), shares.shape)
    starts = obligors.units.starts
    parts = []
    size = _MOST_UNITS_OF_A_GROUP if by_group else _MOST_UNITS_OF_GROUPS
    for start, stop in _spans(groups[order], size):
        own, places = np.unique(obligors.states.group[start:stop], return_inverse=True)
        span = obligors.span(start, stop)
        span = replace(span, states=span.states._replace(group=places))
        parts.append(LadderPart(own, slice(starts[start], starts[stop]), span))
    return parts, shares


def _spans(groups: Ints, size: int) -> Iterator[tuple[int, int]]:
    """Even runs of at most this size, each within a group."""
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]):
        yield from _even_spans(low, high, size)


def _even_spans(low: int, high: int, size: int) -> Iterator[tuple[int, int]]:
    count = -(-(high - low) // size)
    return pairwise(low + (high - low) * index // max(count, 1) for index in range(count + 1))
