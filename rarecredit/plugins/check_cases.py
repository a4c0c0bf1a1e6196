"""The synthetic books on which a method is checked, with true values from enumeration."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.records import Estimate, Request
from rarecredit.models import MODELS
from rarecredit.models.latent import LatentModel
from rarecredit.plugins.obligors import Obligors
from rarecredit.portfolio.portfolio import Portfolio

MODEL_PARAMETERS: dict[str, dict[str, Any]] = {
    "independent": {},
    "gaussian": {},
    "t": {"dof": 5},
    "clayton": {"theta": 0.7},
    "gumbel": {"theta": 1.5},
    "beta": {"default_correlation": 0.15},
    "probit_normal": {"sigma": 0.6},
    "logit_normal": {"sigma": 1.2},
}
_SIZE = 8  # so that every outcome can be enumerated
# The thresholds lie where the tail is about this. Any sound sampler can be judged on the first.
_TAILS = 0.3, 0.05, 0.005
_RARE_TAILS = 0.03, 0.002, 0.0002
_NODES = {0: 1, 1: 641, 2: 65}  # on each axis, by the number of factors
_REACH = 8.0


class Case:
    """A small book under a model, what to ask of it, and every outcome with its chance."""

    def __init__(self, book: str, model: LatentModel, tails: tuple[float, ...]) -> None:
        self.book = book
        self.model = model
        portfolio = model.portfolio
        obligors = Obligors(model)
        outcomes = np.array(list(product([0.0, 1.0], repeat=len(obligors))))
        self._chances = _chances(obligors, outcomes)
        self._by_loan = np.tile(portfolio.exposure, (len(outcomes), 1))
        self._by_loan[:, model.book.rows] *= outcomes
        self._losses = self._by_loan.sum(axis=1)
        losses = np.unique(self._losses)
        beyond = np.array([self._tail(loss) for loss in losses])
        places = [int(np.argmin(np.abs(np.log(beyond[1:-1] / tail)))) + 1 for tail in tails]
        # Halfway up a step of the distribution, so that VaR does not hang on the sample.
        level = 1 - float(beyond[places[1] : places[1] + 2].mean())
        thresholds = tuple(dict.fromkeys(losses[places].tolist()))
        self.request = Request(thresholds, (level,), contributions=True, tranches=((0.1, 0.4),))

    def __str__(self) -> str:
        return f"{self.model.kind}, {self.book}"

    def truth(self, row: Estimate) -> float:
        """The true value of what the row estimates."""
        if row.measure == "tail":
            return self._tail(row.at)
        if row.detach is not None:
            shares = self._losses / self.model.portfolio.exposure.sum()
            return float(self._chances @ np.clip((shares - row.at) / (row.detach - row.at), 0, 1))
        if row.measure == "es":
            return float(self.es_contributions(row.at).sum())
        var = self._var(row.at)
        tail_mean = np.average(self._losses, weights=self._chances * (self._losses >= var))
        return var if row.measure == "var" else float(tail_mean)

    def es_contributions(self, level: float) -> Floats:
        var = self._var(level)
        at = self._chances * (self._losses == var)
        above = self._chances * (self._losses > var)
        weights = above + at * (1 - level - above.sum()) / at.sum()
        return np.asarray(weights @ self._by_loan / (1 - level))

    def _tail(self, loss: float) -> float:
        return float(self._chances[self._losses >= loss].sum())

    def _var(self, level: float) -> float:
        order = np.argsort(self._losses)
        return float(self._losses[order][np.argmax(np.cumsum(self._chances[order]) >= level)])


def _chances(obligors: Obligors, outcomes: Floats) -> Floats:
    """By the trapezoidal rule, which is good to many digits against a normal density."""
    axis = np.linspace(-_REACH, _REACH, _NODES[obligors.factor_count])
    points = np.array(list(product(axis, repeat=obligors.factor_count)))
    density = np.exp(-(points**2).sum(axis=1) / 2)
    pd = np.clip(obligors.conditional_pd(points), 1e-300, 1 - 1e-16)
    given = np.exp(np.log(pd) @ outcomes.T + np.log1p(-pd) @ (1 - outcomes).T)
    return np.asarray(density @ given / density.sum())


@cache
def cases_under(kind: str) -> list[Case]:
    rng = np.random.default_rng(list(MODEL_PARAMETERS).index(kind))
    pd = rng.uniform(0.1, 0.3, 1 if kind == "beta" else _SIZE) * np.ones(_SIZE)
    whole = rng.integers(1, 7, _SIZE).astype(float)
    real = rng.uniform(1, 6, _SIZE)
    one = {"market": rng.uniform(0.2, 0.6, _SIZE)}
    books: dict[str, tuple[Any, Any, Any]] = {
        "whole losses": (pd, whole, one),
        "real losses, one sure default": (np.append(1, pd[1:]), real, one),
        "equal obligors": (np.full(_SIZE, pd[0]), np.ones(_SIZE), {"market": 0.4}),
        "rare defaults": (0.03 * pd, whole, one),
    }
    if kind == "gaussian":
        books["two factors"] = pd, whole, one | {"other": rng.uniform(-0.5, 0.5, _SIZE)}
    cases = []
    for name, (chances, losses, loadings) in books.items():
        portfolio = Portfolio.from_arrays(chances, losses, loadings=loadings)
        model = MODELS[kind](**MODEL_PARAMETERS[kind]).bind(portfolio).as_latent()
        cases.append(Case(name, model, _RARE_TAILS if name == "rare defaults" else _TAILS))
    return cases
