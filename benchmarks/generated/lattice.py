"""Each loan's loss given default on a lattice, and the FFT to and from that lattice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from benchmarks.generated.book import Book, Complexes, Floats, Ints

# Sharing a loss between its two neighbours keeps its mean and adds variance. Where losses are a few
# steps long and many add up, that would show, so differences restore the next two moments.
_SHORT_LOSS_STEPS = 12
# Those differences reach below 0, so the lattice starts there.
BELOW_ZERO = 24


@dataclass(frozen=True)
class Lattice:
    """`size` points, `step` apart. Only the lower half is read.

    Masses are damped by exp(-damping) over the whole length, so what wraps around is that much
    smaller. A loss beyond the end is left out, which changes no mass below the end.
    """

    step: float
    size: int
    damping: float

    @cached_property
    def _decay(self) -> Floats:
        return np.exp(-self.damping * np.arange(self.size) / self.size)

    @cached_property
    def _one_step(self) -> Complexes:
        return np.exp(-(self.damping + 2j * np.pi * np.arange(self.size // 2 + 1)) / self.size)

    @cached_property
    def _step_back(self) -> Complexes:
        return 1 / self._one_step

    @property
    def losses(self) -> Floats:
        return self.step * np.arange(-BELOW_ZERO, self.size // 2, dtype=float)

    def masses(self, spectrum: Complexes) -> Floats:
        """At `losses`."""
        damped = np.roll(fft.irfft(spectrum, self.size), BELOW_ZERO)[: len(self.losses)]
        return np.asarray(damped * np.exp(self.damping * self.losses / self.step / self.size))

    def spectra(self, book: Book) -> tuple[Complexes, Ints]:
        """E[z^loss] for each distinct loan, and each loan's row."""
        loans = np.column_stack([book.exposure, book.lgd, book.lgd_sd])
        distinct, row = np.unique(loans, axis=0, return_inverse=True)
        spectra = np.empty((len(distinct), self.size // 2 + 1), complex)
        for index, (exposure, lgd, lgd_sd) in enumerate(distinct):
            spectra[index] = self._spectrum(exposure, lgd, lgd_sd)
        return spectra, row

    def weighted_spectrum(self, book: Book, loan: int) -> Complexes:
        """E[loss z^loss]. Weighting Beta(a, b) by its value gives Beta(a + 1, b)."""
        exposure, lgd, lgd_sd = book.exposure[loan], book.lgd[loan], book.lgd_sd[loan]
        mean = float(exposure * lgd)
        if lgd_sd:
            total = lgd * (1 - lgd) / lgd_sd**2
            lgd = (lgd * (total - 1) + 1) / total
            lgd_sd = np.sqrt(lgd * (1 - lgd) / (total + 1))
        return mean * self._spectrum(exposure, lgd, lgd_sd)

    def _spectrum(self, exposure: float, lgd: float, lgd_sd: float) -> Complexes:
        length = exposure / self.step
        mean, end = length * lgd, self.size - BELOW_ZERO
        points = np.arange(min(int(length if lgd_sd else mean) + 2, end), dtype=float)
        if lgd_sd:
            # A point's share is the second difference of E[(point - loss)+].
            total = lgd * (1 - lgd) / lgd_sd**2 - 1
            a, b, ends = lgd * total, (1 - lgd) * total, np.arange(len(points) + 1)
            share = np.minimum(ends / length, 1)
            below = ends * special.betainc(a, b, share) - mean * special.betainc(a + 1, b, share)
            masses = np.diff(below, 2, prepend=0)
            third_moment = 2 * length**3 * lgd_sd**2 * (1 - 2 * lgd) / (total + 2)
        else:
            masses = np.maximum(1 - np.abs(points - round(mean, 9)), 0)
            third_moment = 0.0
        spectrum: Complexes = fft.rfft(masses * self._decay[: len(masses)], self.size)
        if mean < _SHORT_LOSS_STEPS and len(points) < end:
            excess = masses @ (points - mean) ** 2 - (length * lgd_sd) ** 2
            skew = masses @ (points - mean) ** 3 - third_moment
            # Of the two third differences, the one that damps the highest frequencies.
            side = self._one_step - 1 if skew > 0 else 1 - self._step_back
            spectrum *= 1 - (excess / 2 + skew / 6 * side) * (self._one_step - 2 + self._step_back)
        return spectrum
