"""How well the moment and beta estimators do on simulated histories of known parameters."""

import hashlib
from typing import Any, Literal, Self

import numpy as np
import pandas
from pydantic import Field, field_validator, model_validator
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.calibration.beta_likelihood import estimate_beta
from rarecredit.calibration.history import MAX_COHORT_SIZE, MAX_GROUPS
from rarecredit.calibration.moments import default_correlation, estimate_moments
from rarecredit.errors import InputError
from rarecredit.models.kinds.matching import beta_parameters, normal_parameters
from rarecredit.options import Options

Family = Literal["beta", "probit_normal", "logit_normal"]

_PARAMETERS = ("pd", "joint_pd", "default_correlation")
_BATCH_COHORTS = 20_000


class Group(Options):
    """The true moments of one group."""

    pd: float = Field(ge=1e-8, lt=1, description="Default probability")
    joint_pd: float | None = Field(None, description="Probability that two obligors both default")
    default_correlation: float | None = Field(None, gt=0, lt=1, description="In place of joint_pd")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.joint_pd is None) == (self.default_correlation is None):
            raise ValueError("give either joint_pd or default_correlation.")
        if not 0 < self.correlation < 1:
            raise ValueError(f"joint_pd must lie between {self.pd**2:g} and {self.pd:g}.")
        return self

    @property
    def correlation(self) -> float:
        joint_pd = self.joint_pd or 0.0
        return self.default_correlation or (joint_pd - self.pd**2) / (self.pd - self.pd**2)

    def mixing_parameters(self, family: Family) -> tuple[float, float]:
        if family == "beta":
            return beta_parameters(self.pd, self.correlation)
        return normal_parameters(family, self.pd, self.correlation)


class Study(Options):
    """The relative root mean squared error of each estimator, for each group and true model."""

    groups: dict[str, Group] = Field(
        min_length=1, max_length=MAX_GROUPS, description="Each group's true moments"
    )
    true_models: list[Family] = Field(
        ["beta", "probit_normal", "logit_normal"],
        min_length=1,
        max_length=3,
        description="The mixtures that the histories are drawn from",
    )
    histories: int = Field(5000, ge=2, le=10**7, description="Histories for each group and model")
    years: int = Field(20, ge=2, le=10_000, description="Length of a history")
    obligors: int = Field(400, ge=2, le=MAX_COHORT_SIZE, description="Obligors in each year")

    @field_validator("true_models", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        for name, group in self.groups.items():
            for family in self.true_models:
                try:
                    group.mixing_parameters(family)
                except InputError:
                    raise ValueError(
                        f"groups.{name}: {family} cannot reach this correlation. Lower it."
                    ) from None
        return self

    def run(self, seed: int) -> pandas.DataFrame:
        """One row for each group, true model and parameter.

        A `delta` is the percentage by which an estimator's error exceeds the better one's.
        """
        rows = []
        for name, group in self.groups.items():
            for family in self.true_models:
                # The stream follows from the case, so adding a group changes no other's numbers.
                case = repr((group.pd, group.correlation, family)).encode()
                rng = np.random.default_rng([seed, *hashlib.sha256(case).digest()])
                errors = self._errors(group, family, rng)
                for parameter, pair in zip(_PARAMETERS, errors.T, strict=True):
                    deltas = 100 * (pair - pair.min()) / (pair.min() or np.nan)
                    rows.append((name, family, parameter, *pair, *deltas))
        figures = [f"{by}_{what}" for what in ("rrmse", "delta") for by in ("moments", "beta_mle")]
        return pandas.DataFrame(rows, columns=["group", "true_model", "parameter", *figures])

    def _errors(self, group: Group, family: Family, rng: np.random.Generator) -> Floats:
        """(estimators, parameters)."""
        first, second = group.mixing_parameters(family)
        truth = _from_correlation(np.array([group.pd]), np.array([group.correlation]))
        squares = np.zeros((2, len(_PARAMETERS)))
        batch = _BATCH_COHORTS // self.years
        for start in range(0, self.histories, batch):
            shape = min(batch, self.histories - start), self.years
            if family == "beta":
                rates = rng.beta(first, second, shape)
            else:
                link = special.ndtr if family == "probit_normal" else special.expit
                rates = link(rng.normal(first, second, shape))
            defaults = rng.binomial(self.obligors, rates).astype(float)
            obligors = np.full(shape, float(self.obligors))
            pd, joint_pd = estimate_moments(obligors, defaults)
            by_moments = np.array([pd, joint_pd, default_correlation(pd, joint_pd)])
            pd, dispersion = estimate_beta(obligors, defaults)
            by_likelihood = _from_correlation(pd, dispersion / (1 + dispersion))
            squares += ((np.array([by_moments, by_likelihood]) / truth - 1) ** 2).sum(axis=2)
        return np.sqrt(squares / self.histories)


def _from_correlation(pd: Floats, correlation: Floats) -> Floats:
    return np.array([pd, pd * pd + correlation * pd * (1 - pd), correlation])
