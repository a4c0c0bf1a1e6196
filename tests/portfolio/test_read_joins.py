"""Joined tables, constants and filters give the loans of the one flat file that they stand for."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit import InputError, Portfolio, load_results, read_portfolio, run
from rarecredit.cli.file_flags import joins
from rarecredit.portfolio.covariates import column_numbers
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.tape import sources
from rarecredit.tables.formats import storage
from tests.commands import invoke
from tests.tapes import advised, expected_loss, read, refusal, seeded, worded, write

LOANS = "id,obligor,bank,exposure\na,X,A,100\nb,Y,A,200\nc,X,B,300\nd,Z,C,400\n"
ISSUERS = "obligor,pd,sector,region\nZ,0.03,Oil,West\nX,0.01,Oil,East\nY,0.02,Gas,East\n"
JOIN = [{"file": "issuers.csv", "on": "obligor"}]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(issuers=ISSUERS)


@settings(seeded, max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 1)), max_size=12), st.randoms())
def test_any_split_of_a_flat_file_gives_its_loans(rows, random):
    rows = [(0, 0), *rows]
    by_obligor = {"pd": "0.0{}1", "lgd": "0.{}5", "loading": "0.{}", "sector": "S{}", "note": "n{}"}
    moved = random.sample(sorted(by_obligor), random.randint(1, 5))

    def loans(names, rows):
        lines = [["id", "obligor", "bank", "exposure", *names]]
        for at, (obligor, bank) in rows:
            own = [by_obligor[name].format(obligor) for name in names]
            lines.append([f"L{at}", f"O{obligor}", f"B{bank}", str(at % 2 * 900 + 100), *own])
        return "\n".join(map(",".join, lines))

    issuers = [[f"O{k}", *(by_obligor[name].format(k) for name in moved)] for k in range(7)]
    random.shuffle(issuers)
    write(issuers="\n".join(map(";".join, [["obligor", *moved], *issuers])).replace(".", ","))
    flat = read(loans(by_obligor, [row for row in enumerate(rows) if row[1][1] == 0]))
    rest = [name for name in by_obligor if name not in moved]
    assert read(loans(rest, enumerate(rows)), join=JOIN, where={"bank": "B0"}).digest == flat.digest


def test_joins_chain_and_each_table_has_its_own_headers_and_units():
    write(
        issuers="Name;Note;Score\nX;A;1.500\nY;B;2,5\nZ;B;3\n",
        scale="rating,Default (bp),Severity\nA,10,40\nB,250,60\n",
    )
    join = {"file": "issuers.csv", "on": "obligor", "key": "Name", "columns": {"rating": "Note"}}
    mapped = {"pd": "Default (bp)", "lgd": "Severity"}
    loans = read(LOANS, join=join, ratings="scale.csv", columns=mapped, units={"lgd": "percent"})
    assert loans.pd.tolist() == [0.001, 0.025, 0.001, 0.025]
    assert loans.lgd.tolist() == [0.4, 0.6, 0.4, 0.6]
    assert column_numbers(loans, "score").tolist() == [1500, 2.5, 1500, 3]
    assert loans.decimal is None and loans.separator == ","


def test_asset_correlation_and_recovery_by_sector():
    write(sectors="sector,asset_correlation,Recovery rate\nOil,0.25,70%\nGas,0.09,40%\n")
    loans = read(LOANS, join=[*JOIN, {"file": "sectors.csv", "on": "sector"}])
    assert loans.loadings[:, 0] == pytest.approx([0.5, 0.3, 0.5, 0.5])
    assert loans.lgd.tolist() == [0.3, 0.6, 0.3, 0.3]


def test_a_sheet_is_joined_with_or_without_its_name():
    book = openpyxl.Workbook()
    for name, text in {"Loans": LOANS, "Issuers": ISSUERS}.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save("book.xlsx")
    for join in ({}, {"sheet": "Issuers"}, {"file": "book.xlsx#issuers"}):
        loans = read_portfolio("book.xlsx", join={"file": "book.xlsx", "on": "obligor"} | join)
        assert loans.digest == read(LOANS, join=JOIN).digest


def test_unmatched_and_repeated_keys_are_listed_together():
    write(issuers="obligor,pd\nY,0.02\nZ,0.03\nY,0.05\nZ,0.030\nQ,n/a\n")
    faults = refusal(LOANS, join=JOIN)
    assert [fault.code for fault in faults] == ["unmatched_key", "repeated_key"]
    assert "line 2, column 'obligor': 'X' is not in issuers.csv, here and in 1 more" in worded(
        faults
    )
    assert "line 4, column 'obligor': 'Y' is also on line 2, with another 'pd'" in worded(faults)


def test_an_unmatched_loan_that_needs_nothing_stays_and_is_listed():
    write(issuers="obligor,pd\nX,0.01\nY,0.02\n")
    loans = read(LOANS, join=JOIN, constants={"pd": 0.5})
    assert loans.pd.tolist() == [0.01, 0.02, 0.01, 0.5]
    assert [warning.code for warning in loans.warnings] == ["unmatched_key"]
    assert "'Z'" in worded(loans.warnings)


def test_a_filter_on_a_joined_column_drops_no_unmatched_loan():
    assert read(LOANS, join=JOIN, where={"region": "East"}).ids.tolist() == ["a", "b", "c"]
    options = {"join": JOIN, "where": {"region": "East"}, "constants": {"pd": 0.5}}
    assert "'W' is not in" in worded(refusal(LOANS + "e,W,A,5", **options))


def test_keys_match_across_case_and_floats_and_the_notes_say_so():
    write(issuers="obligor,pd\n7.0,0.01\nACME.,0.02\nTotal,\n")
    loans = read("obligor,ead\n7,1\nAcme,1", join=JOIN)
    assert loans.pd.tolist() == [0.01, 0.02]
    assert "issuers.csv: Matched '7' with '7.0', 'Acme' with 'ACME.'." in loans.notes


def test_a_loans_own_value_comes_first_and_the_overruled_column_is_named():
    text = "obligor,ead,pd\nX,100,0.1\nY,100,0.2"
    assert read(text.replace("0.2", ""), join=JOIN).pd.tolist() == [0.1, 0.02]
    warnings = read(text, join=JOIN).warnings
    assert read(text, join=JOIN, **advised(warnings)).pd.tolist() == [0.01, 0.02]


def test_an_overruled_sector_is_named_and_an_obligors_total_is_not():
    write(issuers="obligor,sector,exposure\nX,Oil,300")
    text = "obligor,sector,ead,pd\nX,Gas,100,0.1\nX,Gas,200,0.1"
    loans = read(text, join=JOIN, **advised(read(text, join=JOIN).warnings))
    assert (loans.labels("sector").tolist(), loans.exposure.tolist()) == (["Oil"] * 2, [100, 200])


def test_a_list_of_filters_is_an_axis():
    write(loans=LOANS)
    portfolio = {"file": "loans.csv", "join": JOIN, "where": [{"bank": ["A", "B"]}, {"bank": "C"}]}
    config = {"portfolio": portfolio, "method": "exact", "thresholds": {"loss": [100]}}
    assert run(config, jobs=1).estimates.expected_loss.tolist() == pytest.approx([8, 12])


def test_a_table_of_ratings_gives_no_amount_and_can_be_kept_to_its_pd():
    write(scale="id,rating,pd,lgd,exposure\n1,A,0.01,0.5,9999\n")
    assert "has no exposure column" in worded(refusal("Balance,rating\n5,A", ratings="scale.csv"))
    assert expected_loss(read("ead,rating\n200,A", ratings="scale.csv")) == 1
    assert expected_loss(read("ead,rating\n200,A", ratings="scale.csv", columns={"lgd": None})) == 2


def test_an_exposure_that_loans_share_gets_a_warning():
    write(issuers="obligor,ead,pd\nX,100,0.01\n")
    assert [each.code for each in read("id,obligor\na,X\nb,X", join=JOIN).warnings] == [
        "shared_exposure"
    ]


def test_advice_on_a_joined_file_works():
    write(issuers="obligor;ead;Name\nX;250.000;Газпром\n")
    Path("issuers.csv").write_bytes(Path("issuers.csv").read_text("utf-8").encode("cp1251"))
    text, options = "obligor,pd\nX,0.01", {"join": JOIN}
    options |= advised(refusal(text, **options))
    assert "--decimal ," in worded(refusal(text, **options))
    loans = read(text, **options, decimal=",")
    assert (loans.exposure.tolist(), loans.labels("name").tolist()) == ([250_000], ["Газпром"])


def test_where_keeps_the_wanted_rows_and_ignores_faults_in_the_others():
    text = LOANS.replace("400", "n/a") + "Total,,,600\n"
    loans = read(text, where={"Bank": ["A", "b"]}, constants={"pd": "1%"}, totals="skip")
    assert loans.exposure.tolist() == [100, 200, 300]
    assert "Kept the 3 of 4 loans whose Bank is 'A', 'b'." in loans.notes
    by_line = read("year,ead,pd\n2023,1,0.1\n2024,2,0.1", where={"year": 2024})
    assert by_line.ids.tolist() == ["line 3"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bank,ead,pd\nA,1,0.5\nB,1,2.5\nB,1,4", "line 3, column 'pd': '2.5' is not used, but"),
        ("bank,ead,pd\nA,1,0.5\nB,1,2.5%", "has no % sign"),
    ],
)
def test_rows_that_are_left_out_still_show_the_unit(text, message):
    assert message in worded(faults := refusal(text, where={"bank": "A"}))
    assert read(text, where={"bank": "A"}, **advised(faults)).pd.tolist() == [0.005]


def test_a_failed_formula_does_not_drop_its_row():
    faults = refusal("bank,ead,pd\nA,1,0.1\n#N/A,2,0.1", where={"bank": "A"})
    assert "line 3, column 'bank'" in worded(faults)


def test_rows_that_are_left_out_still_show_the_decimal_mark():
    text = "bank;ead;pd\nA;1.250;1%\nB;2.500,50;1%"
    assert read(text, where={"bank": "A"}).exposure.tolist() == [1250]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"bank": "D"}}, "no row has 'D' in the column 'bank'"),
        ({"where": {"bnak": "A"}}, "Did you mean 'bank'?"),
        ({"where": {"bank": "C", "region": "East"}}, "no loan meets all"),
        ({"constants": {"lgdd": 0.4}}, "Did you mean 'lgd'?"),
        ({"constants": {"lgd": 45}}, "--unit lgd=percent"),
        ({"constants": {"lgd": "high"}}, "'high' is not a number"),
        ({"constants": {"exposure": 1}}, "give --column exposure="),
        ({"constants": {"obligor": "X"}}, "give --column obligor="),
        ({"join": [{"file": "issuers.csv", "on": "bank"}]}, "--join issuers.csv:bank:NAME"),
        ({"join": [{"file": "issuers.csv", "on": "region"}]}, "has no column 'region' among"),
        ({"join": [{"file": "issuers.csv"}]}, "--join: on: Field required"),
        ({"join": [{"file": "gone.csv", "on": "id"}]}, "gone.csv: no such file"),
        ({"units": {"lgd": "expected_defaults"}, "constants": {"lgd": 1}}, "only the pd"),
        ({"weights": "matlab"}, "has no columns Weights_1"),
    ],
)
def test_a_bad_option_is_named(options, message):
    assert message in worded(refusal(LOANS, **{"join": JOIN} | options))


def test_netting_stops_at_zero_and_weighting_keeps_the_expected_loss():
    text = (
        "obligor,ead,pd,lgd\nX,300,0.01,1\nX,100,0.05,0.5\nX,-200,0.09,1\nY,10,0.1,1\nY,-50,0.2,1"
    )
    loans = read(text, negative="net", obligor_pd="weighted")
    assert loans.exposure.tolist() == [150, 50, 0, 0, 0]
    assert expected_loss(loans) == 150 * 0.01 + 25 * 0.05
    assert read(text, negative="floor", obligor_pd="highest").pd.tolist() == [0.09] * 3 + [0.2] * 2


@pytest.mark.parametrize(
    "matrix",
    [
        "Rates\n,From/to,A,B,CCC/C,D\n,One-year,,,,\n,A,95%,4%,0.9%,0.1%\n,B,5%,85%,6%,4%\n"
        ",CCC/C,-,20%,50%,30%",
        "From;A;B;CCC/C;Default;NR\nA;90;4;0,9;0,1;5\nB;5;75;6;4;10\nCCC/C;0;10;45;30;15",
        "D,CCC/C,B,A,,Note\n.001,.009,.04,.95,A,x\n.04,.06,.85,.05,B,\n.3,.5,.2,,CCC/C,\n,,,1,Sum,",
    ],
)
def test_a_transition_matrix_gives_its_default_column(matrix):
    write(matrix=matrix)
    loans = read("ead,rating\n1,A-\n1,B2\n1,CC\n1,B (low)", ratings="matrix.csv", notches="ignore")
    assert loans.pd.tolist() == [0.001, 0.04, 0.3, 0.04]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (",A,B,D\nA,0.9,0.1,0\nB,0.15,0.85,0\nD,0,0,1", "no rating ever moves to 'D'"),
        (",A,B,D\nA,40,9,1\nB,5,20,5", "line 2: the row 'A' adds up to 50.0%"),
    ],
)
def test_a_matrix_without_defaults_or_one_of_counts_is_refused(matrix, message):
    write(matrix=matrix)
    assert message in worded(refusal("ead,rating\n1,A", ratings="matrix.csv"))


def test_a_notch_with_a_row_of_its_own_keeps_it():
    ratings = {"BBB+": 0.001, "BBB": 0.002}
    loans = read("ead,rating\n1,BBB+\n1,BBB-", ratings=ratings, notches="ignore")
    assert loans.pd.tolist() == [0.001, 0.002]


def test_joined_files_share_the_limits(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sources.tables, "MAX_CELLS", 30)
        assert "with the joined columns" in worded(refusal(LOANS, join=JOIN))
    Path("issuers.csv").write_bytes(gzip.compress((ISSUERS + "\n" * 900).encode()))
    monkeypatch.setattr(storage, "MAX_FILE_BYTES", 1000)
    assert "with it, the files are larger" in worded(refusal(LOANS, join=JOIN))
    write(issuers="obligor,pd,note\nX,0.01," + "long " * 100)
    assert "with the joined columns" in worded(refusal("obligor,ead" + "\nX,1" * 9, join=JOIN))


def test_the_flag_for_a_join_allows_colons_in_paths():
    assert joins([r"C:\data\a.csv:obligor", "a.xlsx#B:id:Name"]) == [
        {"file": r"C:\data\a.csv", "on": "obligor"},
        {"file": "a.xlsx#B", "on": "id", "key": "Name"},
    ]
    with pytest.raises(InputError, match="FILE:COLUMN"):
        joins(["a.csv"])


def test_flags_become_a_config_of_one_portfolio_that_runs_from_its_folder():
    write(loans=LOANS)
    flags = (
        "--join issuers.csv:obligor --where bank=A --where bank=B --constant lgd=0.5 --by region"
    )
    assert invoke("risk", "loans.csv", *flags.split(), "--out", "out", "-j", 1).exit_code == 0
    again = run("out/config.yaml", jobs=1).estimates
    assert again.expected_loss.unique() == pytest.approx([4])
    assert again.estimate.tolist() == load_results("out").estimates.estimate.tolist()


def test_a_pool_is_whole_obligors_of_its_own():
    pools = Portfolio.from_arrays([0.01, 0.02], 100, pool_size=[50_000_000, 1])
    assert pools.pool_size.dtype == np.int64
    assert pools.digest != Portfolio.from_arrays([0.01, 0.02], 100).digest
    assert "whole number" in worded(refusal("ead,pd,pool_size\n1,0.1,2.5"))
    assert "line 2: a pool is separate" in worded(
        refusal("obligor,ead,pd,pool_size\nX,1,0.1,5\nX,1,0.1,")
    )


def by_matrix(text, **options):
    write(loans=text)
    rows = {"A": 0.001, "BBB": 0.004, "CCC/C": 0.3}
    return LoanFile(file="loans.csv", **options).build(Path(), rows.get)


def test_a_loan_without_a_pd_takes_that_of_a_models_matrix():
    loans = by_matrix("rating,exposure,pd\nA,1,\nBBB+,2,\nCC,3,\nB,4,0.05", notches="ignore")
    assert loans.pd.tolist() == [0.001, 0.004, 0.3, 0.05]
    assert "3 of 4 loans take their pd from the transition matrix." in loans.notes
    assert by_matrix("rating,exposure\nA,1\nA,2\nTotal,3").pd.tolist() == [0.001, 0.001]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rating,exposure\nA,1\nZ,2", "line 3, column 'rating': 'Z' is not a row"),
        ("rating,exposure\nA-,1", "match it with 'A' by --notches ignore"),
        ("rating,exposure,pd\n,1,\nA,2,", "line 2, column 'rating': is empty"),
        ("pd,exposure\n0.1,1", "has no rating column"),
    ],
)
def test_a_rating_that_the_matrix_lacks_is_refused(text, words):
    with pytest.raises(InputError) as error:
        by_matrix(text)
    assert words in worded(error.value.faults)
