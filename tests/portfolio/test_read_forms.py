"""An ordinary file gives the clean file's loans, however it was saved."""

import numpy as np
import openpyxl
import pytest

from rarecredit.errors import InputError
from rarecredit.portfolio.correlation import read_correlation
from rarecredit.portfolio.covariates import column_numbers
from rarecredit.portfolio.loan_file import read_portfolio

CLEAN = """id,sector,exposure,pd,lgd
007,Énergie,1250000.5,0.0007,0.45
NA,Retail,250000,0.025,0.6
=SUM(A1),Retail,1000,0.015,1
"""
GERMAN = """ID;Sector;EAD in EUR;PD;LGD
007;Énergie;1.250.000,50 €;0,07 %;0,45
NA;Retail;250.000 €;2,5 %;0,6
=SUM(A1);Retail;1.000 €;1,5 %;1,000
"""
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": GERMAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("É", "E\u0301"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "spaces": CLEAN.replace(",", " , "),
    "padding": CLEAN.replace("Retail", "Retail\0\0"),
    "pipes": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,,,\n",
    "titles": "Loan book; 31 March\nExposure,EUR\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\nNA", "\n\n  \nNA"),
    "total": CLEAN + "Total,,1501000.5,,\n",
    "short total": CLEAN + "TOTAL:,,1501000.5\n",
    "total with averages": CLEAN + "Grand total,,1501000.5,0.0047,0.48\n",
    "total without a label": CLEAN + ",,1501000.5,,\n",
    "total on top": CLEAN.replace("lgd", "lgd\nTotal,,1501000.5,,"),
    "subtotals": CLEAN.replace("NA", ",Énergie Total,1250000.5,,\nNA") + ",Retail Total,251000,,\n",
    "german total and remark": GERMAN + "Summe;;1.501.000,50 €;;\n\nStand vom 31. März\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "text constant": CLEAN.replace("007,É", '="007",É'),
    "dollars": CLEAN.replace("1250000.5", '"$1,250,000.50"').replace(",1000,", ',"$1,000",'),
    "swiss": CLEAN.replace("1250000.5", "CHF 1\u2019250\u2019000.50"),
    "lakhs": CLEAN.replace("1250000.5", '"12,50,000.5"'),
    "french": GERMAN.replace(".", "\u202f"),
    "small pds beside decimal commas": GERMAN.replace("0,07 %", "7e-4")
    .replace("2,5 %", "0.025")
    .replace("1,5 %", "1,5E-02"),
    "percent in the header": "id,sector,exposure,PD (%),LGD in %\n007,Énergie,1250000.5,0.07,45\n"
    "NA,Retail,250000,2.5,60\n=SUM(A1),Retail,1000,1.500,100\n",
}


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "loans.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_portfolio(path, **options)

    return load


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_loans(load, form):
    loans = load(FORMS[form])
    assert loans.ids.tolist() == ["007", "NA", "=SUM(A1)"]
    assert loans.exposure.tolist() == [1250000.5, 250000, 1000]
    assert loans.pd.tolist() == [0.0007, 0.025, 0.015]
    assert loans.digest == load(CLEAN).digest


@pytest.mark.parametrize(
    ("rows", "options", "exposures"),
    [
        ("0,01;250.000\n0,02;1.500", {}, [250000, 1500]),
        ("0.001;1.234,5\n0.002;1.500", {}, [1234.5, 1500]),
        ("0.01;1.25\n0.02;1.500", {}, [1.25, 1.5]),
        ("0.01;250.000", {"decimal": ","}, [250000]),
        ("0.01;250.000", {"decimal": "."}, [250]),
    ],
)
def test_numbers_that_read_two_ways_follow_the_evidence(load, rows, options, exposures):
    loans = load(f"pd;exposure\n{rows}", **options)
    assert loans.exposure.tolist() == exposures
    assert loans.pd.max() < 0.03


