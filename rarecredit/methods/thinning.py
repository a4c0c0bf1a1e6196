"""Drawing defaults given the factors, without visiting the obligors that survive.

Similar obligors share a bucket, and a cheap bound on their default probabilities. One exponential
clock runs through the buckets at the bounds' hazard. It stops at a few candidates, and only those
need their true probability.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.scenarios import Defaults
from rarecredit.models.latent import LatentModel, runs_of_equal_rows
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import bound_row, link_bounds, link_cdf
from rarecredit.numerics.random import State, exponential, new_state, uniform

_BUCKET_SIZE = 32
_VISIT_ALL_ABOVE = 0.4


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
    def of(cls, model: LatentModel, offset: Floats | None = None) -> "Buckets":
        """Bucket a model's obligors; `offset` replaces their own."""
        offset = model.offset if offset is None else offset
        by_offset = np.argsort(offset, kind="stable")
        order, runs = runs_of_equal_rows(model.group[by_offset], model.slope[by_offset] < 0)
        members = by_offset[order]
        within = np.arange(len(members)) - np.repeat(runs[:-1], np.diff(runs))
        first = np.flatnonzero(within % _BUCKET_SIZE == 0)
        offset, slope = offset[members], model.slope[members]
        return cls(
            model.link,
            members,
            offset,
            slope,
            np.append(first, len(members)),
            model.group[members[first]],
            np.maximum.reduceat(offset, first),
            np.minimum.reduceat(slope, first),
            np.maximum.reduceat(slope, first),
        )

    def draw(self, rng: np.random.Generator, scale: Floats, common: Floats) -> Defaults:
        """One scenario for each row of the model's `conditions`."""
        return Defaults(*_thin(self, link_bounds(self.link), scale, common, new_state(rng)))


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
            relief = min(lowest_slope[bucket] * shared, highest_slope[bucket] * shared)
            row = bound_row(highest_offset[bucket] * scale[scenario] - relief)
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
                pd = link_cdf(link, offset[k] * scale[scenario] - slope[k] * shared)
                out[filled] = members[k]
                filled += (u if visit_all else u * bound) < pd
                k += 1
        starts[scenario + 1] = filled
    return starts, out[:filled]
