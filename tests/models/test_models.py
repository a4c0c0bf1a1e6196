"""Calibration, extreme parameters, refusals and the large-portfolio limit."""

import numpy as np
import pytest
from scipy import special, stats

from rarecredit import InputError
from rarecredit.models.kinds import matching
from rarecredit.portfolio.portfolio import Portfolio
from tests.oracle import Truth
from tests.solving import assert_agrees, bind, homogeneous, run, tail

# pd, joint pd, beta, probit, logit, Clayton. For the last logit sigma, 0.691 is in print; that
# gives a joint pd of 0.000199, so the test also checks the pair by plain quadrature.
PARAMETERS = [
    (0.18760105, 0.04199355, (4.02, 17.4), (-0.93, 0.316), (-1.56, 0.553), 0.0704),
    (0.0489603, 0.003126529, (3.08, 59.8), (-1.71, 0.264), (-3.1, 0.556), 0.032),
    (0.0112075, 0.000196859, (1.73, 153), (-2.37, 0.272), (-4.71, 0.685), 0.0247),
]


def three_digits(values):
    return tuple(float(f"{value:.3g}") for value in values)


@pytest.mark.parametrize(("pd", "joint", "beta", "probit", "logit", "theta"), PARAMETERS)
def test_calibration_table(pd, joint, beta, probit, logit, theta):
    correlation = (joint - pd**2) / (pd - pd**2)
    assert three_digits(matching.beta_parameters(pd, correlation)) == beta
    assert three_digits(matching.normal_parameters("probit_normal", pd, correlation)) == probit
    assert three_digits(matching.normal_parameters("logit_normal", pd, correlation)) == logit
    mu, sigma = matching.normal_parameters("logit_normal", pd, correlation)
    assert stats.norm(mu, sigma).expect(lambda x: special.expit(x) ** 2) == pytest.approx(
        joint, 1e-4
    )
    note = bind(homogeneous(2, pd), "clayton", default_correlation=correlation).notes[0]
    assert three_digits([float(note.split("= ")[1].rstrip("."))]) == (theta,)
    for kind in ("beta", "probit_normal", "logit_normal", "clayton", "gumbel"):
        model = bind(homogeneous(2, pd), kind, default_correlation=correlation)
        assert tail(model, "exact", 2).estimate == pytest.approx(joint, rel=1e-7)


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize(
    ("kind", "theta"), [("clayton", 1e-6), ("clayton", 100), ("gumbel", 1.001), ("gumbel", 100)]
)
def test_extreme_copulas(kind, theta, side):
    pd, loss = np.array([0.05, 0.1, 0.2, 0.2]), np.array([1.0, 2, 3, 4])
    spec = {"kind": kind, "theta": theta, "tail": side}
    truth, model = (
        Truth.enumerated(spec, pd, loss, None),
        bind(Portfolio.from_arrays(pd, loss), **spec),
    )
    assert tail(model, "exact", 7).estimate == pytest.approx(truth.tail(7), rel=1e-6)
    for method in ("crude", "conditional", "two_step"):
        assert_agrees(tail(model, method, 7, replications=4096), truth.tail(7))


@pytest.mark.parametrize("dof", [0.2, 1, 1e8])
def test_extreme_degrees_of_freedom(dof):
    model = bind(homogeneous(20, 0.05, loading=0.4), "t", dof=dof)
    _, es, _ = run(model, "exact", levels=[1e-9]).estimates
    assert es.estimate == pytest.approx(1, rel=1e-6)  # the expected loss
    truth = tail(model, "exact", 8).estimate
    for method in ("crude", "conditional", "two_step", "cross_entropy"):
        assert_agrees(tail(model, method, 8, replications=8192), truth)


def test_loadings_that_explain_everything():
    pd = np.array([0.01, 0.02, 0.05])
    model = bind(Portfolio.from_arrays(pd, loadings={"market": 1.0}), "gaussian")
    assert model.loss_sd**2 == pytest.approx(np.minimum.outer(pd, pd).sum() - pd.sum() ** 2)
    for method in ("exact", "conditional", "crude", "two_step"):
        assert_agrees(tail(model, method, 2), 0.02)


def test_correlated_factors_match_their_rotation():
    pd, loss = np.linspace(0.05, 0.2, 5), np.arange(1.0, 6)
    loadings = np.column_stack([np.linspace(0.1, 0.5, 5), np.linspace(0.4, -0.3, 5)])
    portfolio = Portfolio.from_arrays(pd, loss, loadings=dict(zip("ab", loadings.T, strict=True)))
    for rho in (0.6, -1.0, 1.0):
        rotated = loadings @ [[1, 0], [rho, np.sqrt(1 - rho**2)]]
        truth = Truth.enumerated({"kind": "gaussian"}, pd, loss, rotated)
        model = bind(portfolio, "gaussian", factor_correlation=[[1, rho], [rho, 1]])
        assert model.loss_sd == pytest.approx(truth.sd)
        assert_agrees(tail(model, "auto", 9, replications=16_384), truth.tail(9))


