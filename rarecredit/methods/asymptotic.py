"""The large-portfolio limit (Vasicek, 2002), in which the loss is its mean m(Y) given the factor.

With the standard normal Y counted toward its bad side, m rises. So VaR at the level a is m(y) for
y = Phi^-1(a), ES is E[m(Y); Y > y] / (1 - a), and P(L >= m(y)) = Phi(-y).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Estimator, Plan, Task, UnfitError
from rarecredit.integration.quadrature import expectation_beyond
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions, with_factors
from rarecredit.measures.payoffs import tail_payoff
from rarecredit.measures.records import Estimate, Measure, Outcome, Request
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import FARTHEST

_APPROXIMATION = Caveat("approximation")


class Asymptotic(Estimator):
    name = "asymptotic"
    summary = "The large-portfolio limit of a one-factor model, as in Basel. An approximation"
    takes_pools = True
    needs = (Trait.ONE_STRESS,)

    @property
    def joint(self) -> bool:
        return True

    def check(self, model: Model, request: Request) -> None:
        if model.stressed_means() is None:
            raise UnfitError("it needs one factor, with which the mean loss only rises or falls")

    def prepare(self, task: Task) -> Plan:
        book = task.model.book
        request = task.request
        outcome = Outcome([])
        means = task.model.stressed_means()
        assert means is not None

        def loss(stress: float) -> float:
            return float(means(stress).sum())

        def add(measure: Measure, at: float, value: float, detach: float | None = None) -> None:
            row = Estimate(
                measure,
                at,
                value,
                *(math.nan,) * 3,
                (_APPROXIMATION,),
                approximate=True,
                detach=detach,
            )
            outcome.estimates.append(row)

        for question in task.questions:
            # The limit is smooth, so a threshold is not rounded to the lattice of the loans.
            payoff = question.payoff
            if payoff.is_step:
                payoff = tail_payoff(book.in_units(question.at))
            value = payoff.mean(partial(_tail, loss), partial(_excess, loss))
            add(question.measure, question.at, value, question.detach)
        for level in request.levels:
            stress = float(special.ndtri(level))
            parts = expectation_beyond(means, stress) / (1 - level)
            add("var", level, book.money(loss(stress)))
            add("es", level, book.money(parts.sum()))
            add("tail_mean", level, book.money(parts.sum()))
            if request.contributions:
                shares = _without_error(parts), _without_error(means(stress))
                records = computed_contributions(task.model, request, level, *shares)
                if task.model.factors.names:
                    factors = task.model.stressed_factors
                    in_tail = expectation_beyond(factors, stress) / (1 - level)
                    at_var = factors(stress)
                    records = with_factors(records, _without_error(in_tail), _without_error(at_var))
                outcome.contributions.extend(records)
        return Plan(request, outcome, self.name)


def _without_error(values: Floats) -> tuple[Floats, Floats]:
    """The limit's distance from the truth is unknown."""
    return values, np.full_like(values, math.nan)


def _stress_at(loss: Callable[[float], float], target: float) -> float:
    """The y at which the loss is the target: infinite if it always is more, or always less."""
    if loss(-FARTHEST) >= target or loss(FARTHEST) < target:
        return -math.inf if loss(0.0) >= target else math.inf
    return float(optimize.brentq(lambda y: loss(y) - target, -FARTHEST, FARTHEST))


def _tail(loss: Callable[[float], float], target: float) -> float:
    return float(special.ndtr(-_stress_at(loss, target)))


def _excess(loss: Callable[[float], float], target: float) -> float:
    """E[(L - target)+]."""
    start = _stress_at(loss, target)
    if start == math.inf:
        return 0.0
    return float(expectation_beyond(lambda y: np.array([loss(y) - target]), start)[0])
