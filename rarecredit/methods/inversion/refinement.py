"""Finding a contour for some targets, and refining whatever is the largest source of error."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.engine.contract import POOLS, Task
from rarecredit.measures.precision import JUMP_RATIO
from rarecredit.measures.sampled import TIE
from rarecredit.methods.inversion.contour import Contour
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.inverse import (
    QUADRATURE,
    ROUNDING,
    SAMPLING,
    TERMS,
    Inverse,
    inverse_work,
)
from rarecredit.methods.inversion.spacing import Spacing
from rarecredit.models.base import Model

_PERIOD = 2.2  # times the largest loss that is asked about
LOWEST = 0.13  # the share of the period below which a target gets a contour of its own
_FIRST_TERMS, _MOST_TERMS, _WHOLE_UP_TO = 64, 2**16, 256
_LUMPY_FROM = 256  # terms; with fewer, the error may be mere leakage, which falls much faster
_HEAVIER = 1.15  # a factor model's tail, beside a gamma's
_FINE = 1e-7  # the relative error at which more digits serve nobody
_MOST_AIMS, _MOST_PASSES = 40, 24


@dataclass(frozen=True)
class Budget:
    """Nanoseconds of counted work for one pass: to gain digits that are cheap, and at the most."""

    polish: float
    most: float
    has_fallback: bool


@dataclass(frozen=True)
class Targets:
    """What one contour serves. `excesses` map a loss to the size below which its value is moot."""

    tails: tuple[float, ...] = ()
    excesses: tuple[tuple[float, float], ...] = ()
    levels: tuple[float, ...] = ()

    @property
    def losses(self) -> list[float]:
        return [*self.tails, *(loss for loss, _ in self.excesses)]


def guess_var(model: Model, level: float) -> float:
    """From a gamma law with the loss's two moments, but for loans too safe to move VaR."""
    book = model.book
    too_safe = (book.pd * book.size < (1 - level) / 4) & (book.loss > model.sd)
    mean = model.mean - (book.pd * book.size * book.loss) @ too_safe
    variance = model.sd**2 - (book.pd * book.size * book.loss**2) @ too_safe
    if mean <= 1e-9 * model.mean or variance <= 1e-9 * model.sd**2:
        return float(book.loss.min())
    guess = variance / mean * special.gammaincinv(mean**2 / variance, level)
    return float(np.clip(_HEAVIER * guess, mean / 4, model.largest))


def contour_for(model: Model, loss: float, rarity: float, terms: int = _FIRST_TERMS) -> Contour:
    # More damping folds less back, but magnifies rounding, which a rare event can afford less.
    damping = float(np.clip(math.log(rarity / 1e-15) / 1.5, 9, 14))
    period = _PERIOD * loss
    if not model.book.on_lattice:
        return Contour(period, damping, terms, False)
    period = 2 * max(math.ceil(period / 2), 4)
    return with_terms(Contour(period, damping, terms, True), terms)


def with_terms(contour: Contour, terms: int) -> Contour:
    whole = int(contour.period / 2) + 1
    is_near = contour.on_lattice and whole <= max(2 * terms, _WHOLE_UP_TO)
    return replace(contour, terms=whole if is_near else terms)


