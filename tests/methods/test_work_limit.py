"""Every run ends: at its work limit, a cell gives what it has and says how to ask for more."""

import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy import stats

import rarecredit
from rarecredit.engine.allowance import Allowance
from rarecredit.engine.contract import Task
from rarecredit.engine.places import joined
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Effort, Estimate, Outcome, Request
from rarecredit.methods.auto.too_rare import with_bounds
from rarecredit.methods.factors.mixture import Mixture
from rarecredit.methods.factors.samplers import replication_seconds
from rarecredit.portfolio.portfolio import Portfolio
from tests.commands import ROOT
from tests.solving import ALLOWED_ERRORS, bind, run

HARD = ROOT / "tests/data/hard"
# Sums of these are atoms, too many to list and too close to resolve.
LUMPY = Portfolio.from_arrays(
    np.full(30, 0.02), 100 + np.sqrt(np.arange(30)), loadings={"market": 0.3}
)
# By quadrature over the three factors. A quarter of it comes from the bonds' own risk, and the rest
# from a fall in the pool's factor, against the stress.
STRESSED_TAIL = 1.1482e-14


@pytest.fixture
def allowances(monkeypatch):
    made = []
    original = Allowance.of

    def recorded(*arguments):
        made.append(original(*arguments))
        return made[-1]

    monkeypatch.setattr(Allowance, "of", recorded)
    return made


def scenario_rows(name, **keys):
    config = yaml.safe_load((HARD / f"{name}.yaml").read_text())
    config["portfolio"]["file"] = str(HARD / config["portfolio"]["file"])
    if "transitions" in config["model"]:
        config["model"]["transitions"] = str(HARD / "transitions.csv")
    rows = rarecredit.run(config | keys, jobs=1).estimates
    return rows.query("scenario != 'base' and measure in ['tail', 'tranche_loss']")


def test_stressed_bonds_need_no_sampler(allowances, few_spare_digits):
    (row,) = scenario_rows("stressed_bonds").itertuples()
    assert abs(row.estimate - STRESSED_TAIL) < ALLOWED_ERRORS * row.std_error
    assert row.relative_error < 0.005 and not row.warning_codes
    assert sum(each.spent for each in allowances) < 1


def test_a_sampler_finds_the_mode_that_lies_against_the_stress():
    keys = {"method": "mixture", "replications": 4096, "levels": [], "contributions": False}
    (row,) = scenario_rows("stressed_bonds", **keys).itertuples()
    assert abs(row.estimate - STRESSED_TAIL) < ALLOWED_ERRORS * row.std_error < STRESSED_TAIL / 3


def test_a_benign_scenario_leaves_every_target_a_value(allowances):
    rows = scenario_rows("benign_scenario")
    # From long runs of `mixture`, to the two digits that these gave.
    truths = np.array([2.3e-24, 2.4e-98, 1.8e-9, 2.0e-15, 1.0e-60])
    assert (abs(rows.estimate - truths) < ALLOWED_ERRORS * rows.std_error + 0.05 * truths).all()
    assert (rows.relative_error < 0.1).all()
    assert sum(each.spent for each in allowances) < 1.5


def test_one_limit_holds_for_all_contours_pilots_and_samplers(allowances):
    model = bind(LUMPY, "gaussian")
    asked = {"levels": [0.9, 0.9999], "contributions": True, "contribution_precision": 1e-4}
    outcome = run(model, "auto", [102, 304.5], precision=1e-4, work_limit=0.25, **asked)
    (allowance,) = allowances
    limit = Allowance.of(model, 0.25).whole
    assert 0.5 * limit < allowance.spent < 1.2 * limit
    short = [row for row in outcome.estimates if "work_limit" in "".join(row.warnings)]
    assert short and all(math.isfinite(row.std_error) for row in outcome.estimates)
    (caveat,) = short[0].caveats
    assert caveat.figures["reached"] == pytest.approx(short[0].std_error / short[0].estimate)


def test_the_earlier_dates_of_a_spread_share_one_limit(allowances):
    smooth = Portfolio.from_arrays(LUMPY.pd, LUMPY.exposure, lgd=0.5, lgd_sd=0.2)
    model = bind(smooth, "gaussian", asset_correlation=0.2, horizon=5)
    run(model, "auto", tranches=[(0.0, 0.05)], work_limit=1)
    own, *earlier = (each.whole for each in allowances)
    assert len(earlier) == 4 and sum(earlier) == pytest.approx(own)


def test_a_guide_through_a_pools_members_is_counted():
    pool = Portfolio.from_arrays([1e-6], [3000], pool_size=[3000], loadings={"market": 0.1})
    model = bind(pool, "gaussian").one_by_one
    task = Task(model, Request((3.0,)), np.random.default_rng(0))
    (plan,) = Mixture().plans(task)
    assert plan.work.seconds > 10 * replication_seconds(model.as_latent())


def test_a_dropped_aim_for_contributions_is_stated():
    asked = {"levels": [0.99], "contributions": True, "contribution_precision": 1e-9}
    smooth = Portfolio.from_arrays(LUMPY.pd, LUMPY.exposure, lgd=0.5, lgd_sd=0.2)
    outcome = run(bind(smooth), "inversion", work_limit=0.01, **asked)
    assert any("was dropped" in note and "work_limit" in note for note in outcome.notes)
    assert not outcome.contributions[0].caveats


@pytest.mark.parametrize(
    ("keys", "is_limited"),
    [
        ({}, True),
        ({"method": "inversion"}, True),
        ({"precision": 0.005}, False),
        ({"contribution_precision": 0.01}, False),
        ({"max_replications": 5000}, False),
        ({"method": "crude", "levels": [0.5]}, False),
        ({"method": "crude", "levels": [0.5], "work_limit": 2}, True),
    ],
    ids=str,
)
def test_an_effort_that_is_asked_for_lifts_the_limit(keys, is_limited, allowances):
    book = Portfolio.from_arrays([0.1, 0.2], [1, 2])
    rarecredit.risk(book, capital=False, jobs=1, **keys)
    assert [math.isfinite(each.whole) for each in allowances] == [is_limited]


def test_of_two_answers_the_more_precise_counts():
    def answers(chosen, *errors):
        rows = [
            Estimate("tail", x, 1.0, error, 0, 2, chosen=chosen) for x, error in enumerate(errors)
        ]
        return Outcome(rows)

    second = answers("second", 0.01, 0.3, math.nan, 0.01)
    second.estimates[3] = replace(second.estimates[3], caveats=(Caveat("too_many_modes"),))
    both = joined(bind(LUMPY), Effort(), answers("first", 0.1, 0.1, 0.1, 0.1), second)
    by_threshold = sorted((row.at, row.chosen) for row in both.estimates)
    assert by_threshold == list(enumerate(["second", "first", "first", "first"]))


def test_what_is_too_rare_gets_zero_and_a_sure_bound():
    model = bind(Portfolio.from_arrays([0.01], [200], pool_size=[200]))
    task = Task(model, Request((3.0, 40.0)), np.random.default_rng(0))
    unresolved = (Caveat("inversion_unresolved"),)
    lumpy = Estimate("tail", 3.0, 0.3, 0.2, 0.0, 0.7, unresolved)
    noise = Estimate("tail", 40.0, 1e-15, 1e-13, 0.0, 2e-13, unresolved)
    kept, row = with_bounds(task, [lumpy, noise])
    assert kept == lumpy
    assert (row.estimate, row.ci_low, row.caveats[0].code) == (0, 0, "too_rare")
    assert stats.binom.sf(39, 200, 0.01) < row.ci_high < 1e-30
