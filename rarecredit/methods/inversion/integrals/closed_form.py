"""Poisson defaults under gamma factors, which integrate out in closed form (CreditRisk+, 1997).

With d_k(s) the transform of obligor k's severity less 1, sector j has the exponent
e_j(s) = sum over k of w_jk p_k d_k(s). A gamma sector of variance v_j then gives

    E[exp(-s L)] = product over j of (1 - v_j e_j(s)) ^ (-1 / v_j)
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.errors import Variants
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.models.book import Book
from rarecredit.models.conditional.protocols import HasAffineTransform
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.severity_transform import (
    EXTRA,
    Units,
    severity_transforms,
    severity_work,
)
from rarecredit.models.factors import GammaFactors

_PART_CELLS = 2**19  # units times frequencies that one task holds


@dataclass(frozen=True)
class _Parts:
    """Runs of `size` units. `rates` is (units, sectors), with none for sure defaults."""

    units: Units
    rates: sparse.csr_array
    sure_from: int
    s: Complexes
    size: int

    @property
    def numbers(self) -> range:
        return range(-(-len(self.units.owner) // self.size))

    def part(self, number: int) -> tuple[Units, sparse.csr_array, int]:
        start, stop = number * self.size, min((number + 1) * self.size, len(self.units.owner))
        return self.units.part(start, stop), self.rates[start:stop], max(self.sure_from - start, 0)

    def exponents(self, number: int) -> tuple[Complexes, Complexes]:
        """Each sector's sum of rate times d, and the transform of the sure defaults."""
        units, rates, sure_from = self.part(number)
        d, _ = severity_transforms(units, self.s, False)
        return rates.T @ d, (1 + d[sure_from:]).prod(axis=0)


@dataclass(frozen=True)
class _Attribution:
    parts: _Parts
    sector_means: Complexes
    weights: Complexes

    def __call__(self, number: int) -> Floats:
        units, rates, sure_from = self.parts.part(number)
        d, weighted = severity_transforms(units, self.parts.s, True)
        intensity = rates @ self.sector_means
        intensity[sure_from:] = 1 / np.where(d[sure_from:] == -1, 1, 1 + d[sure_from:])
        weighted *= np.repeat(intensity, np.diff(units.starts), axis=0)
        return np.asarray((weighted @ self.weights.T).real)


@dataclass(frozen=True)
class _PdChanges(_Attribution):
    def __call__(self, number: int) -> Floats:
        units, rates, _ = self.parts.part(number)
        d, _ = severity_transforms(units, self.parts.s, False)
        return np.asarray((rates @ self.sector_means * d @ self.weights.T).real)


class ClosedForm(Integral):
    def __init__(self, book: Book, loss: HasAffineTransform, factors: GammaFactors) -> None:
        self._factors = factors
        # Obligors with the same severity share a transform, but not their sectors.
        self._kinds, *_ = Units.of(book, book.kinds[1], book.kinds[0])
        self._obligors, self.shares, _ = Units.of(book, *[np.arange(len(book))] * 2)
        self._last: dict[bytes, tuple[Complexes, Complexes]] = {}  # for the passes by loan
        self._by_kind = loss.rates.T
        self._by_obligor = (loss.weights * book.pd).T

    def work(self, s: Complexes) -> Work:
        factors = self._factors
        logarithms = 4 * len(factors.names) + 60 * len(factors.tails)
        return severity_work(self._kinds.rows, s) + Work(calls=2, exponentials=logarithms * len(s))

    def by_loan_work(self, s: Complexes) -> Work:
        """It visits each obligor, where `transform` visits each kind."""
        rows = self._obligors.rows
        return 2 * severity_work(rows, s) + Work(table_cells=len(rows.mean) * len(s))

    def transform(self, s: Complexes, executor: Executor) -> Complexes:
        return self._transform(s, executor)[0][None].copy()

    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        transform, sector_means = self._transform(s, executor)
        parts = _parts(self._obligors, self._by_obligor, s)
        task = _Attribution(parts, sector_means, np.vstack(functionals) * transform)
        named = sector_means[1:].T * self._factors.means
        by_factor = functionals.applied((named * transform[:, None])[..., None])
        return np.vstack([*executor(task, parts.numbers), by_factor]), self.variants

    def by_pd(self, s: Complexes, functionals: Functionals, executor: Executor) -> Floats:
        """By obligor, the functionals' values for the derivative of the transform in its log pd.

        That is its mean number of defaults under the weight exp(-s L), times d_k and the transform.
        """
        transform, sector_means = self._transform(s, executor)
        parts = _parts(self._obligors, self._by_obligor, s)
        task = _PdChanges(parts, sector_means, np.vstack(functionals) * transform)
        return np.vstack(list(executor(task, parts.numbers)))

    def following(self, other: Integral) -> "ClosedForm | None":
        return self if isinstance(other, ClosedForm) else None

    def _transform(self, s: Complexes, executor: Executor) -> tuple[Complexes, Complexes]:
        """Also each sector's mean under the weight exp(-s L)."""
        if known := self._last.get(s.tobytes()):
            return known
        parts = _parts(self._kinds, self._by_kind, s)
        exponents = np.zeros((len(self._factors.names), len(s) + EXTRA), dtype=complex)
        sure = np.ones_like(exponents[0])
        for more, factor in executor(parts.exponents, parts.numbers):
            exponents = exponents + more
            sure = sure * factor
        logs, means = self._factors.transforms(exponents)
        found = sure * np.exp(logs), means
        self._last = {s.tobytes(): found}
        return found


def _parts(units: Units, rates: sparse.sparray, s: Complexes) -> _Parts:
    sure_from = rates.shape[0]
    padded = sparse.csr_array(rates, copy=True)
    padded.resize((len(units.owner), rates.shape[1]))
    return _Parts(units, padded, sure_from, s, max(_PART_CELLS // len(s), 1))
