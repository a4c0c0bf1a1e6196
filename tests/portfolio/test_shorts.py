"""Short positions, from the reader to capital."""

import pandas as pd
import pytest

from rarecredit import InputError, Portfolio, read_portfolio, risk
from rarecredit.capital.concentration import concentration, granularity_adjustment
from rarecredit.capital.irb import Irb
from rarecredit.portfolio.changes import joined

HEDGED = pd.DataFrame(
    {"obligor": ["A", "A", "B", "C"], "pd": [0.01, 0.01, 0.02, 0.03], "exposure": [30, -10, 10, -5]}
)


@pytest.fixture
def file(tmp_path):
    HEDGED.to_csv(tmp_path / "hedged.csv", index=False)
    return tmp_path / "hedged.csv"


def test_a_short_is_kept_only_when_asked_for(file):
    with pytest.raises(InputError, match="negative='short'"):
        read_portfolio(file)
    book = read_portfolio(file, negative="short")
    assert book.exposure.tolist() == [30, -10, 10, -5]
    assert book.long_exposure.tolist() == [30, 0, 10, 0]
    assert any("(2, in all -15) are short positions" in note for note in book.notes)


def test_arrays_take_shorts_by_the_same_keyword():
    with pytest.raises(InputError, match=r"row 2: .*negative='short'"):
        Portfolio.from_arrays(0.01, [1, -1])
    hedge = Portfolio.from_arrays(0.01, [1, -1], negative="short")
    assert joined(Portfolio.from_arrays(0.01, [2]), hedge).exposure.tolist() == [2, 1, -1]


def test_a_hedge_that_cancels_its_loan_still_has_a_mean_pd(tmp_path):
    (tmp_path / "a.csv").write_text("obligor,pd,exposure\nA,0.01,10\nA,0.03,-10\n")
    book = read_portfolio(tmp_path / "a.csv", negative="short", obligor_pd="weighted")
    assert book.pd == pytest.approx([0.02, 0.02])


def test_irb_capital_and_concentration_are_those_of_the_longs(file):
    book = read_portfolio(file, negative="short")
    irb = Irb.of(book)
    of_longs = Irb.of(Portfolio.from_arrays([0.01, 0.02], [30, 10]))
    first, second = of_longs.requirement()
    assert irb.requirement() == pytest.approx([first, 0, second, 0])
    assert "IRB capital leaves out the short positions (2)." in irb.notes
    assert granularity_adjustment(irb) == pytest.approx(granularity_adjustment(of_longs))
    assert concentration(book, "obligor").hhi == pytest.approx(0.75**2 + 0.25**2)


def test_a_hedged_book_goes_through_risk_with_its_bridge_page_and_scenarios(tmp_path, monkeypatch):
    """60 longs and 60 shorts of 1. The true values come from enumeration over one factor."""
    monkeypatch.chdir(tmp_path)
    book = pd.DataFrame({"pd": 0.01, "exposure": [1] * 60 + [-1] * 60})
    book.assign(side=["long"] * 60 + ["short"] * 60).to_csv("book.csv", index=False)
    results = risk(
        "book.csv",
        negative="short",
        asset_correlation=0.25,
        levels=[0.999],
        contributions_by=["side"],
        scenarios={"unhedged": {"where": {"side": "short"}, "remove": True}},
        out="out",
        jobs=1,
    )
    figures = results.estimates.set_index(["scenario", "measure"])["estimate"]
    assert (figures["base", "var"], figures["base", "es"]) == (6, pytest.approx(7.241621, 1e-5))
    longs = risk(book[:60], asset_correlation=0.25, levels=[0.999], jobs=1)
    assert figures["unhedged", "es"] == pytest.approx(longs.tables["risk"]["es"][0], 1e-5)
    steps = results.tables["capital"].set_index("step")["amount"]
    assert steps["irb"] == pytest.approx(longs.irb["irb_capital"].sum())
    assert steps["short_positions"] == pytest.approx(-steps["irb"] - steps["maturity_adjustment"])
    assert steps["name_concentration"] == pytest.approx(6)  # A fine book is hedged perfectly.
    groups = results.tables["groups"].set_index("group")
    assert groups["exposure_share"].to_dict() == {"long": 1, "short": 0}
    assert groups["es_contribution"]["short"] == pytest.approx(60 * -0.056347, 1e-4)
    assert "60 long and 60 short" in (tmp_path / "out" / "report.html").read_text("utf-8")
