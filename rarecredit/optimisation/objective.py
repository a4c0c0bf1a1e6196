"""What is minimised: the ES of the loss plus a little normal noise, on fixed nodes and points.

With X = L + sigma N, r for 1 less the level, and v for the VaR of X, ES is v + E[(X - v)+] / r.
That is convex and smooth in the exposures, however lumpy the book is, and its series ends, since
the transform of X is that of L times exp((sigma s)^2 / 2). Its gradient in loan k's multiple x_k is

    g_k = E[L_k; X > v] / (r x_k)

which is inversion's pass by loan. These are mean losses over an event of chance r, and ES is the
most that such a mean can be (Acerbi and Tasche, 2002). So g.y is at most the true ES of every book
y, whatever sigma is. A smaller sigma only makes that bound tighter.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import optimize

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.contract import Task
from rarecredit.methods.inversion.aiming import FIRST_TERMS, Aiming, guess_var
from rarecredit.methods.inversion.control import Goal, Limits, Settings, next_settings
from rarecredit.methods.inversion.errors import Deviations, Source, errors_by_source
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.integrals.sampled_loans import SampledLoans
from rarecredit.methods.inversion.laws.series import Series, tail_weights
from rarecredit.methods.inversion.passes import MOST_TERMS
from rarecredit.models.base import Model
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.numerics.laplace import Contour, shortest_period
from rarecredit.optimisation.scaling import scaled_model

# A loan that is sold keeps this multiple, so that the pass by loan still gives its gradient.
_LEAST_MULTIPLE = 1e-9
_DAMPING = 12.0
_ALIASING = 2 * math.exp(-_DAMPING)  # of ES: more than folds back, and than rounding leaves
_LAST_WEIGHT = 1e-7  # of the rarity: what the noise leaves of the series' last term
# Shares of the period. The noise reaches this far below the least loss, at the fewest terms.
_BELOW_LOSSES = 0.1
_ES_AT = 0.5  # from the least loss, which leaves VaR room to grow by half
_WELL_AIMED = 1.3  # the ratio within which a period is kept
_MOST_AIMS = 40  # a safeguard, which leaves room for losses that are twenty orders apart
_ROOM_TO_GROW = 2.5  # the ratio by which the mean loss may rise under one period
_EXPONENT_OF_OBLIGOR = 4.0  # the most for s times a hedged obligor's loss, which costs two digits
_STRIDE = 4  # the factor by which the period grows while VaR is beyond it


@dataclass(frozen=True, eq=False)
class Objective:
    """The `task` has today's model and one level. `period` and `depth` are in money.

    `integral` lends its nodes and points, and is that of a book with this `unit`. No likely loss is
    more than `depth` below the mean. ES is not resolved below a `least_period`, which matters if a
    book can shed all of its risk.
    """

    task: Task
    integral: Integral
    unit: float
    period: float
    least_period: float
    depth: float
    terms: int = FIRST_TERMS

    @property
    def rarity(self) -> float:
        return 1 - self.task.request.levels[0]

    @classmethod
    def first(cls, task: Task, multiples: Floats, least_es: float) -> "Evaluation":
        """A rough one, at these multiples."""
        model = _floored(task.model, multiples)
        (level,) = task.request.levels
        aiming = Aiming(replace(task, model=model), 1 - level)
        unit = model.book.unit
        span = 0.0
        depth = math.inf
        if model.smallest < model.largest:  # else each loan is hedged in full
            span = unit * max(guess_var(model, level) - aiming.origin, model.sd)
            if aiming.origin > model.smallest:
                depth = unit * (model.mean - aiming.origin)
        least = max(least_es / _ES_AT, _shortest_period(model))
        guess = cls(task, _plain(aiming.integral), unit, max(span / _ES_AT, least), least, depth)
        return guess.at(multiples).aimed().steered()

    def at(self, multiples: Floats) -> "Evaluation":
        model = _floored(self.task.model, multiples)
        own = _plain(choose_integral(model, self.rarity))
        if integral := own.following(self.integral):
            return Evaluation(self, multiples, model, integral)
        # Equal loans have come apart, and another kind of integral now suits them.
        return replace(self, integral=own, unit=model.book.unit).at(multiples).steered()

    @cached_property
    def seconds(self) -> float:
        """About the counted work of a value and its gradient."""
        s = Contour(self.period / self.unit, _DAMPING, self.terms).s
        return (self.integral.work(s) + self.integral.by_loan_work(s)).seconds


def _shortest_period(model: Model) -> float:
    """In money. Where loans can gain, L counts from their best, and its transform may be tiny.

    That of an obligor whose loans hedge each other is held as its difference from 1.
    """
    hedged = float(model.book.upside.max()) if model.smallest > 0 else 0.0
    of_book = shortest_period(_DAMPING, _ROOM_TO_GROW * model.mean)
    return model.book.unit * max(of_book, _DAMPING * hedged / _EXPONENT_OF_OBLIGOR)


def _plain(integral: Integral) -> Integral:
    """Without a control variate, under which the gradient would not be that of the objective."""
    return replace(integral, means=None) if isinstance(integral, SampledLoans) else integral


def _floored(model: Model, multiples: Floats) -> Model:
    return scaled_model(model, np.maximum(multiples, _LEAST_MULTIPLE))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The objective at some multiples, whose book is that of `model`. Figures are in money."""

    objective: Objective
    multiples: Floats
    model: Model
    integral: Integral

    # The series, in the book's units.

    @cached_property
    def _least_loss(self) -> float:
        model = self.model
        return max(model.smallest, model.mean - self.objective.depth / model.book.unit)

    @cached_property
    def _contour(self) -> Contour:
        period = self.objective.period / self.model.book.unit
        origin = self._least_loss - _BELOW_LOSSES * period
        return Contour(period, _DAMPING, self.objective.terms, False, origin)

    @cached_property
    def _sigma(self) -> float:
        decay = -math.log(_LAST_WEIGHT * self.objective.rarity)
        return math.sqrt(decay / 2) / math.pi * self._contour.resolution

    @cached_property
    def _weights(self) -> Complexes:
        """The trapezoid rule's, times the transform of the noise."""
        contour = self._contour
        weights = 2 / contour.period * np.exp((self._sigma * contour.s) ** 2 / 2)
        weights[0] /= 2
        return np.asarray(weights)

    @cached_property
    def _series(self) -> Series:
        transforms = self.integral.transform(self._contour.s, self.objective.task.executor)
        return Series(self._contour, transforms, self.integral.shares.shape[1])

    def _read(self, series: Complexes, loss: float) -> Floats:
        return self._contour.invert(series, loss, self._weights)

    @cached_property
    def _var(self) -> float:
        """Infinity if it lies beyond the useful part of the period."""
        contour = self._contour
        rarity = self.objective.rarity
        tail = self._series.tail[0]
        above = np.flatnonzero(contour.on_grid(tail, self._weights).real > rarity)
        if not above.size or above[-1] == len(contour.grid) - 1:
            return math.inf

        def surplus(loss: float) -> float:
            return float(self._read(tail, loss)) - rarity

        low, high = contour.grid[above[-1] : above[-1] + 2]
        if surplus(low) * surplus(high) >= 0:
            return float(high)
        return float(optimize.brentq(surplus, low, high, xtol=1e-10 * (high - low)))

    @cached_property
    def _excess(self) -> Floats:
        """ES less VaR, in each variant."""
        return self._read(self._series.excess, self._var) / self.objective.rarity

    def _tail_weights(self) -> Complexes:
        return tail_weights(self._contour, self._var, self._weights)[None]

    # What the search reads.

    @property
    def is_in_reach(self) -> bool:
        return self._var < math.inf

    @cached_property
    def es(self) -> float:
        book = self.model.book
        return book.certain + book.unit * (self._var + float(self._excess[0]))

    @cached_property
    def gradient(self) -> Floats:
        """In the multiple of each of the portfolio's loans."""
        book = self.model.book
        shares = self.integral.shares
        weights = self._tail_weights() / self.objective.rarity
        # As a check, a functional is spared the variants, whose errors are not wanted here.
        functionals = Functionals(weights[:0], weights)
        executor = self.objective.task.executor
        by_row, _ = self.integral.by_loan(self._contour.s, functionals, executor)
        in_tail = book.in_portfolio(shares @ by_row[: shares.shape[1], 0]) + book.certain_by_loan
        return np.asarray(in_tail / np.maximum(self.multiples, _LEAST_MULTIPLE))

    @property
    def noise(self) -> float:
        """Its sd."""
        return self._sigma * self.model.book.unit

    @cached_property
    def steepness(self) -> float:
        """The density at VaR over the rarity."""
        density = max(float(self._read(self._series.density[0], self._var)), 0.0)
        return density / self.objective.rarity / self.model.book.unit

    @cached_property
    def errors(self) -> Floats:
        """Of ES on these nodes and points, by source. The noise adds none to the lower bound."""
        excess = self._excess
        deviations = Deviations(np.zeros((), complex), excess - excess[0])
        errors = errors_by_source(excess[0], deviations, self.integral.variants)
        errors[Source.ROUNDING] = _ALIASING * (self._var - self._contour.origin + abs(excess[0]))
        return np.asarray(errors * self.model.book.unit)

    @property
    def looseness(self) -> float:
        """About how far the gradient's plane lies below the true ES, because of the noise.

        It lies sigma^2 times the steepness below the objective, and the true ES is half way.
        """
        return self.noise**2 * self.steepness / 2

    # Better objectives, at the same multiples.

    @property
    def best_period(self) -> float:
        if not self.is_in_reach:
            return _STRIDE * self.objective.period
        span = self.model.book.unit * (self._var + float(self._excess[0]) - self._least_loss)
        return max(span / _ES_AT, self.objective.least_period)

    @property
    def is_well_aimed(self) -> bool:
        return 1 / _WELL_AIMED < self.best_period / self.objective.period < _WELL_AIMED

    def aimed(self) -> "Evaluation":
        """With a period that suits this ES."""
        found = self
        for _ in range(_MOST_AIMS):
            if found.is_well_aimed:
                break
            found = found._with(period=found.best_period)
        return found

    def reaching(self, es: float) -> "Evaluation":
        """With a longer period and the same noise, if ES may be out of reach and yet below `es`.

        That happens where sure losses are traded for doubtful ones.
        """
        found = self
        book = self.model.book
        while not found.is_in_reach and found.objective.terms < MOST_TERMS:
            if book.certain + book.unit * found._contour.grid[-1] >= es:
                break
            found = found._with(period=2 * found.objective.period, terms=2 * found.objective.terms)
        return found

    def steered(self) -> "Evaluation":
        """With any sampled points moved toward the factors that cause this book's tail."""
        if not (self.integral.points and self.is_in_reach):
            return self
        task = self.objective.task
        steered = self.integral.steered(
            self._contour.s, self._tail_weights(), task.rng, task.executor
        )
        # Points that are borrowed are split into fewer sets in the pass by loan.
        return self._with(integral=steered.following(steered) or steered)

    def refined(self, goal: Goal, most_terms: int) -> "Evaluation | None":
        """One step of inversion's controller, if it needs one and can afford it."""

        @cache
        def at(settings: Settings) -> Evaluation:
            return self._with(integral=self.integral.at(settings), terms=settings.terms)

        def cost(settings: Settings) -> float:
            return at(settings).objective.seconds

        now = self.integral.settings(self.objective.terms)
        finer = next_settings(now, [goal], Limits(min(most_terms, MOST_TERMS)), cost)
        return at(finer) if finer else None

    def _with(self, integral: Integral | None = None, **changes: Any) -> "Evaluation":
        integral = integral or self.integral
        objective = replace(self.objective, integral=integral, unit=self.model.book.unit, **changes)
        return replace(self, objective=objective, integral=integral)
