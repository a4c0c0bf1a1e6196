"""`factor_shift` and `two_step`: one shift of the factors' mean (Glasserman and Li, 2005).

Factors drawn around mu have the weight exp(-mu.Z + mu.mu / 2). `two_step` then also tilts the
defaults given them.
"""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Estimator, Plan, Task, UnfitError
from rarecredit.engine.pilots import find_aims, tuning_notes
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Request
from rarecredit.methods.factors.modes import Modes, find_modes, shortest_to_mean
from rarecredit.methods.factors.samplers import FactorSampler, tilted_to
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait

# Beyond this much rarity, in logarithms, unsteered own risk makes the weights heavy-tailed.
_IDIOSYNCRATIC_LIMIT = 4.0
_FAR_MODE = 3.0  # standard deviations from the shift, which about one draw in 1,000 reaches
_MISSED_SHARE = 0.003  # of the probability, which such modes may carry without a warning
_LONGEST_SHIFT = 30  # Its weights are about exp(-450), and a float ends at exp(-745).


class FactorMethod(Estimator):
    needs: ClassVar[tuple[Trait, ...]] = (Trait.THRESHOLDS, Trait.NORMAL_FACTORS)


def idiosyncratic_caveats(cost: float) -> tuple[Caveat, ...]:
    return (Caveat("idiosyncratic_not_steered"),) if cost > _IDIOSYNCRATIC_LIMIT else ()


def single_shift_caveats(modes: Modes, centre: Floats, *, tilts: bool) -> tuple[Caveat, ...]:
    """One normal about `centre` hardly ever draws a distant mode, and its error bar hides it."""
    far = np.linalg.norm(modes.points[:, : len(centre)] - centre, axis=1) > _FAR_MODE
    missed = (Caveat("several_modes"),) if modes.shares[far].sum() > _MISSED_SHARE else ()
    return missed if tilts else missed + idiosyncratic_caveats(modes.idiosyncratic_cost)


def at_best_mode(model: LatentModel, target: float) -> FactorSampler:
    """The two-step sampler, which also serves other methods' pilots."""
    return FactorSampler(
        model, Proposal.shifted(find_modes(model, target).points[0]), tilted_to(model, target)
    )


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
    tuned_to: float | None = Field(
        None, gt=0, description="Tune to this loss, and answer all targets from one run"
    )

    @property
    def joint(self) -> bool:
        return self.tuned_to is not None or (self.shift is not None and not self.tilts)

    def check(self, model: Model, request: Request) -> None:
        if self.shift is None:
            return
        factors = model.as_latent().factors
        if np.size(self.shift) not in (factors.count, factors.dimension):
            raise UnfitError(f"shift needs one number for each of the {factors.count} factors")
        if np.linalg.norm(self.shift) > _LONGEST_SHIFT:
            raise UnfitError(
                f"a shift longer than {_LONGEST_SHIFT} gives weights too small to hold"
            )

    def prepare(self, task: Task) -> Plan:
        model = task.latent
        shift = np.zeros(model.factors.dimension)
        if self.shift is not None:
            shift[: np.size(self.shift)] = self.shift
            if not self.tilts:
                return Plan(task.request, FactorSampler(model, Proposal.shifted(shift)), self.name)
        if self.tuned_to is None:
            target = find_aims(partial(at_best_mode, model), task)[0].loss
            notes = tuning_notes(task, target)
        else:
            target = float(np.clip(model.book.target(self.tuned_to), model.mean, model.largest))
            notes = []
        modes = find_modes(model, target)
        if self.shift is None:
            shortest = (
                shortest_to_mean(model, target, modes.points[0])
                if self.find == "conditional_mean"
                else None
            )
            shift = modes.points[0] if shortest is None else shortest
            if shortest is None and self.find == "conditional_mean":
                notes.append("No shift brings the mean loss to the threshold: used the tail bound.")
        caveats = single_shift_caveats(modes, shift, tilts=self.tilts)
        sampler = FactorSampler(
            model, Proposal.shifted(shift), tilted_to(model, target) if self.tilts else None
        )
        return Plan(task.request, sampler, self.name, notes, caveats)


class TwoStep(FactorShift):
    name = "two_step"
    summary = "Glasserman and Li: shifts the factors, then tilts defaults and LGDs"
    tilts = True
