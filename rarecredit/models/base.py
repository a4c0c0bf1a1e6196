"""A model is factors and a conditional loss."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import ConditionalLoss, Scenarios
from rarecredit.models.conditional.protocols import HasAffineTransform, HasTilt, HasTransform
from rarecredit.models.factors import Factors, GammaFactors, NormalFactors
from rarecredit.models.traits import Trait
from rarecredit.options import Options
from rarecredit.portfolio.portfolio import Portfolio

# The traits that a model has by implementing a protocol: each protocol of the conditional loss,
# with the factors over which methods can take its mean.
_PROTOCOLS: dict[Trait, list[tuple[type, type[Factors]]]] = {
    Trait.TRANSFORM: [(HasTransform, NormalFactors), (HasAffineTransform, GammaFactors)],
    Trait.TILT: [(HasTilt, NormalFactors), (HasAffineTransform, GammaFactors)],
}


class TiltedLaw(ABC):
    """The model under one exponential `tilt` of the whole loss, factors included.

    `work` is about the number of loans that a scenario visits.
    """

    tilt: float
    work: float

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Scenarios: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """A portfolio with a law for its loss. `notes` are the assumptions behind it.

    A subclass pairs one kind of factors with one kind of conditional loss, and computes what
    follows from the two together.
    """

    spec: "ModelSpec"
    portfolio: Portfolio
    factors: Factors
    conditional: ConditionalLoss
    notes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return self.spec.kind

    @property
    def book(self) -> Book:
        return self.conditional.book

    def has(self, trait: Trait) -> bool:
        """Whether it implements a trait's protocol, or keeps here what its kind offers."""
        if trait in _PROTOCOLS:
            return any(
                isinstance(self.conditional, protocol) and isinstance(self.factors, law)
                for protocol, law in _PROTOCOLS[trait]
            )
        if trait is Trait.NORMAL_FACTORS and len(self.book) and not self.factors.dimension:
            return False
        return trait in self.spec.offers - self.conditional.lacks

    @abstractmethod
    def covariances(self) -> Floats:
        """The covariance of each of the book's loans with the whole loss L."""

    def tilted(self, aim: float) -> TiltedLaw | None:
        """The law whose mean loss is `aim`, if a tilt keeps the model's form."""
        return None

    def stressed_means(self) -> Callable[[float], Floats] | None:
        """Each loan's mean loss as a function of one normal, if their sum is one that rises."""
        return None

    def stressed_factors(self, stress: float) -> Floats:
        """The common factors, where `stressed_means` is at this value of its normal."""
        return self.factors.means

    @property
    def one_by_one(self) -> "Model":
        """The same law, with each member of a pool as an obligor."""
        return self

    @property
    def work(self) -> float:
        """About the number of loans that a plain scenario visits."""
        return len(self.book.loan_rows)

    @property
    def smallest(self) -> float:
        return self.conditional.range[0]

    @property
    def largest(self) -> float:
        return self.conditional.range[1]

    @cached_property
    def mean(self) -> float:
        return float(self.conditional.loan_means.sum())

    @cached_property
    def loan_covariances(self) -> Floats:
        return self.covariances()

    @cached_property
    def sd(self) -> float:
        return math.sqrt(max(self.loan_covariances.sum(), 0.0))

    @property
    def expected_loss(self) -> float:
        return self.book.money(self.mean)

    @property
    def expected_loss_parts(self) -> dict[str, float]:
        """The expected loss by cause, if it has several."""
        if (uncertain := self.conditional.mean_of_defaults) is None:
            return {}
        settled = self.book.certain_by_loan[self.portfolio.pd == 1].sum()
        default = float(self.book.unit * uncertain + settled)
        return {"default": default, "migration": self.expected_loss - default}

    @property
    def loss_sd(self) -> float:
        return self.book.unit * self.sd

    def threshold_at(self, sigma: float) -> float:
        """The loss `sigma` standard deviations above the mean; on a lattice, the nearest point."""
        loss = self.mean + sigma * self.sd
        if self.book.on_lattice and abs(loss) < 2**52:
            loss = math.floor(loss + 0.5 + 1e-9)
        return self.book.money(loss)


class ModelSpec(Options, ABC):
    """A model's block in a config. Subclasses fix the `kind`, and add their parameters."""

    kind: str = "custom"
    offers: ClassVar[frozenset[Trait]] = frozenset()

    @classmethod
    def may_have(cls, needs: Iterable[Trait]) -> bool:
        """Whether a model of this kind can have these traits. Only a model shows its protocols."""
        return all(trait in cls.offers or trait in _PROTOCOLS for trait in needs)

    @property
    def rating_pd(self) -> Callable[[str], float | None] | None:
        """The pd that the model gives a rating, for loans that have none of their own."""
        return None

    def calibrated(self, model: Model) -> Self:
        """With the parameters that were fitted to `model`'s portfolio, for a scenario to keep."""
        return self

    @abstractmethod
    def bind(self, portfolio: Portfolio) -> Model:
        """Apply the model to a portfolio, or raise InputError."""
