"""Short positions, from the reader to capital."""

import pandas as pd
import pytest

from rarecredit import InputError, Portfolio, read_portfolio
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
