"""The rules that give q by a formula. n counts the obligors to come, the current one included."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.measures.histogram import from_top
from rarecredit.methods.guided.rule import Lineup, Rule
from rarecredit.methods.guided.walk import WalkSampler
from rarecredit.models.traits import Trait

_CAP = 0.99


class WalkMethod(Estimator):
    """Visits independent obligors one at a time."""

    needs = (Trait.INDEPENDENCE, Trait.THRESHOLDS, Trait.DEFAULTS_ONLY, Trait.KNOWN_AMOUNTS)
    measures = ("tail",)
    default_sorting: ClassVar[str | None] = "exposure_desc"

    def prepare(self, task: Task) -> Plan:
        lineup = Lineup.of(task.model.book, task.sorting, task.targets[0])
        return Plan(task.request, self.sampler(task, lineup), self.name)

    @abstractmethod
    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler: ...


class FixedClosed(WalkMethod):
    name = "fixed_closed"
    summary = "One default probability for all; a default is forced when nothing else would do"

    probability: float | None = Field(
        None, gt=0, lt=1, description="The default probability. Default: threshold / total exposure"
    )

    def _probability(self, lineup: Lineup) -> float:
        return self.probability or min(lineup.target / lineup.loss.sum(), 1 - 0.5 / len(lineup.pd))

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        return WalkSampler(task.model, Rule.from_formula(lineup, (self._probability(lineup),)))


class Fixed(FixedClosed):
    name = "fixed"
    summary = "One default probability for all obligors"

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        rule = Rule.from_formula(lineup, (self._probability(lineup),), closes=False)
        return WalkSampler(task.model, rule)


def _in_exposures(lineup: Lineup) -> tuple[Floats, Floats, Floats | float]:
    """n, the mean loss that v is counted in, and a cap that equal obligors never reach."""
    n = lineup.remaining
    cap = 1 - 0.5 * (1 - lineup.pd) / n if np.ptp(lineup.loss) == 0 else _CAP
    return n, (lineup.rest + lineup.loss) / n, cap


class OneTerm(WalkMethod):
    name = "zv_one_term"
    summary = "q = v / n: the binomial tail's first term. Meant for equal obligors"

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        n, unit, cap = _in_exposures(lineup)
        return WalkSampler(task.model, Rule.from_formula(lineup, (0, 1 / unit), (n,), cap=cap))


class TwoTerm(WalkMethod):
    name = "zv_two_term"
    summary = "The binomial tail's first two terms. Meant for equal obligors"

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        # (v + 1) (v (1 - p) + (n - v) p) over n ((v + 1) (1 - p) + (n - v) p), multiplied out.
        n, unit, cap = _in_exposures(lineup)
        p = lineup.pd
        rise = (1 - 2 * p) / unit
        above = n * p, n * p / unit + rise, rise / unit
        below = n * (1 - p + n * p), n * rise
        return WalkSampler(task.model, Rule.from_formula(lineup, above, below, cap=cap))


class Basic(WalkMethod):
    name = "basic"
    summary = "Scales p by the loss needed over the loss expected, and by the obligor's size"
    default_sorting = "exposure_asc"

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        p = lineup.pd
        c = lineup.loss
        mean_after = np.append(lineup.rest[:-1] / lineup.remaining[1:], c[-1])
        below = from_top(p * c) * mean_after, p * (c - mean_after)
        return WalkSampler(task.model, Rule.from_formula(lineup, (0, p * c), below, cap=_CAP))
