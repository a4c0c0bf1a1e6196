"""Solving one cell: answer what is certain, prepare the method, and carry out its plans."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rarecredit.engine.allowance import DEFAULT_WORK_LIMIT, Allowance, at_work_limit
from rarecredit.engine.batches import DETAILS, TUNING, Run, stream
from rarecredit.engine.certain import certain_answers
from rarecredit.engine.contract import Method, Plan, Sampler, Task
from rarecredit.engine.executors import Executor, MeteredExecutor
from rarecredit.engine.guards import checked_splits, guarded
from rarecredit.engine.pilots import tuning_seconds
from rarecredit.engine.places import joined
from rarecredit.engine.progress import PREPARING, report_progress
from rarecredit.engine.scenarios import PlainSampler
from rarecredit.errors import InputError
from rarecredit.measures.questions import questions
from rarecredit.measures.records import LEVEL_MEASURES, Effort, Estimate, Outcome, Quantity, Request
from rarecredit.models.base import Model
from rarecredit.numerics.jit import cpu_clock

References = Callable[[Model, Request], dict[Quantity, float]]
"""Exact values for a request, as far as they are cheap."""

_CAP_IN_LOAN_VISITS = 4 * 10**9  # under a minute of sampling on one core


def run_method(
    model: Model,
    method: Method,
    request: Request,
    effort: Effort,
    seed: int,
    sorting: str | None,
    executor: Executor,
    references: References,
    extended: Callable[[Task], Task] | None = None,
    share: float = 1.0,
) -> Outcome:
    """Estimate all that is requested. The numbers depend on the seed, never on the executor.

    `extended` may add to the task what some method makes use of. The run may take this `share` of
    any work limit.
    """
    if reason := method.unfit(model, request):
        raise InputError.of("method_unfit", f"method {method.name}: {reason}.")
    effort = _with_defaults(effort, method, model)
    outcome, uncertain = certain_answers(model, request, method.name)
    if uncertain.has_targets:
        order = sorting or method.default_sorting or "given"
        allowance = Allowance.of(model, effort.work_limit and share * effort.work_limit)
        rng = stream(seed, TUNING)
        task = Task(method.view_of(model), uncertain, rng, order, effort, executor, allowance)
        found = _carried_out(model, method, extended(task) if extended else task, seed, references)
        outcome = joined(model, effort, outcome, found)
    asked = [(q.measure, q.at, q.detach) for q in questions(model, request)]
    by_level = [(measure, level, None) for level in request.levels for measure in LEVEL_MEASURES]
    places = [*asked[: len(request.thresholds)], *by_level, *asked[len(request.thresholds) :]]
    # Two thresholds may round to one loss, and each still gets its row.
    rows = {row.quantity: row for row in outcome.estimates}
    outcome.estimates[:] = [rows[place] for place in places if place in rows]
    outcome.contributions.sort(key=lambda part: request.levels.index(part.level))
    return outcome


def _carried_out(
    model: Model, method: Method, task: Task, seed: int, references: References
) -> Outcome:
    """The samplers share what planning and their pilots have left of the allowance."""
    effort = task.effort
    allowance = task.allowance
    report_progress(PREPARING)
    metered = MeteredExecutor(task.executor)
    started = cpu_clock()
    # If every default is certain there is nothing to steer: only LGDs are left to draw.
    plans = (
        method.plans(replace(task, executor=metered))
        if len(model.book)
        else [Plan(task.request, PlainSampler(model), "crude")]
    )
    setup = (cpu_clock() - started + metered.seconds_elsewhere) / len(plans)
    samplers = [plan.work for plan in plans if isinstance(plan.work, Sampler)]
    allowance.spend(sum(tuning_seconds(len(s.model.book.loan_rows), s.seconds) for s in samplers))
    outcome = Outcome([])
    for part, plan in enumerate(plans):
        if isinstance(plan.work, Sampler):
            share = Allowance(allowance.left / len(samplers))
            found = Run(plan.work, plan.request, seed, part, task.executor, share).outcome(effort)
            found.details.update(plan.work.details(stream(seed, DETAILS), plan.request))
            allowance.spend(share.spent)
            samplers.pop(0)
        else:
            found = plan.work
        outcome = joined(model, effort, outcome, _finished(model, plan, found, setup, references))
    if len(model.book):
        outcome = method.concluded(task, outcome)
    if effort.work_limit:
        return at_work_limit(model, outcome, effort.contribution_precision)
    return outcome


def _with_defaults(effort: Effort, method: Method, model: Model) -> Effort:
    if effort == Effort() and method.has_work_limit:
        effort = Effort(work_limit=DEFAULT_WORK_LIMIT)
    if effort.replications is None and effort.precision is None:
        default = None if method.default_precision else method.default_replications
        effort = replace(effort, replications=default, precision=method.default_precision)
    if effort.max_replications is None:
        affordable = max(
            _CAP_IN_LOAN_VISITS
            // max(len(method.view_of(model).book.loan_rows), len(model.portfolio)),
            2**17,
        )
        effort = replace(effort, max_replications=min(method.most_replications, affordable))
    return effort


def _finished(
    model: Model, plan: Plan, outcome: Outcome, setup: float, references: References
) -> Outcome:
    is_exact = not any(np.isnan(row.reference) for row in outcome.estimates)
    truths = {} if is_exact else references(model, plan.request)

    def finish(row: Estimate) -> Estimate:
        truth = truths.get(row.quantity, row.reference)
        if isinstance(plan.work, Sampler) and row.measure == "tail":
            row = replace(row, exact_cv=plan.work.exact_cv(model.book.target(row.at), truth))
        return replace(
            row,
            reference=truth,
            chosen=plan.chosen,
            caveats=row.caveats + plan.caveats + plan.caveats_at.get(row.at, ()),
            setup_seconds=setup,
            cpu_seconds=setup + row.cpu_seconds,
        )

    rows = outcome.estimates if is_exact else guarded(model, outcome.estimates)
    return replace(
        outcome,
        estimates=list(map(finish, rows)),
        contributions=checked_splits(model, outcome.estimates, outcome.contributions),
        notes=plan.notes + outcome.notes,
    )
