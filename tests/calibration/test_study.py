"""The estimator study against theory and against the published table."""

import numpy as np
import pytest
from pydantic import ValidationError

from rarecredit.calibration.study import Study

B = {"pd": 0.0489603, "joint_pd": 0.003126529}
# McNeil, Frey and Embrechts (2005), table 8.7, group B under the beta model.
PUBLISHED = {"moments_rrmse": [0.130, 0.270, 0.396], "beta_mle_rrmse": [0.130, 0.269, 0.367]}


def study(groups, **options):
    return Study.model_validate({"groups": groups, **options})


def test_errors_are_near_the_published_ones():
    table = study({"B": B}, true_models="beta", histories=1000).run(1)
    for column, published in PUBLISHED.items():
        assert table[column].tolist() == pytest.approx(published, rel=0.15)
    correlation = table[table["parameter"] == "default_correlation"].iloc[0]
    excess = correlation["moments_rrmse"] / correlation["beta_mle_rrmse"] - 1
    assert excess > 0  # As published, the likelihood is the better estimator here.
    assert correlation["moments_delta"] == pytest.approx(100 * excess)


def test_error_of_the_pd_matches_its_formula_under_every_model():
    pd, correlation, histories = 0.1, 0.03, 400
    group = {"pd": pd, "default_correlation": correlation}
    table = study({"x": group}, histories=histories, years=10, obligors=50).run(1)
    exact = np.sqrt((1 - pd) / pd * (correlation + (1 - correlation) / 50) / 10)
    found = table[table["parameter"] == "pd"]["moments_rrmse"]
    assert found.tolist() == pytest.approx([exact] * 3, rel=4 / np.sqrt(2 * histories))


def test_a_group_keeps_its_numbers_beside_one_that_rarely_defaults():
    rare = {"pd": 1e-5, "default_correlation": 0.001}
    alone = study({"B": B}, true_models="beta", histories=20).run(3)
    both = study({"rare": rare, "B": B}, true_models="beta", histories=20).run(3)
    assert both[3:].reset_index(drop=True).equals(alone)
    assert not both.isna().any(axis=None)


def test_impossible_moments_are_refused():
    with pytest.raises(ValidationError, match=r"joint_pd must lie between 0\.01 and 0\.1"):
        study({"x": {"pd": 0.1, "joint_pd": 0.2}})
