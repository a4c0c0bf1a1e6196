"""The large-portfolio limit, in which the loss is its mean given the factor."""

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special

from rarecredit.arrays import Floats
from rarecredit.engine.contract import DEPENDENT_MODELS, Method, Plan, Task
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions
from rarecredit.measures.records import Estimate, Measure, Outcome, Request
from rarecredit.models.base import Model
from rarecredit.models.creditrisk_plus import SectorModel
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.quadrature import FARTHEST
from rarecredit.numerics.quantiles import log_gamma_quantile

_APPROXIMATION = Caveat("approximation")


def _pds_given_stress(model: Model) -> Callable[[float], Floats] | None:
    """Each obligor's pd as a rising function of one standard normal, if it is one."""
    if isinstance(model, LatentModel) and model.dimension <= 1 and model.bad_side:
        point = np.full(model.dimension, float(model.bad_side))
        return lambda stress: model.by_obligor(model.class_pds(stress * point))
    if isinstance(model, SectorModel) and np.count_nonzero(model.variance) == 1:
        sector = int(model.variance.argmax())
        variance, weight = model.variance[sector], model.weights[[sector]].toarray()[0]

        def means(stress: float) -> Floats:
            level = variance * math.exp(log_gamma_quantile(1 / variance, np.array([stress]))[0])
            return np.asarray(model.book.pd * (1 - weight + weight * level))

        return means
    return None


class Asymptotic(Method):
    name = "asymptotic"
    summary = "The large-portfolio limit of a one-factor model, as in Basel. An approximation"
    models = tuple(kind for kind in (*DEPENDENT_MODELS, "creditrisk_plus") if kind != "t")

    @property
    def joint(self) -> bool:
        return True

    def obstacle(self, model: Model, request: Request) -> str | None:
        fits = _pds_given_stress(model) is not None
        return None if fits else "it needs one factor, with loadings of one sign"

    def prepare(self, task: Task) -> Plan:
        book, request, outcome = task.model.book, task.request, Outcome([])
        pds = _pds_given_stress(task.model)
        assert pds is not None

        def loss(stress: float) -> float:
            return float(book.loss @ pds(stress)) + book.sure_mean

        def add(measure: Measure, at: float, value: float) -> None:
            row = Estimate(
                measure, at, value, *(math.nan,) * 3, (_APPROXIMATION,), approximate=True
            )
            outcome.estimates.append(row)

        for threshold in request.thresholds:
            add("tail", threshold, _tail(loss, (threshold - book.certain) / book.unit))
        for level in request.levels:
            stress = float(special.ndtri(level))
            beyond, _ = integrate.quad_vec(
                lambda y: pds(y) * math.exp(-y * y / 2), stress, max(stress, 0) + 12, epsrel=1e-10
            )
            parts = book.loss * beyond / (math.sqrt(2 * math.pi) * (1 - level))
            add("var", level, book.money(loss(stress)))
            add("es", level, book.money(parts.sum() + book.sure_mean))
            add("tail_mean", level, book.money(parts.sum() + book.sure_mean))
            if request.contributions:
                outcome.contributions.extend(
                    computed_contributions(task.model, request, level, parts, parts * math.nan)
                )
        return Plan(request, outcome, self.name)


def _tail(loss: Callable[[float], float], target: float) -> float:
    if loss(-FARTHEST) >= target or loss(FARTHEST) < target:
        return float(loss(0.0) >= target)
    return float(special.ndtr(-optimize.brentq(lambda y: loss(y) - target, -FARTHEST, FARTHEST)))
