"""Sobol's sequence before it is scrambled.

scipy has it, but importing scipy.stats takes half a second, a tenth of a small `risk` run. So the
usual sizes come from a table of the same direction numbers, and give the same points.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_BITS = 32


@cache
def _directions() -> NDArray[np.uint32]:
    """(bits, dimensions): v_j = m_j / 2^j, as binary digits."""
    integers = np.loadtxt(Path(__file__).with_name("sobol_directions.txt"), dtype=np.uint32)
    places = _BITS - 1 - np.arange(integers.shape[1], dtype=np.uint32)
    return np.asarray((integers << places).T)


@lru_cache(maxsize=8)
def sobol_digits(log_count: int, dimension: int) -> NDArray[np.uint32]:
    """The first 2^log_count points, times 2^32.

    They are in the order of the Gray code, in which the points from 2^j on mirror those before
    them, with the next direction number added digit by digit.
    """
    directions = _directions()[:log_count, :dimension]
    if directions.shape != (log_count, dimension):
        from scipy.stats import qmc

        points = qmc.Sobol(dimension, scramble=False, bits=_BITS).random_base2(log_count)
        return np.asarray(points * 2.0**_BITS, dtype=np.uint32)
    digits = np.zeros((1, dimension), dtype=np.uint32)
    for direction in directions:
        digits = np.vstack([digits, digits[::-1] ^ direction])
    return digits
