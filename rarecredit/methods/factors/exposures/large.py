"""Which obligors are large enough to decide a loss, so that one tilt cannot serve for all."""

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.models.book import Book

_LEAST_SHARE = 1 / 8  # of the loss that is aimed at
# In a large loss, pds are roughly this many times their usual size, up to a limit.
_STRESS = 10
_HIGHEST_STRESSED_PD = 0.25
_PEERS_UP_TO = 2  # times its own size: the obligors whose scatter may hide one


def large_exposures(book: Book, target: float) -> Ints:
    """Obligors from the largest down, to the last one that is large.

    One is large if it can lose a fair share of the target, and more than the standard deviation
    of the loss from all others of up to twice its size.
    """
    most = book.severities.most[:-1] - book.upside
    target = target - book.gains
    if not 0 < _LEAST_SHARE * target <= most.max(initial=0):
        return np.zeros(0, np.int64)
    order = np.argsort(most, kind="stable")
    squares = book.loss**2 + book.amounts.variance[:-1]
    variances = (squares * np.minimum(_STRESS * book.pd, _HIGHEST_STRESSED_PD))[order]
    peers = np.searchsorted(most[order], _PEERS_UP_TO * most[order], side="right") - 1
    others = np.cumsum(variances)[peers] - variances
    large = (most[order] ** 2 > others) & (most[order] >= _LEAST_SHARE * target)
    return order[large.argmax() :][::-1] if large.any() else order[:0]
