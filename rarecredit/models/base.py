"""A model is factors and a conditional loss.

A method asks `has` for the traits that it needs. The model hands out the interface behind a trait
through `as_latent`, `as_sectors` or `as_tiltable`, or else raises `UnfitError`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

from rarecredit.arrays import Floats
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import ConditionalLoss
from rarecredit.models.conditional.protocols import HasAffineTransform, HasTilt, HasTransform
from rarecredit.models.factors import Factors, GammaFactors, NormalFactors
from rarecredit.models.tilted import TiltedGivenFactors, TiltedLaw
from rarecredit.models.traits import Trait, UnfitError
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.options import Options
from rarecredit.portfolio.portfolio import Portfolio

if TYPE_CHECKING:
    from rarecredit.models.latent import LatentModel
    from rarecredit.models.sector_model import SectorModel
    from rarecredit.models.stress import FactorState

# The traits that a model has by implementing a protocol: each protocol of the conditional loss,
# with the factors over which methods can take its mean.
_PROTOCOLS: dict[Trait, list[tuple[type, type[Factors]]]] = {
    Trait.TRANSFORM: [(HasTransform, NormalFactors), (HasAffineTransform, GammaFactors)],
    Trait.TILT: [(HasTilt, NormalFactors)],
}
# The traits that are a kind of model's whole interface. A spec's word is not enough for these.
_INTERFACES = frozenset({Trait.THRESHOLDS, Trait.GAMMA_SECTORS})


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """A portfolio with a law for its loss. `notes` are the assumptions behind it.

    Under a horizon it has a `timeline`. `factor_states` are where a scenario has put its factors.

    A subclass pairs one kind of factors with one kind of conditional loss, and computes what
    follows from the two together. It lists the traits that it `implements` by doing so.
    """

    spec: "ModelSpec"
    portfolio: Portfolio
    factors: Factors
    conditional: ConditionalLoss
    notes: tuple[str, ...] = ()
    timeline: Timeline | None = None
    factor_states: Mapping[str, "FactorState"] = field(default_factory=dict)
    implements: ClassVar[frozenset[Trait]] = frozenset()

    @property
    def kind(self) -> str:
        return self.spec.kind

    @property
    def book(self) -> Book:
        return self.conditional.book

    def has(self, trait: Trait) -> bool:
        """Whether it implements a trait's interface, or keeps here what its kind offers."""
        if trait in self.implements:
            return True
        if trait in _INTERFACES:
            return False
        if trait in _PROTOCOLS:
            return any(
                isinstance(self.conditional, protocol) and isinstance(self.factors, law)
                for protocol, law in _PROTOCOLS[trait]
            )
        if trait is Trait.NORMAL_FACTORS and len(self.book) and not self.factors.dimension:
            return False
        return trait in self.spec.offers - self.conditional.lacks

    def as_latent(self) -> "LatentModel":
        """The interface of `Trait.THRESHOLDS`."""
        raise UnfitError.lacking(Trait.THRESHOLDS)

    def as_sectors(self) -> "SectorModel":
        """The interface of `Trait.GAMMA_SECTORS`."""
        raise UnfitError.lacking(Trait.GAMMA_SECTORS)

    def as_tiltable(self) -> HasTilt:
        """The conditional loss, if it can be tilted given the factors."""
        if not isinstance(self.conditional, HasTilt):
            raise UnfitError.lacking(Trait.TILT)
        return self.conditional

    @abstractmethod
    def covariances(self) -> Floats:
        """The covariance of each of the book's loans with the whole loss L."""

    def tilted(self, aim: float) -> TiltedLaw:
        """A law whose mean loss is at least `aim`: the interface of `Trait.TILT`."""
        return TiltedGivenFactors(self.factors, self.as_tiltable(), aim, self.work)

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
