"""The common factors: their names and their law."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.factors.normal_stress import NormalStress
from rarecredit.numerics.gamma_tail import GammaTail
from rarecredit.numerics.quantiles import log_gamma_quantile

Transform = Callable[[Floats], Floats]

BENT = "it cannot follow this stress of the factors; use auto"  # why a method is unfit


class Conditions(NamedTuple):
    """All that obligors see of the factors: a `scale` (scenarios,) that applies to every one, and
    a `common` term (scenarios, groups) for each group of obligors that meet the factors alike."""

    scale: Floats
    common: Floats

    def at(self, scenarios: Ints | slice) -> "Conditions":
        return Conditions(self.scale[scenarios], self.common[scenarios])


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors(ABC):
    names: tuple[str, ...]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of independent variables behind them."""

    @property
    def common_names(self) -> tuple[str, ...]:
        """Those that a scenario can stress, and whose means in the tail are reported."""
        return self.names

    @property
    @abstractmethod
    def means(self) -> Floats:
        """Of the factors with `common_names`."""

    @abstractmethod
    def draw_points(self, rng: np.random.Generator, count: int) -> Floats:
        """The variables behind the factors, a row for each scenario."""

    @abstractmethod
    def at(self, points: Floats) -> Conditions: ...

    @abstractmethod
    def named_at(self, points: Floats) -> Floats:
        """(scenarios, common names)."""

    def draw(self, rng: np.random.Generator, count: int) -> Conditions:
        return self.at(self.draw_points(rng, count))


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalFactors(Factors):
    """Functions of a point y of independent standard normals. Low values are bad.

    The first `count` coordinates, after the `mixing` transform if there is one (a frailty), give
    the common terms through `directions` (groups, count), and the named factors through `named`
    (names, count). A `shock`, as in the t model, turns one more coordinate into the scale.

    `named` leaves out what no obligor meets; `correlation` is that of the named factors in full.
    Where each group meets few named factors, `directions` is `sparse_loadings` times `named`.
    A `stress` is the first step of `mixing`, and may give the points `log_weights`.
    """

    named: Floats
    directions: Floats
    mixing: Transform | None = None
    shock: Transform | None = None
    correlation: Floats | None = None
    stress: NormalStress | None = None
    sparse_loadings: sparse.csr_array | None = None

    @classmethod
    def none(cls) -> "NormalFactors":
        return cls(names=(), named=np.zeros((0, 0)), directions=np.zeros((1, 0)))

    @classmethod
    def single(cls, mixing: Transform | None = None) -> "NormalFactors":
        one = np.ones((1, 1))
        return cls(names=("market",), named=one, directions=one, mixing=mixing)

    @property
    def count(self) -> int:
        return int(self.directions.shape[1])

    @property
    def dimension(self) -> int:
        return self.count + (self.shock is not None)

    @property
    def is_bent(self) -> bool:
        """Whether a stress bends the common terms, so that only `at` and `values` give them. In
        one dimension it is a rising `mixing` like any other."""
        return self.stress is not None and self.dimension > 1

    @property
    def means(self) -> Floats:
        return self.named @ self.stress.mean if self.stress else np.zeros(len(self.names))

    def values(self, points: Floats) -> tuple[Floats, Floats]:
        """For (scenarios, dimension) points: the scale, and the independent factors."""
        values = points[:, : self.count]
        scale = self.shock(points[:, -1]) if self.shock else np.ones(len(points))
        return scale, self.mixing(values) if self.mixing else values

    def at(self, points: Floats) -> Conditions:
        scale, values = self.values(points)
        return Conditions(scale, values @ self.directions.T)

    def common_terms(self, values: Floats) -> Callable[[Ints], Floats]:
        """At these `values`: from some groups to their (groups, scenarios) common terms."""
        loadings = self.sparse_loadings
        if loadings is None:
            return lambda groups: self.directions[groups] @ values.T
        named = self.named @ values.T
        return lambda groups: loadings[groups] @ named

    def common_work(self, groups: int) -> Work:
        """That of `common_terms` for so many groups, in one scenario."""
        if self.sparse_loadings is None:
            return Work(multiply_adds=groups * self.count)
        return Work(products=groups * self.sparse_loadings.nnz / len(self.directions))

    def named_at(self, points: Floats) -> Floats:
        """In standard deviations. A frailty is given by the normal that it is a function of."""
        values = points[:, : self.count]
        return (self.stress(values) if self.stress else values) @ self.named.T

    def log_weights(self, points: Floats) -> Floats:
        """What standard normal points need to stand for the factors' law."""
        if self.stress is None:
            return np.zeros(len(points))
        return self.stress.log_weights(points[:, : self.count])

    def draw_points(self, rng: np.random.Generator, count: int) -> Floats:
        """These need no weights."""
        points = rng.standard_normal((count, self.dimension))
        if self.stress:
            points[:, : self.count] = self.stress.unweighted(rng, points[:, : self.count])
        return points


