"""The bridge's steps against quadrature that shares no code with it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import rarecredit
from rarecredit import Portfolio
from rarecredit.capital import fine_book as fine_module
from rarecredit.capital import gamma_sum
from rarecredit.capital.fine_book import fine_book
from rarecredit.models.kinds.normal_assets import Gaussian, StudentT
from tests.tapes import seeded

PD = np.array([0.002, 0.01, 0.04, 0.005, 0.02, 0.06])
EXPOSURE = np.array([30.0, 20, 6, 24, 12, 4])
SECTOR = np.array([0, 0, 0, 1, 1, 1])
NODES, MASSES = np.polynomial.hermite_e.hermegauss(61)
MASSES = MASSES / MASSES.sum()


def small_book(**keys):
    columns = {"sector": np.array(["a", "b"])[SECTOR], "maturity": "4"}
    return Portfolio.from_arrays(PD, EXPOSURE, lgd=0.5, columns=columns, **keys)


def steps_of(loans, **keys):
    results = rarecredit.risk(loans, contributions=False, **keys)
    table = results.tables["capital"].set_index("step")
    assert (table.index[0], table.index[-1]) == ("irb", "economic_capital")
    assert table["amount"].iloc[:-1].sum() == pytest.approx(table["amount"].iloc[-1], rel=1e-9)
    return table, results


def given_factors(pd, correlation, factors):
    return ndtr((ndtri(pd) - np.sqrt(correlation) * factors) / np.sqrt(1 - correlation))


def fine_quantile(loss, level):
    """`loss(z, y)` falls with z. Both are standard normal."""

    def tail(x):
        low, high = np.full(len(NODES), -12.0), np.full(len(NODES), 12.0)
        for _ in range(30):
            middle = (low + high) / 2
            above = loss(middle[:, None], NODES[:, None]) >= x
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return MASSES @ ndtr(low) - (1 - level)

    return optimize.brentq(tail, 1e-9, loss(np.array([[-12.0]]), np.array([[0.0]]))[0], rtol=1e-8)


def sector_factors(z, y, between, sector=SECTOR):
    return np.sqrt((1 + between) / 2) * z + np.sqrt((1 - between) / 2) * y * (2 * sector - 1)


def enumerated_var(correlation, between, level):
    z, y = (axis.reshape(-1, 1) for axis in np.meshgrid(NODES, NODES))
    pds = given_factors(PD, correlation, sector_factors(z, y, between))
    outcomes = (np.arange(64)[:, None] >> np.arange(6)) % 2
    chances = (
        np.where(outcomes[:, None], pds, 1 - pds).prod(axis=2) @ np.outer(MASSES, MASSES).ravel()
    )
    losses = outcomes @ EXPOSURE / 2
    order = np.argsort(losses)
    return losses[order][np.searchsorted(np.cumsum(chances[order]), level)]


@pytest.mark.parametrize(("level", "between"), [(0.999, 0.4), (0.99, 0.0)])
def test_each_step_matches_quadrature(level, between):
    loss, weight = EXPOSURE / 2, (1 - np.exp(-50 * PD)) / (1 - np.exp(-50))
    basel, slope = 0.24 - 0.12 * weight, (0.11852 - 0.05478 * np.log(PD)) ** 2

    def one_factor(correlation, level):
        return loss * (given_factors(PD, correlation, -ndtri(level)) - PD)

    def with_sectors(z, y):
        return given_factors(PD, 0.3, sector_factors(z, y, between)) @ loss

    stages = {
        "irb": one_factor(basel, 0.999) @ ((1 + 1.5 * slope) / (1 - 1.5 * slope)),
        "maturity_adjustment": one_factor(basel, 0.999).sum(),
        "confidence_level": one_factor(basel, level).sum(),
        "correlations": one_factor(0.3, level).sum(),
        "sector_diversification": fine_quantile(with_sectors, level) - loss @ PD,
        "name_concentration": enumerated_var(0.3, between, level) - loss @ PD,
    }
    if level == 0.999:
        del stages["confidence_level"]
    table, results = steps_of(
        small_book(), asset_correlation=0.3, factor_correlation=between, levels=[0.9, level]
    )
    assert list(table.index[:-1]) == list(stages)
    misses = table["amount"].iloc[:-1] - np.diff(list(stages.values()), prepend=0)
    assert (misses.abs() <= 4 * table["std_error"].iloc[:-1] + 1e-9).all()
    assert table["std_error"].max() < 1e-3 * stages["irb"]
    assert table["amount"].iloc[-1] == results.tables["risk"]["economic_capital"].iloc[-1]
    assert table["amount"].iloc[0] == pytest.approx(results.irb["irb_capital"].sum())
    assert table["gordy_luetkebohmert"].dropna().index.tolist() == ["name_concentration"]


def test_a_cause_that_does_not_apply_has_no_step_and_a_fine_book_no_concentration():
    columns = {"asset_class": ["mortgage", "revolving"]}
    loans = Portfolio.from_arrays([0.01, 0.03], 1e9, pool_size=10**9, columns=columns)
    table, _ = steps_of(loans, levels=[0.999, 0.9997])
    assert list(table.index) == ["irb", "name_concentration", "economic_capital"]
    assert (table["level"] == 0.999).all()
    amount, error = table.loc["name_concentration", ["amount", "std_error"]]
    assert abs(amount) < 4 * error + 1e-5 * table["amount"].iloc[0]


def test_without_factors_all_capital_is_name_concentration():
    table, _ = steps_of(small_book(), model="independent")
    assert table["amount"]["name_concentration"] == table["amount"]["economic_capital"] > 0


def assert_within_errors(found, truth, relative_error):
    assert abs(found.value - truth) < 4 * found.std_error < 4 * relative_error * truth


def test_the_t_models_shock_is_a_factor_too():
    def loss(z, y):
        scale = np.sqrt(stats.chi2.isf(ndtr(-y), 5) / 5)
        return ndtr((stats.t.ppf(PD, 5) * scale - 0.2**0.5 * z) / 0.8**0.5) @ EXPOSURE / 2

    model = StudentT(dof=5, asset_correlation=0.2).bind(small_book())
    found = fine_book(model, 0.999, np.random.default_rng(1))
    assert list(found) == ["correlations"]
    assert_within_errors(
        found["correlations"], fine_quantile(loss, 0.999) - model.expected_loss, 2e-3
    )


def test_loadings_of_both_signs_make_both_ends_of_the_factor_bad():
    loading = np.where(SECTOR, -0.6, 0.5)
    model = Gaussian().bind(small_book(loadings={"market": loading}))
    z = np.linspace(-7, 7, 400_001)
    losses = ndtr((ndtri(PD) - loading * z[:, None]) / np.sqrt(1 - loading**2)) @ EXPOSURE / 2
    truth = np.quantile(losses, 0.999, weights=np.exp(-z * z / 2), method="inverted_cdf")
    found = fine_book(model, 0.999, np.random.default_rng(1))["correlations"]
    assert found.value == pytest.approx(truth - model.expected_loss, rel=1e-4)


def test_a_book_that_is_thinned_keeps_its_quantile():
    rng = np.random.default_rng(1)
    pd, sector = np.exp(rng.uniform(-8, -2, 700)), rng.integers(2, size=700)
    exposure = rng.lognormal(size=700)
    loans = Portfolio.from_arrays(pd, exposure, columns={"sector": sector.astype(str)})
    model = Gaussian(asset_correlation=0.25, factor_correlation=0.3).bind(loans)

    def loss(z, y):
        return given_factors(pd, 0.25, sector_factors(z, y, 0.3, sector)) @ exposure

    truth = fine_quantile(loss, 0.999) - pd @ exposure
    assert_within_errors(fine_book(model, 0.999, rng)["sector_diversification"], truth, 2e-3)


def test_a_linked_lgd_and_migration_are_steps_of_their_own():
    """Frye and Jacobs' 99.9% loss rises from 6.5486% to 8.4527%. A downgrade to B costs 10%."""
    columns = {"rating": "A", "value_a": "100", "value_b": "90", "maturity": "1"}
    loans = Portfolio.from_arrays(0.01, 100, lgd=0.45, columns=columns)
    matrix = {"states": ["A", "B", "D"], "rows": {"A": [0.89, 0.1, 0.01], "B": [0.1, 0.8, 0.1]}}
    keys = {"asset_correlation": 0.2, "lgd_link": "frye_jacobs", "transitions": matrix}
    table, _ = steps_of(loans, **keys, method="asymptotic")
    assert list(table.index[1:-1]) == ["correlations", "lgd_link", "migration"]
    assert table["amount"][:"correlations"].sum() == pytest.approx(6.5486 - 0.45, abs=1e-4)
    assert table["amount"]["lgd_link"] == pytest.approx(8.4527 - 6.5486, abs=1e-4)
    (downgraded,) = np.diff(given_factors(np.array([0.01, 0.11]), 0.2, ndtri(0.001)))
    assert table["amount"]["migration"] == pytest.approx(10 * (downgraded - 0.1))


