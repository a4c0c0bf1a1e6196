"""Splits of ES that one method cannot resolve: what the total and a second method add."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import rarecredit
from benchmarks.coverage import check_books
from rarecredit.engine.allowance import at_work_limit
from rarecredit.engine.surer_shares import with_surer_shares
from rarecredit.measures.adding_up import Parts
from rarecredit.measures.caveats import Caveat
from rarecredit.running.contributions import contribution_columns
from tests.solving import ALLOWED_ERRORS, bind, run

DESKS = pd.DataFrame({"pd": [0.1, 0.2, 0.05, 0.3], "exposure": [4, 3, 9, 1], "desk": list("aabc")})


@pytest.fixture(scope="module")
def exact():
    model = bind(rarecredit.read_portfolio(DESKS))
    return model, run(model, "exact", levels=[0.9], contributions=True, by=("desk",))


def noisy(parts, errors, rng):
    """Independent noise on the loans, moved so that they still add up."""
    noise = errors * rng.standard_normal(4)
    noise -= noise.sum() * errors**2 / (errors @ errors)
    loans, groups = parts
    desk = [0, 0, 1, 2]
    return [
        replace(loans, values=loans.values + noise, std_errors=errors),
        replace(
            groups,
            values=groups.values + np.bincount(desk, noise),
            std_errors=np.sqrt(np.bincount(desk, errors**2)),
        ),
    ]


@pytest.mark.parametrize("seed", range(20))
def test_each_loan_gets_the_surer_share_and_all_add_up(exact, seed):
    model, outcome = exact
    rng = np.random.default_rng(seed)
    own, other = (
        noisy(outcome.contributions, np.array(errors), rng)
        for errors in ([0.1, 0.1, 1e-6, 1e-6], [1e-3, 1e-3, 0.05, 0.05])
    )
    es = outcome.estimates[1]
    for found, truth in zip(
        with_surer_shares(model, es, own, other), outcome.contributions, strict=True
    ):
        assert found.values.sum() == pytest.approx(es.estimate)
        assert (abs(found.values - truth.values) <= ALLOWED_ERRORS * found.std_errors).all()
        assert found.std_errors[0] < 4e-3 and found.std_errors[-1] < 1e-5


def test_shares_that_disagree_get_an_error_bar_that_holds_both(exact):
    model, outcome = exact
    own = [replace(part, std_errors=part.std_errors + 0.01) for part in outcome.contributions]
    other = [
        replace(part, values=part.values + shift, std_errors=part.std_errors + 0.001)
        for part, shift in zip(outcome.contributions, ([0.3, -0.3, 0, 0], 0), strict=True)
    ]
    loans, _ = with_surer_shares(model, outcome.estimates[1], own, other)
    assert (abs(loans.values - own[0].values) <= 2 * loans.std_errors).all()


def test_a_loan_that_alone_is_in_doubt_is_as_sure_as_the_rest():
    parts = Parts(sparse.csr_array([[1.0], [1.0], [0.0]]), np.zeros(4), np.full(4, np.inf))
    errors = parts.tightened(np.array([100.0, 1.0, 2.0, 100.0]), total_error=0.5)
    assert errors == pytest.approx([3.5, 1.0, 2.0, 2.5], rel=1e-3)


def test_at_the_work_limit_only_the_rough_contributions_are_warned(exact):
    model, outcome = exact
    loans = outcome.contributions[0]
    short = replace(
        loans,
        std_errors=loans.values * [0.5, 0.02, 0.0, 0.2],
        caveats=(Caveat("inversion_unresolved"),),
    )
    limited = at_work_limit(model, replace(outcome, contributions=[short]), 0.01)
    codes = contribution_columns(limited.contributions[0])["warning_codes"]
    assert list(codes) == ["inversion_unresolved", "", "", "inversion_unresolved"]
    assert any("was dropped" in note for note in limited.notes)


def test_safe_giants_keep_their_exact_shares_where_a_sampler_orders_the_atoms():
    """Five loans under CreditRisk+, of which two are large and all but never default."""
    rows = check_books(13, [109]).query("measure in ['es', 'es_contribution']")
    assert (rows.z.abs() < ALLOWED_ERRORS).all() and (rows.warning == "").all()
    relative = (rows.std_error / rows.truth).to_numpy()
    assert relative.max() < 0.03 and (relative < 1e-4).sum() >= 4


def test_discounted_losses_with_equal_sums_are_one_atom():
    """Loans of 2 and 3 together lose what that of 5 does, so both ways share the atom at VaR."""
    loans = pd.DataFrame({"pd": [0.1, 0.1, 0.01, 1e-4], "exposure": [2e6, 3e6, 5e6, np.pi * 1e7]})
    model = {"kind": "independent", "horizon": 2, "discount_rate": 0.04}
    keys = {"capital": False, "sensitivities": False, "jobs": 1}
    found = rarecredit.risk(loans.assign(lgd=0.45), model=model, levels=[0.98], **keys)
    first_year, none = loans.pd.to_numpy(), (1 - loans.pd.to_numpy()) ** 2
    pair = first_year[0] * first_year[1] * none[2]
    single = none[0] * none[1] * first_year[2]
    var = 5e6 * 0.45 * np.exp(-0.02)
    shares = np.array([0.4 * pair, 0.6 * pair, single, 0]) / (pair + single)
    assert found.contributions["var_contribution"].tolist() == pytest.approx(var * shares)
