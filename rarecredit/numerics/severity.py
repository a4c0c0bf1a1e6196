"""Drawing the amounts lost, inside kernels."""

from typing import NamedTuple

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.jit import inlined
from rarecredit.numerics.random import State, beta


class Severities(NamedTuple):
    """Owner k holds the entries from starts[k] to starts[k + 1].

    An entry has the given mean. It is a multiple of a Beta(a, b) variable, or fixed where a is 0.
    """

    starts: Ints
    mean: Floats
    a: Floats
    b: Floats


@inlined
def draw_severity(mean: float, a: float, b: float, state: State) -> tuple[float, State]:
    if a == 0:
        return mean, state
    fraction, state = beta(a, b, state)
    return mean * (a + b) / a * fraction, state
