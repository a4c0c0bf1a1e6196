"""Ripples in the density, beyond the last term of a contour.

If most of a large loss comes from multiples of one amount c, its transform dies away, and comes
back at the frequency 2 pi / c. Fewer terms do not show that. Whether the ripple survives depends
on what the other loans do in the tail, where they may all survive. So the loans' sizes only
suggest frequencies, and the true transform is then taken in a band about each.

Where VaR can be made of a few loans, a lattice's atoms also differ at random from their neighbours.
That *grain* has no frequency of its own, so one band stands for all that were left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.methods.inversion.laws.series import Series
from rarecredit.models.conditional.base import ConditionalLoss
from rarecredit.numerics.laplace import PASSBAND, Contour, normal_window
from rarecredit.numerics.lattice import common_unit

# Terms on each side of a band. They tell the ripple within a window whose sd is 4% of the period.
_HALF_BAND = 32
_SIZES_KEPT = 512  # the rest hold too little, or are too alike to noise, to decide coherence
_JUMPS_SORTED = 2**15  # Sorting a million would take longer than a pass does.
# How far suspects are sought. Halving or doubling either changes nothing on generated books.
_LEADING_SIZES = 6
_HARMONICS = 32
# Unrelated sizes have a coherence of about 1 / sqrt(their number), and so stay below this.
_COHERENT_FROM = 0.3
_DEEPEST = 2.0  # the depth of each harmonic of a pure lattice
GRAIN_FREQUENCY = math.pi * (math.sqrt(5) - 1) / 2  # far from every harmonic of a short spacing
_WINDOW = normal_window(np.linspace(-1, 1, 2 * _HALF_BAND + 1))


@dataclass(frozen=True)
class Ripple:
    """A wave of this angular `frequency`. At each of the `losses`, its amplitude is `depth` times
    the density."""

    frequency: float
    losses: Floats
    depth: Floats

    def depths(self, losses: Floats) -> Floats:
        return np.interp(losses, self.losses, self.depth)


class Spacings:
    """The amounts of which a book's losses may be multiples."""

    def __init__(self, loss: ConditionalLoss) -> None:
        self._loss = loss
        self._known: dict[Contour, list[float]] = {}

    @cached_property
    def _leading(self) -> tuple[Floats, Floats, Floats]:
        """The sizes with the most at stake, their stakes, and their sds."""
        chances, sizes, counts, sds = self._loss.jumps
        stakes = np.sqrt(chances) * counts * sizes
        if len(stakes) > _JUMPS_SORTED:
            # A size that matters is that of a few large jumps, or is common enough for a sample.
            stride = len(stakes) // _JUMPS_SORTED + 1
            weights = np.zeros(len(stakes))
            weights[np.random.default_rng(0).integers(len(stakes), size=_JUMPS_SORTED)] = stride
            weights[np.argpartition(-stakes, _SIZES_KEPT)[:_SIZES_KEPT]] = 1
            stakes = stakes * weights
        moves = np.flatnonzero(stakes > 0)
        distinct, kind = np.unique(sizes[moves], return_inverse=True)
        by_size = np.bincount(kind, stakes[moves]).astype(float)
        kept = np.argsort(-by_size, kind="stable")[:_SIZES_KEPT]
        mean_sds = np.bincount(kind, stakes[moves] * sds[moves]) / by_size
        return distinct[kept], by_size[kept], mean_sds[kept]

    def frequencies(self, contour: Contour) -> list[float]:
        if contour not in self._known:
            self._known[contour] = self._suspects(contour)
        return self._known[contour]

    def _suspects(self, contour: Contour) -> list[float]:
        """The suspects beyond the contour's passband: the most coherent, the most harmful, and the
        leading size's lowest harmonic.

        Coherence is the mean of Re E[exp(i w c)] over the losses c, weighted by their stakes. It
        is 1 if all are multiples of 2 pi / w. The harm to the tail is coherence over frequency.
        """
        within = self._leading[0] < contour.period
        sizes, stakes, sds = (each[within] for each in self._leading)
        sharpness = np.exp(-2 * (np.pi * sds / sizes) ** 2)
        leading = sizes[np.argsort(-stakes * sharpness, kind="stable")[:_LEADING_SIZES]]
        units = [common_unit(np.array(pair)) for pair in pairwise(leading)]
        fundamentals = 2 * np.pi / np.array([*leading, *filter(None, units)])
        lowest = 2 * np.pi / contour.period * max(PASSBAND * contour.terms, _HALF_BAND)
        harmonics = np.ceil(lowest / fundamentals) + np.arange(_HARMONICS)[:, None]
        tried = np.unique(harmonics * fundamentals)
        if contour.on_lattice:
            tried = tried[tried <= np.pi * (1 + 1e-9)]
        waves = np.cos(np.outer(tried, sizes)) * np.exp(-np.square(np.outer(tried, sds)) / 2)
        coherence = waves @ stakes / (stakes.sum() or 1)
        tried, coherence = (each[coherence > _COHERENT_FROM] for each in (tried, coherence))
        if not tried.size:
            return []
        # Rounded, so that the lowest of a lattice's equal harmonics wins on any processor.
        best = coherence.round(6).argmax(), (coherence / tried).argmax()
        # Those two can lie on the flank of the leading size's own peak, where no ripple is.
        own = tried[tried == harmonics[0, 0] * fundamentals[0]]
        return sorted({*(float(tried[index]) for index in best), *own.tolist()})


def band_about(contour: Contour, frequency: float) -> Complexes:
    """The contour's first terms on both sides of 0, moved up to a frequency."""
    offsets = 2 * np.pi / contour.period * np.arange(-_HALF_BAND, _HALF_BAND + 1)
    return np.asarray(contour.s[0] + 1j * (frequency + offsets))


def measured_ripple(
    series: Series, frequency: float, at: Callable[[Complexes], Complexes]
) -> Ripple:
    """`at` gives the series' transform at other frequencies.

    The band about a frequency, inverted under a normal window, is half of the wave's amplitude.
    The band about 0 is the density under the same window. The usual loss is left out of both.
    """
    contour = series.contour

    def less_atom(transform: Complexes, s: Complexes) -> Complexes:
        atom = transform[-1] * np.exp(-s * series.usual_loss) if transform[-1] else 0.0
        return np.asarray(transform[: len(s)] - atom)

    losses = np.linspace(contour.grid[0], contour.grid[-1], 2 * _HALF_BAND)
    waves = np.exp(np.outer(losses, band_about(contour, 0.0))) * _WINDOW
    first = less_atom(series.transforms[0], contour.s[: _HALF_BAND + 1])
    density = np.abs(waves @ np.append(first[:0:-1].conj(), first))
    band = band_about(contour, frequency)
    amplitude = 2 * np.abs(waves @ less_atom(at(band), band))
    return Ripple(frequency, losses, np.minimum(amplitude / (density + 1e-300), _DEEPEST))


def as_grain(band: Ripple, contour: Contour) -> Ripple:
    """All terms beyond the passband, if they are as large as the band's and have random phases.

    Their variances add up. In the tail each is divided by its frequency, and the mean of 1 / w^2
    from w = a to pi is 1 / (a pi).
    """
    depth = band.depth * math.sqrt(contour.whole_terms / (2 * _WINDOW @ _WINDOW))
    lowest = 2 * math.pi / contour.period * PASSBAND * contour.terms
    return Ripple(math.sqrt(lowest * math.pi), band.losses, np.minimum(depth, _DEEPEST))
