"""Inversion: its kernels against plain versions, and each of its integrals against another way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats

from rarecredit.methods.inversion.integrals import choice
from rarecredit.methods.inversion.integrals.sector_factors import SectorFactors
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.factors import Conditions
from rarecredit.numerics.beta import beta_laplace, tilted_beta, tilted_beta_moments
from rarecredit.numerics.random import new_state
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, homogeneous, relative_error, run

SEEDED = settings(max_examples=60, derandomize=True, deadline=None)
SHAPES = st.floats(-1.5, 2).map(lambda power: 10.0**power)


def beta_rule(a, b, count=400):
    """Gauss's rule by Golub and Welsch. scipy's weights lose digits at a pole of the density."""
    n = np.arange(1, count)
    s = 2 * n + a + b - 2
    diagonal = np.append((a - b) / (a + b), (a - b) * (a + b - 2) / (s * (s + 2)))
    shrink = np.append(1, (n[1:] + a + b - 2) / (s[1:] - 1))
    beside = 2 / s * np.sqrt(n * (n + a - 1) * (n + b - 1) * shrink / (s + 1))
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    return (nodes + 1) / 2, vectors[0] ** 2


@SEEDED
@given(SHAPES, SHAPES, st.floats(0, 60), st.floats(2, 900))
def test_beta_transform_matches_quadrature(a, b, damping, frequency):
    (nodes, weights), t = beta_rule(a, b), np.array([complex(damping, frequency)])
    expected = weights @ np.exp(-t * nodes)
    beta_laplace(a, b, t)
    assert abs(t[0] - expected) < 1e-11


@SEEDED
@given(SHAPES, SHAPES, st.floats(0, 300))
def test_tilted_beta_moments_match_kummers_function(a, b, t):
    growth, mean, variance = tilted_beta_moments(a, b, t, 1e-16)
    square = a * (a + 1) / (a + b) / (a + b + 1) * special.hyp1f1(a + 2, a + b + 2, t) / growth
    assert variance == pytest.approx(square - mean**2, rel=1e-6, abs=1e-9)
    assert growth == pytest.approx(special.hyp1f1(a, a + b, t), rel=1e-9)
    assert mean * growth == pytest.approx(a / (a + b) * special.hyp1f1(a + 1, a + b + 1, t), 1e-9)


@pytest.mark.parametrize(
    ("a", "b", "t"),
    [(1.3, 1.6, 3.0), (0.3, 2.7, 25.0), (20.0, 30.0, 200.0), (8.0, 4.0, 90.0), (0.1, 0.7, 50.0)],
)
def test_tilted_beta_draws(a, b, t):
    rng = np.random.default_rng(0)
    draws = np.array([tilted_beta(a, b, t, new_state(rng))[0] for _ in range(5000)])
    _, mean, variance = tilted_beta_moments(a, b, t, 1e-16)
    assert abs(draws.mean() - mean) < ALLOWED_ERRORS * np.sqrt(variance / len(draws))
    assert draws.var() == pytest.approx(variance, rel=0.2)


@pytest.mark.parametrize("period", [30.0, 1e5], ids=["large loans", "small loans"])
def test_parts_match_the_plain_product(period):
    rng, size = np.random.default_rng(0), 400
    exposure, pd = rng.lognormal(0, 0.5, size), rng.uniform(0.01, 0.4, size)
    lgd_sd, pools = 0.2 * (np.arange(size) % 2), np.where(np.arange(size) % 100, 1, 40)
    portfolio = Portfolio.from_arrays(
        pd, exposure * pools, lgd=0.4, lgd_sd=lgd_sd, loadings={"m": 0.5}, pool_size=pools
    )
    model, z = bind(portfolio, "gaussian"), np.linspace(-4, 2, 5)
    s = (9 + 2j * np.pi * np.arange(64)) / period
    nodes, weights = beta_rule(2, 3, 60)
    amounts = np.where(lgd_sd[:, None], nodes, 0.4) * exposure[:, None] / model.book.unit
    decay = np.exp(-s[:, None, None] * amounts)
    p = special.ndtr((special.ndtri(pd) - 0.5 * z[:, None]) / 0.75**0.5)
    factors = 1 + p * ((decay @ weights)[:, None] - 1)
    product = (factors**pools).prod(axis=2)
    parts, shares = model.conditional.transform_parts(by_group=True)
    conditions = Conditions(np.ones(len(z)), z[:, None])
    found = np.prod([part.product(conditions, s) for part in parts], axis=0)
    assert np.abs(found[:-2] - product).max() < 1e-6 * np.abs(product).max()

    functional = rng.standard_normal((1, len(s) + 2)) * np.append(np.ones(len(s)), [0, 0]) + 0j
    by_loan = product[..., None] * pools * p * ((decay * amounts) @ weights)[:, None] / factors
    expected = (functional[0, :-2] @ by_loan.sum(axis=1)).real
    both = Functionals(functional, functional)
    rows = np.vstack([part.attribute(conditions, s, found[..., None], both) for part in parts])
    assert np.abs(shares @ rows - expected[:, None]).max() < 1e-6 * np.abs(expected).max()


@SEEDED
@given(st.integers(2, 12), st.integers(0, 13), st.integers(0, 1000))
def test_sector_factors_keep_the_correlation(sectors, rank, seed):
    rng = np.random.default_rng(seed)
    own = np.diag(rng.uniform(0.1, 1, sectors) * ((rng.random(sectors) < 0.8) | (rank == 0)))
    directions = np.hstack([rng.standard_normal((sectors, rank)), own])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    loadings, own, _ = SectorFactors.of(directions)
    assert loadings @ loadings.T + np.diag(own**2) == pytest.approx(
        directions @ directions.T, abs=1e-7
    )
    assert loadings.shape[1] <= 1 or rank > 1


def sector_book(kind="gaussian", correlation=0.4, **keys):
    rng, size = np.random.default_rng(1), 120
    portfolio = Portfolio.from_arrays(
        np.exp(rng.uniform(-6, -3, size)),
        rng.lognormal(0, 0.8, size),
        lgd=0.45,
        lgd_sd=0.25,
        loadings={"m": rng.uniform(0.3, 0.6, size)},
        columns={"sector": np.array(list("abcd"), object)[np.arange(size) % 4]},
    )
    return bind(portfolio, kind, factor_correlation=correlation, **keys)


@pytest.mark.parametrize("keys", [{}, {"kind": "t", "dof": 4}], ids=["gaussian", "t"])
@pytest.mark.parametrize("way", ["tables", "loans"])
def test_sampling_agrees_with_quadrature(keys, way, monkeypatch):
    asked = {"thresholds": [30], "levels": [0.999], "contributions": True, "by": ("sector",)}
    truth = run(sector_book(**keys), "inversion", **asked)
    assert truth.estimates[0].replications is None
    if way == "tables":
        # The same correlation, with no sector left a part of its own.
        unsplit = classmethod(lambda cls, directions: cls(directions, np.zeros(len(directions))))
        monkeypatch.setattr(SectorFactors, "of", unsplit)
    else:
        monkeypatch.setattr(choice, "has_tables", lambda model: False)
    found = run(sector_book(**keys), "inversion", replications=8192, **asked)
    for row, true in zip(found.estimates, truth.estimates, strict=True):
        assert row.replications == 8192 and not row.caveats and relative_error(row) < 0.01
        assert_agrees(row, true.estimate, true.std_error)
    for part, true in zip(found.contributions, truth.contributions, strict=True):
        for values, errors in (("values", "std_errors"), ("var_values", "var_std_errors")):
            gaps = np.abs(getattr(part, values) - getattr(true, values))
            assert (gaps < ALLOWED_ERRORS * (getattr(part, errors) + getattr(true, errors))).all()
        assert np.median(part.std_errors / part.values) < 0.02


def test_a_loss_that_is_nearly_on_a_lattice_is_not_smoothed_in_silence():
    """Its transform dies away long before it comes back, at the lattice's own frequency."""
    size, pd, odd = 3000, 0.05, 0.001 * np.pi
    model = bind(Portfolio.from_arrays(np.full(size + 1, pd), np.append(np.ones(size), odd)))
    beyond, var, _, _ = run(model, "inversion", [189.9], [0.999]).estimates
    assert_agrees(beyond, stats.binom.sf(189, size, pd))
    assert_agrees(var, stats.binom.ppf(0.999, size, pd), odd)


