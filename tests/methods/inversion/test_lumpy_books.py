"""Synthetic books of pools, giants and few names, whose figures by loan rest on single atoms.

Each truth comes from two calculations that share no code with the library.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarecredit
from benchmarks.coverage import check_book
from benchmarks.generated.books import draw
from benchmarks.generated.inputs import loan_table, options
from rarecredit.engine.guards import checked_splits
from rarecredit.methods.inversion.aiming import contour_for
from rarecredit.methods.inversion.laws.ripples import Spacings
from rarecredit.portfolio.portfolio import Portfolio
from tests.commands import ROOT
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, run

FLAGS = {
    "one_pool": {},
    "two_pools": {"factor_correlation": 0.2},
    "giant_and_small": {"model": "t", "dof": 5},
    "small_pool": {"factor_correlation": 0.2, "thresholds": [4000]},
    "pool_and_names": {"model": "t", "dof": 8, "levels": [0.9999]},
    "four_loans": {"model": "t"},
}
ERRORS = {"var_contribution": "var_std_error", "mean_at_var": "var_std_error"}


@cache
def results(name):
    keys = {"levels": [0.99, 0.999] if name == "one_pool" else [0.999], **FLAGS[name]}
    return rarecredit.risk(ROOT / f"tests/data/hard/{name}.csv", capital=False, jobs=1, **keys)


@pytest.mark.parametrize(
    ("name", "table", "where", "column", "truth"),
    [
        ("one_pool", "contributions", "level == 0.99", "var_contribution", "8963"),
        ("one_pool", "contributions", "level == 0.999", "var_contribution", "18352"),
        ("one_pool", "factors", "level == 0.99", "mean_at_var", "-2.326249"),
        ("one_pool", "factors", "level == 0.999", "mean_at_var", "-3.090125"),
        ("two_pools", "contributions", "id == 'P1'", "var_contribution", "56505.07"),
        ("two_pools", "contributions", "id == 'P1'", "es_contribution", "71832.53"),
        ("two_pools", "factors", "factor == 'B'", "mean_at_var", "-0.492930"),
        ("giant_and_small", "contributions", "id == 'P3'", "es_contribution", "6.106733"),
        ("giant_and_small", "factors", "level > 0", "mean_in_tail", "-1.434645"),
        ("small_pool", "group_contributions", "group == 'B'", "var_contribution", "8.5315"),
        ("small_pool", "factors", "factor == 'B'", "mean_at_var", "0.134781"),
        ("pool_and_names", "contributions", "id == 'P3'", "es_contribution", "50.459414"),
        ("four_loans", "estimates", "measure == 'var'", "estimate", "3000009300.1"),
        ("four_loans", "estimates", "measure == 'es'", "estimate", "3000011995.23"),
    ],
)
def test_the_right_value_comes_without_a_warning(name, table, where, column, truth):
    found = results(name)
    (row,) = getattr(found, table).query(where).to_dict("records")
    error = row[ERRORS.get(column, "std_error")]
    last_digit = 10.0 ** -len(truth.partition(".")[2]) if "." in truth else 1e-6
    assert abs(row[column] - float(truth)) <= ALLOWED_ERRORS * error + last_digit / 2
    assert error < 1e-3 * abs(float(truth))
    assert set(found.estimates.warning_codes) == set(found.contributions.warning_codes) == {""}


def test_exact_finds_the_narrow_range_of_the_factor_behind_an_atom():
    portfolio = Portfolio.from_arrays([0.01], [3e4], pool_size=[30_000], loadings={"m": 0.5})
    outcome = run(bind(portfolio, "gaussian"), "exact", levels=[0.999], contributions=True)
    (part,) = outcome.contributions
    z = np.linspace(-3.5, -2.7, 4001)
    pds = stats.norm.cdf((stats.norm.ppf(0.01) - 0.5 * z) / 0.75**0.5)
    posterior = stats.binom.pmf(outcome.estimates[0].estimate, 30_000, pds) * stats.norm.pdf(z)
    assert part.var_values == pytest.approx([outcome.estimates[0].estimate])
    assert part.factor_var_values == pytest.approx([posterior @ z / posterior.sum()], rel=1e-6)


def test_a_ripple_is_found_where_only_the_tail_has_it():
    """The small loans smooth the lattice of the large ones at their mean pd. But their loading is
    negative, and in the tail they all survive."""
    portfolio = Portfolio.from_arrays(
        [0.02, 0.02],
        [2000.0, 1000 * np.pi / 10],
        pool_size=[2000, 1000],
        loadings={"m": [0.5, -0.8]},
    )
    (row,) = run(bind(portfolio, "gaussian"), "inversion", [400.05]).estimates
    z, small = np.linspace(-8, 0, 3201), np.arange(60)[:, None]
    large_pds, small_pds = (
        stats.norm.cdf((stats.norm.ppf(0.02) - b * z) / (1 - b * b) ** 0.5) for b in (0.5, -0.8)
    )
    beyond = stats.binom.sf(np.floor(400.05 - small * np.pi / 10), 2000, large_pds)
    given = (stats.binom.pmf(small, 1000, small_pds) * beyond).sum(axis=0)
    assert_agrees(row, given @ stats.norm.pdf(z) * (z[1] - z[0]))
    assert not row.caveats


@pytest.mark.parametrize("fault", [None, "sum", "range", "group"])
def test_a_split_that_breaks_what_must_hold_is_flagged(fault):
    columns = {"desk": ["a", "b", "b"]}
    model = bind(Portfolio.from_arrays([0.1, 0.2, 0.3], [5, 2, 1], columns=columns))
    outcome = run(model, "exact", levels=[0.95], contributions=True, by=("desk",))
    loans, groups = outcome.contributions
    changes = {
        "sum": {"var_values": 0 * loans.var_values},
        "range": {"values": loans.values + np.array([1, -1, 0])},
        "group": {"var_std_errors": np.array([1.0, 0, 0])},
    }
    parts = [replace(loans, **changes.get(fault, {})), groups]
    for part in checked_splits(model, outcome.estimates, parts):
        assert [caveat.code for caveat in part.caveats] == ["split_inconsistent"] * bool(fault)


def test_a_harmonic_on_the_flank_of_a_pools_ripple_does_not_stand_for_it():
    """Six times 98.65 is the second loan's loss, and that is close to the pool's 96.14."""
    size = np.array([20_000, 1])
    portfolio = Portfolio.from_arrays([0.0056, 0.01], size * [96.14, 591.91], pool_size=size)
    model = bind(portfolio, "creditrisk_plus", variance=0.2)
    contour = contour_for(model, model.mean + 5 * model.sd, 1e-3)
    spacings = 2 * np.pi / np.array(Spacings(model.conditional).frequencies(contour))
    assert np.isclose(model.book.unit * spacings, 96.14).any()


@pytest.mark.parametrize("method", ["exact", "inversion"])
def test_small_loans_do_not_vanish_beside_a_giant_short(method):
    """Without the short's default, the loss is that of the two small loans."""
    portfolio = Portfolio.from_arrays([0.01, 0.1, 0.2], [-1e12, 0.3, 0.5], negative="short")
    tail, var, _, mean = run(bind(portfolio), method, [0.5], [0.9]).estimates
    assert_agrees(tail, 0.99 * 0.2)
    assert var.estimate == pytest.approx(0.5, abs=1e-3)
    assert mean.estimate == pytest.approx(0.5 + 0.1 * 0.3, abs=1e-3)


