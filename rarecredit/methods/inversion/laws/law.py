"""What inversion knows of the loss after one pass, whether it is smoothed or resolved to atoms."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.methods.inversion.errors import (
    RELATIVE_FLOOR,
    Deviations,
    Reading,
    Source,
    Variants,
    errors_by_source,
)
from rarecredit.models.conditional.transforms.severity_transform import EXTRA


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of the loss on a grid. `values` is (variants, grid), and the rest are by point.

    `of_nodes` is (sources, grid): errors that the variants at a single point may fail to show.
    """

    variants: Variants
    values: Floats
    rounding: Floats
    shorter: Complexes
    hidden: Floats
    of_nodes: Floats | None = None

    @cached_property
    def _deviations(self) -> Deviations:
        return Deviations(self.shorter, self.values - self.values[0])

    @cached_property
    def errors(self) -> Floats:
        """(sources, grid)."""
        errors = errors_by_source(self.values[0], self._deviations, self.variants)
        if self.of_nodes is not None:
            errors = np.maximum(errors, self.of_nodes)
        errors[Source.TRUNCATION] = np.hypot(errors[Source.TRUNCATION], self.hidden)
        errors[Source.ROUNDING] = self.rounding + RELATIVE_FLOOR * np.abs(self.values[0])
        return errors

    def part(self, points: slice) -> "Curve":
        of_nodes = None if self.of_nodes is None else self.of_nodes[:, points]
        by_point = self.rounding[points], self.shorter[points], self.hidden[points]
        return Curve(self.variants, self.values[:, points], *by_point, of_nodes)

    def reading(self, place: float, value: float | None = None) -> Reading:
        """At a `place` that may lie between two points. `value` is the exact one, if known."""
        below = int(np.clip(place, 0, len(self.hidden) - 1))
        above = min(below + 1, len(self.hidden) - 1)
        share = float(np.clip(place - below, 0, 1))

        def there(values: np.ndarray) -> np.ndarray:
            return np.asarray((1 - share) * values[..., below] + share * values[..., above])

        return Reading(
            float(there(self.values[0])) if value is None else value,
            there(self.errors),
            Deviations(*map(there, self._deviations)),
            float(there(self.hidden)),
        )


@dataclass(frozen=True)
class Quantile:
    """VaR at a `rarity` of 1 less the level, the ends of its interval, and the tail there."""

    rarity: float
    var: float
    low: float
    high: float
    error: float
    tail: Reading

    @property
    def errors(self) -> Floats:
        """By source, in the proportions of the tail's."""
        return self.error * self.tail.errors / (self.tail.error or 1)

    @property
    def excess_error(self) -> float:
        """What VaR's error adds to ES, times the rarity.

        It is of second order, since ES is the least of v + E[(L - v)+] / rarity over all v
        (Rockafellar and Uryasev, 2002).
        """
        return self.error * min(self.tail.error, self.rarity) / 2


class Shortfall(NamedTuple):
    """ES, with its `errors` by source, and the error that VaR's adds."""

    value: float
    errors: Floats
    of_var: float

    @property
    def error(self) -> float:
        return math.hypot(float(np.linalg.norm(self.errors)), self.of_var)


class Weights(NamedTuple):
    """Weights on a transform's entries, whose real parts read it at VaR.

    Applied to E[X exp(-s L)], `tail` gives E[X; L > VaR] and `density` gives E[X given L = VaR]
    times the density there. Where a window about VaR has to stand in, `window` is its width, and
    `wide_density` is that of a wider one. The last two give what fewer terms would change.
    """

    tail: Complexes
    density: Complexes
    wide_density: Complexes
    window: float
    shorter_tail: Complexes
    shorter_density: Complexes


class Law(ABC):
    """The law of the loss on a `grid`. `transforms` is what the integral gave, in its variants."""

    variants: Variants
    transforms: Complexes
    grid: Floats
    has_ripples = False  # whether any were suspected beyond the last term

    @property
    @abstractmethod
    def is_atomic(self) -> bool:
        """Whether each possible loss is told from its neighbours."""

    @property
    def any_loss(self) -> tuple[float, float]:
        """P(L > 0), and its error."""
        values = (self.transforms @ self.any_loss_weights).real
        return float(values[0]), float(np.abs(values - values[0]).max())

    @abstractmethod
    def tail(self, x: float) -> Reading:
        """P(L > x)."""

    @abstractmethod
    def excess(self, x: float) -> Reading:
        """E[(L - x)+]."""

    @abstractmethod
    def density(self, x: float) -> Reading:
        """The density at x, or the atom there."""

    @abstractmethod
    def rough_quantile(self, rarity: float) -> float:
        """VaR to about a resolution; infinity if it lies beyond the grid."""

    @abstractmethod
    def _quantile(self, rarity: float) -> Quantile: ...

    @abstractmethod
    def chances_of_reaching(self, quantile: Quantile) -> list[tuple[float, float]]:
        """VaR with P(L >= VaR), and then the other such pairs that the errors leave possible."""

    @abstractmethod
    def weights(self, quantile: Quantile) -> Weights: ...

    @abstractmethod
    def tail_curve(self) -> tuple[Floats, Floats, Floats]:
        """Rising losses, P(L >= loss) at each, and its error."""

    @cached_property
    def _quantiles(self) -> dict[float, Quantile]:
        return {}

    def quantile(self, rarity: float) -> Quantile:
        if rarity not in self._quantiles:
            self._quantiles[rarity] = self._quantile(rarity)
        return self._quantiles[rarity]

    def expected_shortfall(self, rarity: float) -> Shortfall:
        """The least over v of g(v) = v + E[(L - v)+] / rarity, which is that at VaR.

        If VaR lies in a lump of many times the rarity, smoothing spoils g there. But it is sound at
        the top of VaR's interval, and the slope of g is at most 1. That brackets ES.
        """
        quantile = self.quantile(rarity)
        excess = self.excess(quantile.var)
        value = quantile.var + max(excess.value, 0) / rarity
        at_var = Shortfall(value, excess.errors / rarity, quantile.excess_error / rarity)
        if quantile.high >= self.grid[-1]:
            return at_var
        excess = self.excess(quantile.high)
        most = quantile.high + max(excess.value, 0) / rarity
        least = most - (quantile.high - quantile.low)
        value = min(max(value, least), most)
        errors = excess.errors / rarity
        of_bracket = max(most - value, value - least) / NORMAL_CRITICAL
        errors[Source.TRUNCATION] = math.hypot(errors[Source.TRUNCATION], of_bracket)
        bracketed = Shortfall(value, errors, 0.0)
        return bracketed if bracketed.error < at_var.errors[Source.TRUNCATION] else at_var

    def excess_weights(self, weights: Complexes, x: float) -> Complexes:
        """From weights that read E[(L - x)+] off the series alone, to this law's."""
        return weights

    def is_smooth(self, x: float) -> bool:
        """Whether the loss has a density at x, and it is resolved."""
        return False

    @property
    def any_loss_weights(self) -> Complexes:
        """For the whole mass, less that at a loss of 0: the two extra entries."""
        return np.append(np.zeros(self.transforms.shape[1] - EXTRA, complex), [1, -1])

    def _worst_tail(self, var: float, low: float, high: float) -> Reading:
        """The tail at VaR, with the largest errors that it has within VaR's interval."""
        tail = self.tail(var)
        errors = np.max([tail.errors, self.tail(low).errors, self.tail(high).errors], axis=0)
        return Reading(tail.value, errors, tail.deviations, tail.hidden)
