"""Joining the outcomes of a cell's plans. Where two answer the same, the more precise counts."""

from dataclasses import replace

from rarecredit.engine.surer_shares import with_surer_shares
from rarecredit.measures.caveats import without_shortfalls
from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.precision import relative_error
from rarecredit.measures.records import (
    LEVEL_MEASURES,
    Contributions,
    Effort,
    Estimate,
    Outcome,
    Quantity,
)
from rarecredit.models.base import Model

Place = tuple[str, float, float | None]
"""A threshold, a tranche, or a level."""

# Any other warning, but for a shortfall of precision, puts the error bar itself in doubt.
_OF_VAR = {"var_at_jump", "var_split_erratic"}


def level_place(level: float) -> Place:
    return "level", level, None


def place_of(row: Estimate) -> Place:
    return level_place(row.at) if row.measure in LEVEL_MEASURES else row.quantity


def joined(model: Model, effort: Effort, first: Outcome, second: Outcome) -> Outcome:
    before, after = (_shortfalls(model, outcome) for outcome in (first, second))
    taken = {place for place in after if place not in before or after[place] < before[place]}
    both = Outcome(
        [row for row in first.estimates if place_of(row) not in taken]
        + [row for row in second.estimates if place_of(row) in taken],
        [],
        first.details | second.details if taken else first.details,
        list(dict.fromkeys(first.notes + second.notes)) if taken else list(first.notes),
    )
    for level in [row.at for row in both.estimates if row.measure == "es"]:
        own, other = (second, first) if level_place(level) in taken else (first, second)
        _add_level(both, model, effort, level, own, other)
    return both


def _add_level(
    both: Outcome, model: Model, effort: Effort, level: float, own: Outcome, other: Outcome
) -> None:
    """The split of the outcome whose totals count. The `other` may mend it, and ES too."""
    parts, others = ([p for p in each.contributions if p.level == level] for each in (own, other))
    var, es, mean = (_row(own, (measure, level, None)) for measure in LEVEL_MEASURES)
    other_es = _row(other, ("es", level, None))
    if not (var and es and mean and other_es) or _is_in_doubt(other_es, *others):
        both.contributions.extend(parts)
        return
    methods = f"{es.chosen} and {other_es.chosen}"
    takes_es = _falls_short(es) and other_es.std_error < es.std_error
    takes_es &= other_es.estimate >= var.estimate
    if takes_es:
        both.estimates[both.estimates.index(es)] = other_es
        if mean.estimate > other_es.estimate:
            low = min(mean.ci_low, other_es.ci_low)
            lowered = replace(mean, estimate=other_es.estimate, ci_low=low)
            both.estimates[both.estimates.index(mean)] = lowered
    if parts and others and (takes_es or _falls_short(*parts)):
        parts = with_surer_shares(model, other_es if takes_es else es, parts, others)
        both.notes.append(
            f"Level {level:g}: each loan's ES contribution is the surer of those from {methods}."
        )
        if worst_contribution_error(parts) <= (effort.contribution_precision or 0):
            parts = [replace(part, caveats=without_shortfalls(part.caveats)) for part in parts]
    both.contributions.extend(parts)


def _falls_short(*records: Estimate | Contributions) -> bool:
    return any(caveat.is_shortfall for record in records for caveat in record.caveats)


def _row(outcome: Outcome, quantity: Quantity) -> Estimate | None:
    return next((row for row in outcome.estimates if row.quantity == quantity), None)


def _is_in_doubt(*records: Estimate | Contributions) -> bool:
    caveats = (caveat for record in records for caveat in without_shortfalls(record.caveats))
    return any(caveat.code not in _OF_VAR for caveat in caveats)


def _shortfalls(model: Model, outcome: Outcome) -> dict[Place, tuple[bool, float]]:
    """Whether an error bar is in doubt, and the worst relative error.

    Neither the tail mean counts nor a VaR at a jump, whose errors no more work would lower.
    """
    rows: dict[Place, list[Estimate]] = {}
    for row in outcome.estimates:
        rows.setdefault(place_of(row), []).append(row)

    def error(row: Estimate) -> float:
        is_at_jump = any(caveat.code == "var_at_jump" for caveat in row.caveats)
        return 0.0 if is_at_jump or row.measure == "tail_mean" else relative_error(model, row)

    return {place: (_is_in_doubt(*own), max(map(error, own))) for place, own in rows.items()}
