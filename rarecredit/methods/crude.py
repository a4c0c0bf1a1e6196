"""Plain Monte Carlo."""

import numpy as np

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.engine.scenarios import PlainSampler
from rarecredit.measures.records import Columns, Detail, Request
from rarecredit.methods.guided.formulas import WalkMethod
from rarecredit.methods.guided.rule import Lineup, Rule
from rarecredit.methods.guided.walk import WalkSampler
from rarecredit.models.conditional.base import Scenarios


class _CrudeSampler(PlainSampler):
    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        # A proposal spends these on choosing its part. Doing so too keeps the thesis's tables.
        rng.random(count)
        return super().draw(rng, count)

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        """Its paths, beside those of the rules that visit one obligor at a time."""
        book = self.model.book
        details = super().details(rng, request)
        if not (request.thresholds and all(map(self.model.has, WalkMethod.needs))):
            return details
        lineup = Lineup.of(book, "given", book.target(request.thresholds[0]))
        rule = Rule.from_formula(lineup, (lineup.pd,), closes=False)
        return details | WalkSampler(self.model, rule).details(rng, request)


class Crude(Estimator):
    name = "crude"
    summary = "Plain Monte Carlo, which skips the obligors that survive"

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        return Plan(task.request, _CrudeSampler(task.model), self.name)
