"""The common factors: their names and their law."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats

Transform = Callable[[Floats], Floats]


class Conditions(NamedTuple):
    """All that obligors see of the factors: a `scale` (scenarios,) that applies to every one, and
    a `common` term (scenarios, groups) for each group of obligors that meet the factors alike."""

    scale: Floats
    common: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors(ABC):
    names: tuple[str, ...]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of independent variables behind them."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Conditions: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalFactors(Factors):
    """Functions of a point y of independent standard normals. Low values are bad.

    The first `count` coordinates, after the `mixing` transform if there is one (a frailty), give
    the common terms through `directions` (groups, count), and the named factors through `named`
    (names, count). A `shock`, as in the t model, turns one more coordinate into the scale.
    """

    named: Floats
    directions: Floats
    mixing: Transform | None = None
    shock: Transform | None = None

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

    def values(self, points: Floats) -> tuple[Floats, Floats]:
        """For (scenarios, dimension) points: the scale, and the independent factors."""
        values = points[:, : self.count]
        scale = self.shock(points[:, -1]) if self.shock else np.ones(len(points))
        return scale, self.mixing(values) if self.mixing else values

    def at(self, points: Floats) -> Conditions:
        scale, values = self.values(points)
        return Conditions(scale, values @ self.directions.T)

    def draw(self, rng: np.random.Generator, count: int) -> Conditions:
        return self.at(rng.standard_normal((count, self.dimension)))


@dataclass(frozen=True, eq=False, kw_only=True)
class GammaFactors(Factors):
    """Independent gamma variables of mean 1. One with `variance` 0 is the constant 1."""

    variance: Floats

    @property
    def dimension(self) -> int:
        return int(np.count_nonzero(self.variance))

    def draw(self, rng: np.random.Generator, count: int) -> Conditions:
        random = self.variance > 0
        values, variance = np.ones((count, len(random))), self.variance[random]
        values[:, random] = rng.gamma(1 / variance, variance, (count, len(variance)))
        return Conditions(np.ones(count), values)

    def cumulants(self, exponents: Floats) -> tuple[float, Floats]:
        """log E[exp(exponents . S)], and each factor's mean under that tilt; or infinity."""
        load = self.variance * exponents
        if load.max() >= 1:
            return np.inf, np.full(len(load), np.inf)
        logs = np.divide(-np.log1p(-load), self.variance, exponents.copy(), where=self.variance > 0)
        return float(logs.sum()), 1 / (1 - load)
