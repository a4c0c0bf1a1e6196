"""A transform of the loss on a contour, as the three series of its density, tail and excess."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.methods.inversion.errors import Source, Variants, envelope, wave_error
from rarecredit.methods.inversion.laws.law import Curve, Law
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP, EXTRA
from rarecredit.numerics.laplace import Contour

# The rounding of a product of n terms is about this times the root of n: two bits a term.
_ROUNDING = 4e-16
_STEPS_OF_FFT = 16  # which round as so many more terms would


@dataclass(frozen=True, eq=False)
class Series:
    """`transforms` is (variants, terms + EXTRA), and each is a product of `size` terms.

    The last entry is the mass at the `usual_loss`.
    """

    contour: Contour
    transforms: Complexes
    size: int
    usual_loss: float = 0.0

    @property
    def density(self) -> Complexes:
        return self.transforms[:, :-EXTRA]

    @property
    def _mass(self) -> Floats:
        """1, but for what a variant's nodes or points miss."""
        return self.transforms[:, -2:-1].real

    @cached_property
    def tail(self) -> Complexes:
        return self.contour.tail_transform(self.density, self._mass)

    @cached_property
    def excess(self) -> Complexes:
        mean = -self.transforms[:, -2:-1].imag / COMPLEX_STEP
        return self.contour.excess_transform(self.tail, mean - self._mass * self.contour.origin)

    def rounding(self, series: Complexes, integrations: int, values: Floats) -> Floats:
        """On the grid: the rounding and aliasing of the `values` that a series gave.

        Each term's rounding is that of the whole mass, divided by s for each integration. What
        aliasing folds back comes from beyond the period, and so is less than the last value.
        """
        contour = self.contour
        taper = self.contour.taper()
        of_terms = np.linalg.norm(taper / np.abs(contour.divisor) ** integrations)
        of_sum = np.abs(taper * series[0] / contour.at_origin).sum()
        relative = _ROUNDING * math.sqrt(_STEPS_OF_FFT + self.size)
        if contour.damping < 0:
            # The tilted law's mass takes the place of 1. The period keeps aliasing below this.
            of_terms *= abs(self.density[0, 0] / contour.at_origin[0])
            return np.asarray(relative * (of_terms + of_sum) * contour.growth)
        last = np.abs(values[-len(values) // 50 :]).max()
        aliasing = math.exp(-contour.damping) * np.minimum(np.abs(values), last)
        return np.asarray(relative * (of_terms + of_sum) * contour.growth + aliasing)


class SeriesLaw(Law):
    """A law whose three curves are those series, summed on the contour's grid."""

    def __init__(self, series: Series, variants: Variants) -> None:
        self.variants = variants
        self.transforms = series.transforms
        self.grid = series.contour.grid
        self._series = series
        self._contour = series.contour
        self._taper = series.contour.taper()

    @property
    def any_loss(self) -> tuple[float, float]:
        """A usual loss above 0 means that a loss of 0 is unlikely, and its chance is not kept."""
        return (1.0, 0.0) if self._series.usual_loss else super().any_loss

    @abstractmethod
    def _curve(self, series: Complexes, integrations: int) -> Curve: ...

    def _wave_errors(self, values: Floats, integrations: int) -> Floats:
        """(sources, grid): each quadrature's `wave_error`, for a curve's `values` by variant."""
        errors = np.zeros((len(Source), values.shape[1]))
        for index, source in enumerate(self.variants.coarser, 1):
            wave = values[index] - values[0]
            roughness = self._roughness[index - 1]
            error = wave_error(wave, values[0], roughness, integrations, self.variants.gain)
            errors[source] = np.hypot(errors[source], error)
        return errors

    @cached_property
    def _roughness(self) -> list[Floats]:
        """For each coarser rule: the share of the density by which it differs, up to 1."""
        rules = self._series.density[: self.variants.first_scramble]
        density, *coarser = self._contour.on_grid(rules, self._taper).real
        size = envelope(density) + 1e-300
        return [np.minimum(envelope(each - density), size) / size for each in coarser]

    @cached_property
    def _density(self) -> Curve:
        return self._curve(self._series.density, 0)

    @cached_property
    def _tail(self) -> Curve:
        return self._curve(self._series.tail, 1)

    @cached_property
    def _excess(self) -> Curve:
        return self._curve(self._series.excess, 2)


def density_weights(contour: Contour, x: float, taper: Floats) -> Complexes:
    """Weights on a transform and its extra entries, for the density, or the atom, at x."""
    return np.append(taper * np.exp(contour.s * x), np.zeros(EXTRA))


def tail_weights(contour: Contour, x: float, taper: Floats | Complexes) -> Complexes:
    """The same for the mass above x. The first extra entry's real part is the whole mass."""
    weights = taper * np.exp(contour.s * x) / contour.divisor
    return np.append(-weights, [weights @ contour.step_at_origin, 0])