@pytest.fixture
def no_enumeration(monkeypatch):
    monkeypatch.setattr("rarecredit.methods.inversion.enumeration._MOST_SECONDS", 0)


def test_a_threshold_on_an_atom_has_the_atom_in_its_error(no_enumeration):
    pd, loss = np.array([0.1, 0.2, 0.05]), np.array([1, np.e, np.pi])
    (row,) = run(bind(Portfolio.from_arrays(pd, loss)), "inversion", [1 + np.e]).estimates
    assert [caveat.code for caveat in row.caveats] == ["inversion_unresolved"]
    assert_agrees(row, 0.1 * 0.2 * 0.95 + 0.05 * (1 - 0.9 * 0.8))


def test_a_tail_that_a_safe_giant_hides_is_flagged_and_auto_samples_it():
    lgd_sd = [12**-0.5, 12**-0.5, 0]  # uniform LGDs
    portfolio = Portfolio.from_arrays([1e-9, 1e-9, 1e-30], [1, 1, 400], lgd=0.5, lgd_sd=lgd_sd)
    (inverted,), (auto,) = (run(bind(portfolio), m, [1.5]).estimates for m in ("inversion", "auto"))
    assert inverted.caveats and not auto.caveats and auto.chosen == "mixture"
    assert_agrees(auto, 1e-18 / 8)


