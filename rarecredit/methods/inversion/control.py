"""The controller: a pure function from errors and costs to the settings of the next pass.

It knows nothing of credit or of transforms, so that it can be tested on numbers alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.methods.inversion.errors import QUADRATURES, Source

# The error from n Sobol points falls as n to this power: between the 1/2 of random points, and
# the 1 of a smooth integrand.
_SOBOL_RATE = 0.75
# An error this many times below another adds 5% to the root of their squares.
_NEGLIGIBLE_RATIO = 3.0


@dataclass(frozen=True)
class Settings:
    """All that refinement can change. A step or a count is 0 where it does not apply."""

    terms: int
    factor_step: float = 0.0
    shock_step: float = 0.0
    points: int = 0


@dataclass(frozen=True)
class Goal:
    """Relative `errors` by source, to be brought within a `tolerance` by passes of `seconds`."""

    errors: Floats
    tolerance: float
    seconds: float

    @property
    def shortfall(self) -> float:
        """The factor by which the errors must still fall, or 1."""
        return max(float(np.linalg.norm(self.errors)) / self.tolerance, 1.0)


@dataclass(frozen=True)
class Limits:
    """`exact_terms` leave no truncation error. `points` is a count that the user has fixed."""

    most_terms: int
    exact_terms: float = math.inf
    most_points: float = math.inf
    points: int | None = None

    @property
    def can_be_exact(self) -> bool:
        return terms_within(self, self.most_terms) == self.exact_terms


Cost = Callable[[Settings], float]
"""The counted seconds of a pass."""


def next_settings(
    now: Settings, goals: Sequence[Goal], limits: Limits, cost: Cost
) -> Settings | None:
    """The next pass, or None if every goal is reached or out of reach. The first goal comes first.

    Terms and nodes are settled while the points are few and passes are cheap. They are refined
    until their errors are negligible beside the sampling error that the final points will leave.
    """
    points = _final_points(now, goals, limits, cost)
    for goal in goals:
        sources = _worth_refining(goal, (now.points / points) ** _SOBOL_RATE if points else 0.0)
        # All of the sources at once, or else the largest alone.
        for finer in (_refined(now, sources, limits), _refined(now, sources[:1], limits)):
            in_full = replace(finer, points=limits.points or finer.points)
            if finer != now and cost(in_full) <= goal.seconds:
                return finer
    return replace(now, points=points) if points != now.points else None


def _final_points(now: Settings, goals: Sequence[Goal], limits: Limits, cost: Cost) -> int:
    """The most that any goal needs and can afford. Sobol points are best in powers of two.

    They are charged only what they add to the present pass, since the tables are made in any case.
    """
    if not now.points or limits.points:
        return limits.points or 0
    points = now.points
    for goal in goals:
        others = float(np.linalg.norm(np.delete(goal.errors, Source.SAMPLING)))
        excess = goal.errors[Source.SAMPLING] / max(goal.tolerance, others / _NEGLIGIBLE_RATIO)
        needed = min(now.points * excess ** (1 / _SOBOL_RATE), limits.most_points)
        while points < needed:
            doubled = cost(replace(now, points=2 * points))
            if doubled == math.inf or doubled > cost(now) + goal.seconds:
                break
            points = int(min(2 * points, limits.most_points))
    return points


def _worth_refining(goal: Goal, sampling_left: float) -> list[Source]:
    """The sources whose errors matter, the largest first."""
    errors = goal.errors
    lasting = math.hypot(errors[Source.ROUNDING], sampling_left * errors[Source.SAMPLING])
    sources = sorted([Source.TRUNCATION, *QUADRATURES], key=lambda source: -errors[source])
    negligible = max(
        goal.tolerance / math.sqrt(len(sources)),
        lasting / _NEGLIGIBLE_RATIO,
        errors[sources[0]] / _NEGLIGIBLE_RATIO**2,
    )
    sources = [source for source in sources if errors[source] > negligible]
    # Too few nodes make steps in the tail, which look like lumps. More terms would sharpen them.
    if errors[QUADRATURES].max() > max(negligible, errors[Source.TRUNCATION] / _NEGLIGIBLE_RATIO):
        return [source for source in sources if source != Source.TRUNCATION]
    return sources


def _refined(now: Settings, sources: list[Source], limits: Limits) -> Settings:
    finer = now
    if Source.TRUNCATION in sources:
        finer = replace(finer, terms=terms_within(limits, 2 * now.terms))
    if Source.FACTOR_NODES in sources:
        finer = replace(finer, factor_step=now.factor_step / 2)
    if Source.SHOCK_NODES in sources:
        finer = replace(finer, shock_step=now.shock_step / 2)
    return finer


def terms_within(limits: Limits, terms: int) -> int:
    """These terms, or the exact ones if they are at most twice as many."""
    terms = min(terms, limits.most_terms)
    return int(limits.exact_terms) if limits.exact_terms <= 2 * terms else terms
