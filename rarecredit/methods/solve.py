"""One cell in full: a method's outcome, with exact references and the model's own details."""

from rarecredit.engine.contract import Method
from rarecredit.engine.executors import Executor, serial
from rarecredit.engine.solve import run_method
from rarecredit.measures.records import Effort, Outcome, Request
from rarecredit.methods.exact.reference import exact_values
from rarecredit.methods.inversion.scenarios.pairing import Stages
from rarecredit.methods.model_details import model_details
from rarecredit.methods.sensitivities import with_sensitivities
from rarecredit.methods.tranche_spreads import with_tranches
from rarecredit.models.base import Model

_SEED_BITS = 128  # of a cell's stream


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
    if request.sensitivities:
        stages = stages or Stages()

    def run(model: Model, request: Request, number: int, share: float = 1.0) -> Outcome:
        """Run 0 is the cell's own. The others are at other dates."""
        paired = stages.recording if stages and not number else None
        own_seed = seed + (number << _SEED_BITS)
        return run_method(
            model, method, request, effort, own_seed, sorting, executor, exact_values, paired, share
        )

    is_priced = model.timeline and request.tranches
    outcome = with_tranches(model, request, run) if is_priced else run(model, request, 0)
    outcome.details.update(model_details(model, request))
    if stages and request.sensitivities and request.levels:
        return with_sensitivities(model, request, outcome, stages, seed, executor)
    return outcome
