"""The guides that go beyond the thesis, and the exact variance."""

import numpy as np
import pytest
from scipy import stats

from rarecredit.measures.comparison import compare
from rarecredit.methods.guided.lattice import lattice_guide
from rarecredit.methods.guided.rule import Lineup
from rarecredit.methods.guided.saddlepoint import saddlepoint_guide
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import GLASSERMAN_LI, assert_agrees, bind, homogeneous, relative_error, tail

CHAPTER_5 = bind(GLASSERMAN_LI)
TRUTH = {272: 0.0005033618551, 356: 2.185733103e-06, 440: 3.630474736e-09, 524: 2.722983255e-12}
JITTER = np.random.default_rng(0).uniform(0.7, 1.3, 1000)
OFF_LATTICE = bind(Portfolio.from_arrays(GLASSERMAN_LI.pd, GLASSERMAN_LI.exposure * JITTER))


@pytest.mark.parametrize("threshold", TRUTH)
def test_saddlepoint(threshold):
    row = tail(CHAPTER_5, "zv_saddlepoint", threshold, replications=500)
    assert_agrees(row, TRUTH[threshold])
    assert relative_error(row) <= 0.002


def test_lattice_has_zero_variance_and_a_quiet_row():
    row = tail(CHAPTER_5, "zv_lattice", 524, replications=500)
    assert row.estimate == pytest.approx(TRUTH[524], rel=1e-9, abs=0)
    assert relative_error(row) < 1e-11 and row.exact_cv < 1e-11
    assert compare(row, row.reference) == (0, None) and not row.warnings


@pytest.mark.parametrize("sigma", [4, 10])
def test_off_a_lattice(sigma):
    threshold = OFF_LATTICE.threshold_at(sigma)
    bracket = tail(OFF_LATTICE, "exact", threshold)
    row = tail(OFF_LATTICE, "zv_lattice", threshold, replications=500)
    assert bracket.ci_low < bracket.estimate < bracket.ci_high < 1.02 * bracket.ci_low
    assert relative_error(row) <= 0.005
    assert_agrees(row, np.clip(row.estimate, bracket.ci_low, bracket.ci_high))


def test_adaptive_beats_the_guide_that_it_began_with():
    start = tail(CHAPTER_5, "zv_hybrid", 356, replications=2000)
    learned = tail(CHAPTER_5, "zv_adaptive", 356, replications=2000)
    assert_agrees(learned, TRUTH[356])
    assert learned.std_error < start.std_error / 4
    assert learned.cpu_seconds > learned.setup_seconds > 0


@pytest.mark.parametrize(
    "method", ["zv_saddlepoint", "zv_lattice", "zv_hybrid", "tilting", "exact"]
)
@pytest.mark.parametrize("threshold", [131, 240])
def test_vanishing_probabilities(method, threshold):
    truth = np.exp(stats.binom.logpmf(np.arange(threshold, 1001), 1000, 0.01)).sum()
    assert 0 < truth < 1e-98
    row = tail(bind(homogeneous(1000, 0.01)), method, threshold, replications=2000)
    assert_agrees(row, truth)
    assert relative_error(row) < 0.15


def test_a_probability_below_all_floats_is_flagged():
    model = bind(homogeneous(1000, 0.01))
    for method in ("exact", "tilting", "auto"):
        assert "too small to report" in tail(model, method, 900, replications=100).warnings[0]


@pytest.mark.parametrize("method", ["zv_saddlepoint", "zv_lattice", "zv_poisson", "zv_adaptive"])
def test_a_small_budget_coarsens_the_guide_without_bias(method):
    assert_agrees(tail(CHAPTER_5, method, 356, replications=2000, memory_mb=1), TRUTH[356])


def test_tables_keep_to_their_budget():
    lineup = Lineup.of(OFF_LATTICE.book, "exposure_desc", OFF_LATTICE.book.target(400))
    assert saddlepoint_guide(lineup, 50_000).table.size <= 50_000
    assert lattice_guide(lineup, 50_000, 8192)[0].table.size <= 50_000


def test_exact_cv_of_tilting():
    errors = [tail(CHAPTER_5, "tilting", x, replications=10).exact_cv / 500**0.5 for x in TRUTH]
    assert errors == pytest.approx([0.09521, 0.11453, 0.13054, 0.14424], abs=6e-6)


@pytest.mark.parametrize("method", ["fixed", "fixed_closed", "basic", "zv_mean", "zv_saddlepoint"])
def test_exact_cv_is_the_sampled_one(method):
    model = bind(Portfolio.from_arrays(np.linspace(0.1, 0.3, 12), [1, 2, 3] * 4))
    row = tail(model, method, 13, replications=400_000, sorting="exposure_asc")
    assert relative_error(row) * 400_000**0.5 == pytest.approx(row.exact_cv, rel=0.05)
