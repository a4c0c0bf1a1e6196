"""A part of a transform that is a product over obligors, in which small loans are interpolated.

For small loans, the logarithm of the product is all but a polynomial in s. So it is taken at a few
Chebyshev nodes, which stand for all frequencies. The error falls geometrically with their number,
at a rate that the nearest singularity sets (Trefethen, 2013, chapter 8).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.severity_transform import (
    EXTRA,
    Units,
)
from rarecredit.models.factors import Conditions
from rarecredit.numerics.interpolation import chebyshev_interpolation

_PART_SIZE = 1024  # factors in one product, which then cannot underflow for small loans
REPEATED_UP_TO = 16  # members of a class; for more, a power is cheaper than multiplying
SURELY = 1 - 1e-13  # in place of a pd of 1, whose factor could be 0 and so not be divided out
_SMALL = 1.5  # |s c|: below pi / 2, a factor turns a product by less than a quadrant
_DIGITS = 14  # of the interpolation, which is then lost in the rounding of the product
# A part's largest loan decides how many nodes it needs. So loans that are this many times larger
# than its smallest ones get a part of their own, if both are many enough to repay its overhead.
_UNLIKE_RATIO, _FEWEST_ALIKE, _FEWEST_APART = 4, 128, 32


@dataclass(frozen=True)
class ObligorsPart(ABC):
    """Some classes of obligors. Their `rows` are among all parts'.

    Each of the `units` stands for `counts` obligors, none of which loses more than `most`.
    """

    groups: Ints
    rows: slice
    units: Units
    counts: Floats
    most: float

    def work(self, s: Complexes, points: int) -> Work:
        size = self._degree(s) or len(s)
        cells = points * len(s)
        interpolated = Work(exponentials=cells) if size < len(s) else Work(table_cells=cells / 2)
        return self._work(s, size, points) + interpolated + Work(calls=1)

    def product(self, conditions: Conditions, s: Complexes) -> Complexes:
        """(frequencies + EXTRA, points): E[exp(-s L)] for these obligors' loss L."""
        at, interpolation = self._frequencies(s)
        found = self._product(_by_group(conditions), at, 0 if interpolation is None else len(at))
        if interpolation is None:
            return found
        return np.vstack([np.exp(interpolation @ found[:-EXTRA]), found[-EXTRA:]])

    def attribute(
        self, conditions: Conditions, s: Complexes, weights: Complexes, functionals: Functionals
    ) -> Floats:
        """By row and column of the functionals: their value for E[L_row exp(-s L)].

        `weights` (frequencies + EXTRA, points, variants) are the points' shares of E[exp(-s L)].
        """
        at, interpolation = self._frequencies(s)
        if interpolation is None or 4 * len(at) > len(s) or len(self.counts) < len(s):
            found = self._against(
                _by_group(conditions), s, np.hstack([weights, 1j * weights]).view(float)
            )
            return functionals.applied(found.view(complex))
        # Summing over the frequencies first leaves a few, and only real parts.
        reduced = np.zeros((len(at) + EXTRA, len(s) + EXTRA))
        reduced[:-EXTRA, :-EXTRA], reduced[-EXTRA:, -EXTRA:] = interpolation.T, np.eye(EXTRA)
        flat, first = weights.reshape(len(weights), -1), np.ascontiguousarray(weights[..., 0])
        columns = np.concatenate(
            [
                ((reduced * w) @ flat).reshape(len(reduced), *weights.shape[1:])
                for w in functionals.main
            ]
            + [((reduced * w) @ first)[..., None] for w in functionals.checks],
            axis=2,
        )
        planes = np.hstack([columns.real, -columns.imag])[:-1]  # at infinity, every row is 0
        return np.asarray(self._against(_by_group(conditions), at, planes).sum(axis=0))

    @abstractmethod
    def _work(self, s: Complexes, size: int, points: int) -> Work:
        """That of `_product`, at `size` frequencies that span `s`."""

    @abstractmethod
    def _product(self, conditions: Conditions, s: Complexes, logs: int) -> Complexes:
        """As `product`, but the first `logs` frequencies get the continuous logarithm."""

    @abstractmethod
    def _against(self, conditions: Conditions, s: Complexes, planes: Floats) -> Floats:
        """E[L_row exp(-s L)] / E[exp(-s L)], as (frequencies, rows, 2 points), times `planes`."""

    def _degree(self, s: Complexes) -> int:
        """The frequencies that would stand for all of `s`, or 0 if that would not pay."""
        low, high = s[0].imag, s[-1].imag
        if abs(s[-1]) * self.most > _SMALL or high == low:
            return 0
        # The logarithm's nearest singularity is no closer than |s c| = pi.
        distance = (2 * math.pi / self.most - low - high) / (high - low)
        degree = math.ceil(_DIGITS / math.log10(distance + math.sqrt(distance**2 - 1))) + 1
        # A logarithm's frequency costs half as much again as a plain one.
        saved = Work(products=len(self.counts) * (len(s) - 1.5 * degree))
        return degree if saved.seconds > Work(exponentials=len(s)).seconds else 0

    def _frequencies(self, s: Complexes) -> tuple[Complexes, Floats | None]:
        if not (degree := self._degree(s)):
            return s, None
        nodes, matrix = chebyshev_interpolation(s.imag, degree)
        return s[0].real + 1j * nodes, matrix


def _by_group(conditions: Conditions) -> Conditions:
    return Conditions(conditions.scale, np.ascontiguousarray(conditions.common.T))


def part_spans(groups: Ints, most: Floats, counts: Floats) -> Iterator[slice]:
    """A part ends where its group does, and where its loans would become too unlike in size.

    The units after those with `groups` are the sure defaults.
    """
    kept_apart = np.append(groups, np.full(len(most) - len(groups), -1))
    load = np.cumsum(np.minimum(counts, REPEATED_UP_TO))
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(kept_apart)) + 1), len(most)]):
        while low < high:
            end = min(int(np.searchsorted(load, load[low] + _PART_SIZE)), high)
            typical = most[min(low + _FEWEST_ALIKE, end) - 1]
            alike = low + int(np.count_nonzero(most[low:end] <= _UNLIKE_RATIO * typical))
            stop = alike if alike < end - _FEWEST_APART else end
            yield slice(low, stop)
            low = stop
