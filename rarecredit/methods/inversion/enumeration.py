"""A book of few outcomes needs no series: the chance of each is averaged over the factors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.measures.distribution import distinct_losses
from rarecredit.measures.histogram import from_top
from rarecredit.methods.inversion.control import Limits
from rarecredit.methods.inversion.errors import Variants
from rarecredit.methods.inversion.integrals.choice import has_tables, integral_of
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.laws.atomic import AtomicLaw
from rarecredit.methods.inversion.laws.law import Curve, Law
from rarecredit.methods.inversion.passes import MOST_TERMS, Basis
from rarecredit.models.base import Model
from rarecredit.models.conditional.outcomes import Outcomes
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.traits import Trait

# Of a first pass, which leaves room to halve each step once or twice. Without enumeration,
# generated books take 1.7 times the work, and twice as many figures are warned.
_MOST_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Enumeration(Basis):
    """The indicator of each outcome. Outcome m loses `losses[atom_of[m]]`."""

    losses: Floats
    atom_of: Ints

    @cached_property
    def s(self) -> Complexes:
        return np.arange(len(self.atom_of), dtype=complex)

    @property
    def limits(self) -> Limits:
        return Limits(len(self.s), len(self.s))

    def with_terms(self, terms: int) -> "Enumeration":
        return self

    def work(self, integral: Integral) -> Work:
        return integral.work(self.s) + Work(grid_cells=len(self.s) * integral.variants.count)

    def law(self, integral: Integral, executor: Executor) -> Law:
        return _EnumeratedLaw(self, integral.transform(self.s, executor), integral.variants)

    def tail_weights(self, losses: list[float]) -> Complexes:
        return _weights(self.losses[self.atom_of] >= np.array(losses)[:, None])


def enumerated(model: Model, rarity: float) -> tuple[Enumeration, Integral] | None:
    """None if the outcomes are too many, or more than the terms of the book's whole lattice."""
    if not (model.has(Trait.THRESHOLDS) and model.has(Trait.KNOWN_AMOUNTS)):
        return None
    latent = model.as_latent()
    outcomes = Outcomes(latent.conditional)
    most = min(MOST_TERMS, model.largest / 2) if model.book.on_lattice else MOST_TERMS
    if outcomes.log_count > math.log(most):
        return None
    parts, shares = outcomes.parts(by_group=has_tables(model))
    stakes = latent.conditional.factor_stakes
    integral = integral_of(model, latent.factors, stakes, parts, shares, rarity)
    basis = Enumeration(*distinct_losses(outcomes.losses, model.book))
    return (basis, integral) if basis.work(integral).seconds <= _MOST_SECONDS else None


def _weights(is_counted: np.ndarray) -> Complexes:
    extra = np.zeros((*is_counted.shape[:-1], EXTRA), complex)
    return np.concatenate([is_counted, extra], axis=-1)


class _EnumeratedLaw(AtomicLaw):
    """Only positive terms are added, so far tails keep their digits."""

    def __init__(self, basis: Enumeration, transforms: Complexes, variants: Variants) -> None:
        self.variants = variants
        self.transforms = transforms
        self.grid = basis.losses
        self._atom_of = basis.atom_of

    @cached_property
    def _density(self) -> Curve:
        count = len(self._atom_of)
        gathering = sparse.csr_array((np.ones(count), (np.arange(count), self._atom_of)))
        return self._curve(self.transforms[:, :-EXTRA].real @ gathering)

    @cached_property
    def _tail(self) -> Curve:
        return self._curve(_beyond(self._density.values[:, 1:]))

    @cached_property
    def _excess(self) -> Curve:
        return self._curve(_beyond(self._tail.values[:, :-1] * np.diff(self.grid)))

    def _curve(self, values: Floats) -> Curve:
        return self._exact_curve(values, np.zeros(len(self.grid)))

    def _weights_above(self, index: int) -> Complexes:
        return _weights(self._atom_of > index)

    def _weights_at(self, index: int) -> Complexes:
        return _weights(self._atom_of == index)


def _beyond(terms: Floats) -> Floats:
    """The sums from each term to the last, and then 0."""
    return np.pad(from_top(terms.T).T, ((0, 0), (0, 1)))
