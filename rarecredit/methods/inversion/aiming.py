"""Choosing a contour's period, damping and origin for the loss in question."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rarecredit.engine.contract import Task
from rarecredit.measures.sampled import TIE
from rarecredit.methods.inversion.budget import charged_pass, steered
from rarecredit.methods.inversion.control import terms_within
from rarecredit.methods.inversion.enumeration import enumerated
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.laws.ripples import Spacings
from rarecredit.methods.inversion.passes import Basis, Fourier, Pass
from rarecredit.models.base import Model
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.numerics.laplace import LARGEST_EXPONENT, Contour, shortest_period

FIRST_TERMS = 64  # Half as many cost 13% more work in the end, and twice as many save nothing.
# Shares of the period. Lower down a loss needs more terms, and higher up rounding is magnified.
# Aiming a quarter lower costs 10% more work, and a quarter higher 29%.
_AIMED_AT = 1 / 2.2
_WELL_AIMED = 0.3, 0.55
SERVED = 0.13, 0.6
# Aliasing leaves exp(-A) of a tail, and rounding 1e-15 exp(A / 2) over the tail. They meet at
# A = log(tail / 1e-15) / 1.5. More than 14 would gain nothing beside the relative floor of 1e-6.
_ROUNDING = 1e-15
_DAMPINGS = 9.0, 14.0
_BELOW_ORIGIN = 1e-12  # the chance that is left there
_MOST_AIMS = 40  # a safeguard, which leaves room for losses that are twenty orders apart
_STRIDE = 4  # the factor by which the period moves while VaR is out of its range


def guess_var(model: Model, level: float) -> float:
    """From a law with the loss's two moments, but for loans too safe to move VaR.

    That is a gamma law, or a normal one for a loss that can be a gain of many times its sd.
    """
    if model.smallest == -math.inf or model.book.gains > 10 * model.sd:
        return model.mean + model.sd * float(special.ndtri(level))
    book = model.book
    too_safe = (book.pd * book.size < (1 - level) / 4) & (book.loss > model.sd)
    mean = model.mean - model.smallest - (book.pd * book.size * book.loss) @ too_safe
    variance = model.sd**2 - (book.pd * book.size * book.loss**2) @ too_safe
    if mean <= 1e-9 * model.mean or variance <= 1e-9 * model.sd**2:
        return model.smallest + float(book.loss[book.loss > 0].min(initial=model.sd))
    guess = variance / mean * special.gammaincinv(mean**2 / variance, level)
    return min(model.smallest + float(max(guess, mean / 4)), model.largest)


def contour_for(model: Model, loss: float, rarity: float, origin: float = 0.0) -> Contour:
    """For a loss whose tail is about `rarity`."""
    damping = float(np.clip(math.log(rarity / _ROUNDING) / 1.5, *_DAMPINGS))
    # Beside large gains, a shorter period would damp every likely loss beyond a float's range.
    period = max(max(loss - origin, 1e-300) / _AIMED_AT, shortest_period(damping, origin))
    return _first_contour(model, period, damping, origin)


def contour_about(model: Model, loss: float, period: float, tilt: float) -> Contour:
    """One that weights each loss L by exp(tilt L). Its origin only places the grid."""
    contour = _first_contour(model, period, 0.0, 0.0)
    origin = float(model.book.rounded(loss - _AIMED_AT * contour.period))
    return replace(contour, damping=-tilt * contour.period, origin=origin)


def _first_contour(model: Model, period: float, damping: float, origin: float) -> Contour:
    if not model.book.on_lattice:
        return Contour(period, damping, FIRST_TERMS, False, origin)
    contour = Contour(2 * max(math.ceil(period / 2), 4), damping, FIRST_TERMS, True, origin)
    is_short = contour.whole_terms <= 2 * FIRST_TERMS
    return contour.with_terms(int(contour.whole_terms)) if is_short else contour


@dataclass(frozen=True)
class Aiming:
    """Gives the first pass of each contour. `rarest` is the least chance in question."""

    task: Task
    rarest: float

    @cached_property
    def integral(self) -> Integral:
        return choose_integral(self.task.model, self.rarest)

    @cached_property
    def spacings(self) -> Spacings:
        return Spacings(self.task.model.conditional)

    def basis(self, contour: Contour) -> Fourier:
        return Fourier(contour, self.spacings, self.task.model.conditional.usual_loss)

    @cached_property
    def origin(self) -> float:
        """The least loss. Where loans can gain, that is too far below any likely one, and the
        origin comes from Chernoff's bound, P(L <= x) <= E[exp(-s L)] exp(s x) for each s > 0.

        A hedged obligor keeps L above 0. The transform's rounding is still that of a mass at 0,
        which a short period would magnify, so only the bound may raise the origin from there.
        """
        model = self.task.model
        least = min(model.smallest, 0.0)
        if least > -math.inf and model.book.gains < model.sd:
            return least
        # For a normal loss, the best s is about 8 over its sd.
        steepest = min(8 / model.sd, LARGEST_EXPONENT / (abs(model.mean) + model.sd))
        s = np.geomspace(steepest / 64, steepest, 13)
        with np.errstate(all="ignore"):  # A heavy tail of gains overflows at the higher s.
            transform = self.integral.transform(s.astype(complex), self.task.executor)
            bounds = np.log(_BELOW_ORIGIN / transform[0, :-EXTRA].real) / s
        origin = bounds[np.isfinite(bounds)].max(initial=least)
        asked = [knot.loss for each in self.task.questions for knot in each.payoff.knots]
        # A loss just above the origin would get a period so short that it magnifies rounding.
        room = max(model.sd, (model.mean - origin) / 2) if origin > least else model.sd
        origin = min([origin, *(loss - room for loss in asked if loss > model.smallest)])
        origin = max(float(origin), least)
        return math.floor(origin) if model.book.on_lattice else origin

    @cached_property
    def _enumerated(self) -> tuple[Basis, Integral] | None:
        return enumerated(self.task.model, self.rarest)

    @property
    def is_enumerated(self) -> bool:
        return self._enumerated is not None

    def at_loss(self, loss: float, rarity: float, *, is_rough: bool = False) -> Pass:
        task = self.task
        basis, integral = self._enumerated or (
            self.basis(contour_for(task.model, loss, rarity, self.origin)),
            self.integral.roughly(is_rough),
        )
        least_terms = terms_within(basis.limits, integral.least_terms)
        basis = basis.with_terms(max(len(basis.s), least_terms))
        return charged_pass(task, basis, steered(task, basis, integral, [loss]))

    def at_threshold(self, loss: float) -> Pass:
        """Its tail is first taken to be the rarest. A likelier one can afford more damping."""
        first = self.at_loss(loss, self.rarest)
        if not isinstance(first.basis, Fourier):
            return first
        rarity = max(first.law.tail(loss).value, self.rarest)
        contour = contour_for(self.task.model, loss, rarity, self.origin)
        if contour.damping < first.basis.contour.damping + 1:
            return first
        return charged_pass(self.task, self.basis(contour), first.integral)

    def at_var(self, level: float) -> Pass:
        """Moves the period until VaR is well within it, or is seen to be the least loss."""
        rarity = 1 - level
        # All of these count from the origin. VaR lies between `low` and `high`.
        model = self.task.model
        aim = guess_var(model, level) - self.origin
        aim = aim if aim > 0 else model.sd
        low, high = 0.0, math.inf
        for _ in range(_MOST_AIMS):
            current = self.at_loss(self.origin + aim, rarity, is_rough=True)
            if current.integral.is_rough and has_least_var(current, level):
                current = self.at_loss(self.origin + aim, rarity)
            if self._enumerated:
                break
            found = current.law.rough_quantile(rarity) - self.origin
            share = found / aim * _AIMED_AT
            is_low = share < _WELL_AIMED[0] and not current.law.is_atomic
            if has_least_var(current, level) or not (is_low or share > _WELL_AIMED[1]):
                break
            low, high = (aim, high) if found > aim else (low, aim)
            if found == math.inf:
                aim *= _STRIDE
            else:
                aim = aim / _STRIDE if is_low and share < SERVED[0] * 2 / 3 else found
            if not low < aim < high:
                aim = math.sqrt(low * high)
        return current


def has_least_var(current: Pass, level: float) -> bool:
    """Whether any loss at all is surely rarer than 1 less the level."""
    chance, error = current.law.any_loss
    return chance + 2 * error <= (1 - level) * TIE
