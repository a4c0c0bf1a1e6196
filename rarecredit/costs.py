"""The one table of counted work, by which methods are chosen and refinement is capped.

Work is counted and never timed, so that a seed gives the same numbers on every machine.
`python -m benchmarks costs` refits the table, and fails if it predicts badly.
"""

import operator
from dataclasses import dataclass


@dataclass  # A frozen one takes three times as long to make, and each pass makes hundreds.
class Work:
    """How often each step is taken. A point is one value of the factors."""

    calls: float = 0  # of a part's transform, from Python
    pds: float = 0  # a conditional pd, at a point
    series: float = 0  # a loan's moments in one state
    series_terms: float = 0  # a step from its moments to its cumulants, at a point
    products: float = 0  # a state's term mixed and multiplied in, at a point and a frequency
    powers: float = 0  # a squaring of a pool's term there
    severities: float = 0  # a loan's own transform at a frequency, by its series
    far_severities: float = 0  # that of a beta LGD, beyond the reach of the series
    exponentials: float = 0  # a complex one
    linked_cells: float = 0  # a loan's term there, if its LGD is linked
    quotients: float = 0  # an obligor's term divided out again, for one variant
    table_cells: float = 0  # an entry of a table, made or read at a frequency
    multiply_adds: float = 0  # within a matrix product
    interpolations: float = 0  # a sector's table read at a sampled point and a frequency
    coordinates: float = 0  # of a sampled point
    grid_cells: float = 0  # a variant's value on the grid of a contour, with its errors

    def __add__(self, other: "Work") -> "Work":
        return Work(*map(operator.add, self.counts, other.counts))

    def __rmul__(self, times: float) -> "Work":
        return Work(*[times * count for count in self.counts])

    @property
    def counts(self) -> tuple[float, ...]:
        return tuple(vars(self).values())

    @property
    def seconds(self) -> float:
        """About the time on one core."""
        pairs = zip(self.counts, NANOSECONDS.counts, strict=True)
        return 1e-9 * sum(count * each for count, each in pairs)


NANOSECONDS = Work(
    calls=400_000,
    pds=3,
    series=100,
    series_terms=0.2,
    products=0.4,
    powers=0.7,
    severities=11,
    far_severities=160,
    exponentials=21,
    linked_cells=3,
    quotients=0.4,
    table_cells=6,
    multiply_adds=0.18,
    interpolations=3,
    coordinates=30,
    grid_cells=140,
)
