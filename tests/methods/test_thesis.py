"""The bundled configs against the thesis."""

import numpy as np
import pytest
from scipy.stats import binom

import rarecredit
from benchmarks.published.reading import printed
from rarecredit.portfolio.sorting import THESIS_SORTINGS
from tests.commands import ROOT
from tests.main_job import run_main_job


def beside_the_thesis(estimates, chapter, keys):
    published = printed(f"thesis_chapter{chapter}").astype({"sigma": float})
    both = estimates.astype({"sigma": float}).merge(published, on=keys, suffixes=("", "_known"))
    assert len(both) == len(published) == len(estimates)
    assert (both["threshold"] == both["threshold_known"]).all()
    np.testing.assert_allclose(both["reference"], both["probability"], rtol=5e-10)
    return both


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    return rarecredit.load_results(run_main_job(tmp_path_factory)[0])


def test_chapter_5(main_job):
    assert set(main_job.tables) == {f"table_5_{number}" for number in range(2, 14)}
    for table in main_job.tables.values():
        assert tuple(table["sorting"]) == THESIS_SORTINGS
        assert list(table)[1:5] == ["basic", "zv_mean", "zv_variance", "zv_hybrid"]

    both = beside_the_thesis(main_job.estimates, 5, ["sigma", "sorting", "method"])
    assert len(both) == 128
    ratios = (both["relative_error"] / both["published_relative_error"]).groupby(both["method"])
    for method in ("basic", "zv_variance", "zv_hybrid"):
        assert 0.5 < ratios.median()[method] < 1.3

    ruined = both.query("method == 'zv_mean' and sorting == 'exposure_asc' and sigma == 10")
    assert abs(ruined["t_value"].item()) < 4
    assert ruined["relative_error"].item() < 0.2
    assert both["warning"][both["t_value"].abs() > 6].ne("").all()


def test_chapter_4():
    results = rarecredit.run(ROOT / "configs" / "chapter4.yaml")
    assert set(results.tables) == {f"table_4_{number}" for number in range(2, 7)}
    both = beside_the_thesis(results.estimates, 4, ["pd", "size", "sigma", "method"])
    np.testing.assert_allclose(both["exact_cv"], both["exact_cv_known"], rtol=5e-6)
    assert both.query("method != 'crude'")["t_value"].abs().max() < 4.5


def test_chapter_2_draws_the_closed_form():
    config = ROOT / "configs" / "chapter2.yaml"
    rows = rarecredit.run(config, overrides={"portfolio.pd": [0.1, 0.8]}).estimates
    p, q, k = rows[["pd"]].to_numpy(), rows[["probability"]].to_numpy(), np.arange(15, 21)
    second_moment = (binom.pmf(k, 20, p) ** 2 / binom.pmf(k, 20, q)).sum(axis=1)
    tail = binom.sf(14, 20, rows["pd"])
    expected = (second_moment - tail**2) / (tail * (1 - tail))
    np.testing.assert_allclose(rows["variance_ratio"], expected, rtol=1e-9)
