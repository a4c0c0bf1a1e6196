"""Each file format gives the loans that a person sees in it, within the limits on size."""

import gzip
import json
import subprocess
import sys
import zlib
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from rarecredit import InputError, read_portfolio, risk
from rarecredit.portfolio.correlation import read_correlation
from rarecredit.tables.formats import storage
from rarecredit.tables.formats.workbooks.markup import number_text
from tests.tables.formats.workbooks import HEADER, write_xlsb, write_xlsx
from tests.tapes import read, refusal, worded, write

CONVERTED = Path(__file__).parents[2] / "data" / "workbooks"
FRAME = pd.DataFrame(
    {
        "id": ["007", "É", "400000000000"],
        "obligor": ["x", None, "y"],
        "exposure": [1.234, 250.125, 1000],
        "pd": [0.02, 0.0007, 0.00001],
    }
)
WRITERS = {
    "gzip": lambda path: FRAME.to_csv(path, index=False, compression="gzip"),
    "bz2": lambda path: FRAME.to_csv(path, index=False, compression="bz2"),
    "xz": lambda path: FRAME.to_csv(path, index=False, compression="xz"),
    "zip": lambda path: FRAME.to_csv(path, index=False, compression="zip"),
    "stata 114": lambda path: FRAME.fillna("").to_stata(path, write_index=False),
    "stata 118": lambda path: FRAME.fillna("").to_stata(path, write_index=False, version=118),
    "parquet": lambda path: FRAME.astype({"pd": "float32", "id": "category"}).to_parquet(path),
    "json records": lambda path: FRAME.to_json(path, orient="records"),
    "json lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "json columns": lambda path: FRAME.to_json(path),
    "json split": lambda path: FRAME.to_json(path, orient="split", compression="gzip"),
    "json wrapped": lambda path: FRAME.to_json(path, orient="table", index=False),
    "json in a fence": lambda path: Path(path).write_text(
        f"```json\n// Loans\n{FRAME.to_json(orient='records')}\n```\n"
    ),
    "json lists": lambda path: Path(path).write_text(json.dumps(FRAME.to_dict("list"))),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", WRITERS)
def test_a_format_is_told_by_its_content(form):
    WRITERS[form]("loans.dat")
    assert read_portfolio("loans.dat").digest == read(FRAME.to_csv(index=False)).digest


@pytest.mark.parametrize("form", ["xlsx", "xlsb", "xls", "ods"])
def test_every_workbook_is_read_as_it_is_shown(form):
    path = Path(f"shown.{form}")
    if writer := {"xlsx": write_xlsx, "xlsb": write_xlsb}.get(form):
        writer(path)
    else:
        path = CONVERTED / path
    loans = read_portfolio(path, sheet="Loans")
    assert loans.ids.tolist() == ["007", "012", "013"]
    assert loans.obligor_of.tolist() == [0, 0, 2]
    assert loans.exposure.tolist() == [1.234, 200, 30]
    assert loans.pd.tolist() == [0.0007, 0.0007, 0.02]
    assert (loans.lgd.tolist(), loans.lgd_sd.tolist()) == ([0.45, 0.6, 0.1], [0.05, 0, 0])
    assert any("hidden rows" in note for note in loans.notes)
    with pytest.raises(InputError, match="line 2, column 'lgd_sd'"):
        read_portfolio(f"{path}#Broken")
    Path("cut").write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="is damaged"):
        read_portfolio("cut")


@pytest.mark.parametrize(
    ("code", "value", "text"),
    [
        ('[<0.0001]"<0.01%";0.0000', 0.01, "0.01"),
        ('[<0.0001]"<0.01%";0.0000', 0.00005, "5e-05"),
        ('[<0.0001]"<0.01%";0.00%', 0.00005, "0.005%"),
        ('[>=1]0.0"%";0.0%', 45, "45%"),
        ('[>=1]0.0"%";0.0%', 0.45, "45%"),
        ('0.00;-0.00;0"%"', 0.45, "0.45"),
        ('0.0%;[Red](0.0%);"-"', 0, "0%"),
        ('0.0 "a;b" %', 0.45, "45%"),
        (r"0.0\ \b\p\s", 2.5, "2.5bps"),
        ('#,##0 "GBP"', 5, "5"),
        ("0.00_%", 0.5, "0.5"),
    ],
)
def test_the_section_of_a_format_that_applies_gives_the_unit(code, value, text):
    assert number_text(value, code) == text