def test_a_samplers_bin_that_holds_a_giant_and_small_loans_shows_in_the_errors():
    """VaR is the second giant's default with a few small ones, which one bin cannot order."""
    pd, exposure = [2e-4, 0.01, 0.05], [3e9, 1e9, 100]
    portfolio = Portfolio.from_arrays(pd, exposure, pool_size=[1, 1, 100], loadings={"m": 0.5})
    model = bind(portfolio, "gaussian")
    asked = {"levels": [0.998], "contributions": True}
    truth = run(model, "inversion", **asked)
    found = run(model, "mixture", replications=8192, **asked)
    assert_agrees(found.estimates[2], truth.estimates[2].estimate)
    (true_part,), (part,) = truth.contributions, found.contributions
    assert (abs(part.values - true_part.values) <= ALLOWED_ERRORS * part.std_errors + 1).all()
    assert abs(part.factor_values - true_part.factor_values) < 2 * part.factor_std_errors


def test_a_pass_that_was_blind_to_lumps_gives_way_to_one_that_shows_them():
    """The error is least at 512 terms, which smooth over the small loans, and then rises again."""
    rows = pd.DataFrame(check_book(13, 14, capital=False))
    assert (rows["measure"] == "es_contribution").any() and not rows["far_off"].any()


def test_the_grain_of_a_lattice_is_in_the_error_bars():
    """About eight loans make up VaR, so its atom differs by 0.2% from the smooth density."""
    rows = pd.DataFrame(check_book(13, 229, capital=False))
    at_var = rows[rows["measure"].str.contains("var_contribution|at_var")]
    assert len(at_var) > 10 and (at_var["z"].abs() < ALLOWED_ERRORS).all()


