"""The CreditRisk+ recursion against closed forms, and its rounding."""

import numpy as np
import pytest
from scipy import stats

from rarecredit.portfolio.portfolio import Portfolio
from tests.oracle import Truth
from tests.solving import assert_agrees, bind, homogeneous, run, tail


@pytest.mark.parametrize("variance", [0, 1e-4, 0.25])
def test_thousands_of_expected_defaults(variance):
    model = bind(homogeneous(100_000, 0.05), "creditrisk_plus", variance=variance)
    law = stats.nbinom(1 / variance, 1 / (1 + 5000 * variance)) if variance else stats.poisson(5000)
    far = law.isf(1e-15)
    beyond, var, _, _ = run(model, "exact", [far], [0.999]).estimates
    assert var.estimate == law.ppf(0.999)
    assert beyond.estimate == pytest.approx(law.sf(far - 1), rel=1e-8, abs=0)
    assert_agrees(tail(model, "tilting", far, replications=400), beyond.estimate)


def test_losses_round_up_and_keep_the_expected_loss():
    pd, loss = np.array([0.1, 0.2, 0.3]), np.array([101.0, 250, 399])
    model = bind(Portfolio.from_arrays(pd, loss), "creditrisk_plus", variance=0.25, loss_unit=100)
    bands = np.array([2.0, 3, 4])
    truth = Truth.poisson(pd * loss / (100 * bands), bands, np.ones((3, 1)), 0.25)
    assert model.expected_loss == pytest.approx(pd @ loss)
    assert model.loss_sd == pytest.approx(100 * truth.sd)
    var = truth.var(0.99)
    assert run(model, "exact", levels=[0.99]).estimates[0].estimate == 100 * var
    straight = np.interp(0.99, [1 - truth.tail(var), 1 - truth.tail(var + 1)], [var - 1, var])
    interpolated = run(model, "exact", levels=[0.99], interpolate=True).estimates[0]
    assert interpolated.estimate == pytest.approx(100 * straight)


def test_without_a_unit_the_book_is_not_rounded_and_exact_brackets_it():
    loss = np.random.default_rng(0).lognormal(12, 1, 50)
    model = bind(Portfolio.from_arrays(np.full(50, 0.02), loss), "creditrisk_plus", variance=0.5)
    assert model.loss_sd**2 == pytest.approx(0.02 * loss @ loss + 0.5 * (0.02 * loss.sum()) ** 2)
    exact, sampled = (run(model, m, levels=[0.999]).estimates for m in ("exact", "tilting"))
    for bracket, row in zip(exact[:2], sampled, strict=False):
        assert 0 < bracket.std_error < 1e-3 * bracket.estimate
        assert_agrees(row, bracket.estimate, bracket.std_error)


@pytest.mark.parametrize("level", [0.9, 0.999])
def test_a_loan_beyond_the_lattice_counts_in_full(level):
    pd, loss, weights = np.array([0.3, 0.2, 1e-4]), np.array([1.0, 2, 5000]), np.full((3, 1), 0.7)
    portfolio = Portfolio.from_arrays(pd, loss, weights={"a": 0.7})
    model = bind(portfolio, "creditrisk_plus", variance=2.0)
    truth = Truth.poisson(pd, loss, weights, 2.0, size=2**15)
    outcome = run(model, "exact", [30], [level], contributions=True)
    expected = [truth.tail(30), truth.var(level), truth.es(level), truth.tail_mean(level)]
    assert [row.estimate for row in outcome.estimates] == pytest.approx(expected, rel=1e-6)
    (found,) = outcome.contributions
    assert found.values == pytest.approx(truth.contributions(level), rel=1e-6)
    assert found.var_values == pytest.approx(truth.var_contributions(level), abs=1e-6)


def test_the_single_sector_still_answers_to_its_first_name():
    portfolio = Portfolio.from_arrays([0.1, 0.2], [1, 3])
    named, plain = (bind(portfolio, "creditrisk_plus", variance=v) for v in ({"Economy": 0.7}, 0.7))
    assert "market" in named.factors.names and named.loss_sd == pytest.approx(plain.loss_sd)
