"""One harness for every registered method and model, against enumeration."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

from rarecredit.measures.records import Request
from rarecredit.methods import METHODS
from rarecredit.methods.crude import Crude
from rarecredit.models import MODELS
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.sorting import SORTINGS
from tests.oracle import Truth
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, run

SPECS = {
    "independent": {"kind": "independent"},
    "gaussian": {"kind": "gaussian"},
    "gaussian, two factors": {"kind": "gaussian"},
    "t": {"kind": "t", "dof": 5},
    "clayton lower": {"kind": "clayton", "theta": 0.7, "tail": "lower"},
    "clayton upper": {"kind": "clayton", "theta": 2.5, "tail": "upper"},
    "gumbel lower": {"kind": "gumbel", "theta": 1.8, "tail": "lower"},
    "gumbel upper": {"kind": "gumbel", "theta": 1.3, "tail": "upper"},
    "beta": {"kind": "beta", "default_correlation": 0.15},
    "probit_normal": {"kind": "probit_normal", "sigma": 0.6},
    "logit_normal": {"kind": "logit_normal", "sigma": 1.2},
    "creditrisk_plus": {"kind": "creditrisk_plus", "variance": 0.8},
}
SHAPES = ("whole", "real, with edge cases", "one obligor")
LEVEL = 0.97


@dataclass
class Case:
    model: object
    truth: Truth
    thresholds: list
    sorting: str


@cache
def case(label, shape):
    spec = SPECS[label]
    rng = np.random.default_rng([list(SPECS).index(label), SHAPES.index(shape)])
    size, poisson = 1 if shape == "one obligor" else 7, spec["kind"] == "creditrisk_plus"
    pd = rng.uniform(0.05, 0.3, 1 if spec["kind"] == "beta" else size) * np.ones(size)
    whole = shape == "whole" or poisson
    loss = rng.integers(1, 7, size).astype(float) if whole else rng.uniform(1, 6, size)
    if "edge" in shape:
        pd[0], pd[1], loss[2] = 0, 1, 0
    loadings = rng.uniform(0.2, 0.6, (size, 2 if "two" in label else 1))
    if "two" in label and "edge" in shape:
        loadings *= rng.choice([-1, 1], loadings.shape)
    weights = rng.uniform(0, 0.5, (size, 2))
    portfolio = Portfolio.from_arrays(
        pd,
        loss,
        loadings=dict(zip("ab", loadings.T, strict=False)),
        weights=dict(zip("ab", weights.T, strict=True)),
    )
    if poisson:
        truth = Truth.poisson(pd, loss, weights, spec["variance"])
    else:
        truth = Truth.enumerated(spec, pd, loss, loadings)
    total = loss[pd > 0].sum()
    thresholds = [-1.0, 0.0, 0.3 * total, 0.6 * total, total, total + 0.5]
    return Case(bind(portfolio, **spec), truth, thresholds, rng.choice(SORTINGS))


def check(method, case):
    """Return how many sampled or computed values were compared with the truth."""
    model, truth = case.model, case.truth
    levels = (LEVEL,) if "var" in method.measures else ()
    replications = 40 if method.name == "splitting" else 16_384
    outcome = run(
        model,
        method,
        case.thresholds,
        levels,
        replications=replications,
        contributions=True,
        sorting=case.sorting,
    )
    assert len(outcome.estimates) == len(case.thresholds) + 3 * len(levels)
    compared = 0
    for row in outcome.estimates:
        expected = getattr(truth, row.measure)(row.at)
        if row.warnings:
            # Only an event too rare for an unsteered sampler excuses a flagged row.
            assert row.measure == "tail" and expected < 100 / 16_384, row
            continue
        assert_agrees(row, expected)
        compared += row.replications is not None or row.chosen == "exact"
    for found in outcome.contributions:
        es = next(row.estimate for row in outcome.estimates if row.measure == "es")
        assert found.values.sum() == pytest.approx(es, rel=1e-7)
        gaps = np.abs(found.values - truth.contributions(LEVEL))
        var = next(row for row in outcome.estimates if row.measure == "var")
        if var.std_error == 0:  # Otherwise the split jumps with the atom that VaR falls on.
            assert (gaps <= ALLOWED_ERRORS * found.std_errors + 1e-6).all(), found
    return compared


PAIRS = [
    (name, label)
    for name, method in METHODS.items()
    for label, spec in SPECS.items()
    if spec["kind"] in method.models and name != "asymptotic"
]


def test_every_model_has_a_case():
    assert {spec["kind"] for spec in SPECS.values()} == set(MODELS)


@pytest.mark.parametrize(("name", "label"), PAIRS)
def test_method_agrees_with_enumeration(name, label):
    method, compared = METHODS[name](**{"effort": 200} if name == "splitting" else {}), 0
    for shape in SHAPES:
        found = case(label, shape)
        if not method.unfit(found.model, Request(tuple(found.thresholds))):
            compared += check(method, found)
    assert compared


@pytest.mark.parametrize("label", SPECS)
@pytest.mark.parametrize("shape", SHAPES)
def test_moments_agree_with_enumeration(label, shape):
    found = case(label, shape)
    assert found.model.expected_loss == pytest.approx(found.truth.chances @ found.truth.losses)
    assert found.model.loss_sd == pytest.approx(found.truth.sd, rel=1e-6)


class Biased(Crude):
    """Raises every default's odds by a tenth, and does not weight for it."""

    def prepare(self, task):
        inflated = replace(task.model, offset=task.model.offset + 0.1)
        return super().prepare(replace(task, model=inflated))


def test_harness_catches_a_biased_estimator():
    with pytest.raises(AssertionError):
        check(Biased(), case("independent", "whole"))


@pytest.mark.parametrize("name", METHODS)
def test_nothing_in_doubt(name):
    portfolio = Portfolio.from_arrays([0, 1, 0.5], [3, 2, 0], loadings={"market": 0.3})
    kind = METHODS[name].models[0]
    levels = [0.9] if "var" in METHODS[name].measures else []
    outcome = run(bind(portfolio, kind), name, [2, 2.5], levels, contributions=True)
    assert [row.estimate for row in outcome.estimates] == [1, 0] + [2] * 3 * len(levels)
    assert all(found.values.tolist() == [0, 2, 0] for found in outcome.contributions)


@pytest.mark.parametrize("name", ["exact", "crude", "tilting", "zv_hybrid", "zv_lattice"])
def test_three_tenths_reach_three_tenths(name):
    for extra in (0.2, np.pi):  # on a lattice, and off one
        model = bind(Portfolio.from_arrays([0.5, 0.5, 0.5, 1e-12], [0.1, 0.1, 0.1, extra]))
        assert_agrees(run(model, name, [0.3]).estimates[0], 0.125)
