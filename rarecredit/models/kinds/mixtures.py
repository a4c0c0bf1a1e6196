"""Bernoulli mixtures: beta, probit-normal and logit-normal."""

from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key, suggest
from rarecredit.models.base import Model
from rarecredit.models.horizon import OneYearSpec
from rarecredit.models.kinds import matching
from rarecredit.models.kinds.one_factor import with_one_factor, without_dependence
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import FACTOR_TRAITS, Trait
from rarecredit.models.valuation.loans import Valuation
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.numerics.links import LOGIT, PROBIT
from rarecredit.numerics.quantiles import Tabulated, logit_beta_quantile
from rarecredit.portfolio.covariates import column_numbers
from rarecredit.portfolio.portfolio import Portfolio

DefaultCorrelation = Annotated[
    float | None, Field(ge=0, lt=1, description="Correlation of two default indicators")
]


def _with_model_pds(portfolio: Portfolio, pd: Floats, notes: list[str]) -> ObligorLadders:
    """Let the model's parameters set the pds. A pd of 0 or 1 is a fact about a loan, and stays."""
    doubtful = (portfolio.pd > 0) & (portfolio.pd < 1)
    pd = np.where(doubtful, pd, portfolio.pd)
    fault = "the model gives loans of one obligor different pds. Give them one rating."
    portfolio.refuse({fault: pd != pd[portfolio.obligor_of]})
    if not np.allclose(pd, portfolio.pd, 1e-6, 0):
        notes.append(
            f"The model's parameters set the pds (mean {pd.mean():.4g}), "
            f"in place of the portfolio's (mean {portfolio.pd.mean():.4g})."
        )
    return Valuation.of(portfolio, pd).by_obligor()


class Beta(OneYearSpec):
    """All obligors share one default probability, drawn from Beta(a, b)."""

    kind: Literal["beta"] = "beta"
    offers = FACTOR_TRAITS | {Trait.ONE_STRESS}
    default_correlation: DefaultCorrelation = None
    a: float | None = Field(None, gt=0, description="First shape parameter")
    b: float | None = Field(None, gt=0, description="Second shape parameter")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if not (self.a is None) == (self.b is None) != (self.default_correlation is None):
            raise ValueError("give either default_correlation, or both a and b")
        return self

    def bind_one_year(self, portfolio: Portfolio) -> LatentModel:
        notes: list[str] = []
        ladders = Valuation.of(portfolio).by_obligor()
        book = ladders.book
        if len(book) and np.ptp(book.pd) > 1e-9 * book.pd.max():
            raise InputError.of(
                "model_unfit",
                Key("model.kind"),
                f": beta needs equal pds, but those of {portfolio.name} run from "
                f"{book.pd.min():g} to {book.pd.max():g}. Use probit_normal or logit_normal.",
            )
        if self.a and self.b:
            a, b = self.a, self.b
            ladders = _with_model_pds(portfolio, np.full(len(portfolio), a / (a + b)), notes)
        elif self.default_correlation:
            pd = matching.matching_pd(book.pd, notes)
            a, b = matching.beta_parameters(pd, self.default_correlation)
            notes.append(f"Calibrated beta: a = {a:.6g}, b = {b:.6g}.")
        else:
            return without_dependence(self, portfolio, ladders, notes)
        # The common term is the logit of 1 - Q, so that its low values are bad.
        mixing = Tabulated(partial(logit_beta_quantile, b, a))
        offset = np.zeros(len(ladders.book))
        key = "a" if self.a else "default_correlation"
        return with_one_factor(
            self, portfolio, ladders, notes, link=LOGIT, offset=offset, mixing=mixing, key=key
        )


class _NormalMixture(OneYearSpec):
    offers = FACTOR_TRAITS | {Trait.ONE_STRESS}
    default_correlation: DefaultCorrelation = None
    sigma: float | None = Field(
        None, ge=0, le=matching.LARGEST_SIGMA, description="Weight of the common factor"
    )
    mu: float | dict[str, float] | None = Field(
        None, description="Location, or one for each rating. Without it, the pds set it"
    )
    covariates: dict[str, float] = Field(
        default_factory=dict, description="Coefficients of numeric columns, added to mu"
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.sigma is None) == (self.default_correlation is None):
            raise ValueError("give either default_correlation or sigma")
        if self.mu is not None and self.sigma is None:
            raise ValueError("mu goes with sigma, not with default_correlation")
        if self.covariates and self.mu is None:
            raise ValueError("covariates need mu, the intercept")
        return self

    def calibrated(self, model: Model) -> Self:
        if not self.default_correlation:
            return self
        pd = matching.matching_pd(model.book.pd, [])
        _, sigma = matching.normal_parameters(self.kind, pd, self.default_correlation)
        return self.model_copy(update={"sigma": sigma, "default_correlation": None})

    def bind_one_year(self, portfolio: Portfolio) -> LatentModel:
        notes: list[str] = []
        ladders = Valuation.of(portfolio).by_obligor()
        sigma = self.sigma or 0.0
        if self.default_correlation:
            pd = matching.matching_pd(ladders.book.pd, notes)
            mu, sigma = matching.normal_parameters(self.kind, pd, self.default_correlation)
            notes.append(f"Calibrated {self.kind}: mu = {mu:.6g}, sigma = {sigma:.6g}.")
        if self.mu is None:
            offset = matching.location_for(self.kind, ladders.book.pd, sigma)
        else:
            locations = self._locations(portfolio, self.mu)
            distinct, index = np.unique(locations, return_inverse=True)
            pds = matching.marginal_pd(self.kind, distinct, sigma)[index]
            ladders = _with_model_pds(portfolio, pds, notes)
            offset = locations[ladders.book.rows]
        link = PROBIT if self.kind == "probit_normal" else LOGIT
        key = "default_correlation" if self.sigma is None else "sigma"
        return with_one_factor(
            self, portfolio, ladders, notes, link=link, offset=offset, slope=sigma, key=key
        )

    def _locations(self, portfolio: Portfolio, mu: float | dict[str, float]) -> Floats:
        if isinstance(mu, dict):
            ratings = portfolio.labels("rating").tolist()
            unknown = next((str(rating) for rating in ratings if rating not in mu), None)
            if unknown is not None:
                raise InputError.of(
                    "missing_value",
                    Key("model.mu"),
                    f": has no entry for the rating {unknown!r}. {suggest(unknown, mu)}",
                )
            locations = np.array([mu[rating] for rating in ratings])
        else:
            locations = np.full(len(portfolio), mu)
        for column, coefficient in self.covariates.items():
            locations = locations + coefficient * column_numbers(portfolio, column)
        return locations


class ProbitNormal(_NormalMixture):
    """The default probability is Phi(mu + sigma Z)."""

    kind: Literal["probit_normal"] = "probit_normal"


class LogitNormal(_NormalMixture):
    """The default probability is 1 / (1 + exp(-mu - sigma Z))."""

    kind: Literal["logit_normal"] = "logit_normal"