@pytest.mark.parametrize(
    "rows",
    [
        "A,100,0.01\nTotal,500,0.02\nC,50,0.02\nTotal,650,",
        "Total,500,0.01\nB,200,0.02\nC,100,0.02",
        "A,100,0.01\nB,200,0.02\nTotal,700,0.02",
        "A,100,0.01\nB,200,0.02\nTotal SA,300.5,0.02",
        "A,100,0.01\nB,200,0.02\nAs large as the rest,300,0.02",
        "A,100,0.01\nTotalEnergies,100,0.02\nSumitomo,200,0.02",
    ],
)
def test_a_loan_that_resembles_a_total_stays(load, rows):
    assert len(load(f"id,exposure,pd\n{rows}")) == 3


def test_other_columns_are_kept_and_can_be_mapped(load):
    text = "No;Branch;Balance;PD;A;B;Score;Note;Note\n"
    text += "1;x;10,5;0,1;1;;1.250;a;b\n2;y;3;0,2;0,3;0,7;7;c;d"
    columns = {"exposure": "balance", "sector": "Branch", "weight_A": "A", "weight_B": "B"}
    loans = load(text, columns=columns)
    assert loans.sectors == ("A", "B")
    assert loans.weights.tolist() == [[1, 0], [0.3, 0.7]]
    assert loans.labels("sector").tolist() == loans.labels("Branch").tolist() == ["x", "y"]
    assert loans.labels("note (column 9)").tolist() == ["b", "d"]
    assert column_numbers(loans, "score").tolist() == [1250, 7]
    assert any("count as 0 in 'B'" in note for note in loans.notes)
    with pytest.raises(InputError, match="line 2, column 'note': 'a' is not a number"):
        column_numbers(loans, "note")


def test_distinct_names_serve_as_ids(load):
    assert load("Name,ead,pd\nx,1,0\ny,1,0").ids.tolist() == ["x", "y"]
    assert load("Name,ead,pd\nx,1,0\nx,1,0").ids.tolist() == ["1", "2"]


def test_loadings(load):
    assert load("pd,ead,Beta\n0.1,1,-0.3").factors == ("market",)
    loans = load("pd,ead,LOADING_Oil,loading_bp\n0.1,1,0.3,0.2")
    assert (loans.factors, loans.loadings.tolist()) == (("Oil", "bp"), [[0.3, 0.2]])
    loans = load("PD,EAD,Loading USD,Loading date,Weight US,Weight in book\n0,1,0.3,1 May,1,1")
    assert (loans.factors, loans.sectors) == (("USD",), ("US",))


def test_ratings_give_pds(load, tmp_path):
    table = tmp_path / "ratings.csv"
    table.write_text("Rating;PD (%)\nA;0,07\nB;4,5\nD;100\n")
    book = "exposure,rating\n1,A\n1,b\n1,D"
    assert load(book, ratings=table).pd.tolist() == [0.0007, 0.045, 1]
    assert load("exposure,rating,pd\n1,A,\n1,NR,0.2", ratings=table).pd.tolist() == [0.0007, 0.2]
    assert load("exposure,rating\n1,3", ratings={3: 0.5}).pd.tolist() == [0.5]


def test_loans_of_one_obligor_are_joined(load):
    loans = load("id,obligor,exposure,pd\n1,x,1,0.1\n1,y,1,0.2\n2,x,1,0.1\n3,,1,0.3\n4,,1,0.4")
    assert loans.obligor_of.tolist() == [0, 1, 0, 3, 4]
    assert load("id,ead,pd\na,1,0\na,2,0", columns={"obligor": "id"}).obligor_of.tolist() == [0, 0]


def save_workbook(path, rows, formats=(), merged=()):
    book = openpyxl.Workbook()
    book.active.append(["A sheet of notes"])
    sheet = book.create_sheet("Loans")
    for row in rows:
        sheet.append(row)
    for cell, code in dict(formats).items():
        sheet[cell].number_format = code
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(path)
    return path


