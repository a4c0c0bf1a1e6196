"""The Gaussian and Student t factor models."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.models.base import ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.correlation import Correlation
from rarecredit.models.factor_variance import default_covariances
from rarecredit.models.factors import NormalFactors, Transform
from rarecredit.models.latent import LatentModel
from rarecredit.models.loadings import resolve_loadings
from rarecredit.models.traits import FACTOR_TRAITS, Trait
from rarecredit.numerics.links import PROBIT
from rarecredit.numerics.quantiles import Tabulated, log_gamma_quantile
from rarecredit.portfolio.portfolio import Portfolio

# An obligor without idiosyncratic risk keeps this much, which moves no probability visibly.
_LEAST_IDIOSYNCRATIC = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorModel(LatentModel):
    """A latent model with normal assets, whose variance follows from the asset correlations."""

    def default_covariances(self) -> Floats:
        return default_covariances(self)


class _FactorSpec(ModelSpec):
    offers = FACTOR_TRAITS | {Trait.NORMAL_ASSETS}
    factor_correlation: Correlation | None = Field(
        None,
        description="Correlation of the factors, or of the sectors: a number, a matrix or a file",
    )
    asset_correlation: Annotated[float, Field(ge=0, le=1)] | Literal["basel"] | None = Field(
        None, description="For a portfolio without loadings: a number, or basel"
    )
    repair_correlation: bool = Field(
        False, description="Takes the nearest correlation matrix, if the one given is none"
    )

    def _bind(
        self, portfolio: Portfolio, quantile: Transform, shock: Transform | None
    ) -> FactorModel:
        notes: list[str] = []
        book = Book.of(portfolio, portfolio.pd)
        loadings = resolve_loadings(
            portfolio,
            self.factor_correlation,
            self.asset_correlation,
            self.repair_correlation,
            notes,
        ).select(book.rows)
        own = np.sqrt(np.maximum(1 - loadings.strength**2, _LEAST_IDIOSYNCRATIC**2))
        return FactorModel(
            spec=self,
            portfolio=portfolio,
            factors=NormalFactors(
                names=loadings.names,
                named=loadings.named,
                directions=loadings.directions,
                shock=shock,
            ),
            conditional=ThresholdLoss(
                book=book,
                link=PROBIT,
                offset=quantile(book.pd) / own,
                slope=loadings.strength / own,
                group=loadings.group,
            ),
            notes=tuple(notes),
        )


class Gaussian(_FactorSpec):
    """An obligor defaults when a sum of normal factors and its own risk falls low."""

    kind: Literal["gaussian"] = "gaussian"
    offers = _FactorSpec.offers | {Trait.ONE_STRESS}

    def bind(self, portfolio: Portfolio) -> FactorModel:
        return self._bind(portfolio, special.ndtri, None)


def _root_of_gamma(dof: float, log_gamma: Transform, y: Floats) -> Floats:
    return np.exp((log_gamma(y) - math.log(dof / 2)) / 2)


class StudentT(_FactorSpec):
    """The Gaussian model with a common shock, which makes defaults cluster in the tail."""

    kind: Literal["t"] = "t"
    dof: float = Field(ge=0.2, le=1e8, description="Degrees of freedom")

    def bind(self, portfolio: Portfolio) -> FactorModel:
        pd = portfolio.pd
        back = special.stdtr(self.dof, np.maximum(self._quantile(pd), -1e100))
        fault = (
            "pd is too small for ",
            Key("model.dof"),
            f" {self.dof:g}. Raise it, or set the pd to 0.",
        )
        portfolio.refuse({fault: (pd > 0) & (pd < 1) & ~np.isclose(back, pd, 1e-6, 0)})
        shock = partial(
            _root_of_gamma, self.dof, Tabulated(partial(log_gamma_quantile, self.dof / 2))
        )
        return self._bind(portfolio, self._quantile, shock)

    def _quantile(self, pd: Floats) -> Floats:
        distinct, index = np.unique(pd, return_inverse=True)
        return np.asarray(special.stdtrit(self.dof, distinct)[index])
