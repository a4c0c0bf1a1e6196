"""The Gaussian and Student t factor models."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import InputError, Key
from rarecredit.models.base import ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.conditional.state_loss import StateLoss
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factor_variance import default_covariances, state_covariances
from rarecredit.models.factors import NormalFactors, Transform
from rarecredit.models.factors.correlation import Correlation
from rarecredit.models.factors.loadings import resolve_loadings
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import FACTOR_TRAITS, Trait
from rarecredit.models.valuation import frye_jacobs
from rarecredit.models.valuation.migration import Migration
from rarecredit.models.valuation.outlook import Outlook, StateBook
from rarecredit.numerics.links import PROBIT
from rarecredit.numerics.quantiles import Tabulated, log_gamma_quantile
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.transitions import TransitionMatrix

# An obligor without idiosyncratic risk keeps this much, which moves no probability visibly.
_LEAST_IDIOSYNCRATIC = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorModel(LatentModel):
    """A latent model with normal assets, whose variance follows from the asset correlations."""

    def default_covariances(self) -> Floats:
        return default_covariances(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class _StateModel(FactorModel):
    conditional: StateLoss

    def covariances(self) -> Floats:
        return state_covariances(self, self.conditional)


@dataclass(frozen=True)
class _Assets:
    """The law of an asset value: normal, or Student's t."""

    dof: float | None = None

    def quantile(self, chances: Floats) -> Floats:
        if self.dof is None:
            return np.asarray(special.ndtri(chances))
        distinct, index = np.unique(chances, return_inverse=True)
        return np.asarray(special.stdtrit(self.dof, distinct)[index])

    def chance_of(self, offset: Floats, slope: Floats, group: Ints) -> Floats:
        point = offset / np.hypot(1, slope)
        return np.asarray(special.stdtr(self.dof, point) if self.dof else special.ndtr(point))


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
    spreads: dict[str, Annotated[float, Field(ge=-0.1, le=1)]] | None = Field(
        None, description="Values migrating loans from their duration: by rating, or a file"
    )
    lgd_link: Literal["frye_jacobs"] | None = Field(
        None, description="Lets LGDs rise with the conditional pd. Under gaussian"
    )

    @property
    def rating_pd(self) -> Callable[[str], float | None] | None:
        return self.transitions.pd_of if self.transitions else None

    def _bind(self, portfolio: Portfolio, assets: _Assets, shock: Transform | None) -> FactorModel:
        notes: list[str] = []
        portfolio, outlook = self._outlook(portfolio, notes)
        loadings = resolve_loadings(
            portfolio,
            self.factor_correlation,
            self.asset_correlation,
            self.repair_correlation,
            notes,
        )
        lgd_shifts = np.zeros(len(portfolio))
        if self.lgd_link:
            lgd_shifts = frye_jacobs.lgd_shifts(portfolio, _own_share(loadings.strength))
            notes.append(frye_jacobs.NOTE)
        stated = None
        if outlook or lgd_shifts.any():
            stated = StateBook(portfolio, outlook or Outlook.of_default(portfolio.pd), lgd_shifts)
        book = stated.book if stated else Book.of(portfolio, portfolio.pd)
        correlation, loadings = loadings.named @ loadings.named.T, loadings.select(book.rows)
        own = _own_share(loadings.strength)
        offset, slope, group = (
            assets.quantile(book.pd) / own,
            loadings.strength / own,
            loadings.group,
        )
        loss = ThresholdLoss(book=book, link=PROBIT, offset=offset, slope=slope, group=group)
        factors = NormalFactors(
            names=loadings.names,
            named=loadings.named,
            directions=loadings.directions,
            shock=shock,
            correlation=correlation,
        )
        parts: dict[str, Any] = {
            "spec": self,
            "portfolio": portfolio,
            "factors": factors,
            "notes": tuple(notes),
        }
        if not (stated and len(book)):
            return FactorModel(conditional=loss, **parts)
        loss = StateLoss(
            **vars(loss),
            table=stated.states(assets.quantile, own, slope, group),
            defaulting=stated.defaulting,
            chance_of=assets.chance_of,
        )
        return _StateModel(conditional=loss, **parts)

    def _outlook(self, portfolio: Portfolio, notes: list[str]) -> tuple[Portfolio, Outlook | None]:
        """None if nothing is lost or gained but by default."""
        if self.transitions is None:
            if self.spreads is not None:
                said = ": values loans whose rating changes, so it needs "
                raise InputError.of(
                    "missing_key", Key("model.spreads"), said, Key("model.transitions"), "."
                )
            return portfolio, None
        migration = Migration(portfolio, self.transitions, self.spreads)
        notes += migration.notes
        return migration.portfolio, migration.outlook if migration.outlook.moves else None


class Gaussian(_FactorSpec):
    """An obligor defaults when a sum of normal factors and its own risk falls low."""

    kind: Literal["gaussian"] = "gaussian"
    offers = _FactorSpec.offers | {Trait.ONE_STRESS}

    def bind(self, portfolio: Portfolio) -> FactorModel:
        return self._bind(portfolio, _Assets(), None)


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
        pd, assets = portfolio.pd, _Assets(self.dof)
        back = special.stdtr(self.dof, np.maximum(assets.quantile(pd), -1e100))
        fault = (
            "pd is too small for ",
            Key("model.dof"),
            f" {self.dof:g}. Raise it, or set the pd to 0.",
        )
        portfolio.refuse({fault: (pd > 0) & (pd < 1) & ~np.isclose(back, pd, 1e-6, 0)})
        shock = partial(
            _root_of_gamma, self.dof, Tabulated(partial(log_gamma_quantile, self.dof / 2))
        )
        return self._bind(portfolio, assets, shock)