class Refinement:
    """The state of one contour's search. `inverse` is always that of `integral`."""

    inverse: Inverse

    def __init__(self, task: Task, integral: Integral, budget: Budget, rarity: float) -> None:
        self.task, self.integral, self.budget, self.rarity = task, integral, budget, rarity
        self._spacing: tuple[float, Spacing] | None = None

    def aim(self, loss: float, level: float | None) -> float:
        """Fit the contour to a loss, or from that guess to VaR. Returns 0 if VaR is 0."""
        model, low, high = self.task.model, 0.0, math.inf
        for _ in range(_MOST_AIMS):
            contour = contour_for(model, loss, self.rarity)
            self._steer(contour, [loss])
            if level is None:
                break
            any_loss = self.inverse.any_loss
            if any_loss.value + 2 * any_loss.error <= (1 - level) * TIE:
                return 0.0
            found = self.inverse.rough_quantile(1 - level)
            is_smallest = contour.on_lattice and contour.period <= 2 * _WHOLE_UP_TO
            if found <= 0.55 * contour.period and (found >= 0.3 * contour.period or is_smallest):
                return max(found, float(contour.on_lattice))
            low, high = (loss, high) if found > loss else (low, loss)
            floor = 5 * contour.resolution
            loss = found if floor < found < math.inf else 3 * loss if found > loss else loss / 8
            if not low < loss < high:
                loss = math.sqrt(low * high)
        return loss

    def settle(self, targets: Targets, tolerance: float) -> None:
        """Refine until the errors are within the tolerance, and then for as long as it is cheap."""
        effort, steered = self.task.effort, self.integral.replications is None
        for _ in range(_MOST_PASSES):
            contour, integral = self.inverse.contour, self.integral
            needed, polished = np.nan_to_num(self.errors(targets))
            # Sampling comes last, and the other errors should be small beside what it will leave.
            sampled = integral.replications is not None
            is_within = np.linalg.norm(
                np.delete(needed, SAMPLING) if sampled else needed
            ) <= tolerance / (1 + sampled)
            errors = (polished if is_within else needed).copy()
            enough = (
                max(_FINE, errors[ROUNDING] / 10, errors[SAMPLING] / (3 if steered else 60))
                if is_within
                else tolerance / 4
            )
            errors[[SAMPLING, ROUNDING]] = 0
            if 3 * errors[QUADRATURE:].max(initial=0) > errors[TERMS] > enough:
                errors[TERMS] = 0  # too few nodes make steps in the tail, which look like lumps
            for source in np.flatnonzero(errors > max(enough, errors.max() / 10)):
                if source == TERMS:
                    growth = (
                        4 if errors[TERMS] > max(30 * tolerance, 1e-4) or contour.terms > 200 else 2
                    )
                    contour = with_terms(contour, min(growth * contour.terms, _MOST_TERMS))
                else:
                    integral = integral.refined(int(source) - QUADRATURE)
            allowed = self.budget.polish if is_within else self.budget.most
            if (
                self._work(integral, contour) > allowed
                and contour.terms > 2 * self.inverse.contour.terms
            ):
                contour = with_terms(contour, 2 * self.inverse.contour.terms)
            if not is_within and self._is_hopeless(errors[TERMS] / tolerance):
                return
            has_changed = contour != self.inverse.contour or integral is not self.integral
            if has_changed and self._work(integral, contour) <= allowed:
                self.evaluate(contour, integral)
                continue
            is_lost = not steered and np.linalg.norm(errors) > 1.7 * tolerance
            if not sampled or (self.budget.has_fallback and is_lost):
                return
            contour, integral = self.inverse.contour, self.integral
            count = self._replications(needed[SAMPLING] / tolerance, steered)
            if steered and count <= (integral.replications or 0):
                return
            if not steered:
                losses = targets.losses + [self.inverse.root(1 - level) for level in targets.levels]
                integral = integral.steered(contour, losses, self.task.rng, self.task.executor)
            steered = True
            self.evaluate(contour, integral.with_replications(effort.replications or count))

    def sharpen(self) -> bool:
        """Halve every step and the resolution, on the same sampled points, if that is affordable.

        A small loan's share can need that when the portfolio's figures show no sign of it.
        """
        contour, integral = self.inverse.contour, self.integral
        contour = with_terms(contour, min(2 * contour.terms, _MOST_TERMS))
        for quadrature in range(integral.variants.quadratures):
            integral = integral.refined(quadrature)
        if is_affordable := self._work(integral, contour) <= self.budget.most:
            self.evaluate(contour, integral)
        return is_affordable

    def errors(self, targets: Targets) -> tuple[Floats, Floats]:
        """The worst relative errors by source: those that count, and those that could be polished.

        Where the quantile jumps, no refinement tells VaR, so only the tail there counts.
        """
        inverse, needed, found = self.inverse, [], []
        for x in targets.tails:
            tail = inverse.tail(x)
            needed.append(tail.errors / max(abs(tail.value), 1e-300))
        for x, moot in targets.excesses:
            excess = inverse.excess(x)
            needed.append(excess.errors / max(abs(excess.value), moot))
        for level in targets.levels:
            quantile = inverse.quantile(1 - level)
            var, excess = quantile.var, inverse.excess(quantile.var.value)
            es = self._size(var.value + abs(excess.value) / (1 - level))
            needed.append(excess.errors / ((1 - level) * es))
            at_var = quantile.tail.errors / (1 - level)
            found += [var.errors / max(self._size(var.value), 1e-300), at_var / 30]
            needed.append(np.minimum(found[-2], JUMP_RATIO * at_var))
        return np.max(needed, axis=0), np.max(needed + found, axis=0)

    def error(self, targets: Targets) -> float:
        return float(np.linalg.norm(np.nan_to_num(self.errors(targets)[0])))

    def _size(self, loss: float) -> float:
        """Where loans can gain, L is shifted above the loss in money, which precision is about."""
        model = self.task.model
        return min(loss, max(abs(loss - model.book.in_units(0.0)), model.sd))

    def _replications(self, shortfall: float, steered: bool) -> int:
        """As many points as are cheap, or as the tolerance seems to need."""
        integral, contour, effort = self.integral, self.inverse.contour, self.task.effort
        count = present = integral.replications or 0
        if effort.replications:
            return present
        most = effort.max_replications or math.inf

        def fits(count: int, allowed: float) -> bool:
            extra = integral.with_replications(count).work(contour) - integral.with_replications(
                POOLS
            ).work(contour)
            return count <= most and extra <= allowed

        wanted = present * min(shortfall**1.5, 16) if steered and shortfall > 1 else 0
        while fits(
            2 * count, self.budget.most if count < wanted else 0 if steered else self.budget.polish
        ):
            count *= 2
        return int(min(count, most))

    def _is_hopeless(self, shortfall: float) -> bool:
        """Whether a lumpy loss, whose error falls as the resolution, is left to a sampler."""
        contour = self.inverse.contour
        if not self.budget.has_fallback or contour.terms < _LUMPY_FROM or not 1 < shortfall < 100:
            return False
        needed = with_terms(contour, int(contour.terms * shortfall / 2) + 1)
        return self._work(self.integral, needed) > self.budget.most

    def _work(self, integral: Integral, contour: Contour) -> float:
        """Contributions are computed only once, so they weigh less than a pass does."""
        if integral.replications and self.task.effort.replications:
            # The terms that a pilot can afford may be far too many for the points that must follow.
            integral = integral.with_replications(self.task.effort.replications)
        splits = self.task.request.contributions and self.task.request.levels
        later = integral.attribution_work(contour) / 3 if splits else 0.0
        return integral.work(contour) + inverse_work(contour, integral.variants) + later

    def _steer(self, contour: Contour, losses: list[float]) -> None:
        self.evaluate(
            contour, self.integral.steered(contour, losses, self.task.rng, self.task.executor)
        )

    def evaluate(self, contour: Contour, integral: Integral) -> None:
        model = self.task.model
        if not self._spacing or self._spacing[0] != contour.period:
            self._spacing = contour.period, Spacing(model, contour.period, contour.period / _PERIOD)
        transforms, missed = (
            integral.transform(contour, self.task.executor),
            self._spacing[1].missed(contour),
        )
        self.integral = integral
        self.inverse = Inverse(
            contour, transforms, integral.variants, integral.shares.shape[1], *missed
        )
