"""Contributions through the public API: against outside values, and against their own totals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecredit
from tests import fourier_oracle
from tests.commands import ROOT
from tests.oracle import Truth

TOTAL_OF = {
    "es_contribution": "es",
    "var_contribution": "var",
    "capital_contribution": "economic_capital",
    "el_contribution": "expected_loss",
    "sd_contribution": "loss_sd",
}
ERROR_OF = {"es_contribution": "std_error", "var_contribution": "var_std_error"}


def totals(results):
    return results.tables["risk"].assign(loss_sd=results.estimates["loss_sd"].iloc[0])


def assert_adds_up(results):
    assert not results.failures
    whole = totals(results).set_index("level").rename(columns={v: k for k, v in TOTAL_OF.items()})
    parts = [results.contributions]
    if len(results.group_contributions):
        parts += [rows for _, rows in results.group_contributions.groupby("column")]
    for rows in parts:
        sums = rows.groupby("level")[list(TOTAL_OF)].sum()
        for name in TOTAL_OF:
            assert sums[name].to_dict() == pytest.approx(
                whole[name].to_dict(), rel=1e-6, abs=1e-9
            ), name


def test_the_example_book_matches_a_separate_inversion_loan_by_loan():
    path = ROOT / "examples" / "loans.csv"
    loans = pd.read_csv(path)
    weight = np.expm1(-50 * loans["pd"]) / np.expm1(-50)
    basel = 0.12 * weight + 0.24 * (1 - weight)
    var, es, var_shares, es_shares = fourier_oracle.split(loans, basel, 0.999, period=2e8)
    # Five times its terms, and twice its nodes, move neither figure by 0.1.
    assert (var, es) == pytest.approx((60_723_817.2, 73_981_128.4), abs=0.1)

    results = rarecredit.risk(path)
    assert not results.warnings
    found = totals(results).set_index("level").loc[0.999]
    assert (found["var"], found["es"]) == pytest.approx((var, es), rel=5e-7)
    shares = results.contributions.query("level == 0.999")
    assert shares["var_contribution"].to_numpy() == pytest.approx(var_shares, rel=5e-6)
    assert shares["es_contribution"].to_numpy() == pytest.approx(es_shares, rel=5e-6)
    assert_adds_up(results)


def tasche_book():
    """Tasche (2008), arXiv math/0612470: two loans of each row, in that sector and the next.

    The file's contributions were computed apart from this package, to about four digits.
    """
    rows = pd.read_csv(ROOT / "tests" / "data" / "tasche_contributions.csv")
    rows = pd.concat([rows, rows.assign(sector=rows["sector"] + 1)] * 2)
    rows = rows.sort_values("sector", kind="stable")
    portfolio = rarecredit.Portfolio.from_arrays(
        rows["pd"],
        rows["exposure"],
        lgd=rows["lgd"],
        lgd_sd=np.sqrt(rows["lgd_variance"]),
        columns={"sector": rows["sector"].astype(str)},
    )
    matrix = [[1, 0.75, 0.05, 0.05], [0.75, 1, 0.05, 0.05], [0.05, 0.05, 1, 0.25]]
    matrix.append([0.05, 0.05, 0.25, 1])
    model = {"kind": "gaussian", "asset_correlation": 0.18, "factor_correlation": matrix}
    return rows, portfolio, model


@pytest.mark.parametrize(
    ("method", "effort", "largest_error"),
    [
        ("auto", {}, 0.005),
        ("inversion", {"contribution_precision": 0.001}, 0.005),
        ("mixture", {"replications": 30_000}, 0.3),
    ],
)
def test_tasches_book(method, effort, largest_error):
    rows, portfolio, model = tasche_book()
    results = rarecredit.estimate(
        portfolio, model=model, method=method, levels=0.999, contributions_by="sector", **effort
    )
    found = totals(results).iloc[0]
    assert found["loss_sd"] == pytest.approx(10.3586, abs=5e-5)
    for name, value in {"var": 69.074, "es": 79.679}.items():
        assert abs(found[name] - value) <= 4 * found[f"{name}_std_error"] + 1e-4 * value
    for name, error in ERROR_OF.items():
        truth, errors = rows[name].to_numpy(), results.contributions[error].to_numpy()
        gaps = np.abs(results.contributions[name].to_numpy() - truth)
        assert (gaps <= 4 * errors + 5e-4 * truth + 5e-5).all(), name
        assert np.median(errors / truth) < largest_error
    assert_adds_up(results)


@pytest.mark.parametrize("method", ["auto", "exact", "inversion", "tilting"])
def test_a_banded_creditrisk_plus_book_matches_its_own_law(method):
    rng = np.random.default_rng(0)
    pds, exposures = rng.uniform(0.01, 0.3, 25), rng.lognormal(15, 0.9, 25)
    unit = round(exposures.max() / 100)
    results = rarecredit.estimate(
        rarecredit.Portfolio.from_arrays(pds, exposures),
        model={"kind": "creditrisk_plus", "variance": 0.25, "loss_unit": unit},
        method=method,
        levels=0.99,
        contributions=True,
    )
    bands = np.ceil(exposures / unit)
    means = pds * exposures / (unit * bands)
    truth = Truth.poisson(means, bands, np.ones((25, 1)), 0.25, size=2**12)
    shares = results.contributions
    expected = {
        "es_contribution": truth.contributions(0.99),
        "var_contribution": truth.var_contributions(0.99),
    }
    for name, error in ERROR_OF.items():
        values = unit * expected[name]
        assert (np.abs(shares[name] - values) <= 4 * shares[error] + 1e-6 * values).all(), name
    covariances = means * bands * (bands + 0.25 * means @ bands)
    assert shares["sd_contribution"].to_numpy() == pytest.approx(unit * covariances / truth.sd)
    assert shares["el_contribution"].to_numpy() == pytest.approx(pds * exposures)
    assert_adds_up(results)


def mixed_book(seed, lgd_sd):
    """Synthetic: a sure default, a safe loan, two pools, and obligors with several loans."""
    rng = np.random.default_rng(seed)
    owners = np.append(np.arange(4), rng.integers(4, 24, 36))
    pds = np.append([1, 0], rng.uniform(0.005, 0.08, 22))[owners]
    sizes = np.array([1, 1, 30, 12, *[1] * 36])
    return rarecredit.Portfolio.from_arrays(
        pds,
        2 * sizes * rng.integers(1, 12, 40),
        lgd=0.5,
        lgd_sd=lgd_sd,
        pool_size=sizes,
        columns={
            "obligor": [f"name {owner}" for owner in owners],
            "desk": rng.choice(["a", "b", "c"], 40),
            "region": rng.choice(["north", "south"], 40),
        },
    )


GAUSSIAN = {"kind": "gaussian", "asset_correlation": 0.2}


@pytest.mark.parametrize(
    ("method", "model", "lgd_sd"),
    [
        ("exact", GAUSSIAN, 0),
        ("exact", {"kind": "creditrisk_plus", "variance": 0.5}, 0),
        ("inversion", GAUSSIAN, 0),
        ("inversion", GAUSSIAN, 0.2),
        ("inversion", {"kind": "creditrisk_plus", "variance": 0.5}, 0.2),
        ("auto", GAUSSIAN | {"kind": "t", "dof": 5}, 0.2),
        ("crude", GAUSSIAN, 0),
        ("conditional", GAUSSIAN, 0.2),
        ("mixture", GAUSSIAN, 0),
        ("tilting", "independent", 0.2),
    ],
)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_each_kind_of_contribution_adds_up(method, model, lgd_sd, seed):
    portfolio = mixed_book(seed, lgd_sd)
    results = rarecredit.estimate(
        portfolio,
        model=model,
        method=method,
        levels=[0.9, 0.99],
        contributions_by=["desk", "region"],
        replications=2048,
    )
    assert_adds_up(results)
    shares = results.contributions.query("level == 0.99")
    expected = portfolio.pd * portfolio.exposure * portfolio.lgd
    assert shares["el_contribution"].to_numpy() == pytest.approx(expected)
    assert (shares[list(TOTAL_OF)].iloc[1] == 0).all()
    by_desk = shares.groupby(portfolio.columns["desk"])[list(TOTAL_OF)].sum()
    groups = results.group_contributions.query("level == 0.99 and column == 'desk'")
    assert groups[list(TOTAL_OF)].to_numpy() == pytest.approx(by_desk.to_numpy())
