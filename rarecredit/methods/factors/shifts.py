"""`factor_shift` and `two_step`: one shift of the factors' mean."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.engine.contract import DEPENDENT_MODELS, Method, Plan, Task
from rarecredit.engine.pilots import tuning_losses, tuning_notes
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Request
from rarecredit.methods.factors.proposal import Proposal
from rarecredit.methods.factors.routes import Routes, find_routes, shortest_to_mean
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel

# Beyond this much rarity, in logarithms, unsteered noise makes the weights heavy-tailed.
NOISE_COST_LIMIT = 4.0
NOISE_WARNING = Caveat("idiosyncratic_not_steered")


class FactorMethod(Method):
    models = DEPENDENT_MODELS

    def obstacle(self, model: Model, request: Request) -> str | None:
        assert isinstance(model, LatentModel)
        return None if model.dimension else "the model has no common factor at zero correlation"


def single_shift_warnings(routes: Routes, centre: Floats, *, tilts: bool) -> tuple[Caveat, ...]:
    """One normal about `centre` hardly ever draws a distant route, and its error bar hides it."""
    far = np.linalg.norm(routes.points[:, : len(centre)] - centre, axis=1) > 3
    missed = bool(routes.shares[far].sum() > 0.003)
    warnings = (Caveat("several_modes"),) * missed
    return warnings + (NOISE_WARNING,) * (not tilts and routes.noise_cost > NOISE_COST_LIMIT)


def at_best_route(model: LatentModel, target: float) -> FactorSampler:
    """The two-step sampler, which also serves other methods' pilots."""
    return FactorSampler(model, Proposal.shifted(find_routes(model, target).points[0]), target)


class FactorShift(FactorMethod):
    name = "factor_shift"
    summary = "Draws the factors around a shift"
    tilts: ClassVar[bool] = False

    shift: float | list[float] | None = Field(
        None, description="The mean of each independent factor; low is bad. Default: found"
    )
    find: Literal["tail_bound", "conditional_mean"] = Field(
        "tail_bound",
        description="Maximise the tail bound, or take the shortest shift whose mean loss suffices",
    )

    @property
    def joint(self) -> bool:
        return self.shift is not None and not self.tilts

    def obstacle(self, model: Model, request: Request) -> str | None:
        assert isinstance(model, LatentModel)
        if self.shift is not None and np.size(self.shift) not in (
            model.factor_count,
            model.dimension,
        ):
            return f"shift needs one number for each of the {model.factor_count} factors"
        if self.shift is not None and np.linalg.norm(self.shift) > 30:
            return "a shift longer than 30 gives weights too small to hold"
        return super().obstacle(model, request)

    def prepare(self, task: Task) -> Plan:
        model = task.latent
        shift = np.zeros(model.dimension)
        if self.shift is not None:
            shift[: np.size(self.shift)] = self.shift
            if self.joint:
                return Plan(task.request, FactorSampler(model, Proposal.shifted(shift)), self.name)
        target = tuning_losses(partial(at_best_route, model), task)[0]
        notes, routes = tuning_notes(task, target), find_routes(model, target)
        if self.shift is None:
            shortest = (
                shortest_to_mean(model, target, routes.points[0])
                if self.find == "conditional_mean"
                else None
            )
            shift = routes.points[0] if shortest is None else shortest
            if shortest is None and self.find == "conditional_mean":
                notes.append("No shift brings the mean loss to the threshold: used the tail bound.")
        warnings = single_shift_warnings(routes, shift, tilts=self.tilts)
        sampler = FactorSampler(model, Proposal.shifted(shift), target if self.tilts else None)
        return Plan(task.request, sampler, self.name, notes, warnings)


class TwoStep(FactorShift):
    name = "two_step"
    summary = "Glasserman and Li: shifts the factors, then tilts the defaults"
    tilts = True
