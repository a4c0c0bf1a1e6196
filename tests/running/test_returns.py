"""Allocated capital, RAROC and the break-even margin."""

import numpy as np
import pandas as pd
import pytest

import rarecredit
from tests.commands import invoke

BOOK = pd.DataFrame(
    {
        "id": ["a", "b", "safe", "lost", "empty", "hedge"],
        "obligor": ["A", "B", "C", "D", "E", "A"],
        "sector": ["x", "y", "x", "y", "z", "x"],
        "exposure": [10.0, 4, 5, 2, 0, -1],
        "pd": [0.02, 0.05, 0, 1, 0.1, 0.02],
        "lgd": 0.5,
        "margin": [0.03, 0.04, 0.01, 0.02, 0.05, 0.06],
    }
)
KEYS = {"levels": [0.99], "negative": "short", "capital": False, "jobs": 1}
LAST = ["allocated_capital", "raroc", "break_even_margin"]


def risk(loans=BOOK, **keys):
    return rarecredit.risk(loans, **KEYS | keys)


def test_two_independent_loans_have_the_figures_that_follow_by_hand():
    """VaR is 5. The worst 1% are both defaults (0.1%) and 0.9% of the larger one alone."""
    loans = risk(BOOK[:2], model="independent", negative=None, hurdle=0.2).contributions
    capital = (5 - 0.2) * np.array([5 - 0.1, 0.2 - 0.1]) / (5.2 - 0.2)
    assert list(loans.columns[-3:]) == LAST
    assert loans["allocated_capital"].tolist() == pytest.approx(capital)
    assert loans["raroc"].tolist() == pytest.approx([0.2, 0.06] / capital)
    assert loans["break_even_margin"].tolist() == pytest.approx((0.1 + 0.2 * capital) / [10, 4])


def test_capital_adds_up_and_a_loan_without_any_has_no_raroc(tmp_path):
    found = risk(out=tmp_path, workbook=False)
    loans, groups = found.contributions.set_index("id"), found.group_contributions
    economic = found.tables["risk"]["economic_capital"].item()
    for frame in (loans, groups):
        assert frame["allocated_capital"].sum() == pytest.approx(economic)
        assert not np.isinf(frame[LAST]).any(axis=None)
    assert loans["raroc"].dropna().index.tolist() == ["a", "b"]
    assert loans["break_even_margin"][["safe", "lost"]].tolist() == [0, 0.5]
    assert loans["allocated_capital"]["hedge"] < 0
    earned = (BOOK["margin"] * BOOK["exposure"]).groupby(BOOK["sector"]).sum().to_numpy()
    income = (groups["raroc"] * groups["allocated_capital"])[:2]
    assert income.tolist() == pytest.approx((earned - groups["el_contribution"])[:2].tolist())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<circle") == 2
    assert "furthest below the hurdle" in page


def test_the_break_even_margin_earns_the_hurdle():
    margins = risk(BOOK.drop(columns="margin"), hurdle=0.15).contributions
    assert "raroc" not in margins
    priced = risk(BOOK.assign(margin=margins["break_even_margin"])).contributions
    assert priced["raroc"].dropna().tolist() == pytest.approx([0.15, 0.15])


def test_the_loans_below_the_hurdle_come_by_the_income_that_they_lack():
    found = risk(hurdle=1)
    loans = found.contributions.set_index("id").query("raroc < 1")
    lacking = ((1 - loans["raroc"]) * loans["allocated_capital"]).sort_values(ascending=False)
    assert found.tables["below_hurdle"]["id"].tolist() == lacking.index.tolist() == ["a", "b"]
    assert "below_hurdle" not in risk(hurdle=0).tables


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("Margin (%)", ["3", "4%"], {}),
        ("margin", ["300bp", "4,000%"], {}),
        ("margin", [300, 400], {"units": {"margin": "basis_points"}}),
        ("Spread", [0.03, 0.04], {"columns": {"margin": "Spread"}}),
        ("margin", [0.03, None], {"constants": {"margin": 0.04}}),
    ],
)
def test_a_margin_is_read_as_other_rates_are(header, cells, keys):
    found = risk(BOOK[:2].drop(columns="margin").assign(**{header: cells}), negative=None, **keys)
    assert not found.warnings
    assert found.contributions["raroc"].tolist() == risk(BOOK[:2]).contributions["raroc"].tolist()


@pytest.mark.parametrize(
    ("cells", "known", "said"),
    [
        ([0.03, "floating"], [True, False], "is no number: 'floating'"),
        ([None, 0.04], [False, True], "is empty"),
        ([0.5, 4], [False, False], "units={'margin': 'percent'}"),
    ],
)
def test_an_unusable_margin_only_warns(cells, known, said):
    found = risk(BOOK[:2].assign(margin=cells), negative=None)
    for frame in (found.contributions, found.group_contributions):
        assert frame["raroc"].notna().tolist() == known
        assert frame["break_even_margin"].notna().all()
    (warning,) = found.warnings
    assert said in warning


def test_a_deal_gets_its_break_even_margin_before_it_has_a_price(tmp_path):
    (tmp_path / "deal.csv").write_text("id,sector,exposure,pd,lgd\nnew,y,3,0.03,0.5\n")
    found = risk(scenarios={"deal": {"add": tmp_path / "deal.csv"}})
    (deal,) = found.tables["added_loans"].to_dict("records")
    (row,) = found.contributions.query("id == 'new'").to_dict("records")
    assert deal["allocated_capital"] == row["allocated_capital"] > 0
    assert deal["break_even_margin"] == pytest.approx((0.045 + 0.1 * row["allocated_capital"]) / 3)
    assert np.isnan(deal["raroc"])
    assert not [warning for warning in found.warnings if "margin" in warning]


def test_a_hurdle_in_percent_is_refused(tmp_path):
    BOOK[:2].to_csv(tmp_path / "loans.csv", index=False)
    result = invoke("risk", tmp_path / "loans.csv", "--hurdle", 10, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "--hurdle: must be" in result.output


def test_only_capital_is_given_under_a_horizon_other_than_a_year():
    found = risk(BOOK[:2], negative=None, horizon=[1, 3])
    known = found.contributions.groupby("horizon")[LAST].count()
    assert known.to_numpy().tolist() == [[2, 2, 2], [2, 0, 0]]
    longer = risk(BOOK[:2].assign(margin="floating"), negative=None, horizon=3)
    assert longer.contributions.columns[-1] == "allocated_capital"
    assert not longer.warnings
    for results in (found, longer):
        assert any("the horizon is not one year" in reason for reason in results.skipped)
