"""Sequential quadratic programming on ever finer objectives, until the lower bound is near.

ES is convex, so the least of a gradient's plane over the allowed trades is a lower bound on it.
That linear program also tells when to stop.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Task
from rarecredit.engine.progress import report_progress
from rarecredit.methods.inversion.errors import Source
from rarecredit.optimisation.curvature import Curvature, Secant
from rarecredit.optimisation.limits import Positions
from rarecredit.optimisation.objective import Evaluation, Objective
from rarecredit.optimisation.polytope import Polytope

# A gap to the lower bound of more than this share of ES counts as stopping short. A third is
# allowed for the objective's errors, and a tenth for the descent.
GAP = 1e-3
_OF_ERRORS = GAP / 3
_OF_DESCENT = GAP / 10
STANDARD_ERRORS = 3.0  # that the lower bound allows for
_LEAST_ES = 0.01  # of today's: a smaller ES is as good as none, and gaps are relative to this
_SECANTS = 20
_SUFFICIENT = 1e-4  # Armijo's share of the fall that the gradient promises
# A lumpy book's objective gains corners as the noise shrinks, so each descent starts near its end.
_REFINEMENTS_A_STAGE = 2
# Safeguards, so that every search ends. Work is counted, so a seed gives the same on any machine.
_MOST_STAGES, _MOST_STEPS, _MOST_HALVINGS = 20, 60, 12
_SECONDS_AN_EVALUATION = 1.5
_GROWTH = 6  # An evaluation may also cost this many times the first.
_MOST_EVALUATIONS = 50  # of that cost


@dataclass(frozen=True)
class Optimum:
    """No allowed trades give an ES below `lower_bound`. Gaps are shares of at least `least_es`."""

    trades: Floats
    lower_bound: float
    least_es: float
    evaluations: int

    def gap(self, es: float) -> float:
        return (es - self.lower_bound) / max(abs(es), self.least_es)


def least_es(
    task: Task, positions: Positions, allowed: Polytope, start: Floats, es: float
) -> Optimum:
    """The `task` has today's model, whose ES is `es`, and one level. `start` are any trades."""
    model = task.model
    # Where gains are certain or likely, ES itself may be near 0 and yet far from any bound.
    least = _LEAST_ES * max(abs(es), abs(es - model.expected_loss))
    trades = allowed.nearest(start)
    first = Objective.first(task, positions.multiples(trades), least)
    search = _Search(positions, allowed, first, least)
    point = _Point(trades, first, positions)
    bound = -math.inf
    for _ in range(_MOST_STAGES):
        point = search.descended(point)
        bound = max(bound, search.lower_bound(point))
        if not (finer := search.refined(point.evaluation)):
            break
        point = _Point(point.trades, finer, positions)
    return Optimum(allowed.tidied(point.trades), bound, least, search.evaluations)


@dataclass(frozen=True, eq=False)
class _Point:
    trades: Floats
    evaluation: Evaluation
    positions: Positions

    @cached_property
    def gradient(self) -> Floats:
        """In the trades."""
        return np.asarray(self.evaluation.gradient @ self.positions.to_multiples)


class _Search:
    def __init__(
        self, positions: Positions, allowed: Polytope, first: Evaluation, least_es: float
    ) -> None:
        self._positions = positions
        self._allowed = allowed
        self._least_es = least_es
        model = first.objective.task.model
        self._curvature = Curvature(model, positions.to_multiples, positions.sizes)
        self._secants: deque[Secant] = deque(maxlen=_SECANTS)
        self._falls: dict[_Point, float] = {}
        self._most_seconds = max(_SECONDS_AN_EVALUATION, _GROWTH * first.seconds)
        self._seconds_left = _MOST_EVALUATIONS * self._most_seconds
        self.evaluations = 0

    def _size(self, evaluation: Evaluation) -> float:
        return max(abs(evaluation.es), self._least_es)

    def _errors(self, evaluation: Evaluation) -> Floats:
        """What each source adds to the gap, as a share of ES."""
        errors = STANDARD_ERRORS * evaluation.errors
        errors[Source.TRUNCATION] = evaluation.looseness
        return errors / self._size(evaluation)

    def _fall(self, point: _Point) -> float:
        """The most that the gradient's plane falls, from here to any allowed trades."""
        if point not in self._falls:
            cheapest = self._allowed.cheapest(point.gradient)
            if cheapest is None:  # The solver has failed. The bounds alone still give a bound.
                ends = point.gradient * [self._allowed.low, self._allowed.high]
            least = cheapest.bound if cheapest else ends.min(axis=0).sum()
            self._falls = {point: float(point.gradient @ point.trades - least)}
        return self._falls[point]

    def lower_bound(self, point: _Point) -> float:
        """On sampled points, the least ES is at most their ES of the truly best book. So only the
        error of one book's ES counts, however well the search has fitted those points."""
        found = point.evaluation
        allowance = STANDARD_ERRORS * np.linalg.norm(found.errors)
        return float(found.gradient @ found.multiples - self._fall(point) - allowance)

    def descended(self, point: _Point) -> _Point:
        """Until what is left to gain is small beside the objective's own errors."""
        for _ in range(_MOST_STEPS):
            found = point.evaluation
            share = max(_OF_DESCENT, float(np.linalg.norm(self._errors(found))) / 4)
            enough = share * self._size(found)
            hessian = self._curvature.at(found, self._positions.sizes + point.trades, self._secants)
            step = self._allowed.best(point.trades, point.gradient, hessian) - point.trades
            promised = -float(point.gradient @ step)
            report_progress("optimising", max(promised / self._size(found), share))
            if promised <= 0 or (promised <= enough and self._fall(point) <= enough):
                break
            if not (better := self._along(point, step)):
                break
            point = better
        return point

    def _along(self, point: _Point, step: Floats) -> _Point | None:
        """The first point of the step, from its far end, at which the objective is lower."""
        found = point.evaluation
        for _ in range(_MOST_HALVINGS):
            if self._seconds_left <= 0:
                break
            trades = point.trades + step
            evaluation = found.objective.at(self._positions.multiples(trades)).reaching(found.es)
            self._seconds_left -= evaluation.seconds
            self.evaluations += 1
            promised = -float(point.gradient @ step)
            rise = evaluation.es - found.es if evaluation.is_in_reach else math.inf
            if rise <= -_SUFFICIENT * promised:
                trial = _Point(trades, evaluation, self._positions)
                self._secants.append(Secant(step, trial.gradient - point.gradient))
                return trial
            # The least of the parabola through what is known, but not too near.
            step = step * max(promised / (2 * (rise + promised)), 0.2)
        return None

    def refined(self, found: Evaluation) -> Evaluation | None:
        """A finer objective at the same multiples, unless none is needed or affordable."""
        if np.linalg.norm(self._errors(found)) <= _OF_ERRORS or self._seconds_left <= 0:
            return None
        is_changed = not found.is_well_aimed
        finer = found.objective.aimed(found.multiples) if is_changed else found
        finer = finer.steered()
        for _ in range(_REFINEMENTS_A_STAGE):
            if not (step := finer.refined(self._errors(finer), _OF_ERRORS, self._most_seconds)):
                break
            finer = step
            is_changed = True
        self._seconds_left -= finer.seconds
        self.evaluations += 1
        return finer if is_changed and finer.is_in_reach else None