def test_creditrisk_plus_has_a_bridge_of_its_own():
    means = np.bincount(SECTOR, PD * EXPOSURE / 2)
    first, second = (stats.gamma(1 / v, scale=m * v) for m, v in zip(means, [0.5, 2], strict=True))

    def tail(x):
        return first.sf(x) + integrate.quad(lambda s: first.pdf(s) * second.sf(x - s), 0, x)[0]

    apart = optimize.brentq(lambda x: tail(x) - 0.001, 1, 50)
    table, _ = steps_of(small_book(), model="creditrisk_plus", variance={"a": 0.5, "b": 2})
    as_one = first.isf(0.001) + second.isf(0.001)
    assert table["amount"][:"correlations"].sum() == pytest.approx(as_one - means.sum())
    assert table["amount"]["sector_diversification"] == pytest.approx(apart - as_one)


@settings(seeded, max_examples=40)
@given(st.lists(st.floats(-2, 6), min_size=2, max_size=30), st.sampled_from([0.9, 0.999, 0.99999]))
def test_gammas_of_one_scale_add_up_to_a_gamma(log_shapes, level):
    shapes = 10 ** np.array(log_shapes)
    truth = stats.gamma(shapes.sum()).isf(1 - level) - shapes.sum()
    found = gamma_sum.independent(shapes, 1 / shapes, level)
    assert found == pytest.approx(truth, abs=1e-4 * shapes.sum() ** 0.5)