@dataclass(frozen=True, eq=False, kw_only=True)
class GammaFactors(Factors):
    """Independent gamma variables of mean 1. One with `variance` 0 is the constant 1, as is the
    first, which stands for specific risk. High values are bad.

    A stress keeps the mean at 1, and raises the pds instead: the named factor is `levels` times
    the variable. `tails` are those, by index, that it bounds, and which are gamma no longer.
    """

    variance: Floats
    levels: Floats | float = 1.0
    tails: Mapping[int, GammaTail] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return int(np.count_nonzero(self.variance))

    @property
    def common_names(self) -> tuple[str, ...]:
        return self.names[1:]

    def at(self, points: Floats) -> Conditions:
        return Conditions(np.ones(len(points)), points)

    def named_at(self, points: Floats) -> Floats:
        return (points * self.levels)[:, 1:]

    @property
    def means(self) -> Floats:
        return (np.ones(len(self.names)) * self.levels)[1:]

    def draw_points(
        self, rng: np.random.Generator, count: int, exponents: Floats | None = None
    ) -> Floats:
        """With `exponents`, under the tilt exp(exponents . S)."""
        random = self.variance > 0
        tilt = 0 * self.variance if exponents is None else exponents
        values = np.ones((count, len(random)))
        variance = self.variance[random]
        values[:, random] = rng.gamma(1 / variance, variance, (count, len(variance)))
        values *= 1 / (1 - self._scales * tilt)
        for index, tail in self.tails.items():
            values[:, index] = tail.beyond(rng.random(count), tilt[index])
        return values

    def quantile(self, index: int, score: float) -> float:
        """A variable's value, where it is as high as a standard normal is at `score`."""
        if index in self.tails:
            return float(self.tails[index].beyond(special.ndtr(np.array([-score])))[0])
        variance = self.variance[index]
        return float(variance * np.exp(log_gamma_quantile(1 / variance, np.array([score]))[0]))

    def cumulants(self, exponents: Floats) -> tuple[float, Floats]:
        """log E[exp(exponents . S)], and each factor's mean under that tilt; or infinity."""
        if (self._scales * exponents).max() >= 1:
            return np.inf, np.full(len(exponents), np.inf)
        logs, means = self.transforms(exponents[:, None].astype(np.complex128))
        return float(logs[0].real), means[:, 0].real

    def transforms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """The same for each column of (factors, frequencies) exponents. NaN beyond a pole."""
        variance = self._scales[:, None]
        load = variance * exponents
        logs = np.divide(-special.log1p(-load), variance, exponents.copy(), where=variance > 0)
        means = np.asarray(1 / (1 - load), complex)
        for index, tail in self.tails.items():
            logs[index], means[index] = tail.cumulants(exponents[index])
        return np.where((load.real < 1).all(axis=0), logs.sum(axis=0), np.nan), means

    @cached_property
    def _scales(self) -> Floats:
        """Of the gamma laws. One of mean 1 has its variance for a scale."""
        scales = self.variance.copy()
        scales[list(self.tails)] = [1 / tail.mean for tail in self.tails.values()]
        return scales