def test_workbook_is_read_as_it_is_shown(tmp_path):
    rows = [
        [],
        [None, "id", "obligor", "exposure", "PD (%)", "lgd"],
        [None, 7, "x", 1.234, 0.0007, 45],
        [None, 12, None, "1.234,5", 0.0007, 0.6],
        [None, "Total", None, "=SUM(D3:D4)"],
    ]
    formats = {"B3": "000", "E3": "0.00%", "E4": "0%", "F3": '0"%"', "F4": "0.0%"}
    loans = read_portfolio(save_workbook(tmp_path / "a.xlsx", rows, formats, ["C3:C4"]))
    assert loans.ids.tolist() == ["007", "12"]
    assert loans.exposure.tolist() == [1.234, 1234.5]
    assert loans.pd.tolist() == [0.0007, 0.0007]
    assert loans.lgd.tolist() == [0.45, 0.6]
    assert loans.obligor_of.tolist() == [0, 0]
    assert loans.lines.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["x", 1, 0.1, 0.5, "#DIV/0!"], "line 3, column 'lgd_sd': '#DIV/0!'"),
        (["#N/A", 1, 0.1, 0.5, 0], "line 3, column 'obligor': '#N/A'"),
        (["=A2", "=B2", "=C2", "=D2", "=E2"], "line 3, column 'pd': is a formula"),
        (["x", True, 0.1, 0.5, 0], "'TRUE' is not a number"),
        (["x", "250.000", 0.1, 0.5, 0], "decimal='.'"),
    ],
)
def test_workbook_cells_without_a_sure_value_are_refused(tmp_path, row, message):
    rows = [["obligor", "exposure", "pd", "lgd", "lgd_sd"], ["w", 1.5, 0.1, 0.5, 0], row]
    with pytest.raises(InputError, match=message):
        read_portfolio(save_workbook(tmp_path / "a.xlsx", rows))


def test_two_sheets_of_loans_need_a_choice(tmp_path):
    book = openpyxl.load_workbook(save_workbook(tmp_path / "a.xlsx", [["pd", "ead"], [0.1, 5]]))
    book.copy_worksheet(book["Loans"])["B2"] = 6
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="sheet='NAME'"):
        read_portfolio(tmp_path / "a.xlsx")
    assert read_portfolio(tmp_path / "a.xlsx", sheet="loans copy").exposure.tolist() == [6]


@pytest.mark.parametrize(
    "text",
    [
        ",A,B\nA,1,0.25\nB,0.25,1",
        "Correlations\n\nsector;A;B\nB;0,25;1\nA;1;0,25\n",
        "A,B\n1,0.25\n0.25,1",
        "x\tA\tB\nA\t100%\t\nB\t25%\t1",
    ],
)
def test_labelled_correlation(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert read_correlation(tmp_path / "c.csv") == {
        "A": {"A": 1, "B": 0.25},
        "B": {"A": 0.25, "B": 1},
    }


def test_correlation_with_numbers_for_names_or_no_names(tmp_path):
    path = tmp_path / "c.csv"
    path.write_text(",1,2\n1,1,0.5\n2,0.5,1")
    assert read_correlation(path)["1"] == {"1": 1, "2": 0.5}
    for matrix in (np.eye(1), np.eye(2), np.ones((3, 3)), np.eye(3) / 2 + 0.5):
        np.savetxt(path, matrix, delimiter=",", fmt="%g")
        assert read_correlation(path) == matrix.tolist()
    path.write_text("1,0.0\n0,1")
    assert read_correlation(path) == [[1, 0], [0, 1]]
    path.write_text("1;0,5\n0,5;1")
    assert read_correlation(path) == [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,1,x\nB,0.2,1", "line 2, column 'B': 'x' is not a number"),
        (",A,B\nA,1,\nB,,1", "is empty"),
        (",A,B\nA,1,0.2\nC,0.2,1", "the rows 'A', 'C'"),
        ("1,0.2\n0.2,1\n0.3,0.3", "no square matrix"),
    ],
)
def test_bad_correlation(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_correlation(tmp_path / "c.csv")
