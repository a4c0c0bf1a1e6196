"""Stressed factors, and the factors' means in the tail, against quadrature."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import rarecredit
from benchmarks.generated.books import draw
from benchmarks.generated.inputs import loan_table, options
from rarecredit.models.stress import FactorState, stressed
from rarecredit.models.variance import normal_assets
from rarecredit.numerics.bounded_normal import BoundedNormal
from rarecredit.numerics.gamma_tail import GammaTail
from tests.measures.test_contributions_reference import tasche_book
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, homogeneous, run
from tests.stress_oracle import normal_law, poisson_law

RNG = np.random.default_rng(1)
PD, LOSS = np.round(RNG.uniform(0.002, 0.04, 24), 4), RNG.integers(1, 9, 24)
MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
NAMES, RHO, LEVEL = "ABC", 0.25, 0.99


pytestmark = pytest.mark.usefixtures("few_spare_digits")


def under(model, **states):
    return stressed(model, {name: FactorState(**s) for name, s in states.items() if s})


def sector_case(states, dof=None):
    """The stressed model, and its true law."""
    count = len(states)
    sector, matrix = np.arange(len(PD)) % count, MATRIX[:count, :count]
    book = rarecredit.Portfolio.from_arrays(
        PD, LOSS, columns={"sector": [NAMES[s] for s in sector]}
    )
    kind = {"kind": "t", "dof": dof} if dof else {"kind": "gaussian"}
    model = bind(book, **kind, asset_correlation=RHO, factor_correlation=matrix.tolist())
    if any(states):
        model = under(model, **dict(zip(NAMES, states, strict=False)))
    return model, normal_law(PD, LOSS, sector, RHO, matrix, states, dof)


def assert_matches(model, law, method, **effort):
    """VaR, ES, the sum of the contributions, and the factors' means."""
    outcome = run(model, method, levels=[LEVEL], contributions=True, **effort)
    (var, es, _), (part,) = outcome.estimates, outcome.contributions
    assert not es.caveats
    assert_agrees(es, law.es(LEVEL), 1e-6 * law.es(LEVEL))
    assert_agrees(var, law.var(LEVEL))
    assert part.values.sum() == pytest.approx(es.estimate)
    at, rarity = law.var(LEVEL), 1 - LEVEL
    at_var = law.factor_means(LEVEL)[1]
    of_es = law.moments[:, at + 1 :].sum(axis=1) / rarity + at_var * (1 - law.tail(at + 1) / rarity)
    for found, errors, truth in [
        (part.factor_values, part.factor_std_errors, of_es),
        (part.factor_var_values, part.factor_var_std_errors, at_var),
    ]:
        assert (np.abs(found - truth) <= ALLOWED_ERRORS * errors + 2e-5).all()
        assert (errors < 0.25 * np.maximum(np.abs(truth), 1)).all()


def test_a_stressed_pd_is_the_published_one():
    model = under(
        bind(homogeneous(1, 0.01), "gaussian", asset_correlation=0.2), market={"worst": 0.1}
    )
    assert model.expected_loss == pytest.approx(0.046018, abs=5e-7)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(1e-4, 0.5), st.floats(0.01, 0.9), st.floats(-0.9, 0.9), st.floats(-5, 1))
def test_stressed_pds_match_the_closed_form(pd, rho, between, depth):
    """The second loan follows the first one's sector through their correlation."""
    book = rarecredit.Portfolio.from_arrays([pd, pd], columns={"sector": ["A", "B"]})
    model = bind(book, "gaussian", asset_correlation=rho, factor_correlation=between)
    barrier, share = special.ndtri(pd), float(special.ndtr(depth))

    def given_z(z):
        r = np.sqrt(rho) * np.array([1, between])
        return special.ndtr((barrier - r * z) / np.sqrt(1 - r**2))

    joint = integrate.quad_vec(lambda z: given_z(z) * stats.norm.pdf(z) / share, -14, depth)[0]
    assert under(model, A={"at": depth}).book.pd == pytest.approx(given_z(depth), 1e-9)
    assert under(model, A={"worst": share}).book.pd == pytest.approx(joint, 1e-6, 1e-11)


