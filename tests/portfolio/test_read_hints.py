"""An unused column that would change the answer gets a warning, with advice that works."""

import math
from pathlib import Path

import pytest

from rarecredit import InputError, Portfolio
from rarecredit.portfolio.correlation import read_correlation
from tests.tapes import advised, read, refusal, worded, write


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_column(header, cells, before="id,ead,pd,lgd\na,100,0.01,0.5\nb,200,0.02,0.5"):
    return "\n".join(map(",".join, zip(before.splitlines(), [header, *cells.split()], strict=True)))


@pytest.mark.parametrize(
    ("header", "cells", "attribute", "right"),
    [
        ("rho", "0.25 0.04", "loadings", [0.5, 0.2]),
        ("Asset Corr", "25 4", "loadings", [0.5, 0.2]),
        ("R2", "25% 4%", "loadings", [0.5, 0.2]),
        ("factor_loading", "0.5 0.2", "loadings", [0.5, 0.2]),
        ("count", "1 5000", "pool_size", [1, 5000]),
        ("n_loans", "20 1", "pool_size", [20, 1]),
        ("Number of obligors", "20 3", "pool_size", [20, 3]),
        ("Downturn LGD", "60% 70%", "lgd", [0.6, 0.7]),
        ("lgd2", "0.6 0.7", "lgd", [0.6, 0.7]),
        ("recovery_rate", "0.4 0.3", "lgd", [0.6, 0.7]),
        ("LGDVolatility", "0.1 0.2", "lgd_sd", [0.1, 0.2]),
        ("pd_stressed", "0.03 0.05", "pd", [0.03, 0.05]),
        ("PD vol", "0.005 0.01", "pd_sd", [0.005, 0.01]),
        ("Counterparty", "X X", "obligor_of", [0, 0]),
        ("A,B", "0.3,0.7 1,0", "weights", [0.3, 0.7, 1, 0]),
        ("Weights1,Weights2", "0.3,0.7 1,0", "idiosyncratic", [0.7, 0]),
        ("w_Oil,w_Gas", "0.3,0.2 1,0", "weights", [0.3, 0.2, 1, 0]),
        ("beta1,beta2", "0.3,-0.2 0.5,0", "loadings", [0.3, -0.2, 0.5, 0]),
        ("ccy", "EUR USD", "exposure", [100]),
    ],
)
def test_the_advice_gives_the_right_loans_and_ends_the_warning(header, cells, attribute, right):
    text = with_column(header, cells)
    (warning,) = read(text).warnings
    assert header.split(",")[0] in worded([warning])
    loans = read(text, **advised([warning]))
    assert getattr(loans, attribute).ravel() == pytest.approx(right)
    assert not loans.warnings


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("local_currency_issuer_rating", "BBB AAA"),
        ("borrower_country", "DE DE"),
        ("Borrower", "X Y"),
        ("Loan Number", "5 7"),
        ("account_no", "5 5"),
        ("delinquency_count", "2 3"),
        ("count", "1 1"),
        ("Loans", "100.5 2000.25"),
        ("pool", "2 3"),
        ("accounts_past_due", "2 3"),
        ("pd_band", "1 2"),
        ("pd_date", "2024-01-01 2024-01-01"),
        ("pd_model", "A B"),
        ("lgd_final", "50% 50%"),
        ("recovery_rate", "0.5 0.5"),
        ("recovery", "high low"),
        ("recovery_amount", "4000 9000"),
        ("risk_weight", "0.5 1"),
        ("ltv,margin", "0.8,0.02 0.6,0.03"),
        ("is_secured,is_unsecured", "1,0 0,1"),
        ("currency", "EUR eur"),
        ("maturity", "2.5 5"),
    ],
)
def test_a_harmless_column_gets_no_hint_and_changes_nothing(header, cells):
    loans = read(with_column(header, cells))
    assert not loans.warnings
    assert (loans.lgd.tolist(), loans.factors) == ([0.5, 0.5], ())


def test_a_bad_pd_sd_stops_no_run_but_is_named():
    loans = read(with_column("pd_sd", "0.01 n/a"))
    assert loans.pd_sd is None
    assert "line 3, column 'pd_sd'" in worded(loans.warnings)
    assert not read(with_column("pd_sd", "0.01 n/a"), **advised(loans.warnings)).warnings


def test_a_column_that_is_named_as_its_opposite_is_pointed_out():
    text = with_column("Expected recovery", "0.7 0.6", "ead,pd\n100,0.1\n300,0.1")
    warnings = read(text, columns={"lgd": "Expected recovery"}).warnings
    assert read(text, **advised(warnings)).lgd.tolist() == [0.3, 0.4]


def test_a_column_of_recovered_amounts_can_be_left_unused():
    text = "ead,pd,recovery\n1000,0.1,400\n3000,0.1,900"
    assert read(text, **advised(refusal(text))).lgd.tolist() == [1, 1]


def test_high_pds_are_questioned_unless_their_unit_is_stated():
    assert read("ead,pd\n1,0.5", **advised(read("ead,pd\n1,0.5").warnings)).pd.tolist() == [0.005]
    assert not read("ead,pd\n1,50%").warnings
    assert not read("ead,pd\n1,0.5", units={"pd": "fraction"}).warnings


def test_a_placeholder_for_an_obligor_gets_a_warning_and_a_missing_one_stands_alone():
    loans = read("obligor,pd,exposure\nNULL,0.1,1\nNULL,0.1,2\nNA,0.1,3\na,0.1,4\na,0.1,5")
    assert [warning.code for warning in loans.warnings] == ["placeholder_obligor"]
    names = ["a", None, None, math.nan, math.nan, "a"]
    gaps = Portfolio.from_arrays([0.1] * 6, columns={"obligor": names})
    assert gaps.obligor_of.tolist() == [0, 1, 2, 3, 4, 0]


def test_a_matrix_with_an_unclosed_quote_is_refused_for_that():
    write(matrix='s,A,B\nA,1,0.3\nB,"0.3,1\n')
    with pytest.raises(InputError, match="quot"):
        read_correlation(Path("matrix.csv"))
