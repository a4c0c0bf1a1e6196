"""Exponential tilting of the defaults."""

import math
from functools import partial

import numpy as np
from scipy import special

from rarecredit.engine.contract import Estimator, Plan, Sampler, Task
from rarecredit.engine.pilots import find_aims, tuning_notes
from rarecredit.engine.scenarios import ScenarioSampler
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.caveats import Caveat
from rarecredit.methods.exact.convolution import lattice_masses
from rarecredit.methods.factors.modes import find_modes
from rarecredit.methods.factors.samplers import FactorSampler, tilted_to
from rarecredit.models.base import TiltedLaw
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.traits import Trait

_EXACT_CV_STATES = 5e7
_RARELY_DRAWN = 3.5  # standard deviations: 10,000 plain draws get this far about twice


class _OneTilt(ScenarioSampler):
    def __init__(self, task: Task, law: TiltedLaw) -> None:
        self.model, self.law, self.unweighted = task.model, law, law.tilt == 0
        countable = all(map(task.model.has, (Trait.THRESHOLDS, Trait.KNOWN_AMOUNTS)))
        self._classes = task.latent.conditional.classes if countable else None

    @property
    def work(self) -> float:
        return self.law.work

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        return self.law.draw(rng, count)

    def exact_cv(self, target: float, probability: float) -> float:
        """The weight depends on L alone, so the tilted law of L gives both moments."""
        if self.unweighted:
            return super().exact_cv(target, probability)
        book, classes, tilt = self.model.book, self._classes, self.law.tilt
        top = min(self.model.largest, target + 40 / tilt)
        if not (classes and book.on_lattice) or top * len(book) > _EXACT_CV_STATES:
            return math.nan
        tilted = special.expit(special.logit(book.pd[classes.first]) + tilt * classes.loss)
        steps, count = classes.loss.astype(np.int64), classes.count.astype(np.int64)
        masses = lattice_masses(tilted, steps, count, int(top), 1e-300)[0][int(target) :]
        weights = np.exp(-tilt * np.arange(len(masses)))
        return math.sqrt(max(masses @ weights**2 / (masses @ weights) ** 2 - 1, 0))


def _sampler(task: Task, loss: float) -> Sampler:
    if law := task.model.tilted(loss):
        return _OneTilt(task, law)
    plain = Proposal.shifted(np.zeros(task.model.factors.dimension))
    return FactorSampler(task.latent, plain, tilted_to(task.latent, loss))


class Tilting(Estimator):
    name = "tilting"
    summary = "Tilts defaults and LGDs, given the factors, so that the mean loss is the threshold"
    needs = (Trait.TILT,)

    def prepare(self, task: Task) -> Plan:
        loss = find_aims(partial(_sampler, task), task)[0].loss
        caveats = []
        # The weights look tame even when the factors that matter are never drawn.
        if task.model.has(Trait.NORMAL_FACTORS):
            depth = np.linalg.norm(find_modes(task.latent, loss).points[0])
            if depth > _RARELY_DRAWN:
                caveats.append(Caveat("factors_not_steered"))
        return Plan(
            task.request, _sampler(task, loss), self.name, tuning_notes(task, loss), tuple(caveats)
        )
