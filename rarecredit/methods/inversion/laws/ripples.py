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
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.methods.inversion.errors import RELATIVE_FLOOR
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
_WAVES_TRIED = 2**15  # frequencies times sizes, which take about a millisecond
# Unrelated sizes have a coherence of about 1 / sqrt(their number), and so stay below this.
_COHERENT_FROM = 0.3
_LOG_OF_FAINTEST = math.log(RELATIVE_FLOOR)  # of a ripple that is worth measuring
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


class _Sizes(NamedTuple):
    """Distinct sizes of jumps, with their stakes, their sds, and how many are expected of each."""

    sizes: Floats
    stakes: Floats
    sds: Floats
    rates: Floats

    def take(self, chosen: np.ndarray) -> "_Sizes":
        return _Sizes(*(each[chosen] for each in self))

    def leading(self, by: Floats, count: int) -> "_Sizes":
        return self.take(np.argsort(-by, kind="stable")[:count])

    @property
    def sharpness(self) -> Floats:
        return np.exp(-2 * (np.pi * self.sds / self.sizes) ** 2)

    def waves(self, frequencies: Floats) -> Floats:
        """(frequencies, sizes): about Re E[exp(i w c)], for a jump c."""
        fading = np.exp(-np.square(np.outer(frequencies, self.sds)) / 2)
        return np.asarray(np.cos(np.outer(frequencies, self.sizes)) * fading)


class Spacings:
    """The amounts of which a book's losses may be multiples."""

    def __init__(self, loss: ConditionalLoss) -> None:
        self._loss = loss
        self._known: dict[Contour, list[float]] = {}

    @cached_property
    def _all(self) -> _Sizes:
        chances, sizes, counts, sds = self._loss.jumps
        stakes = np.sqrt(chances) * counts * sizes
        weights = np.ones(len(stakes))
        if len(stakes) > _JUMPS_SORTED:
            # A size that matters is that of a few large jumps, or is common enough for a sample.
            stride = len(stakes) // _JUMPS_SORTED + 1
            weights[:] = 0
            weights[np.random.default_rng(0).integers(len(stakes), size=_JUMPS_SORTED)] = stride
            weights[np.argpartition(-stakes, _SIZES_KEPT)[:_SIZES_KEPT]] = 1
            stakes = stakes * weights
        moves = np.flatnonzero(stakes > 0)
        distinct, kind = np.unique(sizes[moves], return_inverse=True)
        by_size = np.bincount(kind, stakes[moves]).astype(float)
        mean_sds = np.bincount(kind, stakes[moves] * sds[moves]) / by_size
        rates = np.bincount(kind, chances[moves] * counts[moves] * weights[moves]).astype(float)
        return _Sizes(distinct, by_size, mean_sds, rates)

    @cached_property
    def _weightiest(self) -> _Sizes:
        return self._all.leading(self._all.stakes, _SIZES_KEPT)

    @cached_property
    def _commonest(self) -> _Sizes:
        return self._all.leading(self._all.rates, _SIZES_KEPT)

    def frequencies(self, contour: Contour) -> list[float]:
        if contour not in self._known:
            self._known[contour] = sorted({*self._suspects(contour), *self._comb(contour)})
        return self._known[contour]

    def _suspects(self, contour: Contour) -> list[float]:
        """The suspects beyond the contour's passband: the most coherent, the most harmful, and the
        leading size's lowest harmonic.

        Coherence is the mean of Re E[exp(i w c)] over the losses c, weighted by their stakes. It
        is 1 if all are multiples of 2 pi / w. The harm to the tail is coherence over frequency.
        """
        kept = self._weightiest.take(self._weightiest.sizes < contour.period)
        leading = kept.leading(kept.stakes * kept.sharpness, _LEADING_SIZES).sizes
        units = [common_unit(np.array(pair)) for pair in pairwise(leading)]
        harmonics = _harmonics(contour, np.array([*leading, *filter(None, units)]))
        tried = _visible(contour, harmonics)
        coherence = kept.waves(tried) @ kept.stakes / (kept.stakes.sum() or 1)
        tried, coherence = (each[coherence > _COHERENT_FROM] for each in (tried, coherence))
        if not tried.size:
            return []
        # Rounded, so that the lowest of a lattice's equal harmonics wins on any processor.
        best = coherence.round(6).argmax(), (coherence / tried).argmax()
        # Those two can lie on the flank of the leading size's own peak, where no ripple is.
        own = tried[tried == harmonics[0, 0]]
        return [*(float(tried[index]) for index in best), *own.tolist()]

    def _comb(self, contour: Contour) -> list[float]:
        """The most harmful harmonic of the commonest jumps, such as a pool's changes of rating.

        A few large jumps only shift the comb that these make, so their stakes do not count. For
        Poisson counts at the `rates`, the transform has the modulus exp(-sum of rate (1 - cos wc)).
        """
        kept = self._commonest
        sharp = kept.take((kept.sharpness > _COHERENT_FROM) & (kept.sizes < contour.period))
        leading = sharp.sizes[:_LEADING_SIZES]
        # A few sizes come back into step, if only at a far harmonic: as a pool's discounted losses
        # do, which differ by a few percent from year to year.
        count = max(_HARMONICS, _WAVES_TRIED // max(len(leading) * len(kept.sizes), 1))
        tried = _visible(contour, _harmonics(contour, leading, count))
        logs = kept.waves(tried) @ kept.rates - self._all.rates.sum()
        if logs.max(initial=-np.inf) < _LOG_OF_FAINTEST:
            return []
        return [float(tried[(logs - np.log(tried)).round(6).argmax()])]


def _harmonics(contour: Contour, spacings: Floats, count: int = _HARMONICS) -> Floats:
    """(harmonics, spacings): the first frequencies of each that lie beyond the passband."""
    fundamentals = 2 * np.pi / spacings
    lowest = 2 * np.pi / contour.period * max(PASSBAND * contour.terms, _HALF_BAND)
    return np.asarray((np.ceil(lowest / fundamentals) + np.arange(count)[:, None]) * fundamentals)


def _visible(contour: Contour, frequencies: Floats) -> Floats:
    """The distinct ones. On a lattice, those beyond pi only repeat the others."""
    distinct = np.unique(frequencies)
    return distinct[distinct <= np.pi * (1 + 1e-9)] if contour.on_lattice else distinct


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
