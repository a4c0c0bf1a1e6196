"""Finding the unit of which some amounts are all whole multiples."""

from fractions import Fraction

import numpy as np

from rarecredit.arrays import Floats

_MOST_UNITS = 1e10
_TOLERANCE = 1e-14


def common_unit(amounts: Floats) -> float | None:
    """The largest unit that divides all positive `amounts` up to rounding, if there is one."""
    distinct = np.unique(amounts)
    if (distinct == np.rint(distinct)).all() and distinct[-1] * len(amounts) < 2**53:
        return float(np.gcd.reduce(distinct.astype(np.int64)))
    divisor = 1
    while distinct[-1] * divisor <= _MOST_UNITS * distinct[0]:
        multiples = distinct / distinct[0] * divisor
        off = np.abs(multiples - np.rint(multiples)) > _TOLERANCE * multiples
        if not off.any():
            return float(distinct[0] / divisor)
        first = float(multiples[off.argmax()])
        fraction = Fraction(first).limit_denominator(10**6)
        if fraction.denominator == 1 or abs(fraction - first) > _TOLERANCE * first:
            return None
        divisor *= fraction.denominator
    return None
