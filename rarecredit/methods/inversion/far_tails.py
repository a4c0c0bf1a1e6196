"""Tails so far out that rounding hides them from an ordinary contour.

That contour gets P(L > x) as 1 less the chance below x, and so no better than to about 1e-13. One
with a negative damping, s = -theta + i w, weights each loss by exp(theta L) instead. Its terms are
then no larger than Chernoff's bound

    P(L >= x) <= B(theta) = E[exp(theta (L - x))]

and their rounding is 1e-15 of that. The least bound is at the saddlepoint (Daniels, 1954). With
the period P, two aliases remain, and the period is chosen to put both below the rounding:

    from below x:  exp(-theta P)
    from above x:  P(L > x + P) exp(theta P), which a larger theta bounds in turn
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.contract import Task
from rarecredit.engine.executors import serial
from rarecredit.engine.progress import report_progress
from rarecredit.methods.inversion.aiming import Aiming, contour_about
from rarecredit.methods.inversion.answers import Answers
from rarecredit.methods.inversion.budget import Budget, charged_pass, charged_steering
from rarecredit.methods.inversion.errors import Reading, Source
from rarecredit.methods.inversion.integrals.choice import choose_integral, has_tables
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.passes import Pass
from rarecredit.methods.inversion.refinement import Refinement
from rarecredit.methods.inversion.targets import Targets, is_far, just_below
from rarecredit.models.base import Model
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.numerics.laplace import Contour

# The nodes are laid out for each of these in turn, until what they leave out no longer shows.
_RARITIES = 1e-24, 1e-48, 1e-96, 1e-192
_UNSEEN = 1e-7  # of a figure: below the floor of its error bar
_LEAST_BOUND = 1e-140  # The square of a smaller error would underflow.
# theta times the loss. Between two of these, a bound changes by a factor of 100 at most.
_EXPONENTS = np.geomspace(2, 600, 48)
_LOG_ALIASING = -37.0  # of the bound: a float's last bit
_LOG_SLACK = 7.0  # A shorter period is worth a bound that is a thousand times the least.
_STEERING_ROUNDS = 2  # The first theta comes from points that lie too shallow, and is too high.
_LOG_HEADROOM = 250.0  # Steering takes what it is given for a chance, and cuts it off at 1.
_SPARE_SHARE = 0.1  # of the usual work for spare digits, which no one wants of such a figure
# exp(theta L) can rise steeply between two nodes, where the density falls by up to exp(z x step).
_QUADRATURE_MARGIN = 1e4


@dataclass(frozen=True)
class _Bounds:
    """log B at rising `tilts`, over the nodes or points of an integral. Infinite if unknown."""

    loss: float
    tilts: Floats
    logs: Floats

    @classmethod
    def of(cls, model: Model, integral: Integral, loss: float) -> "_Bounds":
        tilts = _EXPONENTS / max(abs(loss), float(model.book.severities.most.max()))
        # The highest tilts overflow, and other threads would not be silent about it.
        with np.errstate(all="ignore"):
            means = integral.transform(-tilts.astype(complex), serial)[0, :-EXTRA].real
            logs = np.log(means) - tilts * loss
        return cls(loss, tilts, np.where(np.isfinite(logs), logs, np.inf))

    def beside(self, other: "_Bounds") -> "_Bounds":
        """Points that are steered for one tilt miss most of the mean at another."""
        return replace(self, logs=np.maximum(self.logs, other.logs))

    @property
    def least(self) -> float:
        return math.exp(min(self.logs.min(), 0.0))

    @property
    def saddlepoint(self) -> float:
        return float(self.tilts[self.logs.argmin()])

    def contour(self, model: Model, is_sampled: bool) -> Contour | None:
        """That of the shortest period, among the tilts whose bound is near the least.

        Sampled points understate the bounds of higher tilts, so the period then spans all losses.
        None if a loss without bound leaves no period.
        """
        periods = np.full(len(self.tilts), np.inf)
        for index in np.flatnonzero(self.logs <= self.logs.min() + _LOG_SLACK):
            tilt = self.tilts[index]
            allowed = self.logs[index] + _LOG_ALIASING
            by_higher = (self.logs[index + 1 :] - allowed) / (self.tilts[index + 1 :] - tilt)
            above = model.largest - self.loss + model.book.spacing
            above = above if is_sampled else by_higher.min(initial=above)
            periods[index] = max(-allowed / tilt, above)
        best = periods.argmin()
        if periods[best] == math.inf:
            return None
        return contour_about(model, self.loss, float(periods[best]), float(self.tilts[best]))


def chernoff_bound(model: Model, loss: float) -> float:
    """A sure bound on P(L >= loss). It is 1 where factors are sampled, since none would be sure."""
    bound = 1.0
    for rarity in _RARITIES if has_tables(model) else ():
        integral = choose_integral(model, rarity)
        if integral.points:
            break
        within_reach = _QUADRATURE_MARGIN * _Bounds.of(model, integral, loss).least
        bound = min(bound, within_reach + rarity)
        if within_reach > rarity:
            break
    return bound


def resolve_far_targets(answers: Answers, tolerance: float, budget: Budget) -> None:
    """Read again each knot that is far, and that shows in its payoff's mean."""
    task = answers.task
    budget = replace(budget, for_spare_digits=_SPARE_SHARE * budget.for_spare_digits)
    done: set[Targets] = set()
    for question in task.questions:
        negligible = 0.0
        for knot in question.payoff.knots:
            x = knot.loss if knot.slope else just_below(task.model, knot.loss)
            readings = answers.excesses if knot.slope else answers.tails
            if x not in readings:
                continue
            target = Targets(excesses=(x,)) if knot.slope else Targets(tails=(x,))
            shows = not negligible or readings[x].error > negligible
            if shows and target not in done and is_far(task.model, readings[x], bool(knot.slope)):
                report_progress("inverting a far tail")
                refinement = Refinement(task, replace(target, are_far=True), tolerance, budget)
                readings[x] = _far_reading(refinement, readings[x], negligible)
                done |= set() if negligible else {target}
            negligible = negligible or _UNSEEN * abs(readings[x].value)


