"""Which obligors are large enough to decide a loss, so that one tilt cannot serve for all."""

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.models.book import Book

_LEAST_SHARE = 1 / 8  # of the loss that is aimed at
_STRESS, _HIGHEST_STRESSED_PD = 10, 0.25  # pds in a large loss, roughly


def large_exposures(book: Book, target: float) -> Ints:
    """From the largest down, to the last that dwarfs the scatter of those not much larger."""
    most, target = book.severities.most[:-1] - book.upside, target - book.gains
    order = np.argsort(most, kind="stable")
    squares = book.loss**2 + book.amounts.variance[:-1]
    variances = (squares * np.minimum(_STRESS * book.pd, _HIGHEST_STRESSED_PD))[order]
    peers = np.searchsorted(most[order], 2 * most[order], side="right") - 1
    others = np.cumsum(variances)[peers] - variances
    large = (most[order] ** 2 > others) & (most[order] >= _LEAST_SHARE * target)
    return order[large.argmax() :][::-1] if large.any() and target > 0 else order[:0]
