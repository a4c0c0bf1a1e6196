"""Plain Monte Carlo."""

import numpy as np

from rarecredit.engine.contract import ALL_MODELS, Method, Plan, Task
from rarecredit.measures.records import Columns, Detail, Request
from rarecredit.methods.factors.proposal import Proposal
from rarecredit.methods.factors.samplers import FactorSampler
from rarecredit.methods.guided.rule import Route, Rule
from rarecredit.methods.guided.walk import WalkSampler
from rarecredit.methods.sectors import SectorSampler
from rarecredit.models.creditrisk_plus import SectorModel


class _CrudeSampler(FactorSampler):
    unweighted = True

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        book = self.model.book
        if self.model.dimension or book.random_lgd or not request.thresholds:
            return {}
        route = Route.of(book, "given", book.target(request.thresholds[0]))
        rule = Rule.from_formula(route, (route.pd,), closes=False)
        return WalkSampler(self.model, rule).details(rng, request)


class Crude(Method):
    name = "crude"
    summary = "Plain Monte Carlo, which skips the obligors that survive"
    models = ALL_MODELS

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        if isinstance(task.model, SectorModel):
            return Plan(task.request, SectorSampler(task.model), self.name)
        plain = Proposal.shifted(np.zeros(task.latent.dimension))
        return Plan(task.request, _CrudeSampler(task.latent, plain), self.name)
