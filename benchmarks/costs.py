"""Refits the table of counted work in rarecredit/costs.py, and checks how well it predicts.

Each case is one pass of inversion on a synthetic book. The nanoseconds of each step are fitted by
non-negative least squares on the relative errors. The table is judged up to one common factor,
which is this machine's speed.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize
from tabulate import tabulate

from benchmarks.measure import target
from rarecredit.costs import NANOSECONDS, Work
from rarecredit.engine.contract import Task
from rarecredit.engine.executors import serial
from rarecredit.measures.records import Request
from rarecredit.methods.inversion.aiming import Aiming
from rarecredit.methods.inversion.by_loan.shares import invert_contributions
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.passes import Basis, Pass
from rarecredit.models import MODELS
from rarecredit.models.base import Model
from rarecredit.portfolio.model_files import ModelFiles
from rarecredit.portfolio.portfolio import Portfolio

_LEVEL = 0.999
_LONGEST = 1.5  # counted seconds of a case
_RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
_MATRIX = Path(__file__).parents[1] / "examples" / "transitions.csv"
Case = tuple[str, Work, Callable[[], object]]


def _model(
    loans: int,
    sectors: int = 1,
    pool: int = 1,
    lgd_sd: float = 0,
    own_loadings: int = 0,
    **keys: Any,
) -> Model:
    rng = np.random.default_rng(loans)
    loadings = {f"f{j}": rng.uniform(0, 0.2, loans) for j in range(own_loadings)}
    columns = {
        "sector": [f"s{k % sectors}" for k in range(loans)],
        "rating": rng.choice(["A", "BBB", "BB", "B"], loans).tolist(),
        "duration": ["5"] * loans,
    }
    portfolio = Portfolio.from_arrays(
        np.exp(rng.uniform(-7, -3, loans)),
        pool * rng.lognormal(0, 1, loans),
        lgd=0.45,
        lgd_sd=lgd_sd,
        pool_size=np.full(loans, pool),
        loadings=loadings or {"market": 0.4},
        columns=columns,
    )
    return MODELS[keys.pop("kind", "gaussian")](**keys).bind(portfolio)


def _models() -> dict[str, Model]:
    mixing = np.random.default_rng(0).uniform(0, 1, (10, 12))
    general = np.corrcoef(np.hstack([mixing, -mixing]))
    spreads = dict(zip(_RATINGS, np.geomspace(0.005, 0.1, len(_RATINGS)).tolist(), strict=True))
    migration: dict[str, Any] = {
        "transitions": ModelFiles().transitions(_MATRIX),
        "spreads": spreads,
    }
    return {
        "12 loans, t": _model(12, kind="t", dof=4),
        "50 beta LGDs": _model(50, lgd_sd=0.25),
        "200 loans, t": _model(200, kind="t", dof=4),
        "5,000 loans": _model(5000),
        "100,000 loans": _model(100_000, lgd_sd=0.25),
        "30 pools": _model(30, pool=500),
        "20 sectors": _model(1000, 20, factor_correlation=0.4),
        "10 sampled sectors": _model(500, 10, factor_correlation=general.tolist()),
        "own loadings": _model(100, own_loadings=12),
        "migration": _model(300, **migration),
        "linked LGD": _model(100, lgd_sd=0.2, lgd_link="frye_jacobs"),
        "CreditRisk+": _model(2000, 10, lgd_sd=0.25, kind="creditrisk_plus", variance=1.0),
        "independent": _model(2000, kind="independent"),
    }


def _cases(name: str, model: Model) -> Iterator[Case]:
    task = Task(model, Request(levels=(_LEVEL,), contributions=True), np.random.default_rng(0))
    first = Aiming(task, 1 - _LEVEL).at_var(_LEVEL)
    for terms, finer in product((64, 512, 4096), (1, 4)):
        start = first.settings
        settings = replace(start, terms=terms, factor_step=start.factor_step / finer)
        settings = replace(settings, points=start.points * finer**2)
        basis, integral = first.at(settings)
        if basis.work(integral).seconds > _LONGEST or (finer > 1 and not model.factors.dimension):
            continue
        label = f"{name}, {len(basis.s)} terms{', finer' * (finer > 1)}"
        yield label, basis.work(integral), partial(_invert, basis, integral)
        if (by_loan := integral.by_loan_work(basis.s)).seconds < _LONGEST:
            split = partial(invert_contributions, task, _invert(basis, integral), [_LEVEL])
            yield f"{label}, by loan", by_loan, split


def _invert(basis: Basis, integral: Integral) -> Pass:
    """On a copy of the integral, which has kept no table."""
    current = Pass.of(basis, integral.following(integral) or integral, serial)
    current.law.expected_shortfall(1 - _LEVEL)
    return current


def _measured() -> tuple[list[str], list[Work], list[float]]:
    labels, works, seconds = [], [], []
    for name, model in _models().items():
        for number, (label, work, run) in enumerate(_cases(name, model)):
            if number < 2:  # to load its kernels
                run()
            started = time.thread_time()
            run()
            seconds.append(time.thread_time() - started)
            labels.append(label)
            works.append(work)
    return labels, works, seconds


def main() -> None:
    labels, works, seconds = _measured()
    shares = np.array([work.counts for work in works]) / np.array(seconds)[:, None] * 1e-9
    scales = np.linalg.norm(shares, axis=0)
    fitted = optimize.nnls(shares / scales, np.ones(len(works)))[0] / scales
    steps = [field.name for field in fields(Work)]
    rows = zip(steps, NANOSECONDS.counts, fitted, strict=True)
    print(tabulate(rows, ["step", "ns in the table", "refitted"], floatfmt=".3g"))
    ratios = 1 / (shares @ NANOSECONDS.counts)
    speed = float(np.median(ratios))
    misses = np.maximum(ratios / speed, speed / ratios)
    print(f"This machine takes {speed:.2f} times the counted seconds. The worst cases:")
    for index in np.argsort(-misses)[:5]:
        print(f"  {labels[index]}: {seconds[index]:.3f} s, counted {works[index].seconds:.3f}")
    target(
        f"the factor within which 90% of {len(works)} passes lie", np.quantile(misses, 0.9), most=3
    )
