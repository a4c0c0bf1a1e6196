"""`tilting`: an exponential tilt of the loss, as in Glasserman and Li's (2005) first step."""

import math
from functools import partial

import numpy as np
from scipy import special

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.engine.pilots import find_aims, pilot_size, tuning_notes
from rarecredit.engine.scenarios import ScenarioSampler
from rarecredit.measures.caveats import Caveat
from rarecredit.methods.exact.convolution import lattice_masses
from rarecredit.methods.factors.modes import find_modes
from rarecredit.models.base import Model
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.traits import Trait

_EXACT_CV_STATES = 5e7
_NEGLIGIBLE_EXPONENT = 40  # a weight of exp(-40) adds nothing to a float's digits
_RARELY_DRAWN = 3.5  # standard deviations: 10,000 plain draws get this far about twice
# A round moves the shift by up to about three standard deviations, so a few pass _RARELY_DRAWN.
_DEPTH_ROUNDS = 4


class _TiltedSampler(ScenarioSampler):
    def __init__(self, model: Model, aim: float) -> None:
        self.model = model
        self.law = model.tilted(aim)
        self.unweighted = self.law.tilt == 0

    @property
    def work(self) -> float:
        return self.law.work

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        return self.law.draw(rng, count)

    def exact_cv(self, target: float, probability: float) -> float:
        """Under one tilt the weight depends on L alone, so L's tilted law gives both moments."""
        tilt = self.law.tilt
        if not (tilt and self.model.has(Trait.THRESHOLDS)):
            return super().exact_cv(target, probability)
        book = self.model.book
        top = min(self.model.largest, target + _NEGLIGIBLE_EXPONENT / tilt)
        if not book.on_lattice or top * len(book) > _EXACT_CV_STATES:
            return math.nan
        classes = self.model.as_latent().conditional.classes
        tilted_pd = special.expit(special.logit(book.pd[classes.first]) + tilt * classes.loss)
        steps = classes.loss.astype(np.int64)
        count = classes.count.astype(np.int64)
        masses = lattice_masses(tilted_pd, steps, count, int(top), 1e-300)[0][int(target) :]
        weights = np.exp(-tilt * np.arange(len(masses)))
        return math.sqrt(max(masses @ weights**2 / (masses @ weights) ** 2 - 1, 0))


def _factor_depth(model: Model, loss: float, rng: np.random.Generator) -> float:
    """How many standard deviations out the normal factors lie, where L reaches this loss."""
    if model.has(Trait.THRESHOLDS):
        return float(np.linalg.norm(find_modes(model.as_latent(), loss).points[0]))
    # With only draws to go by, it is their mean given L >= loss, by the cross-entropy method.
    shift = np.zeros(model.factors.dimension)
    for _ in range(_DEPTH_ROUNDS):
        points = shift + rng.standard_normal((pilot_size(model), len(shift)))
        drawn = model.as_tiltable().draw_tilted(rng, model.factors.at(points), loss)
        log_weights = drawn.log_weights - points @ shift
        if (reached := drawn.losses >= loss).any():
            shift = special.softmax(log_weights[reached]) @ points[reached]
    return float(np.linalg.norm(shift))


class Tilting(Estimator):
    name = "tilting"
    summary = "Tilts defaults and LGDs, given the factors, so that the mean loss is the threshold"
    needs = (Trait.TILT,)

    def prepare(self, task: Task) -> Plan:
        model = task.model
        loss = find_aims(partial(_TiltedSampler, model), task)[0].loss
        sampler = _TiltedSampler(model, loss)
        caveats: tuple[Caveat, ...] = ()
        # The weights look tame even when the factors that matter are never drawn.
        has_plain_factors = sampler.law.tilt is None and model.factors.dimension
        if has_plain_factors and _factor_depth(model, loss, task.rng) > _RARELY_DRAWN:
            caveats = (Caveat("factors_not_steered"),)
        return Plan(task.request, sampler, self.name, tuning_notes(task, loss), caveats)
