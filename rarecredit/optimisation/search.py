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
from rarecredit.methods.inversion.control import Goal
from rarecredit.methods.inversion.errors import Source
from rarecredit.optimisation.curvature import Curvature, Secant
from rarecredit.optimisation.limits import Positions
from rarecredit.optimisation.objective import Evaluation, Objective
from rarecredit.optimisation.polytope import Polytope
from rarecredit.optimisation.scaling import expected_losses

# A gap to the lower bound of more than this share of ES counts as stopping short. Of that, the
# objective's errors may take half, though refinement aims lower, and the descent a tenth.
GAP = 1e-3
_OF_ERRORS = GAP / 2
_AIM_OF_ERRORS = GAP / 3
_OF_DESCENT = GAP / 10
_BESIDE_ERRORS = 1 / 4  # of larger errors: a gain that is not worth a step
STANDARD_ERRORS = 3.0  # that the lower bound allows for
_LEAST_ES = 0.01  # of today's: a smaller ES is as good as none, and gaps are relative to this
_SECANTS = 20
_SUFFICIENT = 1e-4  # Armijo's share of the fall that the gradient promises
_SHORTEST = 0.2  # the share of a step that is tried next, at least
_ROUNDING = 1e-12  # of ES
# A lumpy book's objective gains corners as the noise shrinks, so each descent starts near its end.
_TERMS_A_STAGE = 4  # the most by which they grow
# Safeguards, so that every search ends. Work is counted, so a seed gives the same on any machine.
_MOST_STAGES = 20
_MOST_REFINEMENTS = 8
_MOST_STEPS = 60
_MOST_HALVINGS = 12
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

    def share(self, amount: float, es: float) -> float:
        return amount / max(abs(es), self.least_es)


def least_es(
    task: Task, positions: Positions, allowed: Polytope, start: Floats, es: float
) -> Optimum:
    """The `task` has today's model, whose ES is `es`, and one level. `start` are any trades."""
    model = task.model
    # Gains and hedges may leave an ES of about 0, which is then no scale for anything.
    least = _LEAST_ES * max(abs(es), float(np.abs(expected_losses(model)).sum()))
    trades = allowed.nearest(start)
    first = Objective.first(task, positions.multiples(trades), least)
    search = _Search(positions, allowed, first, least)
    point = _Point(trades, first, positions)
    bound = -math.inf
    for _ in range(_MOST_STAGES):
        if search.is_fine(point):
            point = search.descended(point)
            bound = max(bound, search.lower_bound(point))
            if search.is_fine(point):
                break
        point = search.refined(search.roughly_descended(point))
    bound = max(bound, search.lower_bound(point))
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
        # Wide bounds let a tiny position grow to any size.
        sizes = np.maximum(positions.sizes, np.minimum(allowed.high, 1))
        self._curvature = Curvature(model, positions.to_multiples, sizes)
        self._secants: deque[Secant] = deque(maxlen=_SECANTS)
        self._falls: dict[_Point, float] = {}
        usual = max(_SECONDS_AN_EVALUATION, _GROWTH * first.objective.seconds)
        self._most_seconds = usual * (first.objective.task.effort.work_limit or 1)
        self._seconds_left = _MOST_EVALUATIONS * self._most_seconds
        self._is_finest = False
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
            # Should the solver fail, each position's own range still gives a bound.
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

    def is_fine(self, point: _Point) -> bool:
        """Whether the objective is as exact here as it need be, or as can be afforded."""
        return self._is_finest or bool(np.linalg.norm(self._errors(point.evaluation)) <= _OF_ERRORS)

    def _enough(self, point: _Point) -> float:
        """A gain that is small beside the objective's own errors."""
        errors = float(np.linalg.norm(self._errors(point.evaluation)))
        return max(_OF_DESCENT, _BESIDE_ERRORS * errors) * self._size(point.evaluation)

    def descended(self, point: _Point) -> _Point:
        """Until the linear program shows that little is left to gain."""
        for _ in range(_MOST_STEPS):
            if self._fall(point) <= self._enough(point) or not (better := self._stepped(point)):
                break
            point = self._learned(point, better)
        return point

    def roughly_descended(self, point: _Point) -> _Point:
        """Until a step gains little. That needs neither the linear program nor a last gradient."""
        for _ in range(_MOST_STEPS):
            if not (better := self._stepped(point)):
                break
            if point.gradient @ (point.trades - better.trades) <= self._enough(point):
                return better
            point = self._learned(point, better)
        return point

    def _learned(self, point: _Point, better: _Point) -> _Point:
        self._secants.append(Secant(better.trades - point.trades, better.gradient - point.gradient))
        return better

    def _stepped(self, point: _Point) -> _Point | None:
        """Toward the least of the quadratic model, and only as far as the objective falls."""
        found = point.evaluation
        if self._seconds_left <= 0:
            return None
        report_progress("optimising")
        hessian = self._curvature.at(found, self._positions.sizes + point.trades, self._secants)
        step = self._allowed.best(point.trades, point.gradient, hessian) - point.trades
        for _ in range(_MOST_HALVINGS):
            if (promised := -float(point.gradient @ step)) <= _ROUNDING * self._size(found):
                break
            trades = point.trades + step
            trial = found.objective.at(self._positions.multiples(trades)).reaching(found.es)
            self._spend(trial)
            rise = trial.es - found.es if trial.is_in_reach else math.inf
            if rise <= -_SUFFICIENT * promised:
                return _Point(trades, trial, self._positions)
            # The least of the parabola through what is known, but not too near.
            step = step * max(promised / (2 * (rise + promised)), _SHORTEST)
        return None

    def _spend(self, evaluation: Evaluation) -> None:
        self._seconds_left -= evaluation.objective.seconds
        self.evaluations += 1

    def refined(self, point: _Point) -> _Point:
        """The same trades under a finer objective, if one is needed and can be afforded."""
        found = point.evaluation
        if self.is_fine(point):
            return point
        finer = found.aimed().steered()
        is_changed = not found.is_well_aimed
        most_terms = _TERMS_A_STAGE * found.objective.terms
        for _ in range(_MOST_REFINEMENTS):
            goal = Goal(self._errors(finer), _AIM_OF_ERRORS, self._most_seconds)
            if not (step := finer.refined(goal, most_terms)):
                break
            finer = step
            is_changed = True
        self._spend(finer)
        if not (is_changed and finer.is_in_reach) or self._seconds_left <= 0:
            self._is_finest = True
        return _Point(point.trades, finer, self._positions) if finer.is_in_reach else point