def test_a_samplers_factor_means_allow_for_a_bin_that_dwarfs_the_tail():
    """The giant defaults in 5% of all years, and the small loans decide which are the worst."""
    rows = pd.DataFrame(check_book(13, 448, capital=False, method="mixture", replications=4096))
    in_tail = rows[rows["measure"].isin(["factor_in_tail", "es_contribution"])]
    assert len(in_tail) > 4 and (in_tail["z"].abs() < ALLOWED_ERRORS).all()


def test_es_is_no_less_sure_than_var_in_a_lump_that_dwarfs_the_tail(few_spare_digits):
    """The first giant defaults in 30% of all years, and the second makes most of ES."""
    small = np.sqrt(np.arange(2, 22))
    book = Portfolio.from_arrays([0.3, 1e-4, *[0.01] * 20], [1e9, 1e10, *small])
    var, es, _ = run(bind(book), "inversion", levels=[0.999], work_limit=0.01).estimates
    assert_agrees(es, 0.9 * 1e9 + 0.1 * (1e10 + 0.3 * 1e9), uncertainty=small.sum())
    assert es.std_error < 2 * var.std_error


def test_an_es_contribution_has_the_sampling_error_of_the_atom_at_var(few_spare_digits):
    """In the scenario, a small loan's share of that atom is the noisiest part of its ES."""
    rows = pd.DataFrame(check_book(14, 53, capital=False)).query("measure == 'es_contribution'")
    assert len(rows) > 4 and (rows["z"].abs() < ALLOWED_ERRORS).all()


def test_lgds_that_peak_at_1_make_ripples_of_whole_exposures():
    rows = pd.DataFrame(check_book(14, 203, capital=False, contributions=False))
    (tail,) = rows.query("measure == 'tail'").itertuples()
    assert abs(tail.z) < ALLOWED_ERRORS and not tail.warning


@pytest.mark.parametrize(
    "index", [829, 675], ids=["an unsuspected ripple of bonds", "the tail mean at a heavy atom"]
)
def test_a_short_lattice_gives_every_figure_within_its_error(index):
    rows = pd.DataFrame(check_book(14, index, capital=False))
    assert len(rows) > 10 and not rows["far_off"].any()


def test_a_share_of_a_tail_far_rarer_than_the_level_has_an_error():
    rows = pd.DataFrame(check_book(16, 488, capital=False)).query("measure == 'es_contribution'")
    assert len(rows) == 2 and (rows["z"].abs() < ALLOWED_ERRORS).all()


def test_a_pools_changes_of_rating_make_a_ripple_beside_its_larger_defaults(few_spare_digits):
    rows = pd.DataFrame(check_book(17, 805, capital=False, contributions=False, scenarios=None))
    (var,) = rows.query("measure == 'var' and scenario == 'base'").itertuples()
    assert abs(var.z) < ALLOWED_ERRORS and not var.warning


def test_a_step_across_both_the_shock_and_a_sampled_sector_is_seen(few_spare_digits):
    rows = pd.DataFrame(check_book(17, 246, capital=False, contributions=False))
    (tail,) = rows.query("measure == 'tail'").itertuples()
    assert abs(tail.z) < 3 and not tail.warning


def test_cheap_terms_show_a_harmonic_that_is_deeper_than_those_suspected():
    """The truth is from lattices forty times as fine as the benchmark's."""
    book, question = draw(18, 97)
    keys = options(book, question, None) | {"capital": False, "sensitivities": False}
    var = rarecredit.risk(loan_table(book), jobs=1, **keys).estimates.iloc[0]
    assert abs(var.estimate - 139.3913) < ALLOWED_ERRORS * np.hypot(var.std_error, 0.0007)


def test_a_pools_losses_of_two_years_come_back_into_step(few_spare_digits):
    """They differ by their discount alone, so VaR is one of a row of close atoms."""
    rows = pd.DataFrame(check_book(19, 549, capital=False))
    assert len(rows) > 10 and not rows["far_off"].any()
