"""Improving a guide at the states that its own paths visit."""

import math

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.methods.guided.rule import Guide, Lineup, log_guide
from rarecredit.methods.guided.tables import keep_falling
from rarecredit.numerics.jit import kernel

# A round moves the guide only part of the way. A full step would leave all of the error in states
# that no path has seen, where the error bar could not see it either.
_DAMPING = 0.5
_MARGIN = 0.5


@kernel
def _back_up(lineup: Lineup, guide: Guide, needed: Floats, first: Ints, last: Ints) -> None:
    """Apply g(R, v) = p g(R', v - c) + (1 - p) g(R', v) at obligor i, from first[i] to last[i].

    Outside that band, a row keeps its shape and is moved to meet the band's edge.
    """
    current = guide.table[-1].copy()
    step = len(lineup.pd)
    for row in range(len(guide.starts) - 2, -1, -1):
        while step > guide.starts[row]:
            step -= 1
            log_p = math.log(lineup.pd[step])
            log_survives = math.log1p(-lineup.pd[step])
            for column in range(last[step], first[step] - 1, -1):
                after = log_guide(current, guide.grid, 0.0, needed[column] - lineup.loss[step])
                current[column] = np.logaddexp(log_p + after, log_survives + current[column])
        old = guide.table[row]
        for column in range(len(old)):
            edge = min(max(column, first[step]), last[step])
            if edge != column:
                current[column] = min(old[column] + current[edge] - old[edge], 0.0)
        for column in range(len(old)):
            old[column] += _DAMPING * (current[column] - old[column])
        keep_falling(old)


def improve(lineup: Lineup, guide: Guide, needed: Floats, trace: Floats, stride: int) -> None:
    """Update the guide in place, from the `trace` of some paths."""
    stop = np.arange(len(lineup.pd)) // stride
    lowest, highest = trace.min(axis=1)[stop + 1], trace.max(axis=1)[stop]
    margin = _MARGIN * (highest - lowest) + lineup.loss
    first = np.searchsorted(needed, lowest - margin, side="right") - 1
    last = np.searchsorted(needed, np.minimum(highest + margin, lineup.rest + lineup.loss), "right")
    last = np.minimum(last, len(needed) - 1)
    _back_up(lineup, guide, needed, first.clip(0, last), last)