def save(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("book.xlsx")
    return "book.xlsx"


def test_a_merged_fraction_holds_for_each_row_and_a_merged_amount_is_refused():
    rows = [["id", "ead", "pd", "weight_a"], ["a", 5, 0.1, 0.5], ["b", 6, 0.1, None]]
    assert read_portfolio(save(rows, ["D2:D3"])).weights.tolist() == [[0.5], [0.5]]
    with pytest.raises(InputError, match="line 3, column 'ead': is merged"):
        read_portfolio(save(rows, ["B2:B3"]))


def test_a_table_beside_the_loans_is_skipped_but_a_spaced_column_is_not():
    loans = read("ead,pd,,rating,pd\n1,0.1,,A,0.5\n2,0.2,,,\n5,0.3,,,")
    assert loans.pd.tolist() == [0.1, 0.2, 0.3]
    assert read("ead,pd,,lgd_sd,lgd\n1,0.1,,,0.5\n2,0.2,,0.1,0.4").lgd.tolist() == [0.5, 0.4]
    assert "line 3" in worded(refusal("ead,pd,,lgd\n1,0.1,,0.5\n,,,0.4"))


def test_row_names_need_more_evidence_than_a_long_row():
    assert read('"ead" "pd"\n"a" 5 0.1\n"b" 6 0.2').ids.tolist() == ["a", "b"]
    assert read("ead\tpd\n1\t5\t0.1\n2\t6\t0.2").exposure.tolist() == [5, 6]
    for text in ("ead,pd\n1,100,0.1\n2,200,0.2", '"id","ead","pd"\n"a",5,0.1,0.4\n"b",6,0.2,0.4'):
        assert refusal(text)[0].code == "ragged_row"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"ead":1,"pd":0.1},\n{"ead":2}]', "record 2, column 'pd': is empty"),
        ('[{"ead":1,"pd":0.1},\n{"ead":2,', "line 2 is not valid JSON"),
        ('[{"ead":1,"pd":0.1,"pd":0.2}]', "has 'pd' twice"),
        ('[{"ead":1,"pd":0.1}, 5]', "is no record"),
        ('{"ead":[1,2],"pd":[0.1]}', "differ in length"),
        ('[{"ead":1,"pd":' + "[" * 10**5, "nested too deep"),
        ("PAR1 and no more", "damaged or encrypted Parquet"),
    ],
    ids=range(7),
)
def test_bad_json_and_parquet_get_a_message(text, message):
    assert message in worded(refusal(text))


@pytest.mark.parametrize(
    "text",
    [
        "from,to,rho\nA,B,0.25\nC,A,0.5\nB,C,0",
        "Corr,Source,First,Second\n0.25,own,A,B\n0.5,own,A,C\n0,desk,B,C",
        "C,B,A,,Remark\n0.5,0.25,1,A,checked\n0,1,0.25,B,\n1,0,0.5,C,",
        "A;B;25%\nA;C;50%\nC;B;0\nA;A;1",
        "Correlations\n\nx,y,z\nA,B,0.25\nB,A,0.25\nA,C,0.5\nB,C,0",
    ],
)
def test_correlations_as_pairs_or_in_any_order(text):
    write(pairs=text)
    assert read_correlation(Path("pairs.csv")) == {
        "A": {"A": 1, "B": 0.25, "C": 0.5},
        "B": {"A": 0.25, "B": 1, "C": 0},
        "C": {"A": 0.5, "B": 0, "C": 1},
    }


def test_pairs_of_numbered_sectors_and_pairs_that_disagree():
    write(pairs="i,j,correlation\n1,2,0.5", bad="a,b,0.5\nb,a,0.4")
    assert read_correlation(Path("pairs.csv"))["2"] == {"1": 0.5, "2": 1}
    with pytest.raises(InputError, match="line 2: 'b' and 'a' have another"):
        read_correlation(Path("bad.csv"))


def test_a_sheet_that_spans_too_much_is_refused_before_it_is_loaded():
    write_xlsb("far.xlsb", {"Loans": {0: HEADER, 1_000_000: [""] * 100 + [1]}})
    with ZipFile(CONVERTED / "shown.ods") as source, ZipFile("far.ods", "w") as far:
        for part in source.namelist():
            repeated = b'<table:table-row table:number-rows-repeated="9000000" '
            far.writestr(part, source.read(part).replace(b"<table:table-row ", repeated, 1))
    for name in ("far.xlsb", "far.ods"):
        with pytest.raises(InputError, match=r"spans more than|unpacks to over"):
            read_portfolio(name)


