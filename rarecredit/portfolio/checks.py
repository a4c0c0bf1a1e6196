"""What must hold of a portfolio's numbers, wherever they came from."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.cores import in_threads, row_blocks
from rarecredit.errors import Key
from rarecredit.tables.column import Mask
from rarecredit.tables.faults import Parts

if TYPE_CHECKING:
    from rarecredit.portfolio.portfolio import Portfolio

MAX_POOL_SIZE = 10**10  # More obligors than there are people.
MAX_EXPECTED_DEFAULTS = 1e9

_BLOCK_VALUES = 2**16  # of a matrix, which then fit a processor's cache
_SHARED = "Loans of one obligor default together, so give them one"

# Each message, and the loans that it applies to. False stands for none.
_Faults = dict[str | Parts, Mask | bool]


def check_loans(loans: "Portfolio") -> None:
    """Values out of range come first, since the other checks mean nothing for them."""
    loans.refuse(_out_of_range(loans))
    faults = _at_odds(loans)
    if "obligor" in loans.columns:
        faults |= _within_obligors(loans)
    loans.refuse(faults)


def _out_of_range(loans: "Portfolio") -> _Faults:
    highest = MAX_EXPECTED_DEFAULTS if loans.expected_defaults else 1
    return {
        f"pd must lie between 0 and {highest:g}.": _outside(loans.pd, 0, highest),
        f"pd_sd must lie between 0 and {highest:g}.": (
            loans.pd_sd is not None and _outside(loans.pd_sd, 0, highest)
        ),
        "the idiosyncratic weight must be a finite number.": (
            loans.idiosyncratic is not None and ~np.isfinite(loans.idiosyncratic)
        ),
        "exposure must lie between 0 and 1e30.": _outside(loans.exposure, -1e30, 1e30),
        "lgd must lie between 0 and 1.": _outside(loans.lgd, 0, 1),
        "lgd_sd must lie between 0 and 0.5.": _outside(loans.lgd_sd, 0, 0.5),
        f"pool_size must be a whole number from 1 to {MAX_POOL_SIZE:,}.": loans.pool_size < 1,
        "a loading must be a finite number.": _rows_with(
            loans.loadings, lambda rows: ~np.isfinite(loans.loadings[rows])
        ),
        "a sector weight must lie between 0 and 1.": _rows_with(
            loans.weights, lambda rows: _outside(loans.weights[rows], 0, 1)
        ),
    }


def _at_odds(loans: "Portfolio") -> _Faults:
    """A loan's values that do not fit each other."""

    def too_wide(rows: slice) -> Mask:
        lgd = loans.lgd[rows, None]
        sd = loans.lgd_sd[rows, None]
        return (sd > 0) & (sd**2 >= lgd * (1 - lgd))

    return {
        "lgd_sd is too large for a beta distribution. Keep it below sqrt(lgd (1 - lgd)).": (
            _rows_with(loans.lgd[:, None], too_wide)
        ),
        "sector weights add up to more than 1. Lower them.": (
            bool(loans.sectors) and loans.weights.sum(axis=1) > 1 + 1e-9
        ),
    }


def _within_obligors(loans: "Portfolio") -> _Faults:
    first = loans.obligor_of

    def differs(values: Floats | None) -> Mask | bool:
        if values is None:
            return False
        matrix = values[:, None] if values.ndim == 1 else values
        return _rows_with(matrix, lambda rows: matrix[rows] != matrix.take(first[rows], axis=0))

    of_pds: Parts = (f"pd differs from the obligor's first loan. {_SHARED} pd.",)
    if loans.origin.headers:
        of_pds += (" Or choose with ", Key("portfolio.obligor_pd", "weighted"), ", or highest.")
    of_loadings: Parts = (
        f"loadings differ from the obligor's first loan. {_SHARED} set of loadings.",
    )
    if "asset_correlation" in loans.origin.headers:
        unused = Key("portfolio.columns", "", "asset_correlation")
        of_loadings += (" Or leave their asset correlations unused with ", unused, ".")
    is_pool = loans.pool_size > 1
    return {
        "a pool is separate obligors, so it cannot share an obligor with another row.": (
            bool(is_pool.any()) and is_pool & (np.bincount(first)[first] > 1)
        ),
        of_pds: differs(loans.pd),
        of_loadings: differs(loans.loadings) | differs(loans.idiosyncratic),
        f"sector weights differ from the obligor's first loan. {_SHARED} set of weights.": (
            differs(loans.weights)
        ),
    }


def _outside(values: Floats, low: float, high: float) -> Mask:
    """NaN is outside too."""
    if low <= values.min() and values.max() <= high:
        return np.zeros(values.shape, dtype=bool)
    return ~((values >= low) & (values <= high))


def matrix_blocks(matrix: Floats) -> list[slice]:
    rows, columns = matrix.shape
    return row_blocks(rows, _BLOCK_VALUES // columns) if columns else []


def _rows_with(matrix: Floats, test: Callable[[slice], Mask]) -> Mask:
    """The rows in which the test of a block of rows finds an entry. No temporary array is large."""
    found = np.zeros(len(matrix), dtype=bool)

    def mark(rows: slice) -> None:
        if (entries := test(rows)).any():
            found[rows] = entries.any(axis=1)

    is_wide = matrix.shape[1] > 1  # One column takes less time than starting threads does.
    list(in_threads(mark, matrix_blocks(matrix), rows=len(matrix) if is_wide else 0))
    return found
