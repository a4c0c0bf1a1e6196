"""The Gaussian and Student t factor models.

An obligor's asset value is a . Z + b e, with normal factors Z, its own normal risk e and
b^2 = 1 - var(a . Z). Under t it is divided by sqrt(G), with G ~ Gamma(dof / 2, rate dof / 2).
The obligor ends in a state, or in a worse one, if that value is below the quantile q of their
chance. Given the factors, this has the probability Phi((q sqrt(G) - a . Z) / b).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.models.base import ModelSpec
from rarecredit.models.conditional.states import NEVER
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import NormalFactors, Transform
from rarecredit.models.factors.correlation import Correlation
from rarecredit.models.factors.loadings import resolve_loadings
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import FACTOR_TRAITS, Trait
from rarecredit.models.valuation.loans import Valuation
from rarecredit.models.variance.normal_assets import default_covariances, ladder_covariances
from rarecredit.numerics.links import PROBIT
from rarecredit.numerics.quantiles import Tabulated, log_gamma_quantile
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.transitions import TransitionMatrix

# An obligor without idiosyncratic risk keeps this much, which moves no probability visibly.
_LEAST_IDIOSYNCRATIC = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorModel(LatentModel):
    """A latent model with normal assets, whose variance follows from the asset correlations."""

    def covariances(self) -> Floats:
        loss = self.conditional
        if len(self.book) and (loss.cuts.shape[1] > 1 or not self.has(Trait.UNLINKED_LGD)):
            return ladder_covariances(self.factors, loss)
        return super().covariances()

    def default_covariances(self) -> Floats:
        return default_covariances(self.factors, self.conditional)


def _t_quantile(dof: float, chances: Floats) -> Floats:
    """It is slow, and pds come in few values as a rule."""
    distinct, index = np.unique(chances, return_inverse=True)
    return np.asarray(special.stdtrit(dof, distinct)[index])


def _own_share(strength: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - strength**2, _LEAST_IDIOSYNCRATIC**2))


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
    transitions: TransitionMatrix | None = Field(
        None, description="For rating migration: the file of a transition matrix"
    )
    rescale_rows: bool = Field(
        False, description="Scales each row of the transition matrix to add up to 1"
    )
    spreads: dict[str, Annotated[float, Field(ge=-0.1, le=1)]] | None = Field(
        None, description="Values migrating loans from their duration: by rating, or a file"
    )
    lgd_link: Literal["frye_jacobs"] | None = Field(
        None, description="Lets LGDs rise with the conditional pd. Under gaussian"
    )

    @property
    def rating_pd(self) -> Callable[[str], float | None] | None:
        return self.transitions.pd_of if self.transitions else None

    def _bind(
        self, portfolio: Portfolio, quantile: Transform, shock: Transform | None
    ) -> FactorModel:
        """`quantile` is that of an asset value."""
        notes: list[str] = []
        valuation = Valuation.of(portfolio).with_migration(self.transitions, self.spreads, notes)
        loadings = resolve_loadings(
            valuation.portfolio,
            self.factor_correlation,
            self.asset_correlation,
            self.repair_correlation,
            notes,
        )
        if self.lgd_link:
            valuation = valuation.with_linked_lgd(_own_share(loadings.strength), notes)
        ladders = valuation.by_obligor()
        correlation = loadings.named @ loadings.named.T
        loadings = loadings.select(ladders.book.rows)
        own = _own_share(loadings.strength)
        return FactorModel(
            spec=self,
            portfolio=valuation.portfolio,
            factors=NormalFactors(
                names=loadings.names,
                named=loadings.named,
                directions=loadings.directions,
                shock=shock,
                correlation=correlation,
                sparse_loadings=loadings.sparse_loadings,
            ),
            conditional=ThresholdLoss(
                ladders=ladders,
                link=PROBIT,
                cuts=np.minimum(ladders.quantiles(quantile) / own[:, None], NEVER),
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
        if self.lgd_link:
            remedy = "Leave it out, or give ", Key("model.kind", "gaussian"), "."
            said = ": keeps the expected loss only with normal assets. "
            raise InputError.of("conflicting_keys", Key("model.lgd_link"), said, *remedy)
        pd = portfolio.pd
        quantile = partial(_t_quantile, self.dof)
        back = special.stdtr(self.dof, np.maximum(quantile(pd), -1e100))
        fault = (
            "pd is too small for ",
            Key("model.dof"),
            f" {self.dof:g}. Raise it, or set the pd to 0.",
        )
        portfolio.refuse({fault: (pd > 0) & (pd < 1) & ~np.isclose(back, pd, 1e-6, 0)})
        shock = partial(
            _root_of_gamma, self.dof, Tabulated(partial(log_gamma_quantile, self.dof / 2))
        )
        return self._bind(portfolio, quantile, shock)
