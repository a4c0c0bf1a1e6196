"""Losses on a lattice, and the FFT to and from that lattice."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from benchmarks.generated.book import Floats

Spectra = NDArray[Any]  # complex on a lattice, with the frequencies last
# Sharing a loss between its two neighbours keeps its mean and adds variance. Where many losses add
# up, that would show, so differences restore the next two moments of short ones. Short is also a
# share of the lattice: else a finer one would leave more uncorrected, and could hide its own error.
_SHORT_LOSS_STEPS, _SHORT_LOSS_SHARE = 12, 0.01
# Those differences reach below the least loss, so the lattice starts there.
MARGIN = 24


class Ends:
    """In place of a lattice's frequencies, z = 1 and z = 0: any loss, and none."""

    columns = 2

    def fixed_spectra(self, losses: Floats) -> Spectra:
        return np.column_stack([np.ones(len(losses)), losses == 0])

    def beta_spectra(self, exposure: Floats, a: Floats, b: Floats) -> Spectra:
        return self.fixed_spectra(exposure)


@dataclass(frozen=True)
class Lattice:
    """`size` points, `step` apart, from `first` steps on. Only the lower half is read.

    Masses are damped by exp(-damping) over the whole length, so what wraps around is that much
    smaller. A loss beyond the end is left out, which changes no mass in the lower half.
    """

    step: float
    size: int
    damping: float
    first: int = -MARGIN

    @property
    def columns(self) -> int:
        return self.size // 2 + 1

    @property
    def losses(self) -> Floats:
        return self.step * (self.first + np.arange(self.size // 2, dtype=float))

    def masses(self, spectrum: Spectra) -> Floats:
        """At `losses`."""
        damped = np.roll(fft.irfft(spectrum, self.size), -self.first)[: self.size // 2]
        return np.asarray(damped * np.exp(self.damping * self.losses / self.step / self.size))

    def fixed_spectra(self, losses: Floats) -> Spectra:
        """z^loss for each loss, of either sign."""
        whole, part = np.divmod(np.round(losses / self.step, 8), 1)
        excess = part * (1 - part)
        masses = np.column_stack([1 - part, part])
        masses = self._restored(masses, np.abs(whole + part), excess, excess * (1 - 2 * part))
        return self._transformed(whole[:, None] + np.arange(-2, 4), masses)

    def beta_spectra(self, exposure: Floats, a: Floats, b: Floats) -> Spectra:
        """E[z^loss] for each exposure, of either sign, times a Beta(a, b) share."""
        spectra = np.empty((len(exposure), self.columns), complex)
        length = np.abs(exposure) / self.step
        points = np.minimum(length + 2, self.size + self.first).astype(np.int64)
        batch = np.ceil(2 * np.log2(points))  # of about equal lengths
        for rows in (batch == number for number in np.unique(batch)):
            count = int(points[rows].max())
            masses = self._beta_masses(length[rows, None], a[rows, None], b[rows, None], count)
            places = np.sign(exposure[rows, None]) * np.arange(-2.0, count + 2)
            spectra[rows] = self._transformed(places, masses)
        return spectra

    def _beta_masses(self, length: Floats, a: Floats, b: Floats, count: int) -> Floats:
        total, ends = a + b, np.arange(count + 1)
        points, mean = ends[:-1], length * a / total
        # A point's share is the second difference of E[(point - loss)+].
        share = np.minimum(ends / length, 1)
        below = ends * special.betainc(a, b, share) - mean * special.betainc(a + 1, b, share)
        masses = np.diff(below, 2, prepend=0) * (points < length + 1)
        variance = length**2 * a * b / total**2 / (total + 1)
        third_moment = 2 * length * variance * (b - a) / total / (total + 2)
        excess = (masses * (points - mean) ** 2).sum(axis=1) - variance[:, 0]
        skew = (masses * (points - mean) ** 3).sum(axis=1) - third_moment[:, 0]
        steps = np.where(length + 1 < count, mean, np.inf)[:, 0]
        return self._restored(masses, steps, excess, skew)

    def _restored(self, masses: Floats, steps: Floats, excess: Floats, skew: Floats) -> Floats:
        """With two more points at either end. Each row's loss is about so many `steps` long."""
        is_short = steps < max(_SHORT_LOSS_STEPS, _SHORT_LOSS_SHARE * self.size)
        excess, skew = (is_short * excess)[:, None], (is_short * skew)[:, None]
        padded = np.zeros((len(masses), masses.shape[1] + 8))
        padded[:, 4:-4] = masses
        second = np.diff(padded, 2)
        # Of the two third differences, the one that damps the highest frequencies.
        third = -np.where(skew > 0, np.diff(second)[:, :-1], np.diff(second)[:, 1:])
        return np.asarray(padded[:, 2:-2] - excess / 2 * second[:, 1:-1] - skew / 6 * third)

    def _transformed(self, points: NDArray[Any], masses: Floats) -> Spectra:
        is_inside = points < self.size + self.first
        decay = np.exp(-self.damping * np.maximum(points / self.size, -1)) * is_inside
        damped, rows = np.zeros((len(masses), self.size)), np.arange(len(masses))[:, None]
        damped[rows, (points % self.size).astype(np.int64)] = masses * decay
        return np.asarray(fft.rfft(damped))


Basis = Lattice | Ends
