"""The first 32 binary digits of unscrambled Sobol points, equal to those of `scipy.stats.qmc`.

Importing scipy.stats takes a seventh of a small `risk` run. So the points are made here, from the
table of Joe and Kuo (2008) that scipy installs. Should scipy move that table, it makes them itself.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from rarecredit.arrays import Ints

_TABLE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
_BITS = 32


@lru_cache(maxsize=8)
def sobol_digits(log_count: int, dimension: int) -> NDArray[np.uint32]:
    """(2^log_count, dimension), in the order of the Gray code."""
    try:
        directions = _directions(log_count, dimension)
    except (OSError, LookupError):
        from scipy.stats import qmc

        points = qmc.Sobol(dimension, scramble=False, bits=_BITS).random_base2(log_count)
        return np.asarray(points * 2.0**_BITS, dtype=np.uint32)
    digits = np.zeros((1, dimension), np.uint32)
    for direction in directions:
        digits = np.vstack([digits, digits[::-1] ^ direction])
    return digits


@cache
def _table() -> tuple[Ints, Ints]:
    """By axis: a primitive polynomial's coefficients as bits, and the first direction numbers."""
    with np.load(_TABLE) as table:
        return table["poly"], table["vinit"]


def _directions(count: int, dimension: int) -> NDArray[np.uint32]:
    """(count, dimension). With coefficients a of degree d, and + for xor (Bratley and Fox, 1988):

    m_j = m_(j - d) + the sum over k from 1 to d of a_k 2^k m_(j - k).
    """
    polynomials, first_numbers = _table()
    numbers = np.ones((count, dimension), np.int64)
    for axis in range(1, dimension):
        polynomial = int(polynomials[axis])
        degree = polynomial.bit_length() - 1
        own = first_numbers[axis, :degree].tolist()
        while len(own) < count:
            following = own[-degree]
            for k in range(1, degree + 1):
                following ^= ((polynomial >> (degree - k)) & 1) * (own[-k] << k)
            own.append(following)
        numbers[:, axis] = own[:count]
    return (numbers << (_BITS - 1 - np.arange(count))[:, None]).astype(np.uint32)
