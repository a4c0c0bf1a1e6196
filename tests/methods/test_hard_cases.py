"""The portfolios that break a single factor shift."""

import numpy as np
import pytest

from benchmarks.hard_cases import HARD_CASES, HardCase, block
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import assert_agrees, bind, homogeneous, relative_error, run, tail


@pytest.mark.parametrize("method", ["auto", "mixture"])
@pytest.mark.parametrize("name", HARD_CASES)
def test_is_right_and_efficient(name, method):
    case = HARD_CASES[name]
    rows = run(case.model, method, [case.threshold], [case.level], replications=8192).estimates
    for row in rows[:3]:
        assert not row.warnings
        assert_agrees(row, case.truth[row.measure])
        assert relative_error(row) < 0.05  # crude would have 3.5 for the tail


@pytest.mark.parametrize(
    ("name", "method", "cause"),
    [
        ("four groups", "two_step", "several modes"),
        ("both signs", "cross_entropy", "several modes"),
        ("correlation near 0", "conditional", "idiosyncratic"),
        ("correlation near 0", "factor_shift", "idiosyncratic"),
        ("four groups", "tilting", "rarely draws"),
    ],
)
def test_a_method_that_is_blind_to_the_loss_says_so(name, method, cause):
    case = HARD_CASES[name]
    row = tail(case.model, method, case.threshold, replications=1024)
    assert any(cause in warning for warning in row.warnings)


def test_a_loss_that_needs_three_of_nine_groups():
    case = HardCase([block(20, 0.004, 1, 0.92) for _ in range(9)], rarity=3e-7)
    assert case.threshold > 45
    row = tail(case.model, "mixture", case.threshold, replications=8192)
    assert_agrees(row, case.truth["tail"])
    assert relative_error(row) < 0.06


@pytest.mark.parametrize("loading", [0.0, 0.1, 0.7])
def test_t_model_whether_the_shock_or_the_factor_drives_it(loading):
    model = bind(homogeneous(200, 0.01, loading=loading), "t", dof=4)
    truth = tail(model, "exact", 90).estimate
    for method in ("conditional", "cross_entropy", "mixture"):
        row = tail(model, method, 90, replications=4096)
        assert_agrees(row, truth)
        assert relative_error(row) < 0.1


def test_a_rare_large_loan_is_not_missed_under_a_copula():
    exposure = np.append(300, np.random.default_rng(0).uniform(0.5, 1.5, 60))
    portfolio = Portfolio.from_arrays(np.append(2e-5, np.full(60, 0.02)), exposure)
    model = bind(portfolio, "clayton", theta=0.05)
    _, bracket, _ = run(model, "exact", levels=[0.999]).estimates
    _, es, _ = run(model, "mixture", levels=[0.999], replications=8192).estimates
    assert_agrees(es, bracket.estimate, bracket.std_error)


def test_a_sampled_es_allows_for_the_order_within_the_bin_at_var():
    """The giant defaults in all of the tail, and six small loans add less than a bin's width."""
    pds = np.array([0.02, *[0.3] * 6])
    small = np.array([200, *np.sqrt([2, 3, 5, 7, 11, 13])])
    book = Portfolio.from_arrays([0.2, *pds], [1e6 + 0.1, *small])
    defaults = np.indices([2] * 7).reshape(7, -1).T
    defaults = defaults[np.argsort(-(defaults @ small))]
    chances = 0.2 * np.where(defaults, pds, 1 - pds).prod(axis=1)
    in_tail = np.diff(np.minimum(chances.cumsum(), 0.1), prepend=0) / 0.1
    truth = 1e6 + 0.1 + in_tail @ defaults @ small
    _, es, _ = run(bind(book), "crude", levels=[0.9], replications=200_000).estimates
    assert abs(es.estimate - truth) < 2 * es.std_error < 10


def test_the_lattice_guide_leaves_a_need_below_its_grid_to_the_small_loans():
    """Two giants and any of twelve small loans reach the threshold."""
    book = Portfolio.from_arrays([1e-3, 1e-3, *[0.05] * 12], [1e9, 1e9, *np.sqrt(np.arange(2, 14))])
    row = tail(bind(book), "zv_lattice", 2e9 + 1, replications=4000)
    assert_agrees(row, 1e-6 * (1 - 0.95**12))
    assert row.std_error < 0.03 * row.estimate