def test_var_of_zero():
    model = bind(Portfolio.from_arrays([1e-3, 2e-3], [10, 5], lgd=0.5, lgd_sd=0.2))
    outcome = run(model, "inversion", levels=[0.99, 0.999], contributions=True)
    assert [row.estimate for row in outcome.estimates[:2]] == pytest.approx([0, 1])
    assert outcome.estimates[3].estimate > 0
    (low,) = (part for part in outcome.contributions if part.level == 0.99)
    assert low.values == pytest.approx([0.5, 0.5]) and not low.var_values.any()


def test_the_curve_is_right_wherever_it_is_shown():
    model = bind(homogeneous(2000, 0.05, loading=0.4), "gaussian")
    curve = run(model, "inversion", levels=[0.5, 0.999]).details["curve"]
    losses = np.array(curve["loss"])
    truth = [row.estimate for row in run(model, "exact", losses[::10]).estimates]
    width = np.subtract(curve["ci_high"], curve["ci_low"])[::10]
    assert len(truth) > 20 and min(truth) < 1e-3 and max(truth) > 0.5
    assert (np.abs(np.subtract(curve["tail"][::10], truth)) <= 1.5 * width + 1e-9).all()


@pytest.mark.parametrize(("method", "precision"), [("inversion", 0.0005), ("conditional", 0.04)])
def test_contribution_precision_is_reached_where_it_binds(method, precision, few_spare_digits):
    matrix = [[1, 0.6, 0.1, 0.3], [0.6, 1, 0.2, 0.1], [0.1, 0.2, 1, 0.5], [0.3, 0.1, 0.5, 1]]
    model = sector_book(correlation=matrix)

    def worst_error(precision):
        asked = {"contributions": True, "contribution_precision": precision, "precision": 0.05}
        outcome = run(model, method, levels=[0.99], **asked)
        assert outcome.estimates[0].replications < 10**6  # more points cure no other error
        (part,) = outcome.contributions
        order = np.argsort(-part.values)
        carriers = order[np.cumsum(part.values[order]) <= 0.95 * part.values.sum()]
        assert not part.caveats
        return (part.std_errors / part.values)[carriers].max()

    assert worst_error(precision) <= precision < worst_error(None)


def hidden_atom(gap):
    """VaR is the third loan alone. The first two together lose `gap` less."""
    losses = np.array([np.pi, np.e, np.pi + np.e + gap])
    model = bind(Portfolio.from_arrays([0.1, 0.1, 0.01], losses))
    outcome = run(model, "inversion", levels=[0.995], contributions=True)
    assert_agrees(outcome.estimates[2], losses @ [0.1, 0.1, 1])
    return losses, outcome.contributions[0]


def test_an_atom_that_hides_beside_var_is_owned_up_to(few_spare_digits, no_enumeration):
    assert [caveat.code for caveat in hidden_atom(1e-7)[1].caveats] == ["var_split_erratic"]


def test_enumeration_tells_an_atom_from_its_neighbour():
    losses, part = hidden_atom(1e-7)
    assert not part.caveats and part.var_values == pytest.approx(losses * [0, 0, 1])


@pytest.mark.parametrize("size", [17, 1000, 2**16 - 1, 10**7])
@pytest.mark.parametrize("rarity", [1e-3, 1e-9])
def test_a_pool_of_any_size_has_the_binomial_tail(size, rarity):
    pd = min(0.05, 200 / size)
    threshold = stats.binom.isf(rarity, size, pd)
    model = bind(Portfolio.from_arrays([pd], [float(size)], pool_size=[size]))
    (row,) = run(model, "inversion", [threshold]).estimates
    assert_agrees(row, stats.binom.sf(threshold - 1, size, pd))
    assert relative_error(row) < 0.005