def _far_reading(refinement: Refinement, before: Reading, negligible: float) -> Reading:
    """A better reading of its one target, if there is one. A `negligible` excess counts as 0."""
    task = refinement.task
    targets = refinement.targets
    (loss,) = targets.losses
    for aiming in (Aiming(task, rarity) for rarity in _RARITIES):
        if aiming.is_enumerated:
            first = aiming.at_loss(loss, aiming.rarest)
            if first.law.tail(loss).value < aiming.rarest:
                continue
            return _read(refinement.settled(first), targets)
        integral, bounds = _steered_to_bound(aiming, loss)
        # (L - x)+ is at most exp(theta (L - x)) / theta.
        most_excess = (bounds.least + aiming.rarest) / bounds.saddlepoint
        if _QUADRATURE_MARGIN * most_excess < negligible:
            return _about_zero(negligible, before)
        if bounds.least == 1:
            break
        if _UNSEEN * bounds.least < aiming.rarest:
            continue
        contour = bounds.contour(task.model, bool(integral.points))
        if contour and bounds.least > _LEAST_BOUND:
            after = _read(_settled(refinement, aiming, integral, contour), targets)
            return after if after.error < before.error else before
        break
    return before


def _steered_to_bound(aiming: Aiming, loss: float) -> tuple[Integral, _Bounds]:
    """Any points go where the bound given the factors is high, as in Glasserman and Li (2005)."""
    task = aiming.task
    integral = aiming.integral
    bounds = _charged_bounds(task, integral, loss)
    for _ in range(_STEERING_ROUNDS if integral.points and bounds.least < 1 else 0):
        tilt = bounds.saddlepoint
        weight = math.exp(-min(tilt * loss + _LOG_HEADROOM, 700))
        weights = np.pad([[weight + 0j]], ((0, 0), (0, EXTRA)))
        integral = _steered(aiming, integral, np.array([-tilt + 0j]), weights)
        bounds = bounds.beside(_charged_bounds(task, integral, loss))
    return integral, bounds


def _steered(aiming: Aiming, integral: Integral, s: Complexes, weights: Complexes) -> Integral:
    reach = float(-special.ndtri(aiming.rarest))
    deepened = integral.deepened(s, weights, reach, aiming.task.executor)
    return charged_steering(aiming.task, deepened, s, weights)


def _charged_bounds(task: Task, integral: Integral, loss: float) -> _Bounds:
    bounds = _Bounds.of(task.model, integral, loss)
    task.allowance.spend(integral.work(-bounds.tilts.astype(complex)).seconds)
    return bounds


def _settled(refinement: Refinement, aiming: Aiming, integral: Integral, contour: Contour) -> Pass:
    """Too few terms would steer any points to a smoothed tail, far from this one. So the terms
    are settled first."""
    task = aiming.task
    basis = aiming.basis(contour)
    current = charged_pass(task, basis, integral)
    if integral.points:
        on_few_points = replace(task, effort=replace(task.effort, replications=integral.points))
        current = replace(refinement, task=on_few_points).settled(current)
        weights = current.basis.tail_weights(refinement.targets.losses)
        integral = _steered(aiming, current.integral, current.basis.s, weights)
        current = charged_pass(task, current.basis, integral)
    return refinement.settled(current)


def _read(settled: Pass, targets: Targets) -> Reading:
    (loss,) = targets.losses
    return settled.law.tail(loss) if targets.tails else settled.law.excess(loss)


def _about_zero(bound: float, like: Reading) -> Reading:
    errors = np.zeros(len(Source))
    errors[Source.ROUNDING] = bound
    return Reading(0.0, errors, like.deviations.less(like.deviations, 1.0))