def test_every_packed_format_obeys_the_limit(monkeypatch):
    monkeypatch.setattr(storage, "SMALL_UNPACKED_BYTES", 10**5)
    Path("a.gz").write_bytes(gzip.compress(b"ead,pd\n" + b"1,0.1\n" * 10**5))
    pd.DataFrame({"ead": 1, "pd": 0.1, "note": ["x" * 1000] * 5000}).to_parquet("a.parquet")
    with ZipFile("a.xlsx", "w", ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 10**6)
    for name in ("a.gz", "a.parquet", "a.xlsx"):
        with pytest.raises(InputError, match="unpacks to over"):
            read_portfolio(name)
    Path("cut.gz").write_bytes(gzip.compress(b"ead,pd\n1,0.1", mtime=0)[:-5])
    with pytest.raises(InputError, match="incomplete gzip"):
        read_portfolio("cut.gz")


CAPPED = """
import resource, rarecredit
read = rarecredit.read_portfolio
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**8,) * 2)
for file, options in [
    ("huge.gz", {}), ("loans.csv", {"join": {"file": "huge.gz", "on": "id"}}), ("large.gz", {})
]:
    try:
        read(file, **options)
    except rarecredit.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Needs a working cap on memory")
def test_a_file_of_4_gigabytes_is_refused_within_100_megabytes():
    member = zlib.compress(b"1,0.1\n" * 2_000_000, wbits=31)
    Path("huge.gz").write_bytes(member * 350)
    Path("large.gz").write_bytes(member * 10)
    write(loans="id,ead,pd\na,1,0.1")
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True)
    huge, joined, large = run.stdout.splitlines()
    assert "unpacks to over" in huge and "unpacks to over" in joined
    assert "does not fit into memory" in large


def test_long_ids_that_parquet_stores_as_floats_keep_their_digits():
    frame = pd.DataFrame({"obligor": [1234567890123, None], "exposure": [2.5e10, 1], "pd": 0.1})
    frame.to_parquet("loans.parquet")
    loans = read_portfolio("loans.parquet")
    assert loans.labels("obligor").tolist() == ["1234567890123", ""]
    assert loans.exposure.tolist() == [2.5e10, 1]


def test_a_file_that_only_looks_like_a_workbook_is_called_what_it_is():
    with ZipFile("loans.zip", "w") as archive:
        archive.writestr("loans.csv", FRAME.to_csv())
        archive.writestr("more.csv", FRAME.to_csv())
    with pytest.raises(InputError, match=r"is a zip archive.*Unpack it"):
        read_portfolio("loans.zip")
    FRAME.to_html("loans.xls")
    with pytest.raises(InputError, match=r"is HTML or XML.*save it as xlsx"):
        read_portfolio("loans.xls")


@pytest.mark.parametrize(
    ("header", "value"),
    [
        *((each, 0.5) for each in ("PD (TTC basis)", "PD (floor 3bp)", "PD (3 bp floor)")),
        *((each, 0.5) for each in ("PD (floored at 0.03%)", "PD [floor 0,03 %]")),
        *((each, 0.005) for each in ("PD (per cent)", "PD (Prozent)", "PD (%, floor 3 bp)")),
        *((each, 0.005) for each in ("PD 12 %", "PD12%", "pd_pct", "PD 2024%")),
        *((each, 0.0005) for each in ("PD ‰", "PD (per mille)")),
        *((each, 0.00005) for each in ("PD (basis points)", "pd_bps", "PD (bp, floor 0.03%)")),
    ],
)
def test_a_remark_in_a_header_is_no_unit(header, value):
    assert read(f"exposure|{header}\n100|0.5\n", columns={"pd": header}).pd.tolist() == [value]


@pytest.mark.parametrize("error", ["#BEZUG!", "#N/B", "#VALEUR!", "#N/D"])
def test_a_failed_lookup_in_any_language_is_no_obligor(error):
    faults = refusal(f"obligor;exposure;pd\n{error};100;0,1\n{error};200;0,1\n")
    assert "is a formula without a result" in worded(faults)


@pytest.mark.parametrize("form", ["split", "columns", "index", "parquet"])
def test_an_index_of_text_gives_the_ids(form):
    frame = FRAME.set_index("id").rename_axis(None)
    frame.to_parquet("loans") if form == "parquet" else frame.to_json("loans", orient=form)
    assert read_portfolio("loans").ids.tolist() == FRAME["id"].tolist()


def test_a_folder_of_parquet_parts_is_one_table_and_can_be_run():
    FRAME.assign(sector=["Oil & gas", "Food", "Food"]).to_parquet("book", partition_cols="sector")
    Path("book/_SUCCESS").touch()
    loans = read_portfolio("book", where={"sector": "Oil & gas"})
    assert loans.exposure.tolist() == [1.234]
    assert len(risk("book", levels=[0.9], jobs=1).record["inputs"]) == 2
    FRAME.to_parquet("book/other.parquet")
    with pytest.raises(InputError, match="has other columns than"):
        read_portfolio("book")


def test_a_categorical_column_counts_its_dictionary_once(monkeypatch):
    monkeypatch.setattr(storage, "SMALL_UNPACKED_BYTES", 10**5)
    names = pd.Categorical([f"{'Company' * 8} {number}" for number in range(10_000)])
    frame = pd.DataFrame({"obligor": names, "ead": 1, "pd": 0.1})
    frame.to_parquet("loans.parquet", compression="gzip")
    assert len(read_portfolio("loans.parquet")) == 10_000


def test_a_date_beyond_9999_in_an_unused_column_does_no_harm():
    far = [4 * 10**14, 9 * 10**17]
    columns = {
        "day": pyarrow.array([4_000_000, 2**31 - 1], pyarrow.date32()),
        "time": pyarrow.array(far, pyarrow.timestamp("ms")),
        "zoned": pyarrow.array(far, pyarrow.timestamp("ms", "UTC")),
        "times": pyarrow.array([far, []], pyarrow.list_(pyarrow.timestamp("ms"))),
    }
    table = pyarrow.table({"ead": [1, 2], "pd": [0.1, 0.2], **columns})
    pyarrow.parquet.write_table(table, "loans.parquet")
    assert read_portfolio("loans.parquet").exposure.tolist() == [1, 2]


def rewritten(source, change):
    with ZipFile(source) as old, ZipFile("changed.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(change(part.encode()).decode(), change(old.read(part)))
    return "changed.xlsx"


def test_a_workbooks_parts_may_lie_in_another_folder():
    write_xlsx("book.xlsx")
    moved = rewritten("book.xlsx", lambda text: text.replace(b"xl/", b"parts/"))
    right = read_portfolio("book.xlsx", sheet="Loans")
    assert read_portfolio(moved, sheet="Loans").digest == right.digest


def test_a_spill_error_stops_only_a_column_that_is_used():
    book = save([["ead", "pd", "note"], [5, 0.1, "#REF!"]])
    spilt = rewritten(book, lambda text: text.replace(b"#REF!", b"#SPILL!"))
    assert read_portfolio(spilt).exposure.tolist() == [5]
    with pytest.raises(InputError, match="'#SPILL!' is not a number"):
        read_portfolio(spilt, columns={"lgd": "note"})


def test_a_stray_cell_on_another_sheet_does_not_stop_the_loans():
    book = openpyxl.load_workbook(save([["ead", "pd"], [5, 0.1]]))
    book.create_sheet("Scratch")["AW1000000"] = "x"
    book.save("book.xlsx")
    assert "Sheets too large to search: 'Scratch'." in read_portfolio("book.xlsx").notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\x03\0\x04", mtime=0), "R's own format"),
        (b"$FL2@(#) SPSS \xff", "SPSS"),
        (b"\x80\x04\x95", "pickle"),
        (b"<stata_dta><header>", "Stata file that is damaged"),
        (b"HEADER RECORD*******LIBRARY", "SAS file that is damaged"),
        (b"\x07\x01\xfe\xfd\xfc\xfb", "not a text file"),
    ],
)
def test_a_binary_file_is_named_and_draws_no_advice_on_encodings(content, message):
    Path("loans").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_portfolio("loans")


@pytest.mark.parametrize(
    "text", ["id ead pd\na 5 0.1\nb 6 0.2", '  id    ead   pd\n "a 1"  5  0,1 \n  b   6  0,2\n']
)
def test_cells_may_be_parted_by_spaces(text):
    assert read(text).pd.tolist() == [0.1, 0.2]
