"""The large-portfolio limit, in which the loss is its mean given the factor."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Estimator, Plan, Task, UnfitError
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions, with_factors
from rarecredit.measures.payoffs import tail_payoff
from rarecredit.measures.records import Estimate, Measure, Outcome, Request
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import FARTHEST

_APPROXIMATION = Caveat("approximation")
_REACH = 12  # standard deviations, beyond which the factor adds nothing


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
        book, request, outcome = task.model.book, task.request, Outcome([])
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
            parts = _beyond(means, stress) / (1 - level)
            add("var", level, book.money(loss(stress)))
            add("es", level, book.money(parts.sum()))
            add("tail_mean", level, book.money(parts.sum()))
            if request.contributions:
                es, var = parts, means(stress)
                shares = (es, es * math.nan), (var, var * math.nan)
                records = computed_contributions(task.model, request, level, *shares)
                if task.model.factors.names:
                    factors = task.model.stressed_factors
                    in_tail = _beyond(factors, stress) / (1 - level)
                    unknown = in_tail * math.nan
                    records = with_factors(records, (in_tail, unknown), (factors(stress), unknown))
                outcome.contributions.extend(records)
        return Plan(request, outcome, self.name)


def _stress_at(loss: Callable[[float], float], target: float) -> float:
    if loss(-FARTHEST) >= target or loss(FARTHEST) < target:
        return -math.inf if loss(0.0) >= target else math.inf
    return float(optimize.brentq(lambda y: loss(y) - target, -FARTHEST, FARTHEST))


def _tail(loss: Callable[[float], float], target: float) -> float:
    return float(special.ndtr(-_stress_at(loss, target)))


def _excess(loss: Callable[[float], float], target: float) -> float:
    start = float(np.clip(_stress_at(loss, target), -_REACH, FARTHEST))
    return float(_beyond(lambda y: max(loss(y) - target, 0), start))


def _beyond(function: Callable[[float], Any], start: float) -> Floats:
    """E[function(Y); Y > start] for a standard normal Y."""
    from scipy import integrate  # a slow import, which most runs never need

    found, _ = integrate.quad_vec(
        lambda y: function(y) * math.exp(-y * y / 2), start, max(start, 0) + _REACH, epsrel=1e-10
    )
    return np.asarray(found / math.sqrt(2 * math.pi))
