"""Profile-likelihood intervals for a mixture's scale, and for its default correlation.

An interval is the range of a quantity over the parameters whose log likelihood is within a cutoff
of the maximum. That region is traced scale by scale, which serves all groups at once.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats

Interval = tuple[float, float]
_TRACED, _SEARCHED = 7, 40  # scales between the estimate and an end: computed, and interpolated
_FIRST_SCALE = 0.1  # from which the upper end is sought, if the estimate is 0


class Slice(NamedTuple):
    """The greatest log likelihood at one scale, and the groups' locations that reach it.

    `errors` are those locations' standard errors at that scale. A family whose correlation depends
    on the scale alone has neither.
    """

    value: float
    locations: Floats = np.empty(0)
    errors: Floats = np.empty(0)


class Profiled(Protocol):
    @property
    def years(self) -> int: ...

    def at_scale(self, scale: float) -> Slice: ...


def cutoff(years: int, locations: int = 1) -> float:
    """The fall in log likelihood at the ends of a 95% interval.

    It is exact for the mean of a normal sample, and with two `locations` for the slope of a line
    through it. The large-sample 1.92, which it tends to, is too small for a history of ten years.
    """
    freedom = years - locations
    return years / 2 * math.log1p(special.fdtri(1, freedom, 0.95) / freedom)


class Region:
    """The parameters that the history does not rule out. Scales run from 0 to `largest`."""

    def __init__(self, likelihood: Profiled, estimate: float, largest: float) -> None:
        self._at = cache(likelihood.at_scale)
        self._estimate = estimate
        self._floor = self._at(estimate).value - cutoff(likelihood.years)
        low = self._crossing(estimate, 0.5, largest) if self._excess(0.0) < 0 else 0.0
        start = estimate or _FIRST_SCALE
        high = self._crossing(start, 0.5 if self._excess(start) < 0 else 2, largest)
        self.scales: Interval = low, high

    def _excess(self, scale: float) -> float:
        return self._at(scale).value - self._floor

    def _crossing(self, start: float, factor: float, largest: float) -> float:
        """The nearest scale on one side of `start` where the likelihood crosses the floor."""
        inside = self._excess(start) >= 0
        while (self._excess(start * factor) >= 0) == inside:
            start *= factor
            if start > largest:
                return math.inf
        return float(optimize.brentq(self._excess, start, start * factor, xtol=1e-300, rtol=1e-4))

    def correlations(self, group: int, correlation: Callable[[float, float], float]) -> Interval:
        """The range of `correlation`, a function of the group's location and the scale.

        At one scale, the log likelihood is taken to be quadratic in the location.
        """
        from scipy.interpolate import CubicSpline  # Slow to import, and only a fit needs it.

        def on_the_edge(end: float) -> list[float]:
            traced = np.sort(np.linspace(self._estimate, end, _TRACED))
            slices = [self._at(scale) for scale in traced]
            rows = [(s.value - self._floor, s.locations[group], s.errors[group]) for s in slices]
            # The edge turns fastest at the end.
            scales = end + (self._estimate - end) * np.linspace(0, 1, _SEARCHED) ** 2
            excess, location, error = CubicSpline(traced, rows)(scales).T
            reach = error * np.sqrt(2 * np.maximum(excess, 0))
            return list(map(correlation, [*location - reach, *location + reach], [*scales] * 2))

        low, high = self.scales
        return (
            max(min(on_the_edge(low)), 0.0) if low else 0.0,
            min(max(on_the_edge(high)), 1.0) if high < math.inf else 1.0,
        )
