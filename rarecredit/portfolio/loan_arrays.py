"""From a caller's values to a portfolio's own read-only arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rarecredit.arrays import Floats, Ints, Texts
from rarecredit.cores import in_threads, row_blocks
from rarecredit.errors import InputError
from rarecredit.portfolio.checks import MAX_POOL_SIZE, matrix_blocks
from rarecredit.portfolio.labels import Labels

_BLOCKS_A_TASK = 64  # Threads that first touch the same huge page of memory wait for each other.


@dataclass(frozen=True)
class Owned:
    """An array that its maker will never change again, and that therefore needs no copy."""

    values: Floats

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype, copy=copy)


def loan_count(name: str, pds: ArrayLike, exposures: ArrayLike) -> int:
    """Either may be a single number."""
    try:
        return max(np.size(pds), np.size(exposures)) if np.size(pds) else 0
    except ValueError:  # Lists of lists, of unequal lengths.
        said = f"{name}: pd and exposure each need one number, or one for each loan."
        raise InputError.of("bad_size", said) from None


def by_name(name: str, key: str, columns: Any) -> Mapping[str, ArrayLike]:
    """The argument `key`, which may be a mapping, a DataFrame or nothing."""
    if isinstance(columns, Mapping):
        return columns
    if hasattr(columns, "items"):
        return dict(columns.items())
    if columns is None or (isinstance(columns, list | tuple) and not columns):
        return {}
    said = f"{name}: {key} must map each name to its values, as in {{'name': values}}."
    raise InputError.of("bad_value", said)


@dataclass(frozen=True)
class LoanArrays:
    """For the portfolio `name`, of `size` loans. A single value stands for every loan."""

    name: str
    size: int

    def column(self, key: str, values: ArrayLike, kind: type = float) -> Any:
        array = values.values if isinstance(values, Owned) else self._view(key, values, kind).copy()
        array.flags.writeable = False
        return array

    def matrix(self, named: Mapping[str, ArrayLike]) -> Floats:
        array = np.empty((self.size, len(named)))
        views = [self._view(key, values) for key, values in named.items()]

        blocks = matrix_blocks(array)

        def fill(run: slice) -> None:
            for rows in blocks[run]:
                array[rows] = np.array([each[rows] for each in views]).T

        list(in_threads(fill, row_blocks(len(blocks), _BLOCKS_A_TASK), rows=self.size))
        array.flags.writeable = False
        return array

    def pool_sizes(self, values: ArrayLike) -> Ints:
        """What is no whole number becomes 0, which the checks refuse."""
        sizes = self._view("pool_size", values)[: self.size if np.ndim(values) else 1]
        is_whole = (np.abs(sizes) <= MAX_POOL_SIZE) & (sizes == np.floor(sizes))
        whole: Ints = self._view("pool_size", np.where(is_whole, sizes, 0), np.int64)
        return whole

    def lines(self, numbers: ArrayLike) -> Ints:
        lines: Ints = self._view("lines", numbers, np.int64)
        return lines

    def labels(self, columns: Mapping[str, Any]) -> Mapping[str, Texts]:
        if isinstance(columns, Labels) and set(map(len, columns.data.values())) == {self.size}:
            return columns
        return {str(key).lower(): self._texts(key, values) for key, values in columns.items()}

    def _texts(self, key: str, values: ArrayLike) -> Texts:
        """None and NaN are what an empty cell is in a file."""
        cells: Texts = self.column(key, values, object)
        gaps = pd.isna(cells)
        return self.column(key, np.where(gaps, "", cells), object) if gaps.any() else cells

    def _view(self, key: str, values: ArrayLike, kind: type = float) -> Any:
        try:
            if isinstance(values, np.ma.MaskedArray):  # What lies under a mask is no value.
                values = np.ma.asarray(values, kind).filled(np.nan)
            return np.broadcast_to(np.asarray(values, dtype=kind), (self.size,))
        except (TypeError, ValueError, OverflowError):
            said = f"{self.name}: {key} needs one number, or {self.size}."
            raise InputError.of("bad_size", said) from None
