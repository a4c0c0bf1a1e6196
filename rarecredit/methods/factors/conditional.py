"""`conditional`: integrate out the direction that matters most, and steer the rest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from rarecredit.engine.contract import Plan, Task, UnfitError
from rarecredit.engine.pilots import Aim, find_aims
from rarecredit.integration.quadrature import reach_for
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Request
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.lines.sampler import LineSampler
from rarecredit.methods.factors.modes.mode_map import (
    Learned,
    ModeMap,
    learn_proposal,
    mode_mixture,
    with_wide_part,
)
from rarecredit.methods.factors.shifts import FactorMethod, idiosyncratic_caveats
from rarecredit.models.base import Model
from rarecredit.models.factors import BENT
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait


def line_reach(cost: float) -> float:
    """How far to follow a line, for a loss whose probability is about exp(-cost)."""
    return reach_for(math.exp(-cost))


def _line_through(mode_map: ModeMap) -> LineSampler:
    model, factors = mode_map.model, mode_map.model.factors
    points, shares = mode_map.weighted_points()
    squares = shares @ points**2
    along_shock = factors.shock is not None and squares[-1] > 2 * squares[:-1].sum()
    direction = None if along_shock else mode_map.direction(factors.count)
    rarest = max(modes.costs[0] for modes in mode_map.modes.values())
    least = min((loss for loss in mode_map.modes if loss > 0), default=0.0)
    sampler = LineSampler(model, direction, line_reach(rarest), large_exposures(model.book, least))
    sampler.proposal = with_wide_part(mode_mixture(mode_map, sampler.basis))
    return sampler


def _untuned(model: LatentModel, loss: float) -> LineSampler:
    return _line_through(ModeMap(model, [loss]))


@dataclass(frozen=True)
class TunedLine:
    sampler: LineSampler
    aims: list[Aim]
    mode_map: ModeMap
    learned: Learned

    def parts(self, task: Task) -> Iterator[tuple[Task, Aim, slice, ModeMap]]:
        """Each target, with its aim, its place among the pilot's payoffs, and its modes."""
        first = 0
        for single, aim in zip(task.singles(), self.aims, strict=True):
            columns = slice(first, first := first + len(aim.payoffs))
            yield single, aim, columns, ModeMap(self.sampler.model, aim.losses, self.mode_map.modes)


def tune_line(task: Task, aims: list[Aim] | None = None) -> TunedLine:
    aims = aims or find_aims(partial(_untuned, task.latent), task)
    mode_map = ModeMap(task.latent, [loss for aim in aims for loss in aim.losses])
    sampler = _line_through(mode_map)
    scorer = partial(sampler.scored, task.rng, [payoff for aim in aims for payoff in aim.payoffs])
    learned = learn_proposal(mode_map, sampler.basis, scorer, task.rng)
    sampler.proposal = learned.proposal
    return TunedLine(sampler, aims, mode_map, learned)


class Conditional(FactorMethod):
    name = "conditional"
    summary = "Integrates out the main factor, and steers the others on Sobol points"
    needs = (*FactorMethod.needs, Trait.UNLINKED_LGD)

    @property
    def joint(self) -> bool:
        return True

    def check(self, model: Model, request: Request) -> None:
        if model.as_latent().factors.is_bent:
            raise UnfitError(BENT)

    def prepare(self, task: Task) -> Plan:
        tuned = tune_line(task)
        caveats: dict[float, tuple[Caveat, ...]] = {}
        for single, aim, _, mode_map in tuned.parts(task):
            (at,) = [question.at for question in single.questions] or single.request.levels
            unsteered = mode_map.modes[aim.loss].unstressed_cost
            caveats[at] = mode_map.caveats + idiosyncratic_caveats(unsteered)
        return Plan(task.request, tuned.sampler, self.name, caveats_at=caveats)
