"""The answer for a target that is too rare to resolve: 0, with a sure bound above it."""

import math
from dataclasses import replace

import numpy as np

from rarecredit.engine.contract import Task
from rarecredit.engine.guards import ERRORS_ALLOWED, tail_bounds
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Estimate
from rarecredit.methods.inversion.far_tails import chernoff_bound
from rarecredit.models.traits import Trait

_RARE = 1e-9  # A likelier target that is unresolved is too lumpy, and keeps its error bar.


def with_bounds(task: Task, rows: list[Estimate]) -> list[Estimate]:
    """A payoff is at most 1, and 0 below its start. So the tail there bounds its mean."""
    if not any(map(_is_too_rare, rows)):
        return rows
    starts = {(q.measure, q.at, q.detach): q.payoff.start for q in task.questions}

    def bounded(row: Estimate) -> Estimate:
        if not (row.quantity in starts and _is_too_rare(row)):
            return row
        bound = _sure_bound(task, starts[row.quantity], rows)
        caveats = (Caveat("too_rare", {"bound": bound}),)
        zero = replace(row, estimate=0.0, std_error=math.nan, ci_low=0.0, ci_high=bound)
        return replace(zero, caveats=caveats)

    return list(map(bounded, rows))


def _is_too_rare(row: Estimate) -> bool:
    """Its interval is low, and reaches 0. One that underflows has this form already."""
    codes = {caveat.code for caveat in row.caveats}
    margin = NORMAL_CRITICAL * float(np.nan_to_num(row.std_error))
    is_explained = not codes or bool(codes & {"underflow", "below_sure_bound"})
    return not is_explained and row.estimate <= margin and row.estimate + margin < _RARE


def _sure_bound(task: Task, loss: float, rows: list[Estimate]) -> float:
    """The least of Cantelli's bound, Chernoff's, and the resolved tails at lower losses."""
    model = task.model
    bounds = [tail_bounds(model, loss)[1]]
    if model.has(Trait.TRANSFORM):
        bounds.append(chernoff_bound(model, loss))
    for row in (row for row in rows if not row.caveats):
        # Twice the usual allowance, since this must hold without fail.
        highest = row.estimate + 2 * ERRORS_ALLOWED * row.std_error
        if row.measure == "tail" and model.book.target(row.at) <= loss:
            bounds.append(highest)
        elif row.measure == "var" and highest < model.book.money(loss):
            bounds.append(1 - row.at)
    return min(bounds)
