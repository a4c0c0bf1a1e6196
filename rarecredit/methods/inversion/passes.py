"""One pass: the transform, averaged over the factors, and the law that follows from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rarecredit.arrays import Complexes
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.control import Limits, Settings
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.laws.atomic import LatticeLaw
from rarecredit.methods.inversion.laws.law import Law
from rarecredit.methods.inversion.laws.ripples import (
    GRAIN_FREQUENCY,
    Spacings,
    as_grain,
    band_about,
    measured_ripple,
)
from rarecredit.methods.inversion.laws.series import Series, tail_weights
from rarecredit.methods.inversion.laws.smoothed import SmoothedLaw
from rarecredit.methods.inversion.laws.usual_atom import LawWithUsualAtom, has_usual_atom
from rarecredit.numerics.laplace import Contour

MOST_TERMS = 2**16  # at which the variants on a contour's grid take some hundreds of MB


class Basis(ABC):
    """The functions of the loss whose means are taken. `s` names them to an integral."""

    @property
    @abstractmethod
    def s(self) -> Complexes: ...

    @property
    @abstractmethod
    def limits(self) -> Limits: ...

    @abstractmethod
    def with_terms(self, terms: int) -> "Basis": ...

    @abstractmethod
    def work(self, integral: Integral) -> Work:
        """That of `law`."""

    @abstractmethod
    def law(self, integral: Integral, executor: Executor) -> Law: ...

    @abstractmethod
    def tail_weights(self, losses: list[float]) -> Complexes:
        """(losses, entries): for a rough P(L > loss) that is never negative, to steer by."""


@dataclass(frozen=True)
class Fourier(Basis):
    """exp(-s L), at the frequencies of a contour."""

    contour: Contour
    spacings: Spacings
    usual_loss: float
    # The bands about suspects, by frequency and nodes. More terms or points need no new ones.
    bands: dict[tuple[float, Settings], Complexes] = field(default_factory=dict, compare=False)

    @property
    def s(self) -> Complexes:
        return self.contour.s

    @property
    def limits(self) -> Limits:
        return Limits(MOST_TERMS, self.contour.whole_terms)

    def with_terms(self, terms: int) -> "Fourier":
        return (
            self if terms == len(self.s) else replace(self, contour=self.contour.with_terms(terms))
        )

    def work(self, integral: Integral) -> Work:
        work = integral.work(self.s) + Work(
            grid_cells=self.contour.grid_size * (2 + integral.variants.count)
        )
        for frequency in self._suspects() + [GRAIN_FREQUENCY] * self._has_grain:
            if _band_key(frequency, integral) not in self.bands:
                work += integral.roughly().work(band_about(self.contour, frequency))
        return work

    def law(self, integral: Integral, executor: Executor) -> Law:
        return self.law_of(integral.transform(self.s, executor), integral, executor)

    def law_of(self, transforms: Complexes, integral: Integral, executor: Executor) -> Law:
        """Where the integral's `transforms` at these frequencies are known."""
        contour = self.contour
        series = Series(contour, transforms, integral.shares.shape[1], self.usual_loss)
        if contour.is_whole:
            return LatticeLaw(series, integral.variants)

        def at(frequency: float, s: Complexes) -> Complexes:
            if (key := _band_key(frequency, integral)) not in self.bands:
                self.bands[key] = integral.roughly().transform(s, executor)[0]
            return self.bands[key]

        ripples = [measured_ripple(series, w, partial(at, w)) for w in self._suspects()]
        if self._has_grain:
            band = measured_ripple(series, GRAIN_FREQUENCY, partial(at, GRAIN_FREQUENCY))
            ripples.append(as_grain(band, contour))
        # A rough integral may be that of a thinned book, whose usual loss is another.
        if has_usual_atom(series) and not integral.is_rough:
            return LawWithUsualAtom(series, integral.variants, ripples)
        return SmoothedLaw(series, integral.variants, ripples)

    def _suspects(self) -> list[float]:
        return [] if self.contour.is_whole else self.spacings.frequencies(self.contour)

    @property
    def _has_grain(self) -> bool:
        """On a finer lattice no single atom is of interest, and the smoothed law is wanted."""
        return not self.contour.is_whole and self.limits.can_be_exact

    def tail_weights(self, losses: list[float]) -> Complexes:
        return np.array([tail_weights(self.contour, x, self.contour.window()) for x in losses])


def _band_key(frequency: float, integral: Integral) -> tuple[float, Settings]:
    return frequency, replace(integral.settings(0), points=0)


@dataclass(frozen=True, eq=False)
class Pass:
    basis: Basis
    integral: Integral
    law: Law

    @classmethod
    def of(cls, basis: Basis, integral: Integral, executor: Executor) -> "Pass":
        return cls(basis, integral, basis.law(integral, executor))

    @property
    def settings(self) -> Settings:
        return self.integral.settings(len(self.basis.s))

    def at(self, settings: Settings) -> tuple[Basis, Integral]:
        return self.basis.with_terms(settings.terms), self.integral.at(settings)
