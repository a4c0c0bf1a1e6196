"""Each obligor's transform in each of its states."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import mul

import numpy as np

from benchmarks.generated.book import Book, Floats, Ints, Mark, Mask
from benchmarks.generated.lattice import Basis, Spectra


@dataclass(frozen=True)
class Part:
    """E[z^L] for the loss L of a part of the book, and E[X z^L] for each mark X within it."""

    whole: Spectra
    marked: dict[Mark, Spectra] = field(default_factory=dict)

    def __mul__(self, other: "Part") -> "Part":
        """Of the sum of two independent parts."""
        marked = {mark: own * other.whole for mark, own in self.marked.items()}
        for mark, own in other.marked.items():
            if mark in marked:
                marked[mark] += self.whole * own
            else:
                marked[mark] = self.whole * own
        return Part(self.whole * other.whole, marked)

    def map(self, linear: Callable[[Spectra], Spectra]) -> "Part":
        return Part(linear(self.whole), {mark: linear(own) for mark, own in self.marked.items()})

    def __getitem__(self, index: object) -> "Part":
        return self.map(lambda spectra: spectra[index])  # type: ignore[call-overload]

    def plus(self, mark: Mark, values: Floats) -> "Part":
        """With `values`, which are known wherever the part is given, added to the mark."""
        own = self.marked.get(mark, 0) + values * self.whole
        return Part(self.whole, self.marked | {mark: own})

    @staticmethod
    def joined(parts: list["Part"], axis: int = -1) -> "Part":
        marked = {m: np.concatenate([p.marked[m] for p in parts], axis) for m in parts[0].marked}
        return Part(np.concatenate([part.whole for part in parts], axis), marked)


def product(parts: Iterable[Part]) -> Part:
    return reduce(mul, parts)


class Ladders:
    """The transforms of the obligors that are `kept`, on one basis. Equal losses share a row."""

    def __init__(self, book: Book, kept: Mask, basis: Basis, marks: list[Mark]) -> None:
        self.book, self.basis = book, basis
        self._by_date = [Ladders(each, kept, basis, marks) for each in book.in_each_default()]
        if self._by_date:
            return
        self.holds = {m: np.isin(np.arange(len(book.obligor)), list(m.loans)) for m in marks}
        loans = kept[book.obligor] & ~book.follows_pd
        marked = np.any([np.zeros_like(loans), *self.holds.values()], axis=0)
        self._default = self._distinct(loans, False)
        self._weighted = self._distinct(loans & marked, True)
        moves = np.zeros((len(book.pd), book.losses.shape[1] - 1))
        np.add.at(moves, book.obligor, book.losses[:, 1:] * kept[book.obligor, None])
        distinct, row = np.unique(moves, return_inverse=True)
        self._rated = basis.fixed_spectra(distinct), row.reshape(moves.shape)
        self._first_loan = np.searchsorted(book.obligor, np.arange(len(book.pd) + 1))

    def loans_of(self, obligor: int) -> range:
        return range(self._first_loan[obligor], self._first_loan[obligor + 1])

    def alike_in_default(self) -> tuple[Ints, Ints]:
        """One obligor of each set that lose alike in default, and each obligor's set."""
        first, held = self._first_loan[:-1], np.diff(self._first_loan)
        label = np.where(held == 1, self._default[1][first], -1 - first)
        return np.unique(label, return_index=True, return_inverse=True)[1:]

    def _distinct(self, loans: Mask, weighted: bool) -> tuple[Spectra, Ints]:
        """The spectra, and each loan's row. The other loans have the last, which loses nothing."""
        book = self.book
        terms = np.column_stack([book.exposure, book.lgd, book.lgd_sd, book.losses[:, 0]])[loans]
        _, first, place = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        chosen = np.flatnonzero(loans)[first]
        row = np.full(len(loans), len(chosen))
        row[loans] = place
        spectra = self.in_default(chosen, book.lgd[chosen], weighted)
        return np.vstack([spectra, np.full(self.basis.columns, float(not weighted))]), row

    def in_default(self, loans: Ints, lgds: Floats, weighted: bool) -> Spectra:
        """At these mean LGDs: E[z^loss], or E[loss z^loss]. A beta LGD keeps its a + b."""
        book = self.book
        losses = np.where(book.is_random[loans], book.exposure[loans] * lgds, book.losses[loans, 0])
        is_beta = book.is_random[loans] & (book.lgd_sd[loans] > 0)
        fixed = self.basis.fixed_spectra(losses[~is_beta])
        spectra = np.empty((len(loans), self.basis.columns), fixed.dtype)
        spectra[~is_beta] = fixed
        betas, means = loans[is_beta], lgds[is_beta]
        total = book.lgd[betas] * (1 - book.lgd[betas]) / book.lgd_sd[betas] ** 2 - 1
        # Weighting Beta(a, b) by its value gives Beta(a + 1, b).
        shapes = means * total + weighted, (1 - means) * total
        spectra[is_beta] = self.basis.beta_spectra(book.exposure[betas], *shapes)
        return spectra * losses[:, None] if weighted else spectra

    def tables(self, obligors: Ints, marks: list[Mark], columns: slice) -> Part:
        """(obligors, states, columns). In default, loans whose LGD follows the pd are left out."""
        if self._by_date:
            dated = [each.tables(obligors, marks, columns) for each in self._by_date]
            return Part.joined([*(each[:, :1] for each in dated), dated[0][:, 1:]], axis=1)
        spectra, row = self._rated
        rated = spectra[row[obligors], columns]
        whole = np.concatenate([np.ones_like(rated[:, :1]), rated], axis=1)
        marked = {mark: np.zeros_like(whole) for mark in marks}
        first = self._first_loan[obligors]
        held = self._first_loan[obligors + 1] - first
        for rank in range(held.max()):
            owners = np.flatnonzero(held > rank)
            loans = first[owners] + rank
            default = self._default[0][self._default[1][loans], columns]
            for mark, table in marked.items():
                table[owners, 0] *= default
                mine = self.holds[mark][loans]
                weighted = self._weighted[0][self._weighted[1][loans[mine]], columns]
                rows = owners[mine]
                table[rows, 0] += weighted * whole[rows, 0]
                table[rows, 1:] += self.book.losses[loans[mine], 1:, None] * rated[rows]
            whole[owners, 0] *= default
        return Part(whole, marked)
