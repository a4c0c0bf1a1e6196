"""Joining the outcomes of a cell's plans. Where two answer the same, the more precise counts."""

import math

from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.precision import relative_error
from rarecredit.measures.records import LEVEL_MEASURES, Effort, Estimate, Outcome
from rarecredit.models.base import Model

Place = tuple[str, float, float | None]
"""A threshold, a tranche, or a level. One method gives all figures of a level, so they add up."""

# An error bar that comes with any other warning is itself in doubt.
_WITH_VALID_ERROR = {"precision_not_reached", "inversion_unresolved", "var_at_jump"}


def level_place(level: float) -> Place:
    return "level", level, None


def place_of(row: Estimate) -> Place:
    return level_place(row.at) if row.measure in LEVEL_MEASURES else row.quantity


def joined(model: Model, effort: Effort, first: Outcome, second: Outcome) -> Outcome:
    before, after = (_shortfalls(model, effort, outcome) for outcome in (first, second))
    taken = {place for place in after if place not in before or after[place] < before[place]}
    return Outcome(
        [row for row in first.estimates if place_of(row) not in taken]
        + [row for row in second.estimates if place_of(row) in taken],
        [part for part in first.contributions if level_place(part.level) not in taken]
        + [part for part in second.contributions if level_place(part.level) in taken],
        first.details | second.details if taken else first.details,
        list(dict.fromkeys(first.notes + second.notes)) if taken else first.notes,
    )


def _shortfalls(model: Model, effort: Effort, outcome: Outcome) -> dict[Place, tuple[bool, float]]:
    """Whether an error bar is in doubt, and the factor by which the worst exceeds its aim.

    Neither the tail mean counts nor a VaR at a jump, whose errors no more work would lower.
    """
    in_doubt: set[Place] = set()
    factors: dict[Place, list[float]] = {}
    for row in outcome.estimates:
        codes = {caveat.code for caveat in row.caveats}
        own = factors.setdefault(place_of(row), [])
        if row.measure != "tail_mean" and "var_at_jump" not in codes:
            own.append(relative_error(model, row) / (effort.precision or 1))
        if codes - _WITH_VALID_ERROR:
            in_doubt.add(place_of(row))
    for part in outcome.contributions:
        aim = effort.contribution_precision or math.inf
        factors[level_place(part.level)].append(min(worst_contribution_error([part]), 1e300) / aim)
    return {place: (place in in_doubt, max(own, default=0.0)) for place, own in factors.items()}
