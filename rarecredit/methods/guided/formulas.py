"""The rules that give q by a formula. n counts the obligors to come, the current one included."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Method, Plan, Task
from rarecredit.measures.histogram import from_top
from rarecredit.methods.guided.rule import Route, Rule
from rarecredit.methods.guided.walk import WalkSampler

_CAP = 0.99


class WalkMethod(Method):
    """Visits independent obligors one at a time."""

    models = ("independent",)
    measures = ("tail",)
    honours_random_lgd = False
    default_sorting: ClassVar[str | None] = "exposure_desc"

    def prepare(self, task: Task) -> Plan:
        route = Route.of(task.model.book, task.sorting, task.targets[0])
        return Plan(task.request, self.sampler(task, route), self.name)

    @abstractmethod
    def sampler(self, task: Task, route: Route) -> WalkSampler: ...


class FixedClosed(WalkMethod):
    name = "fixed_closed"
    summary = "One default probability for all; a default is forced when nothing else would do"

    probability: float | None = Field(
        None, gt=0, lt=1, description="The default probability. Default: threshold / total exposure"
    )

    def _probability(self, route: Route) -> float:
        return self.probability or min(route.target / route.loss.sum(), 1 - 0.5 / len(route.pd))

    def sampler(self, task: Task, route: Route) -> WalkSampler:
        return WalkSampler(task.model, Rule.from_formula(route, (self._probability(route),)))


class Fixed(FixedClosed):
    name = "fixed"
    summary = "One default probability for all obligors"

    def sampler(self, task: Task, route: Route) -> WalkSampler:
        rule = Rule.from_formula(route, (self._probability(route),), closes=False)
        return WalkSampler(task.model, rule)


def _in_exposures(route: Route) -> tuple[Floats, Floats, Floats | float]:
    """n, the mean loss that v is counted in, and a cap that equal obligors never reach."""
    n = route.remaining
    cap = 1 - 0.5 * (1 - route.pd) / n if np.ptp(route.loss) == 0 else _CAP
    return n, (route.rest + route.loss) / n, cap


class OneTerm(WalkMethod):
    name = "zv_one_term"
    summary = "q = v / n: the binomial tail's first term. Meant for equal obligors"

    def sampler(self, task: Task, route: Route) -> WalkSampler:
        n, unit, cap = _in_exposures(route)
        return WalkSampler(task.model, Rule.from_formula(route, (0, 1 / unit), (n,), cap=cap))


class TwoTerm(WalkMethod):
    name = "zv_two_term"
    summary = "The binomial tail's first two terms. Meant for equal obligors"

    def sampler(self, task: Task, route: Route) -> WalkSampler:
        # (v + 1) (v (1 - p) + (n - v) p) over n ((v + 1) (1 - p) + (n - v) p), multiplied out.
        (n, unit, cap), p = _in_exposures(route), route.pd
        rise = (1 - 2 * p) / unit
        above, below = (n * p, n * p / unit + rise, rise / unit), (n * (1 - p + n * p), n * rise)
        return WalkSampler(task.model, Rule.from_formula(route, above, below, cap=cap))


class Basic(WalkMethod):
    name = "basic"
    summary = "Scales p by the loss needed over the loss expected, and by the obligor's size"
    default_sorting = "exposure_asc"

    def sampler(self, task: Task, route: Route) -> WalkSampler:
        p, c = route.pd, route.loss
        mean_after = np.append(route.rest[:-1] / route.remaining[1:], c[-1])
        below = from_top(p * c) * mean_after, p * (c - mean_after)
        return WalkSampler(task.model, Rule.from_formula(route, (0, p * c), below, cap=_CAP))
