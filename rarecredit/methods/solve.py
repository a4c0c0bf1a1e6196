"""Solving one cell: settle what is foregone, prepare the method, and carry out its plans."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rarecredit.engine.batches import DETAILS, TUNING, Executor, Run, serial, stream
from rarecredit.engine.contract import Method, Plan, Sampler, Task
from rarecredit.errors import InputError
from rarecredit.measures.contributions import computed_contributions
from rarecredit.measures.records import Effort, Estimate, Outcome, Request
from rarecredit.methods.crude import Crude
from rarecredit.methods.exact.reference import exact_values
from rarecredit.methods.model_details import model_details
from rarecredit.models.base import Model
from rarecredit.numerics.jit import cpu_clock

__all__ = ["Executor", "serial", "solve"]

_CAP_IN_LOAN_VISITS = 4 * 10**9


def solve(
    model: Model,
    method: Method,
    request: Request,
    effort: Effort,
    *,
    seed: int,
    sorting: str | None = None,
    executor: Executor = serial,
) -> Outcome:
    """Estimate all that is requested. The numbers depend on the seed, and never on `executor`."""
    if reason := method.unfit(model, request):
        raise InputError(f"method {method.name}: {reason}.")
    if effort.replications is None and effort.precision is None:
        default = None if method.default_precision else method.default_replications
        effort = replace(effort, replications=default, precision=method.default_precision)
    if effort.max_replications is None:
        affordable = max(_CAP_IN_LOAN_VISITS // len(model.portfolio), 2**17)
        effort = replace(effort, max_replications=min(method.most_replications, affordable))

    outcome, doubtful = _foregone(model, request, method.name)
    if doubtful.thresholds or doubtful.levels:
        # Without a doubtful default there is nothing to steer: only LGDs are left to draw.
        planner = method if len(model.book) else Crude()
        order = sorting or method.default_sorting or "given"
        started = cpu_clock()
        plans = planner.plans(Task(model, doubtful, stream(seed, TUNING), order, effort.precision))
        setup = (cpu_clock() - started) / len(plans)
        for part, plan in enumerate(plans):
            _extend(outcome, _carry_out(model, plan, effort, setup, seed, part, executor))
    outcome.details.update(model_details(model, request))
    places = [*request.thresholds, *request.levels]
    outcome.estimates.sort(key=lambda row: (row.measure != "tail", places.index(row.at)))
    return outcome


def _extend(outcome: Outcome, more: Outcome) -> None:
    outcome.estimates.extend(more.estimates)
    outcome.contributions.extend(more.contributions)
    outcome.details.update(more.details)
    outcome.notes.extend(note for note in more.notes if note not in outcome.notes)


def _foregone(model: Model, request: Request, name: str) -> tuple[Outcome, Request]:
    """The answers that need no method, and the request that is left."""
    book, outcome, thresholds = model.book, Outcome([]), []

    def known(measure: Any, at: float, value: float) -> None:
        row = Estimate(measure, at, value, 0.0, value, value, reference=value, chosen=name)
        outcome.estimates.append(row)

    for threshold in request.thresholds:
        target = book.target(threshold)
        if target <= 0:
            known("tail", threshold, 1.0)
        elif target > model.largest:
            known("tail", threshold, 0.0)
            outcome.notes.append(f"A loss of {threshold:g} is more than the portfolio can lose.")
        else:
            thresholds.append(threshold)
    if model.largest > 0:
        return outcome, replace(request, thresholds=tuple(thresholds))
    for level in request.levels:
        for measure in ("var", "es", "tail_mean"):
            known(measure, level, book.money(0))
        if request.contributions:
            nothing = np.zeros(0)
            outcome.contributions.extend(
                computed_contributions(model, request, level, nothing, nothing)
            )
    return outcome, Request()


def _carry_out(
    model: Model, plan: Plan, effort: Effort, setup: float, seed: int, part: int, executor: Executor
) -> Outcome:
    sampler = plan.work if isinstance(plan.work, Sampler) else None
    if isinstance(plan.work, Outcome):
        outcome = plan.work
    else:
        outcome = Run(plan.work, plan.request, seed, part, executor).outcome(effort)
        outcome.details.update(plan.work.details(stream(seed, DETAILS), plan.request))
    needs_reference = any(math.isnan(row.reference) for row in outcome.estimates)
    truths = exact_values(model, plan.request) if needs_reference else {}

    def finish(row: Estimate) -> Estimate:
        truth = truths.get((row.measure, row.at), row.reference)
        if sampler and row.measure == "tail":
            row = replace(row, exact_cv=sampler.exact_cv(model.book.target(row.at), truth))
        return replace(
            row,
            reference=truth,
            chosen=plan.chosen,
            caveats=row.caveats + plan.warnings + plan.warnings_at.get(row.at, ()),
            setup_seconds=setup,
            cpu_seconds=setup + row.cpu_seconds,
        )

    return replace(
        outcome, estimates=list(map(finish, outcome.estimates)), notes=plan.notes + outcome.notes
    )
