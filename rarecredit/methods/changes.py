"""The changes from a base to a scenario, whichever method estimated the two."""

import math
from dataclasses import dataclass, replace

from rarecredit.engine.allowance import Allowance
from rarecredit.engine.batches import TUNING, stream
from rarecredit.engine.certain import uncertain_part
from rarecredit.engine.contract import Task
from rarecredit.engine.executors import Executor
from rarecredit.measures.records import Change, Estimate, Outcome, Request
from rarecredit.methods.inversion.method import Inversion, first_pass_seconds, invert
from rarecredit.methods.inversion.scenarios.changes import inverted_changes
from rarecredit.methods.inversion.scenarios.pairing import Stages
from rarecredit.methods.tranche_spreads import apart_from_tranches
from rarecredit.models.base import Model

_MOST_SECONDS = 2.0  # of counted work, in an inversion that serves the changes alone
_WORTH_IT = 0.5  # of the plain error, for a change that is not the difference of the estimates


@dataclass(frozen=True)
class Solved:
    model: Model
    outcome: Outcome
    stages: Stages


def invert_aside(base: Solved, request: Request, seed: int, executor: Executor) -> None:
    """Give a sampled base the stages of an inversion, if that is cheap.

    Samplers cannot share an obligor's own risk between two books. Inversion integrates it out.
    """
    model = base.model
    rows = base.outcome.estimates
    if base.stages.own or not any(row.replications for row in rows) or not _can_invert(model):
        return
    if first_pass_seconds(model) < _MOST_SECONDS:
        task = Task(model, _without_shares(model, request), stream(seed, TUNING), executor=executor)
        task = replace(task, allowance=Allowance(_MOST_SECONDS))
        invert(base.stages.recording(task), _MOST_SECONDS)


def with_changes(base: Solved, own: Solved, request: Request, executor: Executor) -> Outcome:
    """Rows get a change where common random numbers tell it better than their errors would."""
    before = {row.quantity: row for row in base.outcome.estimates}
    rows = [*before.values(), *own.outcome.estimates]
    if not (base.stages.own and any(row.std_error for row in rows) and _can_invert(own.model)):
        return own.outcome
    task = Task(own.model, _without_shares(own.model, request), stream(0), executor=executor)
    changes = inverted_changes(task, own.stages)

    def changed(row: Estimate) -> Estimate:
        change = changes.get(row.quantity)
        if not (change and _serves(change, before[row.quantity], row)):
            return row
        return replace(row, change=change.value, change_error=change.error)

    return replace(own.outcome, estimates=list(map(changed, own.outcome.estimates)))


def _serves(change: Change, old: Estimate, new: Estimate) -> bool:
    if math.isclose(old.estimate + change.value, new.estimate, rel_tol=1e-12):
        return old.chosen == new.chosen == Inversion.name
    return change.error < _WORTH_IT * math.hypot(old.std_error, new.std_error)


def _can_invert(model: Model) -> bool:
    return bool(len(model.book)) and not Inversion().unfit(model, Request())


def _without_shares(model: Model, request: Request) -> Request:
    request = apart_from_tranches(model, request)
    return uncertain_part(
        model, Request(request.thresholds, request.levels, tranches=request.tranches)
    )
