"""Measures, contributions, error bars and the precision loop."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from rarecredit import InputError
from rarecredit.measures.comparison import compare
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.records import Effort, Request
from rarecredit.measures.sampled import SampledLoss
from rarecredit.measures.scores import ScoreSums
from rarecredit.methods import METHODS
from rarecredit.methods.solve import solve
from rarecredit.portfolio.portfolio import Portfolio
from tests.oracle import Truth
from tests.solving import (
    ALLOWED_ERRORS,
    assert_agrees,
    bind,
    homogeneous,
    relative_error,
    run,
    tail,
)

ONE_FACTOR = bind(homogeneous(100, 0.02, loading=0.4), "gaussian")


@pytest.mark.parametrize("method", ["exact", "crude", "two_step", "mixture", "conditional"])
@pytest.mark.parametrize("jitter", [0, np.pi / 100])
def test_contributions_with_a_dominant_loan(method, jitter):
    pd, loss = (
        np.array([0.004, 0.05, 0.05, 0.1, 0.02, 0.08]),
        np.array([40 + jitter, 3, 3, 1, 7, 2]),
    )
    columns = {"sector": list("abbabb")}
    portfolio = Portfolio.from_arrays(pd, loss, loadings={"market": 0.5}, columns=columns)
    truth = Truth.enumerated({"kind": "gaussian"}, pd, loss, np.full((6, 1), 0.5))
    options = {"replications": 65_536, "contributions": True, "by": ("sector",)}
    outcome = run(bind(portfolio, "gaussian"), method, levels=[0.99], **options)
    (loans, sectors), expected = outcome.contributions, truth.contributions(0.99)
    assert loans.values.sum() == pytest.approx(outcome.estimates[1].estimate, rel=1e-8)
    assert (np.abs(loans.values - expected) <= ALLOWED_ERRORS * loans.std_errors + 1e-7).all()
    assert loans.values[1] == loans.values[2]
    assert sectors.values == pytest.approx(
        [loans.values[[0, 3]].sum(), loans.values[[1, 2, 4, 5]].sum()]
    )


@pytest.mark.parametrize("method", ["crude", "tilting", "conditional"])
def test_standard_errors_match_the_spread_over_seeds(method):
    rng = np.random.default_rng(0)
    portfolio = Portfolio.from_arrays(
        np.full(40, 0.1),
        rng.uniform(1, 3, 40),
        loadings={"a": 0.3},
        columns={"half": ["x", "y"] * 20},
    )
    model, options = bind(portfolio, "gaussian"), {"contributions": True, "by": ("half",)}
    found = []
    for seed in range(60):
        outcome = run(model, method, levels=[0.9], replications=2048, seed=seed, **options)
        parts = [(part.values[0], part.std_errors[0]) for part in outcome.contributions]
        found.append([(row.estimate, row.std_error) for row in outcome.estimates] + parts)
    values, errors = np.transpose(found, (2, 0, 1))
    ratios = values.std(axis=0, ddof=1) / errors.mean(axis=0)
    assert ((ratios > 0.6) & (ratios < 1.4)).all(), ratios  # a ratio's own sd is 0.09


@pytest.mark.parametrize("method", ["auto", "crude", "tilting", "two_step", "conditional"])
def test_random_lgd_with_a_sure_default(method):
    portfolio = Portfolio.from_arrays(
        [0.1, 1], [10, 4], lgd=[0.4, 0.5], lgd_sd=[0.2, 0.4], loadings={"market": 0.3}
    )
    first, sure = stats.beta(2, 3, scale=10), stats.beta(0.28125, 0.28125, scale=4)
    truth = 0.1 * integrate.quad(lambda u: first.sf(8 - sure.ppf(u)), 0, 1)[0]
    model = bind(portfolio, "gaussian")
    assert model.loss_sd**2 == pytest.approx(0.1 * first.moment(2) - 0.4**2 + sure.var())
    outcome = run(model, method, [8], [0.99], replications=32_768, contributions=True)
    assert_agrees(outcome.estimates[0], truth)
    assert outcome.contributions[0].values.sum() == pytest.approx(outcome.estimates[2].estimate)


def test_methods_say_what_they_cannot_do():
    random = bind(Portfolio.from_arrays([0.1], lgd=0.5, lgd_sd=0.1))
    with pytest.raises(InputError, match="random LGD"):
        run(random, "exact", [0.5])
    with pytest.raises(InputError, match="not VaR or ES"):
        run(bind(homogeneous(5, 0.1)), "zv_hybrid", levels=[0.9])


def test_a_level_on_an_atoms_edge():
    var, es, mean = run(bind(homogeneous(1, 0.1)), "exact", levels=[0.9]).estimates
    assert (var.estimate, es.estimate, mean.estimate) == pytest.approx((0, 1, 0.1))


def test_an_empty_tail_is_never_a_zero_error():
    beyond, _, es, _ = run(ONE_FACTOR, "crude", [90], [0.999999], replications=1000).estimates
    for row in (beyond, es):
        assert np.isnan(row.std_error) and "no hit" in row.warnings[0]
    assert beyond.ci_high == pytest.approx(1 - 0.025**0.001)


def test_a_sample_that_misses_a_rare_large_loan_is_flagged():
    model = bind(Portfolio.from_arrays([1e-7] + [0.1] * 20, [1e7] + [1] * 20))
    _, es, _ = run(model, "crude", levels=[0.9]).estimates
    var = stats.binom.ppf(0.9, 20, 0.1)
    assert es.reference == pytest.approx(
        var + (1 + stats.binom.sf(np.arange(var, 20), 20, 0.1).sum()) / 0.1, rel=1e-5
    )
    assert es.estimate < es.reference / 2 and "misses rare large loans" in es.warnings[0]


def test_a_sample_without_a_miss_is_flagged():
    for method in ("crude", "tilting", "splitting"):
        assert "no miss" in tail(bind(homogeneous(30, 0.5)), method, 1).warnings[0]


@pytest.mark.parametrize("method", ["crude", "two_step", "factor_shift", "conditional"])
@pytest.mark.parametrize("loading", [0.4, 0.98])
def test_the_tail_curve_is_right_wherever_it_is_shown(method, loading):
    model = bind(homogeneous(300, 0.002, loading=loading), "gaussian")
    curve = run(model, method, levels=[0.999], replications=20_000).details["curve"]
    truth = [row.estimate for row in run(model, "exact", curve["loss"]).estimates]
    width = np.subtract(curve["ci_high"], curve["ci_low"])
    assert len(truth) > 10
    assert (np.abs(np.subtract(curve["tail"], truth)) <= 1.5 * width + 1e-9).all()


def test_a_stray_low_loss_does_not_stretch_the_curve_flat():
    losses = np.append(5.0, np.repeat(np.arange(50.0, 90), 100))
    weights = np.append(1e-6, np.full(4000, 0.01))
    histogram = Histogram.of_samples(Bins.for_model(ONE_FACTOR), losses, weights, pooled=False)
    assert SampledLoss(histogram, ONE_FACTOR).curve()["loss"][0] >= 50


def test_precision_and_its_cap():
    row = tail(ONE_FACTOR, "two_step", 30, precision=0.005)
    assert 0.004 < relative_error(row) <= 0.005 and not row.warnings
    assert_agrees(row, row.reference)
    capped = tail(ONE_FACTOR, "two_step", 30, precision=0.001, cap=20_000)
    assert capped.replications <= 20_000 and "precision not reached" in capped.warnings[0]


@pytest.mark.parametrize("replications", [1, 2, 33, 1001])
@pytest.mark.parametrize("method", ["crude", "conditional"])
def test_any_replication_count_is_honoured(method, replications):
    rows = run(
        ONE_FACTOR, method, [3], [0.9], replications=replications, contributions=True
    ).estimates
    assert all(row.replications == replications and np.isfinite(row.estimate) for row in rows)
    assert replications > 2 or all(row.warnings for row in rows)


def test_numbers_do_not_depend_on_where_batches_run():
    def elsewhere(task, batches):
        with ThreadPoolExecutor(3) as pool:
            return list(pool.map(pickle.loads(pickle.dumps(task)), batches))

    cell = ONE_FACTOR, METHODS["conditional"](), Request((20.0,), (0.99,), True), Effort(4096)
    here, there = solve(*cell, seed=3), solve(*cell, seed=3, executor=elsewhere)
    assert [row.estimate for row in here.estimates] == [row.estimate for row in there.estimates]
    assert (here.contributions[0].values == there.contributions[0].values).all()


def test_a_large_t_value_is_flagged():
    row = replace(
        tail(ONE_FACTOR, "crude", 3), estimate=1.0, std_error=0.1, ci_low=0.8, ci_high=1.2
    )
    assert compare(row, 0.7) == (pytest.approx(3), None)
    assert "far from the reference" in str(compare(row, 0.5)[1])
    assert compare(row, 0.5, reference_error=0.3)[1] is None


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-30, 0), min_size=2, max_size=30), st.integers(1, 29), st.floats(-2000, 0)
)
def test_batches_merge_to_the_whole_at_any_scale(logs, cut, scale):
    logs, cut = np.array(logs), min(cut, len(logs) - 1)
    merged = ScoreSums.of(logs[:cut] + scale) + ScoreSums.of(logs[cut:] + scale)
    scores = np.exp(logs)
    assert merged.relative_error == pytest.approx(stats.sem(scores) / scores.mean(), abs=1e-9)
    assert np.log(merged.mean) + merged.log_scale == pytest.approx(
        np.log(scores.mean()) + scale, abs=1e-9
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-6, 0.03, 0.5, 1]), st.integers(0, 9)),
        min_size=1,
        max_size=7,
    ),
    st.sampled_from([0.1, 1, 2500.5]),
    st.floats(0.01, 0.9999),
)
def test_exact_agrees_with_enumeration_in_any_currency(loans, unit, level):
    pd, loss = np.array(loans, dtype=float).T
    truth = Truth.enumerated({"kind": "independent"}, pd, loss, None)
    outcome = run(
        bind(Portfolio.from_arrays(pd, loss * unit)),
        "exact",
        [4 * unit],
        [level],
        contributions=True,
    )
    expected = [truth.tail(4), truth.var(level) * unit, truth.es(level) * unit]
    assert [row.estimate for row in outcome.estimates[:3]] == pytest.approx(expected)
    assert outcome.contributions[0].values == pytest.approx(
        truth.contributions(level) * unit, abs=1e-7
    )


def test_a_window_of_few_atoms_is_flagged_even_if_two_share_a_bin():
    losses = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
    portfolio = Portfolio.from_arrays(np.full(9, 0.5), np.append(losses, losses[0] + 1e-6))
    outcome = run(bind(portfolio), "crude", levels=[0.8], replications=50_000, contributions=True)
    assert [caveat.code for caveat in outcome.contributions[0].caveats] == ["var_split_erratic"]
