"""A control variate for the pass by loan: each loan's mean loss, less that in a one-factor book.

Write the factors as Z = t u + Y, with u toward the loss. A loan's contribution is noisy because its
mean loss m(Z) moves with Y, which hardly moves the book's. The mean of m(Z) given t is that
of a one-factor book, which `mean_terms` has in closed form.

So w(t) (m(Z) - E[m(Z) given t]) has the mean 0 for any w, and can be taken off the loan's sum. It
cancels most where w(t) is what the sum weighs a point at t with. That is read off the other
scrambles' points, which are independent of this one's, so nothing is biased. The t model's shock,
and the factors that a stress holds, are given along with t.

The control is taken at the points before `curvature` bends them, where t all but decides the tail.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.cores import row_blocks
from rarecredit.costs import Work
from rarecredit.methods.inversion.integrals.mean_terms import MeanTerms
from rarecredit.numerics.links import PROBIT, apply_link, normal_density

_BLOCK_CELLS = 2**16  # terms times points at once, which stay in cache
_BLOCK_ROWS = 2**14
_TYPICAL_DEPTH = 3.0  # standard deviations along u, at which a loan's sensitivity is taken
# On each side of a point, that give its w. Their own noise adds about a sixteenth to the variance.
_NEIGHBOURS = 8


def control_work(means: MeanTerms) -> Work:
    """That at one point."""
    count = len(means.terms.offset)
    return Work(pds=2 * count) + means.factors.common_work(count)


class OneFactorControl:
    """For the unit vector u, which is `toward` the loss among all of a point's coordinates."""

    def __init__(self, means: MeanTerms, toward: Floats) -> None:
        factors = means.factors
        terms = means.terms
        self._means = means
        held = [factors.stress.fixed, factors.stress.bounded] if factors.stress else []
        self._axes = linalg.orth(np.column_stack([toward[: factors.count], *held]))
        cosines = means.cosines(self._axes)
        spread = means.spreads(cosines)
        self._averaged = np.column_stack([terms.offset, -terms.slope[:, None] * cosines])
        self._averaged /= spread[:, None]

        typical = self._averaged @ self._given(*factors.values(_TYPICAL_DEPTH * toward[None]))[:, 0]
        moves = abs(means.by_row) @ (normal_density(typical) * np.abs(terms.slope) / spread)
        self._sensitivities = moves / (means.counts @ moves or np.inf)
        self._blocks = list(_in_blocks(means.by_row))

    def _given(self, scale: Floats, values: Floats) -> Floats:
        """(1 + axes, points): all that the one-factor book sees."""
        return np.vstack([scale, (values @ self._axes).T])

    def subtract(self, points: Floats, weights: Floats, sums: Floats) -> None:
        """From `sums` by row and then by named factor, the control's with these `weights`.

        The book's own control is shared out again, so that contributions still add up. That stands
        for the bend, which moves t until the book's loss is as it would be without Y.
        """
        means = self._means
        factors = means.factors
        scale, values = factors.values(points)
        of_book = np.zeros(weights.shape[1])
        for terms, rows, by_row in self._blocks:
            by_term = self._by_term(terms, scale, values, weights)
            of_book += means.stakes[terms] @ by_term
            sums[rows] -= by_row @ by_term
        for some in row_blocks(len(self._sensitivities), _BLOCK_ROWS):
            sums[some] += np.outer(self._sensitivities[some], of_book)
        across = values - values @ self._axes @ self._axes.T
        sums[len(self._sensitivities) :] -= factors.named @ across.T @ weights

    def _by_term(self, block: slice, scale: Floats, values: Floats, weights: Floats) -> Floats:
        """(terms, columns): the weighted sum of each term's cdf, less the one-factor book's."""
        factors = self._means.factors
        terms = self._means.terms
        given = self._given(scale, values)
        commons = factors.common_terms(values)
        size = max(_BLOCK_CELLS // len(values), 16)
        found = []
        for first in range(block.start, block.stop, size):
            some = slice(first, min(first + size, block.stop))
            own = commons(terms.group[some])
            own *= -terms.slope[some, None]
            own += terms.offset[some, None] * (scale if factors.shock else 1.0)
            averaged = self._averaged[some] @ given
            apply_link(PROBIT, own.reshape(-1))
            apply_link(PROBIT, averaged.reshape(-1))
            own -= averaged
            found.append(own @ weights)
        return np.vstack(found)


def _in_blocks(by_row: sparse.csr_array) -> Iterator[tuple[slice, Ints, sparse.csc_array]]:
    """Some terms at a time, the rows that have them, and that part of `by_row`.

    All the terms' sums at once would take 0.1 GB a core for a million loans.
    """
    by_column = by_row.tocsc()
    for terms in row_blocks(by_row.shape[1], _BLOCK_ROWS):
        part = by_column[:, terms]
        rows, places = np.unique(part.indices, return_inverse=True)
        shape = len(rows), part.shape[1]
        yield terms, rows, sparse.csc_array((part.data, places, part.indptr), shape)


def control_weights(
    places: Sequence[Floats], weights: Sequence[Floats], sums: Sequence[Floats]
) -> list[Floats]:
    """For each set of points: their `weights` times w at their `places` t, by column.

    `sums` are the points' (points, columns) terms in the book's own sums. By least squares, w is
    their ratio to the weights among the nearest points of the other sets.
    """
    set_of = np.repeat(np.arange(len(places)), [len(each) for each in places])
    order = np.argsort(np.concatenate(places), kind="stable")
    all_places = np.concatenate(places)[order]
    all_weights = np.concatenate(weights)[order]
    all_sums = np.vstack(sums)[order]
    found = []
    for number, (own_places, own_weights) in enumerate(zip(places, weights, strict=True)):
        others = np.flatnonzero(set_of[order] != number)
        nearest = np.searchsorted(all_places[others], own_places)
        steps = np.arange(-_NEIGHBOURS, _NEIGHBOURS)
        near = others[np.clip(nearest[:, None] + steps, 0, len(others) - 1)]
        products = np.einsum("pn,pnc->pc", all_weights[near], all_sums[near])
        squares = np.square(all_weights[near]).sum(axis=1)
        found.append(products * (own_weights / (squares + 1e-300))[:, None])
    return found
