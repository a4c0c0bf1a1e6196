"""What a tape's columns and a matrix mean to the models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rarecredit import InputError, Portfolio, estimate, risk, run
from rarecredit.models import MODELS
from rarecredit.models.factors.correlation import nearest_correlation
from rarecredit.models.kinds.creditrisk_plus import CreditRiskPlus
from rarecredit.models.kinds.normal_assets import Gaussian
from tests.tapes import read, write


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_nearest_matrix_is_that_of_highams_example():
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert nearest[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(3, 8), st.integers(0, 10**6))
def test_no_correlation_matrix_lies_nearer(size, seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(-1, 1, (size, size)), 1)
    given = upper + upper.T + np.eye(size)
    nearest = nearest_correlation(given)
    assert np.linalg.eigvalsh(nearest)[0] > -1e-10
    assert np.diag(nearest) == pytest.approx(1)
    # A projection on a convex set makes an obtuse angle with every point of the set.
    for other in (np.corrcoef(rng.standard_normal((size, 4))) for _ in range(20)):
        assert ((given - nearest) * (other - nearest)).sum() < 1e-5


def test_relative_weights_are_scaled_with_the_factors_correlation():
    def sd(scale, **own):
        loadings = {"a": np.array([3, 0, 1]) / scale, "b": np.array([0, 2, 1]) / scale}
        loans = Portfolio.from_arrays([0.05] * 3, loadings=loadings, **own)
        return Gaussian(factor_correlation=0.5).bind(loans).loss_sd

    assert sd(1, idiosyncratic=[4, 1, 1]) == pytest.approx(sd(np.sqrt([25, 5, 4])))


def test_a_named_asset_correlation_overrules_the_column_but_not_the_diagonal(folder):
    loans = read("sector,ead,pd,asset_correlation\na,1,0.1,0.5\nb,1,0.1,0.5")
    model = Gaussian(asset_correlation=0.1).bind(loans)
    plain = Gaussian(asset_correlation=0.1).bind(Portfolio.from_arrays([0.1, 0.1]))
    assert model.loss_sd == pytest.approx(plain.loss_sd)
    assert "'asset_correlation' is unused" in " ".join(model.notes)
    with pytest.raises(InputError, match="on its diagonal"):
        Gaussian(factor_correlation=[[0.2, 0.1], [0.1, 0.2]]).bind(loans)


@pytest.mark.parametrize("method", ["exact", "auto", "crude"])
@pytest.mark.parametrize("means", [[1.0], [0.5, 1.0, 35.0]])
def test_expected_defaults_are_poisson_means(method, means):
    loans = Portfolio.from_arrays(means, expected_defaults=True)
    law = stats.nbinom(4, 1 / (1 + 0.25 * sum(means)))
    loss = int(law.ppf(0.99))
    (row,) = estimate(
        loans,
        model={"kind": "creditrisk_plus", "variance": 0.25},
        method=method,
        thresholds={"loss": [loss]},
        replications=20_000,
        jobs=1,
    ).estimates.itertuples()
    assert (row.expected_loss, row.loss_sd) == pytest.approx((law.mean(), law.std()))
    assert abs(row.estimate - law.sf(loss - 1)) < 4 * np.nan_to_num(row.std_error) + 1e-9


@pytest.mark.parametrize("kind", [kind for kind in MODELS if kind != "creditrisk_plus"])
def test_other_models_refuse_expected_defaults(kind):
    with pytest.raises(InputError, match="model='creditrisk_plus'"):
        risk(Portfolio.from_arrays([0.5, 0.9], expected_defaults=True), model=kind)


def variances(loans, **parameters):
    factors = CreditRiskPlus(**parameters).bind(loans).factors
    return dict(zip(factors.names, factors.variance, strict=True))


def test_pd_sd_gives_each_sector_its_weighted_ratio_unless_a_variance_is_given():
    weights = {"a": [1, 0.5], "b": [0, 0.25], "empty": 0}
    loans = Portfolio.from_arrays([0.01, 0.04], pd_sd=[0.01, 0.02], weights=weights)
    right = {"specific": 0, "a": (0.02 / 0.03) ** 2, "b": 0.25, "empty": 0}
    assert variances(loans) == pytest.approx(right)
    assert variances(loans, variance=2.0)["a"] == 2
    with pytest.raises(InputError, match="pd_sd"):
        variances(Portfolio.from_arrays([0.01]))


def test_a_specific_weight_takes_no_variance_in_any_form():
    loans = Portfolio.from_arrays([0.1] * 2, weights={"Specific": 0.8, "North": 0.2})
    for variance in (1.0, [1.0], [0.0, 1.0], {"North": 1.0}, {"specific": 0.0, "North": 1.0}):
        assert variances(loans, variance=variance) == {"specific": 0, "North": 1}
    alone = Portfolio.from_arrays([0.1] * 2, weights={"specific": 0.8}, columns={"sector": "North"})
    right = CreditRiskPlus(variance=1.0).bind(loans).loss_sd
    assert CreditRiskPlus(variance=1.0).bind(alone).loss_sd == pytest.approx(right)


def test_variances_come_from_a_file_that_may_have_more_sectors(folder):
    write(loans="sector,ead,pd\nS1,1,0.1\nS2,1,0.2", own="sector;Var\nS2;0,5\nS1;2\nS3;9\n")
    options = {"model": "creditrisk_plus", "variance": "own.csv", "contributions": False}
    risk("loans.csv", **options, out="out", jobs=1)
    again = run("out/config.yaml", jobs=1)
    assert again.estimates.loss_sd[0] ** 2 == pytest.approx(0.3 + 2 * 0.1**2 + 0.5 * 0.2**2)
    assert "S3" in " ".join(again.assumptions)
