"""Maturities, cumulative pds and coupons, as files give them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import rarecredit
from rarecredit import InputError
from rarecredit.portfolio.loan_file import read_portfolio
from rarecredit.portfolio.terms.maturities import years_left
from tests.commands import invoke
from tests.models.test_horizon import CREDITMETRICS, MATRIX, bound

TO_JUNE_2030 = (date(2030, 6, 30) - date(2026, 12, 31)).days / 365


@pytest.fixture
def write(tmp_path):
    def written(text, name="loans.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n")
        return tmp_path / name

    return written


def maturities(write, *cells, header="maturity", **options):
    text = f"exposure;pd;{header}" + "".join(f"|1;0.01;{cell}" for cell in cells)
    return years_left(read_portfolio(write(text), **{"as_of": "2026-12-31"} | options))


def test_the_usual_spellings_of_a_date(write):
    cells = ["2030-06-30", "2030/6/30", "20300630", "30/06/2030", "30.06.2030", "30-06-30"]
    cells += ["30-Jun-2030", "30 June 2030", "Jun 30, 2030", "30JUN2030", "30-Jun-30"]
    cells += ["2030-06-30 00:00:00", "2030-06-30T00:00:00Z"]
    assert maturities(write, *cells, "2,5", "").tolist() == [*[TO_JUNE_2030] * 13, 2.5, np.inf]
    assert maturities(write, "6/30/2030", header="Maturity Date")[0] == TO_JUNE_2030


def test_one_cell_or_an_option_settles_day_and_month(write):
    april, march = maturities(write, "2030-04-03", "2030-03-04")
    assert maturities(write, "03/04/2030", "13/04/2030")[0] == april
    assert maturities(write, "03/04/2030", "04/13/2030")[0] == march
    assert maturities(write, "03/04/2030", date_order="mdy")[0] == march


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["03/04/2030"], {}, "line 2: .*could be swapped.*date_order"),
        (["13/04/2030", "14/04/2030", "04/13/2030"], {}, "line 4: .*cannot have the day first"),
        (["2030-02-30"], {}, "no day of the calendar"),
        (["2030-06-30"], {"as_of": None}, "is a date.*as_of"),
        (["2030"], {}, "neither a date nor"),
        (["1"], {"as_of": "03/04/2026"}, "as_of.*must be a date"),
    ],
)
def test_bad_maturities(write, cells, options, message):
    with pytest.raises(InputError, match=message):
        maturities(write, *cells, **options)


def test_dates_in_a_frame_serve_irb_capital_too():
    frame = pd.DataFrame({"exposure": [1.0], "pd": 0.01, "maturity": pd.Timestamp("2030-06-30")})
    dated = rarecredit.risk(frame, as_of=date(2026, 12, 31))
    in_years = rarecredit.risk(frame.assign(maturity=TO_JUNE_2030))
    assert dated.tables["capital"]["amount"][0] == in_years.tables["capital"]["amount"][0]
    assert not dated.warnings


def test_matured_loans_are_counted_and_named(write):
    text = "id,exposure,pd,maturity|old,100,0.1,2026-01-31|bad,7,1,2025-01-31|new,100,0.1,0.5"
    model = bound(read_portfolio(write(text), as_of="2026-12-31"), horizon=2.0)
    assert model.expected_loss == pytest.approx(7 + 100 * (1 - 0.9**0.5))
    assert "Loans that have matured, and lose nothing (1): 'old'." in model.notes


def test_cumulative_pds_have_a_constant_hazard_between_and_beyond(write):
    text = "exposure,pd,cumulative_pd_3,Cumulative PD 5 (%)|1,0.01,0.05,10|1,0.01,,10|1,0,0.05,"
    loans = read_portfolio(write(text))
    assert not loans.warnings
    survival = {
        2: [(0.99 * 0.95) ** 0.5, 0.99**0.75 * 0.9**0.25, 0.95**0.5],
        7: [0.9**2 / 0.95, 0.9**1.5 / 0.99**0.5, 0.95**3],
    }
    for horizon, survives in survival.items():
        assert 1 - bound(loans, horizon=float(horizon)).book.pd == pytest.approx(survives)


@pytest.mark.parametrize("first", ["pd", "cumulative_pd_1"])
def test_a_table_of_ratings_gives_cumulative_pds(write, first):
    ratings = write(f"rating,{first},cumulative_pd_5|A,0.001,0.01|B,0.05,0.2", "ratings.csv")
    loans = read_portfolio(write("exposure,rating|1,B|1,A"), ratings=ratings)
    assert loans.pd.tolist() == [0.05, 0.001]
    assert bound(loans, horizon=5.0).book.pd == pytest.approx([0.2, 0.01])


def test_hazards_and_spreads_serve_only_loans_without_a_pd(write):
    text = "exposure,lgd,pd,Lambda,cds_spread_bp|1,0.6,0.1,x,x|1,0.6,,0.02,x|1,0.6,,,120"
    loans = read_portfolio(write(text), columns={"hazard_rate": "Lambda"})
    assert loans.pd == pytest.approx([0.1, *[1 - np.exp(-0.02)] * 2])


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("cumulative_pd_2,cumulative_pd_3", "0.2,0.15", "line 2: the pd up to 3 years is below"),
        ("cumulative_pd_1", "0.2", "cumulative_pd_1 differs"),
        ("cumulative_pd_5", "12", "percent"),
        ("amortisation", "linear", "needs a maturity"),
        ("amortisation,maturity", "balloon,3", "unknown: 'balloon'"),
        ("amortisation,maturity", "annuity,3", "needs a coupon"),
        ("amortisation,maturity,coupon", "annuity,3,floating", "'floating' is not a number"),
        ("amortisation,maturity,coupon,frequency", "annuity,3,0.05,0.5", "payments a year"),
        ("maturity", "2030-01-01", "as_of"),
    ],
)
def test_a_bad_term_stops_only_a_run_that_needs_it(write, columns, cells, message):
    loans = read_portfolio(write(f"exposure,pd,{columns}|100,0.1,{cells}"))
    assert bound(loans).expected_loss == pytest.approx(10)
    with pytest.raises(InputError, match=message):
        bound(loans, horizon=3.0)


def test_an_obligor_has_one_term_structure(write):
    text = "exposure,pd,obligor,cumulative_pd_2|1,0.1,a,|1,0.1,a,0.3"
    assert bound(read_portfolio(write(text)), horizon=2.0).expected_loss == pytest.approx(0.6)
    with pytest.raises(InputError, match="line 4: its cumulative pds differ"):
        bound(read_portfolio(write(f"{text}|1,0.1,a,0.4")), horizon=2.0)


def test_curves(write):
    bond = read_portfolio(write("exposure,pd,rating,coupon,maturity|100,0.004,BBB,0.05,4.5"))
    plain = write("rating,1,3|A,0.02,0.04|BBB,0.03,0.05|BB,0.06,0.06", "plain.csv")
    loose = write(";3Y;2Y;12M|A;4%;;2%|BBB;5%;4%;3%|BB;;6%;|D;;;", "loose.csv")
    means = [bound(bond, transitions=MATRIX, curves=str(c)).expected_loss for c in (plain, loose)]
    assert means[0] == pytest.approx(means[1])
    lacking = str(write("rating,1|A,0.02|BBB,0.03", "lacking.csv"))
    with pytest.raises(InputError, match="curves: has no curve for 'BB'"):
        bound(bond, transitions=MATRIX, curves=lacking)
    with pytest.raises(InputError, match="needs one column of ratings"):
        bound(bond, transitions=MATRIX, curves=str(write(",1,2|,0.02,0.03", "nameless.csv")))
    with pytest.raises(InputError, match=r"needs .*transitions"):
        bound(bond, curves=CREDITMETRICS["curves"])


def test_the_flags(write, tmp_path):
    loans = write("exposure,pd,maturity,Rate|100,0.1,02/01/2029,10")
    flags = "--horizon 5 --periods-per-year 2 --discount-rate 0.03 --as-of 2027-01-03"
    flags += " --date-order dmy --constant amortisation=annuity --column coupon=Rate"
    flags += " --unit coupon=percent"
    result = invoke("risk", loans, *flags.split(), "--out", tmp_path / "out")
    assert result.exit_code == 0, result.output
    starts = np.arange(4) / 2
    balances = 100 * (1.1**2 - 1.1**starts) / (1.1**2 - 1)
    expected = balances * np.exp(-0.03 * (starts + 0.25)) @ (0.9**starts * (1 - 0.9**0.5))
    results = rarecredit.load_results(tmp_path / "out")
    assert results.estimates["expected_loss"][0] == pytest.approx(expected)
    assert not results.warnings
    again = rarecredit.run(tmp_path / "out/config.yaml")
    assert again.estimates["expected_loss"][0] == pytest.approx(expected)


def test_settings_of_time_that_change_nothing(write):
    loans = write("exposure,pd|100,0.1")
    results = rarecredit.risk(loans, discount_rate=0.03, constants={"amortisation": "linear"})
    assert sum("since there is no horizon" in warning for warning in results.warnings) == 2
