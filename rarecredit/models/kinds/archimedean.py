"""The Clayton and Gumbel copulas, through their frailty V (Marshall and Olkin, 1988).

Clayton has the generator psi(u) = u^-theta - 1, and V ~ Gamma(1 / theta, 1). Gumbel has
psi(u) = (-log u)^theta, and a positive stable V of index 1 / theta. The common term is log V, and
log psi gives the offset.
"""

import math
from abc import abstractmethod
from functools import lru_cache, partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.models.base import Model
from rarecredit.models.factors import Transform
from rarecredit.models.horizon import USE_NORMAL_ASSETS, TimedSpec
from rarecredit.models.kinds import matching
from rarecredit.models.kinds.mixtures import DefaultCorrelation
from rarecredit.models.kinds.one_factor import with_one_factor, without_dependence
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import FACTOR_TRAITS, Trait
from rarecredit.models.valuation.loans import Valuation
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.numerics.links import CLOGLOG, LOGLOG
from rarecredit.numerics.quantiles import LogStableQuantile, Tabulated, log_gamma_quantile
from rarecredit.portfolio.portfolio import Portfolio

_LARGEST_THETA = 1e4
_stable_quantile = lru_cache(maxsize=16)(LogStableQuantile)


def _mirrored(quantile: Transform, y: Floats) -> Floats:
    return -quantile(-y)


def _yearly_pds(portfolio: Portfolio) -> Floats:
    """A default correlation is that of one year, whatever the horizon."""
    return Valuation.of(portfolio).by_obligor().book.pd


class _Archimedean(TimedSpec):
    """Given V, the default probability is exp(-V psi(p)), or 1 - exp(-V psi(1 - p)) if `upper`."""

    offers = FACTOR_TRAITS | {Trait.ONE_STRESS}
    theta: float | None
    tail: Literal["lower", "upper"]
    default_correlation: DefaultCorrelation = None
    independent_at: ClassVar[float]
    resolution: ClassVar[float]  # how near to independence the frailty can be computed

    @staticmethod
    @abstractmethod
    def _log_generator(theta: float, hazard: Floats) -> Floats:
        """log psi(u), from hazard = -log u."""

    @staticmethod
    @abstractmethod
    def _pair_hazard(theta: float, hazard: float) -> float:
        """-log C(u, u), from hazard = -log u."""

    @staticmethod
    @abstractmethod
    def _log_frailty(theta: float) -> Transform: ...

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.theta is None) == (self.default_correlation is None):
            raise ValueError("give either theta or default_correlation")
        return self

    def calibrated(self, model: Model) -> Self:
        if self.theta is not None:
            return self
        theta = self._calibrated(matching.matching_pd(_yearly_pds(model.portfolio), []))
        return self.model_copy(update={"theta": theta, "default_correlation": None})

    def bind_over(self, portfolio: Portfolio, timeline: Timeline | None) -> LatentModel:
        ladders = Valuation.of(portfolio).over(timeline).by_obligor()
        if ladders.chances.shape[1] > 2:
            raise InputError.of(
                "model_unfit",
                Key("model.horizon"),
                f": {self.kind} tells whether an obligor defaults, but not when, and here loans "
                "repay, mature apart or are discounted. Leave it out, or ",
                *USE_NORMAL_ASSETS,
            )
        pd = ladders.book.pd
        lower = self.tail == "lower"
        notes: list[str] = []
        theta = self.theta
        key = "default_correlation" if theta is None else "theta"
        if theta is None:
            yearly = _yearly_pds(portfolio) if timeline else pd
            theta = self._calibrated(matching.matching_pd(yearly, notes))
            notes.append(f"Calibrated {self.kind} ({self.tail} tail): theta = {theta:.6g}.")
        if theta == self.independent_at:
            return without_dependence(self, portfolio, ladders, notes)
        if theta < self.independent_at + self.resolution:
            raise InputError.of(
                "extreme_parameter",
                Key(f"model.{key}"),
                f": is too near to independence for {self.kind} to be computed "
                f"accurately. Use model independent, or a theta of at least "
                f"{self.independent_at + self.resolution:.9g}.",
            )
        generator = self._log_generator(theta, -np.log(pd) if lower else -np.log1p(-pd))
        frailty = self._log_frailty(theta)
        return with_one_factor(
            self,
            portfolio,
            ladders,
            notes,
            link=LOGLOG if lower else CLOGLOG,
            offset=-generator if lower else generator,
            mixing=frailty if lower else partial(_mirrored, frailty),
            key=key,
        )

    def _calibrated(self, pd: float) -> float:
        def joint_pd(excess: float) -> float:
            theta = self.independent_at + excess
            if self.tail == "lower":
                return math.exp(-self._pair_hazard(theta, -math.log(pd)))
            return 2 * pd + math.expm1(-self._pair_hazard(theta, -math.log1p(-pd)))

        correlation = self.default_correlation or 0.0
        excess = matching.solve_for_correlation(joint_pd, pd, correlation, _LARGEST_THETA)
        return self.independent_at + excess


class Clayton(_Archimedean):
    """The Clayton copula: a gamma frailty."""

    kind: Literal["clayton"] = "clayton"
    theta: float | None = Field(None, gt=0, le=_LARGEST_THETA, description="Strength, above 0")
    tail: Literal["lower", "upper"] = Field("lower", description="The side that means default")
    independent_at = 0.0
    resolution = 1e-9

    @staticmethod
    def _log_generator(theta: float, hazard: Floats) -> Floats:
        return np.asarray(theta * hazard + np.log(-np.expm1(-theta * hazard)))

    @staticmethod
    def _pair_hazard(theta: float, hazard: float) -> float:
        return hazard + math.log1p(-math.expm1(-theta * hazard)) / theta

    @staticmethod
    def _log_frailty(theta: float) -> Transform:
        return Tabulated(partial(log_gamma_quantile, 1 / theta))


class Gumbel(_Archimedean):
    """The Gumbel copula: a positive stable frailty."""

    kind: Literal["gumbel"] = "gumbel"
    theta: float | None = Field(None, ge=1, le=_LARGEST_THETA, description="Strength, from 1")
    tail: Literal["lower", "upper"] = Field("upper", description="The side that means default")
    independent_at = 1.0
    resolution = 1e-4

    @staticmethod
    def _log_generator(theta: float, hazard: Floats) -> Floats:
        return theta * np.log(hazard)

    @staticmethod
    def _pair_hazard(theta: float, hazard: float) -> float:
        return float(hazard * 2 ** (1 / theta))

    @staticmethod
    def _log_frailty(theta: float) -> Transform:
        return _stable_quantile(1 / theta)
