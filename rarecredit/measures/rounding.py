"""What rounding leaves of a figure whose terms cancel, as losses do against gains.

Such a figure has fewer digits than its terms. One that keeps enough counts as exact, and any other
gets an error that holds its rounding.
"""

from dataclasses import replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Estimate
from rarecredit.models.book import Book

# Bounds on rounding, as shares of the terms' size.
OF_SUMS = 1e-14  # some tens of a float's last bits
OF_AMOUNTS = 1e-12  # a ladder's amounts have 13 digits
OF_MEANS = 1e-11  # what a quadrature leaves out of reach

_USUAL_SHARE = 0.01  # of its bound, which rounding reaches as a rule
_EXACT = 1e-7  # of a figure. With a bound below that, it has nine digits.


def money_rounding(book: Book) -> float:
    """That of a loss in money, which is counted from the most that the book can gain."""
    return OF_AMOUNTS * -float(book.certain_by_loan.sum(where=book.certain_by_loan < 0))


def without_strays(values: Floats | float, rounding: Floats | float) -> Floats:
    """A value that is within its `rounding` of 0 is 0."""
    return np.where(np.abs(values) < rounding, 0.0, values)


def with_rounding(
    values: Floats | float, errors: Floats | float, rounding: Floats | float
) -> tuple[Floats, Floats]:
    """The values and their errors. Terms that cancel to the last bit are taken to be equal."""
    sizes = np.abs(values)
    is_exact = (sizes == 0) | (_EXACT * sizes >= rounding)
    errors = np.where(is_exact, errors, np.maximum(errors, rounding))
    return without_strays(values, rounding), errors


def row_with_rounding(row: Estimate, rounding: float) -> Estimate:
    """As `with_rounding`, for a row with its interval. Its 0 may be a small loss made tidy."""
    if not (rounding > row.std_error and rounding > _EXACT * abs(row.estimate)):
        return row
    value = float(without_strays(row.estimate, _USUAL_SHARE * rounding))
    low = min(row.ci_low, value - NORMAL_CRITICAL * rounding)
    high = max(row.ci_high, value + NORMAL_CRITICAL * rounding)
    return replace(row, estimate=value, std_error=rounding, ci_low=low, ci_high=high)
