"""The workbook, plain CSV files, and joining either to the loan file."""

import csv
import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import rarecredit
from rarecredit.results import workbook
from rarecredit.results.csv_text import csv_bytes, protect
from tests.commands import SMALL, invoke

IDS = ["400000000000", "007", "1e5", "-012", "3-4", "'t Hoen", "Acme;=1+1", "a\t=1", "Müller"]
FORMULAS = ["=1+1", "@SUM(A1)", "{=1+1}", "<r><t>x</t></r>", "http://a.example"]
EXACT = {"model": "independent", "method": "exact", "levels": 0.99, "figures": {}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_book(ids):
    loans = pd.DataFrame({"id": ids, "exposure": range(1, len(ids) + 1), "pd": 0.05})
    loans.to_csv("book.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    return loans


def test_plain_ids_join_to_the_loan_file():
    loans = write_book(IDS)
    flags = ["--csv-text", "plain", "--model", "independent", "--level", 0.99]
    assert invoke("risk", "book.csv", "--out", "out", *flags).exit_code == 0
    back = pd.read_csv("out/contributions.csv", dtype={"id": str})
    assert len(loans.merge(back, on="id", validate="1:1")) == len(IDS)
    stored = rarecredit.load_results("out")
    assert stored.contributions["id"].tolist() == IDS
    assert stored.record["format_version"] == 2


def test_the_row_is_the_loans_line_whatever_stands_above_it():
    lines = ["Loan book", "", "id,exposure,pd", "=1+1,4,0.1", "", "007,2,0.2", "Total,6,"]
    Path("book.csv").write_text("\n".join(lines))
    results = rarecredit.risk("book.csv", out="out", **EXACT)
    assert results.record["format_version"] == 1
    for frame in (results.contributions, results.tables["largest_contributors"]):
        assert [lines[row - 1].split(",")[0] for row in frame["row"]] == frame["id"].tolist()


@pytest.mark.parametrize(
    ("spare", "ids"),
    [
        ("3 1 2", ["row 2", "row 3", "row 4"]),
        ("1 2 3", ["1", "2", "3"]),
        ("2 2 1", ["1", "2", "3"]),
    ],
)
def test_a_loans_number_never_passes_for_an_id(spare, ids):
    rows = map("{},{},0.05\n".format, spare.split(), [900, 100, 200])
    Path("book.csv").write_text("Kenmerk,exposure,pd\n" + "".join(rows))
    result = invoke("risk", "book.csv", "--out", "out", "--model", "independent")
    top = result.stdout.partition("Largest contributors")[2].splitlines()[3]
    assert top.startswith("row 2 ")
    assert rarecredit.load_results("out").contributions["id"].tolist() == ids * 2


@pytest.mark.parametrize("style", ["spreadsheet", "plain"])
def test_no_formula_is_live_at_any_separator(style):
    for text in ("=1+1", " =1", "+A1", "-1+1", "@A1", "\t=1", "'=1"):
        assert protect(text, style) == f"'{text}"
    written = csv_bytes(pd.DataFrame({"id": ["Acme;=1+1", "a\t=1"]}), style)
    assert written == b'id\n"Acme;=1+1"\n"a\t=1"\n'


def test_the_workbook_holds_every_file_with_typed_cells():
    loans = write_book(IDS + FORMULAS)
    results = rarecredit.risk("book.csv", out="out", **EXACT)
    book = openpyxl.load_workbook("out/results.xlsx")
    assert book.sheetnames == [*results.tables, "estimates", "contributions", "irb", "messages"]
    sheet = book["contributions"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [
        (name, "s") for name in loans["id"]
    ]
    assert not any(cell.hyperlink for cell in sheet["A"])
    shares = results.contributions["es_contribution"].tolist()
    assert [cell.value for cell in sheet["C"][1:]] == pytest.approx(shares, rel=1e-14)
    assert ("assumptions", results.assumptions[0]) in book["messages"].values


@settings(max_examples=30, derandomize=True, database=None, deadline=None)
@given(st.text("=<>&r/_x01 '\"é", min_size=1, max_size=8), st.floats(-1e300, 1e300))
def test_any_text_and_number_survive_a_workbook(text, number):
    content = workbook.workbook_bytes([("a", pd.DataFrame({text: [text], "number": [number]}))])
    rows = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0).to_python()
    assert rows == [[text, "number"], [text, pytest.approx(number, rel=1e-14)]]


def test_any_tables_name_gets_a_sheet_of_its_own():
    names = ["estimates", "history", "x" * 40, "x" * 41]
    rarecredit.run(SMALL | {"workbook": True, "tables": {name: {} for name in names}}, out="out")
    assert len(openpyxl.load_workbook("out/results.xlsx").sheetnames) == len(names) + 2


def test_a_sheet_that_would_be_too_long_is_left_out_and_said_so(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 12)
    write_book(IDS + FORMULAS)
    results = rarecredit.risk("book.csv", out="out", **EXACT)
    assert results.skipped == [
        f"results.xlsx has no sheet for {name}.csv: it has 14 rows, and a sheet holds 12."
        for name in ("contributions", "irb")
    ]
    book = openpyxl.load_workbook("out/results.xlsx")
    assert (
        "contributions" not in book and ("skipped", results.skipped[0]) in book["messages"].values
    )


def test_a_workbook_is_written_on_request_and_replaced_only_while_unedited():
    path, asked = Path("out/results.xlsx"), SMALL | {"workbook": True}
    rarecredit.run(asked, out="out")
    first = path.read_bytes()
    assert not rarecredit.run(asked | {"seed": 2}, out="out").skipped
    assert path.read_bytes() != first
    rarecredit.run(SMALL, out="out")
    assert not path.exists()
    path.write_text("mine")
    assert "so it is kept" in rarecredit.run(asked, out="out").skipped[0]
    assert path.read_text() == "mine"
