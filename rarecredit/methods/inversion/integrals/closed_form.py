"""Poisson defaults under gamma factors, which integrate out in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.integral import Integral, Variants
from rarecredit.models.conditional.transforms.severity_transform import (
    EXTRA,
    Units,
    severity_transforms,
)
from rarecredit.models.conditional.transforms.transform import Functionals
from rarecredit.models.sector_model import SectorModel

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


class ClosedForm(Integral):
    def __init__(self, model: SectorModel) -> None:
        book, self._factors = model.book, model.factors
        # Obligors with the same severity share a transform, but not their sectors.
        self._kinds, _ = Units.of(book, book.kinds[1], book.kinds[0])
        self._obligors, self.shares = Units.of(book, *[np.arange(len(book))] * 2)
        self._by_kind = model.conditional.rates.T
        self._by_obligor = (model.conditional.weights * book.pd).T

    def work(self, contour: Contour) -> float:
        rows = self._obligors.rows
        dear = np.count_nonzero((rows.a > 0) & (rows.most * abs(contour.s[-1]) > 8))
        sectors = 150 * len(self._factors.names) + 2000 * len(self._factors.tails)
        return float(contour.terms * (25 * len(rows.a) + 250 * dear + sectors))

    def transform(self, contour: Contour, executor: Executor) -> Complexes:
        return self._transform(contour, executor)[0][None]

    def attribute(
        self, contour: Contour, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        transform, sector_means = self._transform(contour, executor)
        parts = _parts(self._obligors, self._by_obligor, contour)
        task = _Attribution(parts, sector_means, np.vstack(functionals) * transform)
        named = sector_means[1:].T * self._factors.means
        by_factor = functionals.applied((named * transform[:, None])[..., None])
        return np.vstack([*executor(task, parts.numbers), by_factor]), self.variants

    def following(self, other: Integral) -> "ClosedForm | None":
        return self if isinstance(other, ClosedForm) else None

    def _transform(self, contour: Contour, executor: Executor) -> tuple[Complexes, Complexes]:
        """Also each sector's mean under the weight exp(-s L)."""
        parts = _parts(self._kinds, self._by_kind, contour)
        exponents = np.zeros((len(self._factors.names), contour.terms + EXTRA), dtype=complex)
        sure = np.ones_like(exponents[0])
        for more, factor in executor(parts.exponents, parts.numbers):
            exponents, sure = exponents + more, sure * factor
        logs, means = self._factors.transforms(exponents)
        return sure * np.exp(logs), means


def _parts(units: Units, rates: sparse.sparray, contour: Contour) -> _Parts:
    padded, sure_from = sparse.csr_array(rates, copy=True), rates.shape[0]
    padded.resize((len(units.owner), rates.shape[1]))
    return _Parts(units, padded, sure_from, contour.s, max(_PART_CELLS // contour.terms, 1))