def test_sectors_follow_the_names_of_their_matrix():
    pd, sectors = np.full(4, 0.1), ["c", "a", "a", "b"]
    portfolio = Portfolio.from_arrays(pd, [1, 2, 3, 4], columns={"sector": sectors})
    rows = [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]]
    matrix = {k: dict(zip("abc", row, strict=True)) for k, row in zip("abc", rows, strict=True)}
    model = bind(portfolio, "gaussian", asset_correlation=0.25, factor_correlation=matrix)
    loadings = 0.5 * np.array([[0.5, 0.75**0.5], [1, 0], [1, 0], [1, 0]])
    truth = Truth.enumerated({"kind": "gaussian"}, pd, portfolio.exposure, loadings)
    assert model.loss_sd == pytest.approx(truth.sd)


def test_variance_of_more_directions_than_are_paired():
    rng = np.random.default_rng(0)
    angle, loss = rng.uniform(0, 1.5, 2400), rng.lognormal(0, 1, 2400)
    loadings = {"a": 0.55 * np.cos(angle), "b": 0.55 * np.sin(angle)}
    model = bind(Portfolio.from_arrays(np.full(2400, 0.01), loss, loadings=loadings), "gaussian")
    rho = 0.55**2 * np.cos(angle - angle[:, None])
    joint = 0.01 - 2 * special.owens_t(special.ndtri(0.01), np.sqrt((1 - rho) / (1 + rho)))
    np.fill_diagonal(joint, 0.01)
    assert model.loss_sd**2 == pytest.approx(loss @ (joint - 1e-4) @ loss, rel=1e-3)


def test_ratings_and_covariates_set_the_pds():
    columns = {"rating": ["A", "B", "B"], "leverage": ["1", "2", "0.5"]}
    portfolio = Portfolio.from_arrays([0.1] * 3, columns=columns)
    parameters = {"mu": {"A": -3, "B": -2}, "sigma": 0.5, "covariates": {"leverage": 0.2}}
    model = bind(portfolio, "probit_normal", **parameters)
    expected = special.ndtr(np.array([-2.8, -1.6, -1.9]) / np.hypot(1, 0.5)).sum()
    assert model.expected_loss == pytest.approx(expected)
    assert "in place of the portfolio's" in model.notes[0]


TWO = Portfolio.from_arrays([0.1, 0.2], loadings={"a": [0.5, 0.7], "b": [0.5, 0.7]})
THREE = Portfolio.from_arrays([0.1], loadings=dict.fromkeys("abc", 0.2))


@pytest.mark.parametrize(
    ("portfolio", "spec", "message"),
    [
        (TWO, {"kind": "gaussian", "factor_correlation": 0.5}, "row 2: the loadings explain more"),
        (TWO, {"kind": "gaussian", "factor_correlation": [[1, 0.2], [0.3, 1]]}, "row 1 .* mirror"),
        (TWO, {"kind": "gaussian", "factor_correlation": [[1, 0], [0, 0.9]]}, "row 2 .* must be 1"),
        (TWO, {"kind": "gaussian", "factor_correlation": [[1]]}, "must be 2 by 2"),
        (THREE, {"kind": "gaussian", "factor_correlation": -0.9}, "negative eigenvalue"),
        (TWO, {"kind": "gaussian", "asset_correlation": 0.2}, "loadings of its own"),
        (homogeneous(2, 0.1), {"kind": "t", "dof": 4}, "has no loadings"),
        (homogeneous(2, 1e-40, loading=0.1), {"kind": "t", "dof": 0.2}, "too small for model.dof"),
        (TWO, {"kind": "beta", "default_correlation": 0.1}, "equal pds"),
        (TWO, {"kind": "gumbel", "theta": 1 + 1e-9}, "model.theta: is too near"),
        (TWO, {"kind": "logit_normal", "default_correlation": 0.999}, "reaches at most"),
        (TWO, {"kind": "creditrisk_plus", "variance": {"markt": 1}}, "Did you mean 'market'"),
    ],
)
def test_refusals(portfolio, spec, message):
    with pytest.raises(InputError, match=message):
        bind(portfolio, **spec)


def test_asymptotic_is_the_basel_formula():
    pd = np.array([0.001, 0.01, 0.1])
    model = bind(Portfolio.from_arrays(pd, 100, lgd=0.45), "gaussian", asset_correlation="basel")
    weight = (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))
    rho = 0.12 * weight + 0.24 * (1 - weight)
    stressed = stats.norm.cdf(
        (stats.norm.ppf(pd) + rho**0.5 * stats.norm.ppf(0.999)) / (1 - rho) ** 0.5
    )
    var, *_ = run(model, "asymptotic", levels=[0.999]).estimates
    assert var.estimate == pytest.approx(45 * stressed.sum(), rel=1e-10)
    assert "approximation" in var.warnings[0]
    assert tail(model, "asymptotic", var.estimate).estimate == pytest.approx(0.001)


@pytest.mark.parametrize(
    "spec",
    [
        {"kind": "gaussian", "asset_correlation": 0.2},
        {"kind": "beta", "default_correlation": 0.02},
        {"kind": "gumbel", "theta": 1.5, "tail": "lower"},
        {"kind": "creditrisk_plus", "variance": 0.5},
    ],
)
def test_exact_approaches_asymptotic(spec):
    gaps = []
    for size in (100, 1000, 10_000):
        model = bind(homogeneous(size, 0.02), **spec)
        exact, limit = (run(model, m, levels=[0.99]).estimates[1] for m in ("exact", "asymptotic"))
        gaps.append(exact.estimate / limit.estimate - 1)
    assert gaps[0] > 5 * gaps[1] > 25 * gaps[2] > 0
