"""Drawing defaults given the factors, without visiting the obligors that survive.

Similar obligors share a bucket, and a cheap bound on their default probabilities. One exponential
clock runs through the buckets at the bounds' hazard. It stops at a few candidates, and only those
need their true probability: a candidate defaults with the chance pd / bound. This is thinning, as
for Poisson processes (Lewis and Shedler, 1979).
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.default_events import Defaults
from rarecredit.models.conditional.score import score
from rarecredit.models.factors import Conditions
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import bound_row, link_bounds, link_cdf
from rarecredit.numerics.random import State, exponential, new_state, uniform
from rarecredit.numerics.runs import runs_of_equal_rows

_BUCKET_SIZE = 32
_VISIT_ALL_ABOVE = 0.4  # a bound at which the clock would skip too few obligors to pay


class Buckets(NamedTuple):
    """`members`, `offset` and `slope` are by obligor, in bucket order; the rest are by bucket."""

    link: int
    members: Ints
    offset: Floats
    slope: Floats
    starts: Ints
    group: Ints
    highest_offset: Floats
    lowest_slope: Floats
    highest_slope: Floats

    @classmethod
    def of(cls, link: int, offset: Floats, slope: Floats, group: Ints) -> "Buckets":
        by_offset = np.argsort(offset, kind="stable")
        order, runs = runs_of_equal_rows(group[by_offset], slope[by_offset] < 0)
        members = by_offset[order]
        within = np.arange(len(members)) - np.repeat(runs[:-1], np.diff(runs))
        first = np.flatnonzero(within % _BUCKET_SIZE == 0)
        offset = offset[members]
        slope = slope[members]
        return cls(
            link,
            members,
            offset,
            slope,
            np.append(first, len(members)),
            group[members[first]],
            np.maximum.reduceat(offset, first),
            np.minimum.reduceat(slope, first),
            np.maximum.reduceat(slope, first),
        )

    def draw(self, rng: np.random.Generator, conditions: Conditions) -> Defaults:
        return Defaults(*_thin(self, link_bounds(self.link), *conditions, new_state(rng)))


@kernel
def _thin(
    buckets: Buckets, bounds: Floats, scale: Floats, common: Floats, state: State
) -> tuple[Ints, np.ndarray]:
    link, members, offset, slope, first, group, highest_offset, lowest_slope, highest_slope = (
        buckets
    )
    starts = np.zeros(len(scale) + 1, dtype=np.int64)
    out = np.empty(len(scale) * len(members) + 1, dtype=np.int32)
    filled = 0
    clock, state = exponential(state)
    for scenario in range(len(scale)):
        for bucket in range(len(group)):
            shared = common[scenario, group[bucket]]
            worst = lowest_slope[bucket] if shared > 0 else highest_slope[bucket]
            row = bound_row(score(highest_offset[bucket], worst, scale[scenario], shared))
            bound, hazard = bounds[row, 0], bounds[row, 1]
            k, end = first[bucket], first[bucket + 1]
            visit_all = bound > _VISIT_ALL_ABOVE
            while k < end:
                if not visit_all:
                    if clock >= (end - k) * hazard:
                        clock -= (end - k) * hazard
                        break
                    k = min(k + int(clock / hazard), end - 1)
                    clock, state = exponential(state)
                u, state = uniform(state)
                pd = link_cdf(link, score(offset[k], slope[k], scale[scenario], shared))
                out[filled] = members[k]
                filled += (u if visit_all else u * bound) < pd
                k += 1
        starts[scenario + 1] = filled
    return starts, out[:filled]
