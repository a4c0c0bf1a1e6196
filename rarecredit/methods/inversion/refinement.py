"""The loop of passes: measure the errors, ask the controller, and take the step that it names."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Task
from rarecredit.engine.progress import report_progress
from rarecredit.methods.inversion.budget import Budget, charged_pass
from rarecredit.methods.inversion.control import Goal, Settings, next_settings
from rarecredit.methods.inversion.errors import QUADRATURES, RELATIVE_FLOOR, Source
from rarecredit.methods.inversion.laws.law import Law
from rarecredit.methods.inversion.passes import Pass
from rarecredit.methods.inversion.targets import Targets, errors_by_figure

# Digits that nobody asked for are taken where they are cheap: four of them, to three errors, within
# the spare budget, and all that there are within a share of it.
_FOUR_DIGITS = 1e-4 / 3
_LAST_DIGITS_SHARE = 1 / 4
_SPARE_TOLERANCE = RELATIVE_FLOOR / 5  # beside the floor, it adds 2% to an error bar
# Of the density at VaR, on which its contributions rest: the default precision.
_ATOM_TOLERANCE = 0.005
# The pass by loan is made once, and the others about three times over.
_BY_LOAN_WEIGHT = 1 / 3
_MOST_PASSES = 24  # a safeguard: the budgets end a refinement long before


class Goals(NamedTuple):
    """The precision that was asked for; the atom at VaR; and digits that cost little more.

    The precision is also a goal `by_figure`, lest a hopeless one hide what the others can gain.
    """

    precision: Goal
    by_figure: list[Goal]
    atom: Goal
    four_digits: Goal
    last_digits: Goal

    @property
    def in_order(self) -> list[Goal]:
        return [self.precision, *self.by_figure, self.atom, self.four_digits, self.last_digits]

    @property
    def shortfalls(self) -> list[float]:
        """The least list is the best."""
        of_figures = sum(math.log(goal.shortfall) for goal in self.by_figure)
        others = self.atom, self.four_digits, self.last_digits
        return [of_figures, *(goal.shortfall for goal in others)]


@dataclass(frozen=True)
class Refinement:
    task: Task
    targets: Targets
    tolerance: float
    budget: Budget

    def settled(self, current: Pass) -> Pass:
        """Refine until the controller stops.

        More terms can show steps that the nodes are then too dear to smooth, so the last pass need
        not be the best. But lumps that they show are real, and an earlier pass was only blind to
        them. Nor are passes on other points compared, which would favour a lucky one.
        """
        goals = self.goals(current)
        best, least = current, goals.shortfalls
        for _ in range(_MOST_PASSES):
            report_progress("inverting", float(np.linalg.norm(goals.precision.errors)))
            if not (finer := self.step(current, goals.in_order)):
                break
            current, goals = finer, self.goals(finer)
            errors = goals.last_digits.errors
            shows_lumps = errors[Source.TRUNCATION] > errors[QUADRATURES].max()
            is_resampled = current.integral.points != best.integral.points
            if shows_lumps or is_resampled or goals.shortfalls <= least:
                best, least = current, goals.shortfalls
        return best

    def step(self, current: Pass, goals: list[Goal]) -> Pass | None:
        effort = self.task.effort
        limits = current.basis.limits
        if current.integral.points:
            most = effort.max_replications or limits.most_points
            limits = replace(limits, most_points=most, points=effort.replications)
        cost = cache(partial(self._cost, current))
        settings = next_settings(current.settings, goals, limits, cost)
        if settings is None:
            return None
        basis, integral = current.at(settings)
        self.budget.spend(basis.work(integral).seconds)
        return charged_pass(self.task, basis, integral)

    def goals(self, current: Pass) -> Goals:
        budget = self.budget
        governed, others = errors_by_figure(self.task.model, current.law, self.targets)
        reported = np.vstack([governed, others]).max(axis=0)
        at_var = np.zeros(len(Source))
        for level in self.targets.levels if self._splits else ():
            at_var = np.maximum(at_var, _errors_at_var(current.law, 1 - level))
        for_four = reported.copy()
        if current.law.has_ripples:
            # More terms resolve a ripple that fades, and show those that were not suspected.
            for_four[Source.TRUNCATION] = np.maximum(reported, at_var)[Source.TRUNCATION]
        for_density = max(budget.for_atom, budget.left / 2)
        for_last_digits = _LAST_DIGITS_SHARE * budget.for_spare_digits
        return Goals(
            precision=Goal(governed.max(axis=0), self.tolerance, budget.left),
            by_figure=[Goal(errors, self.tolerance, budget.left) for errors in governed],
            atom=Goal(self._mendable(at_var, current), _ATOM_TOLERANCE, for_density),
            four_digits=Goal(for_four, _FOUR_DIGITS, budget.for_spare_digits),
            last_digits=Goal(reported, _SPARE_TOLERANCE, for_last_digits),
        )

    def _mendable(self, at_var: Floats, current: Pass) -> Floats:
        """The errors of the density at VaR, as far as refinement can mend them.

        Nothing short of the exact terms resolves lumps, so they count only if those are affordable.
        Where they are cheap they are taken in any case, since a ripple may go unsuspected.
        """
        errors = at_var.copy()
        exact_seconds = self._exact_seconds(current) if self._splits else math.inf
        if exact_seconds > self.budget.for_atom:
            errors[Source.TRUNCATION] = 0
        elif exact_seconds <= self.budget.for_spare_digits and not current.integral.points:
            errors[Source.TRUNCATION] = 1
        return errors

    def _exact_seconds(self, current: Pass) -> float:
        """The cost of a whole period of terms. Infinite if there is none, or it has been taken."""
        limits = current.basis.limits
        if current.law.is_atomic or not limits.can_be_exact:
            return math.inf
        return self._cost(current, replace(current.settings, terms=int(limits.exact_terms)))

    @property
    def _splits(self) -> bool:
        return bool(self.task.request.contributions and self.targets.levels)

    def _cost(self, current: Pass, settings: Settings) -> float:
        """Infinite if the cell's allowance does not pay for the pass and for its split."""
        basis, integral = current.at(settings)
        of_pass = basis.work(integral).seconds
        by_loan = integral.by_loan_work(basis.s).seconds if self._splits else 0.0
        reserve = self.budget.reserve if settings.terms > current.settings.terms else 0.0
        if of_pass + by_loan > self.task.allowance.left - self.budget.for_later - reserve:
            return math.inf
        return of_pass + _BY_LOAN_WEIGHT * by_loan


def _errors_at_var(law: Law, rarity: float) -> Floats:
    """Relative to the density there: those from hidden structure, and from the nodes."""
    quantile = law.quantile(rarity)
    density = law.density(quantile.var)
    # If it is in doubt which atom VaR is, then the tail must be known to a part of an atom.
    reading = quantile.tail if law.is_atomic and quantile.error else density
    # On sampled points, the difference of two rules is itself as noisy as the figure is.
    noise = np.nan_to_num(reading.errors[Source.SAMPLING])
    errors = np.zeros(len(Source))
    errors[QUADRATURES] = np.maximum(reading.errors[QUADRATURES] - noise, 0)
    errors[Source.TRUNCATION] = density.hidden
    return np.minimum(errors, abs(density.value)) / max(abs(density.value), 1e-300)
