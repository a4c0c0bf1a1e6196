"""The optimum and its lower bound, against independent values."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import rarecredit
from rarecredit.optimisation.quadratic import Constraints, Hessian, least_quadratic
from tests.commands import ROOT
from tests.optimisation.small_books import Case

BOOK = pd.read_csv(ROOT / "tests" / "data" / "margin_book.csv")
FEW = BOOK[:6].assign(pd=BOOK["pd"] * 5)

pytestmark = pytest.mark.usefixtures("few_spare_digits")


def es_row(results):
    return results.tables["optimisation"].set_index("measure").loc["es"]


def test_the_book_of_margins_reaches_its_known_optimum():
    found = rarecredit.optimise(BOOK, factor_correlation=0.5, level=0.99)
    es = es_row(found) / BOOK["exposure"].sum()
    assert es["before"] == pytest.approx(0.046376, rel=1e-3)
    assert es["after"] == pytest.approx(0.039745, rel=1e-3)
    assert 0.039745 * (1 - 1e-3) < es["lower_bound"] < es["after"]
    assert not found.warnings
    multiples = found.optimised["new_exposure"] / found.optimised["exposure"]
    assert not multiples.between(0, 1e-4, "neither").any()


@pytest.mark.parametrize("seed", range(5))
def test_every_limit_is_kept_and_no_book_within_them_is_below_the_bound(seed):
    case = Case.random(seed)
    if case.least_es is None:
        with pytest.raises(rarecredit.InputError, match="no book with today's total exposure"):
            rarecredit.optimise(case.loans, negative="short", **case.options)
        return
    found = rarecredit.optimise(case.loans, negative="short", **case.options)
    es, exposure = es_row(found), found.optimised["new_exposure"].to_numpy()
    assert case.overshoot(exposure) < 1e-9
    assert es["after"] == pytest.approx(case.es(exposure), rel=1e-5)
    assert es["lower_bound"] <= min(map(case.es, case.random_books(np.random.default_rng(1), 50)))
    assert es["lower_bound"] <= case.least_es * (1 + 1e-12)
    assert es["after"] - es["lower_bound"] < 1e-3 * es["after"]


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "creditrisk_plus", "variance": 1.0},
        {"transitions": "transitions.csv", "spreads": "spreads.csv"},
        {"horizon": 2, "discount_rate": 0.03},
        {"factor_correlation": (0.5 ** abs(np.subtract.outer(range(5), range(5)))).tolist()},
    ],
    ids=["creditrisk_plus", "migration", "horizon", "sampled_sectors"],
)
def test_other_models_give_what_risk_gives_for_the_new_book(keys, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    loans = BOOK[:60].drop(columns="loading").assign(sector=list("abcde") * 12)
    loans = loans.assign(rating=["BB", "B"] * 30, duration=3, exposure=np.sqrt(loans["exposure"]))
    found = rarecredit.optimise(loans, level=0.99, **keys)
    es = es_row(found)
    has_income = "income" in found.tables["optimisation"]["measure"].tolist()
    assert has_income != ("horizon" in keys) == bool(found.skipped)
    new = loans.assign(exposure=found.optimised["new_exposure"])
    judged = rarecredit.risk(new, levels=[0.99], contributions=False, capital=False, **keys)
    (row,) = judged.estimates.query("measure == 'es'").to_dict("records")
    assert abs(es["after"] - row["estimate"]) <= 4 * np.hypot(es["std_error"], row["std_error"])
    assert (1 - 1e-3) * es["after"] < es["lower_bound"] < es["after"] < 0.99 * es["before"]


def test_values_scale_with_the_exposure_and_a_covariate_stays(tmp_path):
    """The safe loan grows by all that it may, so half of the other one is left."""
    (tmp_path / "matrix.csv").write_text("from,A,B,D\nA,1,0,0\nB,0.1,0.88,0.02\n")
    loans = pd.DataFrame({"rating": ["B", "A"], "exposure": [100, 50], "lgd": 0.5})
    loans = loans.assign(value_A=[110, 50], value_B=[100, 45])
    table = rarecredit.optimise(loans, transitions=tmp_path / "matrix.csv").tables["optimisation"]
    assert table["after"].tolist() == pytest.approx([25, 25, 0], abs=1e-6)
    keys = {"model": "probit_normal", "sigma": 0.0, "mu": 2.0, "covariates": {"exposure": -0.08}}
    loans = pd.DataFrame({"exposure": [50, 100], "pd": 0.5})
    table = rarecredit.optimise(loans, bounds=(0.5, 2), **keys).tables["optimisation"]
    assert table["after"].iloc[-1] == pytest.approx(table["before"].iloc[-1] / 2, rel=1e-4)


def test_a_book_that_is_hedged_in_full_stays_so():
    loans = pd.DataFrame({"obligor": list("abab"), "exposure": [3, 5, -3, -5], "pd": 0.05})
    found = rarecredit.optimise(loans, negative="short", level=0.99, work_limit=0.005)
    assert found.optimised["new_exposure"].tolist() == [3, 5, -3, -5]
    assert -0.1 < es_row(found)["lower_bound"] <= es_row(found)["after"] == 0


def test_a_search_that_is_cut_short_says_so_with_its_gap():
    found = rarecredit.optimise(FEW, level=0.99, work_limit=1e-6)
    es = es_row(found)
    (warning,) = found.warnings
    assert "stopped short" in warning
    assert f"{1 - es['lower_bound'] / es['after']:.2%} above the lower bound" in warning


def test_the_quadratic_program_agrees_with_slsqp():
    rng = np.random.default_rng(1)
    squares = sparse.csr_array(rng.random((3, 12)) * (rng.random((3, 12)) < 0.3))
    dense = rng.standard_normal((3, 12)) * [[1], [1], [0.05]]
    hessian = Hessian(rng.uniform(0.1, 1, 12), squares, dense, np.array([1, 1, -1]))
    matrix, costs = hessian.times(np.eye(12)), 3 * rng.standard_normal(12)
    rows = rng.random((4, 12))
    limits = Constraints(
        -np.ones(12), np.ones(12), np.ones(12), sparse.csr_array(rows), -rng.random(4) / 9
    )
    truth = optimize.minimize(
        lambda z: costs @ z + z @ matrix @ z / 2,
        np.zeros(12),
        method="SLSQP",
        bounds=[(-1, 1)] * 12,
        constraints=[
            optimize.LinearConstraint(limits.balance, 0, 0),
            optimize.LinearConstraint(rows, ub=limits.room),
        ],
        tol=1e-13,
    )
    assert least_quadratic(costs, hessian, limits) == pytest.approx(truth.x, abs=1e-5)
