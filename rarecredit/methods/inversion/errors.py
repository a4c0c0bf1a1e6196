"""The errors of an inverted figure, by source. Every kind of figure gets them in the same way.

A figure is computed in *variants*: with fewer terms, with half of the nodes of each quadrature,
and on each independent scramble of the sampled points. How they deviate from it tells its errors.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL, critical_value


class Source(IntEnum):
    """The first axis of every array of errors."""

    TRUNCATION = 0  # of the Fourier series
    FACTOR_NODES = 1  # of the quadrature over the factors
    SHOCK_NODES = 2  # of that over the t model's shock
    SAMPLING = 3
    ROUNDING = 4  # with aliasing. No refinement lowers it


QUADRATURES = [Source.FACTOR_NODES, Source.SHOCK_NODES]
# The tabulated normal cdf is good to 1e-8 or 1e-7, and a large loss multiplies many pds.
RELATIVE_FLOOR = 1e-6
# The most that halving the step of the trapezoid rule is trusted to gain. Trusting no gain costs
# 7% more work on small books, and a further pass of 2 to 4 times the work on large ones.
TRAPEZOID_GAIN = 100.0
# Two rules whose results differ by more than this share have not begun to converge.
_CONVERGING_BELOW = 0.01


@dataclass(frozen=True)
class Variants:
    """The layout of an integral's results along one axis.

    First is the result itself. Then comes one for each of the `coarser` rules, named by the
    quadrature that it halves, and then one for each of the `scrambles`. Halving a step cuts its
    error by at least the factor `gain`, once the error is small.
    """

    coarser: tuple[Source, ...] = ()
    scrambles: int = 0
    gain: float = TRAPEZOID_GAIN

    @property
    def first_scramble(self) -> int:
        return 1 + len(self.coarser)

    @property
    def count(self) -> int:
        return self.first_scramble + self.scrambles


class Deviations(NamedTuple):
    """What each variant adds to a figure, or to an array of figures.

    `shorter` is that of the series with fewer terms. It is a wave in the loss, and is held as a
    complex number whose modulus is its envelope. `integral` is laid out by `Variants`.
    """

    shorter: Complexes
    integral: Floats

    def less(self, other: "Deviations", weight: float) -> "Deviations":
        """Those of this figure less `weight` times another that has the same variants."""
        return Deviations(
            self.shorter - weight * other.shorter, self.integral - weight * other.integral
        )


def errors_by_source(value: Floats | float, deviations: Deviations, variants: Variants) -> Floats:
    """(sources, *value.shape): standard errors, or cautious estimates of a numerical error."""
    errors = np.zeros((len(Source), *np.shape(value)))
    errors[Source.TRUNCATION] = np.abs(deviations.shorter)
    for index, source in enumerate(variants.coarser, 1):
        error = quadrature_error(deviations.integral[index], value, variants.gain)
        errors[source] = np.hypot(errors[source], error)
    errors[Source.SAMPLING] = sampling_error(deviations.integral[variants.first_scramble :])
    return errors


def quadrature_error(difference: Floats, size: Floats | float, gain: float) -> Floats:
    """The error of a rule, from its `difference` d to the rule with half of the nodes.

    On an analytic integrand, halving the trapezoid rule's step about doubles the right digits
    (Trefethen and Weideman, 2014), so the relative error is about the square of d / size. That is
    trusted only from `_CONVERGING_BELOW` on, and only up to `gain`.
    """
    relative = np.abs(difference) / (np.maximum(np.abs(size), np.abs(difference)) + 1e-300)
    return np.asarray(np.abs(difference) * np.clip(relative / _CONVERGING_BELOW, 1 / gain, 1))


def wave_error(
    differences: Floats, values: Floats, roughness: Floats, integrations: int, gain: float
) -> Floats:
    """As `quadrature_error`, for the `values` of a density, or of its integrals, at rising losses.

    In a large book the loss is all but fixed at each node. The `differences` of two rules are then
    a wave in the loss, which is 0 in places however large the error is. So its envelope counts.

    How far halving the step gains is told by the density's `roughness`, the share of it that the
    wave makes up. Nodes that leave it as spikes gain only a factor of 2 for each integration.
    """
    heights = envelope(differences)
    if_rough = heights * roughness / 2**integrations
    return np.asarray(np.maximum(quadrature_error(heights, values, gain), if_rough))


def envelope(wave: Floats) -> Floats:
    """Its size, with each trough filled up to the lower of the two crests beside it."""
    sizes = np.abs(wave)
    padded = np.pad(sizes, 1)
    crests = np.flatnonzero((sizes >= padded[:-2]) & (sizes > padded[2:]))
    heights = np.pad(sizes[crests], 1)
    following = np.searchsorted(crests, np.arange(len(sizes)))
    lower = np.minimum(heights[following], heights[following + 1])
    return np.asarray(np.maximum(sizes, lower))


def sampling_error(by_scramble: Floats | Complexes) -> Floats:
    """The standard error of the scrambles' mean, widened as Student's t asks for few of them."""
    count = len(by_scramble)
    if count < 2:
        return np.full(by_scramble.shape[1:], math.nan if count else 0.0)
    widening = critical_value(count) / NORMAL_CRITICAL
    return np.asarray(widening * by_scramble.std(axis=0, ddof=1) / math.sqrt(count))


@dataclass(frozen=True)
class Reading:
    """A figure with its `errors` by source.

    `hidden` is the part of its truncation error that no variant shows, since it comes from
    structure in the loss that is finer than the resolution.
    """

    value: float
    errors: Floats
    deviations: Deviations
    hidden: float = 0.0

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors))