def test_what_cannot_be_given_is_left_out_with_the_reason(monkeypatch):
    table, results = steps_of(small_book(), method="asymptotic")
    assert list(table.index) == ["irb", "maturity_adjustment", "economic_capital"]
    assert results.skipped[0].startswith("name concentration: the method asymptotic")

    means = Portfolio.from_arrays([1.5, 0.2], expected_defaults=True)
    results = rarecredit.risk(means, model="creditrisk_plus", variance=1, contributions=False)
    assert results.irb.empty and "capital" not in results.tables
    assert "expected numbers of defaults" in results.skipped[0]
    assert results.tables["concentration"]["effective_number"].tolist() == [2]

    results = rarecredit.run(
        {"portfolio": small_book(), "thresholds": {"loss": 9}, "capital": True}
    )
    assert len(results.irb) == 6 and "there is no VaR" in results.skipped[0]

    monkeypatch.setattr(fine_module, "mean_loss", lambda model: None)
    table, results = steps_of(small_book())
    assert table.index[-2] == "unexplained" and "mean loss" in results.skipped[0]


def test_a_grid_has_a_bridge_for_each_model_and_keeps_it_beside_declared_tables():
    model = {"kind": "gaussian", "asset_correlation": [0.1, 0.3]}
    keys = {"model": model, "levels": 0.999, "capital": True, "tables": {}}
    results = rarecredit.run({"portfolio": small_book(), **keys})
    ends = results.tables["capital"].query("step == 'economic_capital'")
    var = results.estimates.query("measure == 'var'")
    assert ends["asset_correlation"].tolist() == [0.1, 0.3]
    assert ends["amount"].tolist() == (var["estimate"] - var["expected_loss"]).tolist()
    assert len(results.irb) == 6
