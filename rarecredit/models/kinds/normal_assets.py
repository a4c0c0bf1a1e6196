"""The Gaussian and Student t factor models.

An obligor's asset value is a . Z + b e, with normal factors Z, its own normal risk e and
b^2 = 1 - var(a . Z). Under t it is divided by sqrt(G), with G ~ Gamma(dof / 2, rate dof / 2).
The obligor ends in a state, or in a worse one, if that value is below the quantile q of their
chance. Given the factors, this has the probability Phi((q sqrt(G) - a . Z) / b).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, Self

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
from rarecredit.models.horizon import TimedSpec
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import FACTOR_TRAITS, Trait
from rarecredit.models.valuation.loans import Valuation
from rarecredit.models.valuation.migration import MigrationKeys
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.models.variance.normal_assets import default_covariances, ladder_covariances
from rarecredit.numerics.links import PROBIT
from rarecredit.numerics.quantiles import Tabulated, log_gamma_quantile
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.ratings.curves import Curves
from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.transitions import TransitionMatrix

# An obligor without idiosyncratic risk keeps this much, which moves no probability visibly.
_LEAST_IDIOSYNCRATIC = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorModel(LatentModel):
    """A latent model with normal assets, whose variance follows from the asset correlations."""

    asset_quantile: Transform = special.ndtri

    def cuts_at(self, chances: Floats) -> Floats:
        """The cuts that the obligors fall below with these (obligors, any number) chances."""
        quantiles = self.asset_quantile(chances.ravel()).reshape(chances.shape)
        cuts = quantiles * np.hypot(1, self.conditional.slope)[:, None]
        return np.where(chances > 0, np.minimum(cuts, NEVER), -NEVER)

    def covariances(self) -> Floats:
        loss = self.conditional
        if len(self.book) and (loss.cuts.shape[1] > 1 or not self.has(Trait.UNLINKED_LGD)):
            return ladder_covariances(self.factors, loss)
        return super().covariances()

    def default_covariances(self) -> Floats:
        return default_covariances(self.factors, self.conditional)


def without_factors(spec: ModelSpec, portfolio: Portfolio, ladders: ObligorLadders) -> FactorModel:
    """Independent obligors with any number of states, as normal assets without correlation."""
    loss = ThresholdLoss(
        ladders=ladders,
        link=PROBIT,
        cuts=np.minimum(ladders.quantiles(special.ndtri), NEVER),
        slope=np.zeros(len(ladders.book)),
        group=np.zeros(len(ladders.book), dtype=np.int64),
    )
    return FactorModel(
        spec=spec, portfolio=portfolio, factors=NormalFactors.none(), conditional=loss
    )


def _t_quantile(dof: float, chances: Floats) -> Floats:
    """It is slow, and pds come in few values as a rule."""
    distinct, index = np.unique(chances, return_inverse=True)
    return np.asarray(special.stdtrit(dof, distinct)[index])


def _own_share(strength: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - strength**2, _LEAST_IDIOSYNCRATIC**2))


class _FactorSpec(TimedSpec):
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
        None, description="Values migrating loans by their duration or coupon: by rating, or a file"
    )
    curves: Curves | None = Field(
        None, description="Values migrating loans from their coupons: a file of zero curves"
    )
    lgd_link: Literal["frye_jacobs"] | None = Field(
        None, description="Lets LGDs rise with the conditional pd. Under gaussian"
    )

    @property
    def rating_pd(self) -> Callable[[str], float | None] | None:
        return self.transitions.pd_of if self.transitions else None

    @property
    def _migration(self) -> MigrationKeys | None:
        ways = [Key(f"model.{k}") for k in ("spreads", "curves") if getattr(self, k) is not None]
        if len(ways) > 1:
            said = " each value loans whose rating changes. Keep one."
            raise InputError.of("conflicting_keys", ways[0], " and ", ways[1], said)
        if self.transitions:
            return MigrationKeys(self.transitions, self.spreads, self.curves, self.discount_rate)
        if ways:
            said = ": values loans whose rating changes, so it needs "
            raise InputError.of("missing_key", ways[0], said, Key("model.transitions"), ".")
        return None

    def of_defaults(self) -> Self:
        return self.model_copy(update=dict.fromkeys(("transitions", "spreads", "curves")))

    def pays_coupons(self, portfolio: Portfolio) -> bool:
        migration = self._migration
        return migration is not None and migration.uses_cash_flows(portfolio)

    def _matrices(self, portfolio: Portfolio) -> Sequence[MatrixPowers]:
        own = [self.transitions.powers] if self.transitions else []
        return [*super()._matrices(portfolio), *own]

    def _bind(
        self,
        portfolio: Portfolio,
        timeline: Timeline | None,
        quantile: Transform,
        shock: Transform | None,
    ) -> FactorModel:
        """`quantile` is that of an asset value."""
        notes: list[str] = []
        valuation = Valuation.of(portfolio).over(timeline and self.of_losses(portfolio, timeline))
        if migration := self._migration:
            valuation = valuation.with_migration(migration, timeline, notes)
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
            asset_quantile=quantile,
            notes=tuple(notes),
        )


class Gaussian(_FactorSpec):
    """An obligor defaults when a sum of normal factors and its own risk falls low."""

    kind: Literal["gaussian"] = "gaussian"
    offers = _FactorSpec.offers | {Trait.ONE_STRESS}

    def bind_over(self, portfolio: Portfolio, timeline: Timeline | None) -> FactorModel:
        return self._bind(portfolio, timeline, special.ndtri, None)


def _root_of_gamma(dof: float, log_gamma: Transform, y: Floats) -> Floats:
    return np.exp((log_gamma(y) - math.log(dof / 2)) / 2)


class StudentT(_FactorSpec):
    """The Gaussian model with a common shock, which makes defaults cluster in the tail."""

    kind: Literal["t"] = "t"
    dof: float = Field(ge=0.2, le=1e8, description="Degrees of freedom")

    def bind_over(self, portfolio: Portfolio, timeline: Timeline | None) -> FactorModel:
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
        return self._bind(portfolio, timeline, quantile, shock)