@pytest.mark.parametrize(
    ("states", "dof", "methods"),
    [
        ([{}], None, ["exact", "inversion", "conditional", "crude"]),
        ([{"worst": 1e-4}], None, ["exact", "inversion", "conditional"]),
        ([{"at": -3}], None, ["exact", "inversion", "two_step"]),
        ([{"worst": 0.01}], 4, ["inversion", "mixture"]),
        ([{}, {}], 5, ["inversion", "conditional"]),
        ([{"worst": 0.01}, {}], None, ["inversion", "mixture"]),
        ([{}, {"at": -2.5}], None, ["inversion"]),
        ([{"at": -1}, {"at": -2}], None, ["auto"]),
        ([{"worst": 0.1}, {"worst": 0.001}], None, ["inversion", "mixture", "crude"]),
        ([{"worst": 0.2}, {"at": -2}, {}], None, ["inversion"]),
        ([{"worst": 0.1}, {"worst": 0.05}, {"worst": 0.02}], None, ["inversion"]),
    ],
)
def test_stressed_measures_match_quadrature(states, dof, methods):
    model, law = sector_case(states, dof)
    assert model.expected_loss == pytest.approx(law.mean, 2e-4 if len(states) > 2 else 3e-6)
    assert model.loss_sd == pytest.approx(law.sd, 1e-3 if len(states) > 2 else 3e-6)
    for method in methods:
        effort = {} if method in ("auto", "exact", "inversion") else {"replications": 8192}
        assert_matches(model, law, method, **effort)


@pytest.mark.parametrize("states", [[{"worst": 0.01}, {}], [{"worst": 0.05}, {"worst": 0.01}]])
def test_a_factor_that_loans_meet_only_in_a_mix_can_be_stressed(states):
    """Every loan loads on A + B, which is a third factor to the oracle."""
    book = rarecredit.Portfolio.from_arrays(PD, LOSS, loadings={"A": 0.3, "B": 0.3})
    model = under(bind(book, "gaussian", factor_correlation=0.2), A=states[0], B=states[1])
    limits = special.ndtri([state.get("worst", 1 - 1e-15) for state in states])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    a, b = np.meshgrid(*(-8 + (limit + 8) * (nodes + 1) / 2 for limit in limits))
    chances = np.outer(weights, weights) * np.exp(-(a * a - 0.4 * a * b + b * b) / 1.92)
    pds = special.ndtr((special.ndtri(PD) - 0.3 * (a + b)[..., None]) / np.sqrt(1 - 0.18 * 1.2))
    assert model.book.pd == pytest.approx(np.tensordot(chances, pds) / chances.sum(), 1e-5)
    found = [run(model, m, levels=[LEVEL], contributions=True) for m in ("inversion", "mixture")]
    assert_agrees(found[1].estimates[1], found[0].estimates[1].estimate)
    inverted, sampled = (each.contributions[0] for each in found)
    gaps = np.abs(inverted.factor_values - sampled.factor_values)
    assert (gaps < ALLOWED_ERRORS * sampled.factor_std_errors).all()


def test_loans_with_loadings_of_their_own_follow_a_stress():
    """Tiny differences between the loadings keep inversion from tabulating sectors."""
    states = [{"worst": 0.1}, {"worst": 0.01}]
    sector, noise = np.arange(len(PD)) % 2, 1e-8 * np.arange(len(PD))
    loadings = {name: RHO**0.5 * (sector == j) + noise for j, name in enumerate("AB")}
    book = rarecredit.Portfolio.from_arrays(PD, LOSS, loadings=loadings)
    model = under(bind(book, "gaussian", factor_correlation=0.5), A=states[0], B=states[1])
    assert_matches(model, sector_case(states)[1], "inversion")


@pytest.mark.parametrize(
    ("states", "methods"),
    [
        ([{}, {}], ["exact", "inversion", "tilting"]),
        ([{"at": -2}, {}], ["exact", "inversion"]),
        ([{"worst": 0.001}, {"at": 1}], ["auto", "tilting", "crude"]),
    ],
)
def test_stressed_creditrisk_plus_sectors_match_quadrature(states, methods):
    weights = np.column_stack([np.linspace(0, 0.9, len(PD)), np.linspace(0.7, 0, len(PD))])
    book = rarecredit.Portfolio.from_arrays(
        PD, LOSS, weights=dict(zip("AB", weights.T, strict=True))
    )
    model = bind(book, "creditrisk_plus", variance=[0.8, 0.1])
    model = under(model, A=states[0], B=states[1]) if any(states) else model
    law = poisson_law(PD, LOSS, weights, [0.8, 0.1], states, 512)
    assert (model.expected_loss, model.loss_sd) == pytest.approx((law.mean, law.sd), 1e-7)
    for method in methods:
        effort = {"replications": 40_000} if method in ("tilting", "crude") else {}
        assert_matches(model, law, method, **effort)


