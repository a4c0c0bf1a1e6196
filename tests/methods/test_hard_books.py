"""Books that nobody designed an estimator for: the known hard ones, and some drawn at random."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.checks import TOTALS
from benchmarks.coverage import check_books
from benchmarks.hard_books import HARD_BOOKS
from rarecredit.engine.guards import guarded
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Estimate
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, run, tail

SAMPLERS = [
    ("few_names, independent", "tilting"),
    ("few_names, independent", "mixture"),
    *(("few_names, one factor", name) for name in ("two_step", "mixture")),
    *(("few_names_low_lgd", name) for name in ("two_step", "mixture", "conditional")),
    ("one_large_loan", "tilting"),
    ("one_large_loan", "mixture"),
    ("safe_large_names", "mixture"),
    ("safe_large_names", "conditional"),
    ("sovereigns, 99.9%", "mixture"),
    ("sovereigns, 99.9%", "conditional"),
]


@pytest.mark.parametrize(("name", "method"), [(name, "auto") for name in HARD_BOOKS] + SAMPLERS)
def test_hard_book(name, method):
    effort = {} if method == "auto" else {"replications": 16_384}
    for row in HARD_BOOKS[name].check(1, method=method, **effort):
        if (name, row["measure"]) == ("var_at_a_jump", "var"):
            assert row["covered"]
            continue
        assert abs(row["z"]) < ALLOWED_ERRORS and not row["warning"], row
        assert row["std_error"] <= (0.005 if method == "auto" else 0.05) * row["truth"], row


@pytest.mark.parametrize("method", ["auto", "mixture"])
def test_a_jump_in_the_quantile_is_reported_and_ends_the_run(method):
    hard = HARD_BOOKS["var_at_a_jump"]
    model = bind(hard.portfolio, **hard.model)
    var, es, _ = run(model, method, levels=[0.999], precision=0.005).estimates
    assert [caveat.code for caveat in var.caveats] == ["var_at_jump"] and not es.caveats
    assert var.ci_low < 400 and var.ci_high >= 500
    assert (var.replications or 0) < 2**20
    assert_agrees(es, hard.stated["es"], 0.01)


@pytest.mark.parametrize(
    "keys", [{"max_replications": 2**13}, {"method": "mixture", "replications": 8192}], ids=str
)
def test_generated_books(keys, few_spare_digits, monkeypatch):
    monkeypatch.setattr("rarecredit.methods.auto.method._TUNING_SECONDS", 0.5)
    rows = check_books(3, range(12), most_names=12, capital=False, **keys)
    totals = rows[rows["measure"].isin(TOTALS)]
    assert len(totals) > 24 and (totals["warning"] != "").mean() < 0.1
    assert set(rows["failure"]) == {""}
    # A named sampler can miss a rare loan's part in the tail altogether.
    vouched_for = totals if "method" in keys else rows
    assert not vouched_for["far_off"].any(), rows[rows["far_off"]].to_string()
    assert rows["covered"][~rows["blunt"]].mean() > 0.88  # three standard errors below 95%


def test_a_step_along_the_diagonal_of_factor_and_shock_is_seen():
    """With one strong loading, halving either rule alone agrees on a wrong ES."""
    portfolio = Portfolio.from_arrays(
        np.resize([0.001, 0.003, 0.006, 0.01], 200), 1 + np.arange(200) % 3
    )
    for correlation in (0.5, 0.6, 0.7, 0.8):
        model = bind(portfolio, "t", dof=5, asset_correlation=correlation)
        found, truth = (run(model, name, levels=[0.99]) for name in ("inversion", "exact"))
        assert_agrees(found.estimates[1], truth.estimates[1].estimate)


def test_any_number_of_large_safe_names_is_steered():
    """Each alone exceeds the loss, and the small loans reach it about as often as all of them."""
    pd, loss = np.append(np.full(300, 1e-9), np.full(200, 0.01)), np.ones(500)
    loss[:300] = 20 + np.arange(300)
    model = bind(Portfolio.from_arrays(pd, loss, loadings={"market": 0.2}), "gaussian")
    truth = tail(model, "exact", 22).estimate
    assert 1.2 < truth / 298e-9 < 20
    row = tail(model, "mixture", 22, replications=8192)
    assert_agrees(row, truth)
    assert row.std_error < 0.03 * truth


def test_creditrisk_plus_tilts_the_lgd():
    portfolio = Portfolio.from_arrays([1e-4] + [0.02] * 20, [1000] + [5] * 20, lgd=0.1, lgd_sd=0.15)
    model = bind(portfolio, "creditrisk_plus", variance=0.5)
    truth, row = tail(model, "inversion", 700), tail(model, "tilting", 700, replications=16_384)
    assert_agrees(row, truth.estimate, truth.std_error)
    assert row.std_error < 0.03 * truth.estimate


def test_answers_beyond_a_sure_bound_are_flagged():
    model = bind(Portfolio.from_arrays([2e-3, 0.01], [1000, 5], lgd=0.45, lgd_sd=0.25))
    sound = run(model, "auto", [400], [0.9999]).estimates
    assert guarded(model, sound) == sound
    underflow = Estimate("tail", 400, 0.0, np.nan, 0.0, 1e-300, (Caveat("underflow"),))
    zero = {"estimate": 0.0, "std_error": 0.0, "ci_low": 0.0, "ci_high": 0.0}
    wrong = [underflow, replace(sound[1], **zero), replace(sound[2], **zero | {"estimate": 9.0})]
    for row, true in zip(guarded(model, wrong), sound, strict=False):
        (caveat,) = row.caveats
        assert caveat.code == "below_sure_bound" and row.std_error != 0
        assert not row.ci_high < true.estimate
    assert guarded(model, wrong)[1].caveats[0].figures["bound"] == pytest.approx(
        sound[1].estimate, 0.01
    )
    (high,) = guarded(model, [replace(sound[0], estimate=0.5)])
    assert high.caveats[0].code == "above_sure_bound"
