"""Profile-likelihood intervals, against a search of the whole likelihood and by their coverage."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks.fit_coverage import CASES, one_history
from rarecredit.calibration import History, RateHistory, fit
from rarecredit.calibration.profile import cutoff
from rarecredit.models.kinds.matching import normal_moments

DEFAULTS = np.array([2, 21, 6, 40, 11, 0, 19, 33, 9, 4])
Z = np.linspace(-8, 8, 201)


def interval(result, method, group="all", parameter="default_correlation"):
    row = result.table.set_index(["group", "method", "parameter"]).loc[group, method, parameter]
    return row["ci_low"], row["estimate"], row["ci_high"]


def assert_falls_by_the_cutoff(likelihood, ends, start):
    """`likelihood` takes the correlation, and the parameters to maximise over."""
    low, top, high = (
        -optimize.minimize(lambda x, r=r: -likelihood(r, x), start, tol=1e-3).fun for r in ends
    )
    assert [top - low, top - high] == pytest.approx([cutoff(10)] * 2, rel=0.02)


def sigma_for(kind, mu, correlation):
    def excess(sigma):
        pd, joint_pd = normal_moments(kind, mu, sigma)
        return (joint_pd - pd**2) / (pd - pd**2) - correlation

    return optimize.brentq(excess, 0.01, 8)


def normal_likelihood(kind, defaults):
    """Of the first group's correlation, and all groups' mus."""
    link = special.ndtr if kind == "probit_normal" else special.expit

    def likelihood(correlation, mus):
        pds = link(mus + sigma_for(kind, mus[0], correlation) * Z[:, None, None])
        return np.log(stats.norm.pdf(Z) @ stats.binom.pmf(defaults, 400, pds).prod(axis=2)).sum()

    return likelihood


def test_the_cutoff_is_students_and_tends_to_the_large_sample_one():
    assert cutoff(10) == pytest.approx(5 * np.log1p(2.262157**2 / 9))
    assert cutoff(10**6) == pytest.approx(1.959964**2 / 2, rel=1e-5)


def test_each_familys_interval_ends_where_its_profile_falls_by_the_cutoff():
    result = fit(History.from_counts(400, DEFAULTS))

    def beta(correlation, log_odds):
        shapes = special.expit([log_odds[0], -log_odds[0]]) * (1 / correlation - 1)
        return stats.betabinom.logpmf(DEFAULTS, 400, *shapes).sum()

    assert_falls_by_the_cutoff(beta, interval(result, "beta"), [-3.0])
    for kind in ("probit_normal", "logit_normal"):
        likelihood = normal_likelihood(kind, DEFAULTS[:, None])
        assert_falls_by_the_cutoff(likelihood, interval(result, kind), [-2.5])
    assert np.isnan(interval(result, "moments")[0])


def test_a_joint_interval_lets_the_other_groups_move():
    defaults = np.column_stack([DEFAULTS // 4, DEFAULTS])
    result = fit(History.from_counts(400, defaults, ["A", "B"]), joint=True)
    likelihood = normal_likelihood("probit_normal", defaults)
    assert_falls_by_the_cutoff(likelihood, interval(result, "probit_normal", "A"), [-2.5, -2.0])


def test_intervals_from_rates_end_where_their_profiles_fall_by_the_cutoff():
    rates = (DEFAULTS + 1) / 400
    result = fit(RateHistory.from_rates(rates))

    def vasicek(correlation, mu):
        sigma = sigma_for("probit_normal", mu[0], correlation)
        return stats.norm.logpdf(special.ndtri(rates), mu, sigma).sum()

    def beta(correlation, log_odds):
        shapes = special.expit([log_odds[0], -log_odds[0]]) * (1 / correlation - 1)
        return stats.beta.logpdf(rates, *shapes).sum()

    assert_falls_by_the_cutoff(vasicek, interval(result, "probit_normal"), [-2.0])
    assert_falls_by_the_cutoff(beta, interval(result, "beta"), [-3.0])
    sigmas = np.array(interval(result, "probit_normal", parameter="sigma"))
    assets = interval(result, "probit_normal", parameter="asset_correlation")
    assert assets == pytest.approx(sigmas**2 / (1 + sigmas**2))


def test_an_estimate_of_0_still_has_an_upper_end():
    result = fit(History.from_counts(1000, [10, 11, 9, 10, 10]))
    for method in ("beta", "probit_normal", "logit_normal"):
        low, estimate, high = interval(result, method)
        assert low == estimate == 0
        assert 0.001 < high < 0.004


def test_intervals_cover_on_ten_year_histories_where_standard_errors_do_not():
    rows = [row for case in CASES for seed in range(10) for row in one_history((*case, seed))]
    assert np.mean([row["covered"] for row in rows]) >= 0.9
    assert np.mean([row["by 1.96 errors"] for row in rows]) < 0.9
