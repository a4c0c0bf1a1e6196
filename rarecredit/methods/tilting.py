"""Exponential tilting of the defaults."""

import math
from functools import partial

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.engine.contract import ALL_MODELS, Method, Plan, Sampler, Task
from rarecredit.engine.pilots import tuning_losses, tuning_notes
from rarecredit.engine.scenarios import Defaults, ScenarioSampler, fixed_losses
from rarecredit.measures.caveats import Caveat
from rarecredit.methods.exact.convolution import lattice_masses
from rarecredit.methods.factors.proposal import Proposal
from rarecredit.methods.factors.routes import find_routes
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.methods.sectors import SectorSampler
from rarecredit.methods.thinning import Buckets
from rarecredit.methods.tilts import reachable, solve_tilt
from rarecredit.models.base import Model
from rarecredit.models.creditrisk_plus import SectorModel
from rarecredit.models.latent import LatentModel

_EXACT_CV_STATES = 5e7


class _FixedTilt(ScenarioSampler):
    """Without factors one tilt serves every scenario, and survivors can be skipped."""

    model: LatentModel

    def __init__(self, model: LatentModel, target: float) -> None:
        self.model, classes, loss = model, model.classes, model.book.loss
        aim = reachable(model, target)
        self.tilt = solve_tilt(classes.offset, classes.loss, classes.count, aim, 0.0, 1e-12)
        tilted = model.offset + self.tilt * loss
        self.unweighted = self.tilt == 0
        self.buckets = Buckets.of(model, tilted)
        self.log_normaliser = (special.log_expit(-model.offset) - special.log_expit(-tilted)).sum()

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Defaults, Floats]:
        defaults = self.buckets.draw(rng, np.ones(count), np.zeros((count, 1)))
        losses = fixed_losses(defaults, self.model.book.loss)
        return defaults, self.log_normaliser - self.tilt * losses

    def exact_cv(self, target: float, probability: float) -> float:
        """The weight depends on L alone, so the tilted law of L gives both moments."""
        if self.unweighted:
            return super().exact_cv(target, probability)
        classes = self.model.classes
        top = min(self.model.largest, target + 40 / self.tilt)
        if not self.model.book.on_lattice or top * len(self.model.book) > _EXACT_CV_STATES:
            return math.nan
        tilted = special.expit(classes.offset + self.tilt * classes.loss)
        steps, count = classes.loss.astype(np.int64), classes.count.astype(np.int64)
        masses = lattice_masses(tilted, steps, count, int(top), 1e-300)[0][int(target) :]
        weights = np.exp(-self.tilt * np.arange(len(masses)))
        return math.sqrt(max(masses @ weights**2 / (masses @ weights) ** 2 - 1, 0))


def _tilted_to(model: Model, target: float) -> Sampler:
    if isinstance(model, SectorModel):
        return SectorSampler(model, target)
    assert isinstance(model, LatentModel)
    if model.dimension == 0:
        return _FixedTilt(model, target)
    return FactorSampler(model, Proposal.shifted(np.zeros(model.dimension)), target)


class Tilting(Method):
    name = "tilting"
    summary = "Tilts the defaults, given the factors, so that the mean loss is the threshold"
    models = ALL_MODELS

    def prepare(self, task: Task) -> Plan:
        build = partial(_tilted_to, task.model)
        loss = tuning_losses(build, task)[0]
        warnings: tuple[Caveat, ...] = ()
        if isinstance(task.model, LatentModel) and task.model.dimension:
            # The weights look tame even when the factors that matter are never drawn.
            depth = np.linalg.norm(find_routes(task.model, loss).points[0])
            if depth > 3.5:
                warnings = (Caveat("factors_not_steered"),)
        return Plan(task.request, build(loss), self.name, tuning_notes(task, loss), warnings)
