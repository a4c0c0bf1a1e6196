"""Dynamic splitting, for credit models and for any monotone function."""

import numpy as np
import pytest
from scipy import stats

from rarecredit import InputError, split
from rarecredit.measures.records import Request
from rarecredit.methods import METHODS
from rarecredit.methods.splitting.algorithm import Splitter, SplittingOptions
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import GLASSERMAN_LI, assert_agrees, bind, homogeneous, relative_error, tail

SMALL = bind(homogeneous(30, 0.03, loading=0.5), "gaussian")


@pytest.mark.parametrize("form", ["fixed_effort", "fixed_factor"])
@pytest.mark.parametrize("times", ["equal", "adaptive", [1e-9, 0.4, 0.7, 0.9, 1.0]])
def test_every_form_is_unbiased(form, times):
    row = tail(SMALL, "splitting", 12, form=form, times=times, effort=100, replications=200)
    assert_agrees(row, row.reference)
    assert relative_error(row) < 0.06


def test_adaptive_times_reach_one_in_a_billion():
    row = tail(bind(GLASSERMAN_LI), "splitting", 440, times="adaptive", effort=200)
    assert_agrees(row, 3.630474736e-09)
    assert relative_error(row) < 0.3


def test_sum_of_exponentials():
    row = split(lambda x: x.sum(axis=1), [stats.expon()] * 5, 30, replications=20)
    assert_agrees(row, stats.gamma.sf(30, 5))
    assert relative_error(row) < 0.15


def test_inputs_may_act_in_either_direction():
    def difference(x):
        return x[:, 0] - x[:, 1]

    row = split(difference, [stats.norm()] * 2, 6, increasing=[True, False], replications=20)
    assert_agrees(row, stats.norm.sf(6 / 2**0.5))
    with pytest.raises(InputError, match="not monotone in input 1"):
        split(difference, [stats.norm()] * 2, 6)


def test_certain_and_impossible_events():
    assert split(lambda x: x[:, 0], [stats.uniform()], -1).estimate == 1
    assert "every path died" in split(lambda x: x[:, 0], [stats.uniform()], 2).warnings[0]


@pytest.mark.parametrize(
    ("inputs", "threshold", "message"),
    [([0.5], 1, "distribution"), ([stats.norm()], np.nan, "NaN")],
)
def test_bad_arguments_are_refused(inputs, threshold, message):
    with pytest.raises(InputError, match=message):
        split(lambda x: x[:, 0], inputs, threshold)


def test_a_run_in_which_every_path_dies_says_so():
    row = tail(SMALL, "splitting", 30, effort=5, stages=1)
    assert row.estimate == 0 and np.isnan(row.std_error) and "every path died" in row.warnings[0]


def test_an_explosive_factor_is_capped_without_bias():
    options = {"form": "fixed_factor", "factor": 10**9, "stages": 30, "effort": 40}
    row = tail(SMALL, "splitting", 5, replications=60, **options)
    assert_agrees(row, row.reference)


def test_loadings_of_both_signs_are_refused_but_all_negative_ones_are_not():
    mixed = bind(Portfolio.from_arrays([0.1] * 2, loadings={"a": [0.5, -0.5]}), "gaussian")
    assert "both signs" in METHODS["splitting"]().unfit(mixed, Request((2.0,)))
    row = tail(bind(homogeneous(30, 0.03, loading=-0.5), "gaussian"), "splitting", 12)
    assert_agrees(row, tail(SMALL, "exact", 12).estimate)


def test_effort_beyond_memory_is_refused():
    assert "lower effort" in METHODS["splitting"](effort=10**8).unfit(SMALL, Request((2.0,)))


def test_random_resampling_is_unbiased():
    row = tail(SMALL, "splitting", 12, resampling="random", effort=100, replications=200)
    assert_agrees(row, row.reference)
    assert relative_error(row) < 0.06


@pytest.mark.parametrize("resampling", ["even", "random"])
def test_who_gets_children(resampling):
    def children(most, **options):
        splitter = Splitter(None, 1, 0.0, SplittingOptions(resampling=resampling, **options))
        return np.bincount(splitter.parents(np.random.default_rng(1), np.arange(2000), most))

    assert set(children(10_000, form="fixed_factor", factor=3)) == {3}
    for counts in (children(8000), children(8000, form="fixed_factor", factor=5)):
        assert counts.sum() == 8000
        assert counts.var() == pytest.approx(4 if resampling == "random" else 0, rel=0.2)
