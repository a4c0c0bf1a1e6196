"""One cell in full: a method's outcome, with exact references and the model's own details."""

from rarecredit.engine.contract import Method
from rarecredit.engine.executors import Executor, serial
from rarecredit.engine.solve import run_method
from rarecredit.measures.records import Effort, Outcome, Request
from rarecredit.methods.exact.reference import exact_values
from rarecredit.methods.inversion.scenarios.pairing import Stages
from rarecredit.methods.model_details import model_details
from rarecredit.models.base import Model


def solve(
    model: Model,
    method: Method,
    request: Request,
    effort: Effort,
    *,
    seed: int,
    sorting: str | None = None,
    executor: Executor = serial,
    stages: Stages | None = None,
) -> Outcome:
    """`stages` records any inversion, for a base or a scenario."""
    paired = stages.recording if stages else None
    outcome = run_method(
        model, method, request, effort, seed, sorting, executor, exact_values, paired
    )
    outcome.details.update(model_details(model, request))
    return outcome
