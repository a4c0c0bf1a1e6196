"""Lam's cross-entropy sampler, against enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rarecredit.measures.records import Request
from rarecredit.methods import METHODS
from rarecredit.methods.factors.cross_entropy.pooled_family import Normal, PooledSampler
from rarecredit.portfolio.portfolio import Portfolio
from tests.methods.test_every_method import SHAPES, check, check_sharply, fitting
from tests.solving import bind, homogeneous

POOLED = METHODS["cross_entropy"](family="pooled")


@pytest.mark.parametrize("label", ["gaussian", "gaussian, two factors", "t"])
def test_every_measure_agrees_with_enumeration(label):
    assert sum(check(POOLED, case) for case in fitting(POOLED, label, SHAPES))
    check_sharply(POOLED, fitting(POOLED, label, ["whole"]))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(0.9, 3), st.integers(1, 40))
def test_a_weight_is_the_ratio_of_the_densities(mean, sd, size):
    inputs, _, log_weights = Normal(mean, sd).draw(np.random.default_rng(1), 5, size)
    expected = (stats.norm.logpdf(inputs) - stats.norm.logpdf(inputs, mean, sd)).sum(axis=1)
    assert log_weights == pytest.approx(expected, abs=1e-8)


def test_the_shock_is_integrated_out():
    """One obligor without a loading defaults when the shock is below a standard normal over t."""
    model = bind(homogeneous(1, 0.01, loading=1e-9), "t", dof=3)
    drawn = PooledSampler(model, 1.0, 0.0).draw(np.random.default_rng(1), 100_000)
    own = np.linspace(0, 9, 9001)
    chances = stats.chi2.cdf(3 * (own / stats.t.ppf(0.01, 3)) ** 2, 3)
    second_moment = np.trapezoid(chances**2 * stats.norm.pdf(own), own)
    scores = drawn.losses * np.exp(drawn.log_weights)
    assert abs((scores**2).mean() - second_moment) < 5 * (scores**2).std() / 100_000**0.5


@pytest.mark.parametrize(("pd", "lgd_sd", "reason"), [(0.6, 0, "below 0.5"), (0.1, 0.2, "LGD")])
def test_under_t_the_loss_must_fall_with_the_shock_in_known_steps(pd, lgd_sd, reason):
    loans = Portfolio.from_arrays([pd] * 2, lgd=0.5, lgd_sd=lgd_sd, loadings={"market": 0.3})
    assert reason in POOLED.unfit(bind(loans, "t", dof=4), Request((0.5,)))
    assert POOLED.unfit(bind(loans, "gaussian"), Request((0.5,))) is None
