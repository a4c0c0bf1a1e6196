"""Measures of a loss distribution that is known exactly."""

from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.sampled import TIE
from rarecredit.models.book import Book


def distinct_losses(sums: Floats, book: Book) -> tuple[Floats, Ints]:
    """The rising values among sums of losses, and each sum's place among them.

    Sums that differ by rounding are one.
    """
    order = np.argsort(sums, kind="stable")
    is_new = np.diff(sums[order], prepend=-np.inf) > book.stray(sums[order])
    places = np.empty(len(sums), dtype=np.int64)
    places[order] = np.cumsum(is_new) - 1
    return sums[order][is_new], places


@dataclass(frozen=True)
class Distribution:
    """`tail[j]` is P(L >= losses[j]), and `excess` is E[(L - losses[-1])+]."""

    losses: Floats
    tail: Floats
    excess: float = 0.0

    def tail_at(self, target: float) -> float:
        index = np.searchsorted(self.losses, target)
        return float(min(self.tail[index], 1)) if index < len(self.tail) else 0.0

    def excess_at(self, target: float) -> float:
        """E[(L - target)+], for a target up to the last loss or beyond every likely one."""
        if target > self.losses[-1]:
            return 0.0
        edges = np.append(target, np.maximum(self.losses, target))
        return float(np.diff(edges) @ self.tail) + self.excess

    def locate(self, level: float) -> tuple[int, float]:
        """The index of VaR, and the share of its atom that belongs to the worst 1 - level."""
        above = np.append(self.tail[1:], 0.0)
        index = int(np.argmax(above <= (1 - level) * TIE))
        atom = self.tail[index] - above[index]
        return index, float(np.clip((1 - level - above[index]) / atom, 0, 1))

    def beyond_var(self, level: float) -> tuple[float, float, float]:
        """VaR, and what ES and the tail mean add to it."""
        index, _ = self.locate(level)
        excess = float(np.diff(self.losses[index:]) @ self.tail[index + 1 :]) + self.excess
        return float(self.losses[index]), excess / (1 - level), excess / float(self.tail[index])

    def interpolated_var(self, level: float) -> float:
        """With the cdf drawn as straight lines."""
        index, share = self.locate(level)
        var = self.losses[index]
        return float(var - share * (var - self.losses[max(index - 1, 0)]))