def test_the_worst_share_of_a_mixture_is_that_of_its_default_probability():
    model = under(bind(homogeneous(30, 0.1), "beta", a=2.0, b=18.0), market={"worst": 0.05})
    mixing = stats.beta(2, 18)
    for function, found in [
        (lambda p: 30 * p, model.expected_loss),
        (lambda p: stats.binom.sf(14, 30, p), run(model, "auto", [15]).estimates[0].estimate),
    ]:
        assert found == pytest.approx(mixing.expect(function, lb=mixing.isf(0.05)) / 0.05, 1e-6)


@pytest.mark.parametrize("method", ["inversion", "mixture"])
def test_tasches_factor_means(method):
    _, portfolio, keys = tasche_book()
    effort = {"contribution_precision": 0.001} if method == "inversion" else {"replications": 8192}
    outcome = run(bind(portfolio, **keys), method, levels=[0.999], contributions=True, **effort)
    part, truth = outcome.contributions[0], [-1.461, -1.461, -0.865, -0.865]
    assert (np.abs(part.factor_var_values - truth) < 4 * part.factor_var_std_errors + 1e-3).all()
    assert part.factor_var_std_errors.max() < (0.005 if method == "inversion" else 0.3)


def test_a_rare_stress_takes_no_more_points_than_a_mild_one():
    cases = [sector_case([{"worst": share}, {}, {}])[0] for share in (0.1, 1e-4)]
    for method, effort in [("inversion", 4096), ("mixture", 8192)]:
        mild, rare = (
            run(m, method, levels=[LEVEL], replications=effort).estimates[1] for m in cases
        )
        assert rare.std_error / rare.estimate < 2 * mild.std_error / mild.estimate


def test_a_method_that_needs_straight_factors_says_so():
    model = sector_case([{"at": -2}, {}])[0]
    with pytest.raises(rarecredit.InputError, match="cannot follow this stress"):
        run(model, "conditional", [20])


@pytest.mark.parametrize("limits", [(-1, -1.5), (-5, -4), (2, -3)])
@pytest.mark.parametrize("between", [-0.6, 0.9])
def test_the_chance_and_the_mean_of_two_bounds(limits, between):
    rest = np.sqrt(1 - between**2)
    bounds = BoundedNormal(np.array([[1, 0], [between, rest]]), np.array(limits, dtype=float))
    z = np.linspace(-14, limits[0], 40_001)
    density = stats.norm.pdf(z) * special.ndtr((limits[1] - between * z) / rest)
    chance, moment = (integrate.simpson(values, x=z) for values in (density, z * density))
    assert bounds.log_chance == pytest.approx(np.log(chance), abs=1e-4)
    drawn = bounds.values(bounds.draw_normals(np.random.default_rng(0), 4000))[:, 0]
    assert bounds.mean[0] == pytest.approx(moment / chance, abs=1e-3)
    assert abs(drawn.mean() - moment / chance) < ALLOWED_ERRORS * drawn.std() / 4000**0.5


@pytest.mark.parametrize("shape", [0.05, 1.0, 7.5, 400.0])
@pytest.mark.parametrize("share", [0.6, 1e-6])
def test_the_transform_of_a_gamma_tail(shape, share):
    tail, exponents = GammaTail(shape, share), np.array([0.02, -0.3 + 2j, -4 - 9j]) * min(shape, 1)
    logs = np.linspace(*np.log([tail.floor, stats.gamma.isf(share * 1e-18, shape)]), 40_001)
    values = np.exp(logs) / tail.mean
    given = np.exp(np.outer(exponents, values) + stats.gamma.logpdf(np.exp(logs), shape) + logs)
    transform, moment = (integrate.simpson(f, x=logs) / share for f in (given, given * values))
    found, means = tail.cumulants(exponents)
    assert np.exp(found) == pytest.approx(transform, 1e-7)
    assert means == pytest.approx(moment / transform, 1e-7)


def test_the_variance_of_stressed_bonds_under_t_takes_few_nodes(monkeypatch):
    """Under the deepest shocks every state is sure, and what is left of it is rounding."""
    calls = itertools.count()
    covariances = normal_assets._mean_covariances

    def counted(*arguments):
        assert next(calls) < 20_000
        return covariances(*arguments)

    monkeypatch.setattr(normal_assets, "_mean_covariances", counted)
    book, question = draw(13, 839)
    keys = options(book, question, None) | {"levels": [0.9], "contributions": False}
    keys |= {"method": "crude", "replications": 100, "capital": False, "jobs": 1}
    assert not rarecredit.risk(loan_table(book), **keys).failures
    assert next(calls) > 100
