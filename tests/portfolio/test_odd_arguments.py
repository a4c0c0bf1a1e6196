"""Rarer forms of arguments and cells get the right value, or a message."""

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from rarecredit import InputError, Portfolio, read_portfolio
from rarecredit.portfolio.changes import matching
from rarecredit.portfolio.margins import Margins

PDS = [0.1, 0.2]


def book(**columns):
    return pd.DataFrame({"exposure": 1, "pd": 0.1} | columns)


def test_a_margin_takes_its_columns_unit_however_its_number_ends():
    loans = read_portfolio(book(**{"margin (%)": ["(0.5)", "1.", "2", "3 bp"]}))
    assert Margins.of(loans).values == pytest.approx([-0.005, 0.01, 0.02, 0.0003])


def test_a_percentage_is_no_count_of_months():
    loans = read_portfolio(book(**{"maturity (months)": ["6", "12%"]}))
    assert loans.labels("maturity").tolist() == ["0.5", "12%"]


def test_parts_of_a_folder_keep_each_column_of_one_name(tmp_path):
    parts = {"1": ["ead", "pd", "note", "note"], "2": ["note", "pd", "note", "ead"]}
    cells = {"1": [[1], [0.1], ["a"], ["b"]], "2": [["c"], [0.2], ["d"], [2]]}
    for name, headers in parts.items():
        table = pyarrow.table(cells[name], names=headers)
        pyarrow.parquet.write_table(table, tmp_path / f"{name}.parquet")
    loans = read_portfolio(tmp_path)
    assert loans.exposure.tolist() == [1, 2]
    assert [labels.tolist() for labels in loans.columns.values()] == [["a", "c"], ["b", "d"]]


def test_where_sees_the_constants():
    options = {"constants": {"sector": "Oil"}}
    assert len(read_portfolio(book(pd=PDS), where={"sector": "Oil"}, **options)) == 2
    with pytest.raises(InputError, match="no row has 'Food'"):
        read_portfolio(book(pd=PDS), where={"sector": "Food"}, **options)


def test_a_scenario_finds_a_whole_number_that_was_saved_as_a_float():
    loans = read_portfolio(book(year=["2021.0", "", "2022"]))
    assert matching(loans, {"year": 2021}).tolist() == [True, False, False]
    assert matching(loans, {"year": 2022.0}).tolist() == [False, False, True]


def test_a_constant_that_is_no_text_is_refused():
    with pytest.raises(InputError, match="is not UTF-8 text"):
        read_portfolio(book(pd=PDS), constants={"sector": "\udcff"})


def test_named_columns_may_be_a_frame():
    loadings = pd.DataFrame({"a": [0.3, 0.4], "b": 0.1})
    loans = Portfolio.from_arrays(PDS, loadings=loadings, columns=pd.DataFrame({7: ["x", "y"]}))
    assert loans.factors == ("a", "b")
    assert loans.loadings.tolist() == [[0.3, 0.1], [0.4, 0.1]]
    assert loans.labels("7").tolist() == ["x", "y"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loadings": np.full((2, 2), 0.1)}, "loadings must map each name"),
        ({"weights": 0.3}, "weights must map each name"),
        ({"pd": [[0.1], [0.1, 0.2]]}, "each need one number"),
        ({"pd": np.ma.array(PDS, mask=[False, True])}, "row 2: pd must lie"),
        ({"pd": [0.1, 2], "lines": [5, 8]}, "line 8: pd must lie"),
        ({"lines": [1, 2, 3]}, "lines needs one number, or 2"),
    ],
)
def test_arrays_of_the_wrong_form_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Portfolio.from_arrays(**{"pd": PDS} | arguments)
