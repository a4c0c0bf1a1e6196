"""A bad or ambiguous file gets a message that names the cause, and never a guess."""

import re
from contextlib import suppress
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.dtypes import StringDType

from rarecredit.calibration.history_file import HistoryFile
from rarecredit.cli.spelling import as_flag
from rarecredit.errors import InputError, spelt
from rarecredit.portfolio.correlation import read_correlation
from rarecredit.portfolio.loan_file import read_portfolio
from rarecredit.tables import table
from rarecredit.tables.formats import storage
from rarecredit.tables.numbers.column_parsing import parse_column
from rarecredit.tables.numbers.notation import parse
from tests.tapes import seeded

HEAD = "id,exposure,pd\n"


def load(folder, content, **options):
    path = folder / "loans.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with spelt(as_flag):
        return read_portfolio(path, **options)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected_loss"),
    [
        (HEAD + "a,100,0.5\nb,100,2.5", "--unit pd=percent", {"units": {"pd": "percent"}}, 3),
        (HEAD + "a,100,0.5\nb,100,2.5%", "has no % sign", {"units": {"pd": "fraction"}}, 52.5),
        ("ead,pd,lgd (%)\n100,0.5,40", "--unit pd=percent", {"units": {"pd": "percent"}}, 0.2),
        ("ead,pd,lgd (%)\n100,0.5,0.4", "like a fraction", {"units": {"lgd": "fraction"}}, 20),
        ("ead;pd\n250.000;0.01", "--decimal ,", {"decimal": ","}, 2500),
        ("ead\tpd\n1,500\t1%", "--decimal .", {"decimal": "."}, 15),
        ("ead,exposure,pd\n1,2,1", "--column exposure=", {"columns": {"exposure": "ead"}}, 1),
        ("Balance,pd\n5,1", "--column exposure=", {"columns": {"ead": "Balance"}}, 5),
        ("ead,pd,Downturn LGD\n4,1,0.5", "--column lgd=", {"columns": {"lgd": None}}, 4),
        ("ead,rating\n10,A", "--ratings FILE", {"ratings": {"A": 0.1}}, 1),
        (HEAD + "a,1,1\na,2,1", "is also on line 2", {"columns": {"id": None}}, 3),
        (HEAD + "a,1,1\nb,2,1\nTotal,9,", "--totals skip", {"totals": "skip"}, 3),
        (HEAD + "a,5,1\nTotal,5,1", "--totals skip", {"totals": "keep"}, 10),
        ("ead,pd,sector\n1,1,Oil\n1,1,oil", "--similar-labels", {"similar_labels": "merge"}, 2),
        ((HEAD + "Газпром,2,1").encode("cp1251"), "--encoding", {"encoding": "cp1251"}, 2),
    ],
)
def test_the_option_that_a_message_names_settles_it(
    tmp_path, content, message, options, expected_loss
):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, content)
    loans = load(tmp_path, content, **options)
    assert (loans.pd * loans.exposure * loans.lgd).sum() == pytest.approx(expected_loss)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "a,100,0.1\nb,200,0.1\nc,300,", "line 4, column 'pd': is empty"),
        (HEAD + "a,100,0.1\nb,200,0.1\n\nAcme Steel Works Ltd,,", "line 5, column 'pd'"),
        (HEAD + "a,100,0.1\nb,200,0.1\nTotal,300,0.1", "may be a loan or a total"),
        (HEAD + "a,1,0.1\nb,3,0.2\nAverage,2,0.15", "may be a loan or a total"),
        (HEAD + "a,1,0.1\nb,3,0.2\nc,5,0.3\nBook,9,0.244", "line 5: has the sum"),
        (HEAD + "Total,,", "has totals only"),
        (HEAD + "a,1,0.1\nb,,", "line 3, column 'exposure': is empty"),
        ("pd,exposure\n0.1,1\n0.1,2\n,3", "line 4, column 'pd': is empty"),
        (HEAD + "a,1,000,0.1", "line 2: the header has 3 cells and this row 4"),
        ("pd,ead,note\n0.1,5,\n0.1,1,000,\n0.1,5,", "line 3: the header has 3 cells"),
        ("pd,ead,note\n0.1,5,\n0.1,1,000,", "line 3: the header has 3 cells"),
        ("id,ead,pd,lgd_x\na,1,0.1,1", "has no lgd column"),
        (HEAD + '"a,1,0.1\nb,1,0.1', "line 2: a quotation mark"),
        (HEAD + '"a,1,0.1\nb",1,0.1', "line 2: a quotation mark"),
        (HEAD + "a,€5,0.1\nb,$5,0.1", "one currency"),
        (HEAD + "a,5k,0.1", "'5k' is not a number"),
        (HEAD + "a,1_000,0.1", "is not a number"),
        (HEAD + "a,10²,0.1", "is not a number"),
        (HEAD + "a,(5),0.1", "is negative"),
        (HEAD + "a,1e999,0.1", "must lie between"),
        (HEAD + "a,5,nan", "is not a number"),
        (HEAD + 'a,1.5,0.1\nb,2.5,0.1\nc,"12,34",0.1', "line 4, column 'exposure': '12,34' needs"),
        ("pd,PD,ead\n0.1,0.2,1", "could each be pd"),
        ("pd,ead,weight_a,weight_b\n0.1,1,0.6,0.6", "line 2: sector weights add up to more than 1"),
        ("obligor,pd,ead\nx,0.1,1\nx,0.2,1", "line 3: pd differs"),
        ((HEAD + "é,1,1\n").encode() + "é,1,1".encode("cp1252"), "line 3 is not UTF-8"),
        (HEAD, "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04 and no more", "is damaged"),
    ],
)
def test_refusal_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, content)


def test_bad_rows_are_listed_together_by_line_and_column(tmp_path):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, f'Title\n{HEAD}"a\nb",x,0.1\n\nc,1,\nd,-1,7\ne,1\nf,1,\x1b[0m')
    assert re.findall(r"line (\d)(?:, column '(\w+)')?", str(refusal.value)) == [
        ("3", "exposure"),
        ("6", "pd"),
        ("7", "pd"),
        ("7", "exposure"),
        ("8", ""),
        ("9", "pd"),
    ]
    assert "\x1b" not in str(refusal.value)


def test_a_long_list_of_faults_is_cut_short(tmp_path):
    with pytest.raises(InputError, match="and 975 more faults"):
        load(tmp_path, "ead,pd\n" + "1,x\n" * 1000)


def test_ratings_must_cover_the_book_and_be_used(tmp_path):
    with pytest.raises(InputError, match="line 3, column 'rating': 'BB\\+' is not in the table"):
        load(tmp_path, "ead,rating\n1,BB\n1,BB+", ratings={"BB": 0.01})
    with pytest.raises(InputError, match="would go unused"):
        load(tmp_path, "ead,rating,pd\n1,BB,0.02", ratings={"BB": 0.01})


def test_size_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="columns"):
        load(tmp_path, "pd,ead" + ",x" * table.MAX_COLUMNS + "\n0.1,1")
    book = openpyxl.Workbook()
    book.active.append(["pd", "ead"])
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(InputError, match="spans more than"):
        read_portfolio(tmp_path / "sparse.xlsx")
    monkeypatch.setattr(table, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="more than 10 rows"):
        load(tmp_path, "pd,ead\n" + "0.1,1\n" * 11)
    monkeypatch.setattr(storage, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than 10 bytes"):
        load(tmp_path, "pd,ead\n0.1,1")


PIECES = [
    *"0011259.,.,-+eE%€ '()\n\u00a0\u2212\uff11_",
    "000",
    "EUR",
    "SEK",
    "kr.",
    "e-3",
    "bp",
    "‰",
]


@seeded
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), min_size=20, max_size=40),
    st.sampled_from([0, -2, -4]),
)
def test_whole_columns_parse_as_their_cells_do(cells, power):
    column = parse_column(np.array(cells, dtype=StringDType()), power)
    point, comma, percent, _ = zip(*(parse(cell, power) for cell in cells), strict=True)
    np.testing.assert_array_equal([column.with_point, column.with_comma], [point, comma])
    assert column.percent.tolist() == list(percent)


@seeded
@given(
    st.lists(st.tuples(st.integers(0, 10**9), st.integers(0, 10**4)), min_size=1, max_size=4),
    st.sampled_from([".,", ",.", ", ", ".'"]),
    st.sampled_from(";\t,"),
    st.integers(0, 3),
    st.booleans(),
)
def test_any_notation_gives_the_numbers_or_asks(tmp_path, loans, marks, separator, places, percent):
    style = str.maketrans(".,", marks)
    amounts = [f"{amount / 10**places:,.{places}f}" for amount, _ in loans]
    pds = [f"{p / 100:g}%" if percent else f"{p / 10**4:g}" for _, p in loans]
    rows = [f'"{a}"\0"{p}"'.translate(style) for a, p in zip(amounts, pds, strict=True)]
    content = "\n".join(["ead\0pd", *rows]).replace("\0", separator)
    try:
        read = load(tmp_path, content)
    except InputError as refusal:
        assert "--decimal" in str(refusal)
        read = load(tmp_path, content, decimal=marks[0])
    assert read.exposure.tolist() == [amount / 10**places for amount, _ in loans]
    assert read.pd.tolist() == [p / 10**4 for _, p in loans]


SAMPLES = [
    b"id,obligor,exposure,pd,lgd,weight_a\na,x,10,0.1,0.5,1\nb,y,20,0.2,0.5,0\nTotal,,30,,,\n",
    b"year;group;obligors;defaults\n1;A;1.200;3\n2;A;1.300;0\n",
    b"year,Aobligors,Adefaults\n1,10,3\n2,20,0\n",
    b",A,B\nA,1,0.5\nB,0.5,1\n",
    b"rating,pd\nA,1%\nB,2%\n",
    b",A,B,D\nA,90,9,1\nB,5,90,5\n",
    b"a,b,correlation\nx,y,0.5\nx,z,0.1\ny,z,0.2\n",
    b"id,ead,pd,recovery,rho,count,A,B,pd_sd\na,1,0.1,0.5,0.2,3,1,0,0.1\nb,2,0.1,0.4,0.2,1,0,1,0\n",
    b'[{"id":"a","ead":1,"pd":0.1},\n{"id":"b","ead":2.5,"pd":0.1,"x":[1]}]',
    b'{"ead":{"0":1,"1":2},"pd":{"0":0.1,"1":0.2}}',
]
DAMAGE = [b"", *(bytes([c]) for c in b',;\t\n\r"\0\xff%-.0'), b"1e999", b"Total", b"nan", b"pd"]


def read_ratings(path):
    (path.parent / "rated.csv").write_text("exposure,rating\n1,A")
    return read_portfolio(path.parent / "rated.csv", ratings=path)


def read_joined(path):
    (path.parent / "keyed.csv").write_text("id,exposure,pd\na,1,0.1")
    return read_portfolio(path.parent / "keyed.csv", join={"file": path, "on": "id"})


def read_in_every_way(path):
    readers = (read_correlation, read_ratings, read_joined, HistoryFile(file=path.name).build)
    for reader, source in zip(readers, (path, path, path, path.parent), strict=True):
        with suppress(InputError):
            reader(source)
    with suppress(InputError):
        loans = read_portfolio(path)
        assert np.isfinite(loans.pd * loans.exposure).all()


def damaged(content, edits):
    for place, length, insert in edits:
        start = place % len(content) if content else 0
        content = content[:start] + insert + content[start + length :]
    return content


EDITS = st.lists(
    st.tuples(st.integers(0, 10**4), st.integers(0, 8), st.sampled_from(DAMAGE)), max_size=4
)


@seeded
@given(st.sampled_from(SAMPLES) | st.binary(max_size=40), EDITS)
def test_malformed_text_gives_a_result_or_a_refusal(tmp_path, sample, edits):
    (tmp_path / "file.csv").write_bytes(damaged(sample, edits))
    read_in_every_way(tmp_path / "file.csv")


@pytest.fixture(scope="module")
def workbook_parts(tmp_path_factory):
    book, path = openpyxl.Workbook(), tmp_path_factory.mktemp("book") / "book.xlsx"
    for row in (["id", "ead", "pd"], ["a", 10, 0.1], ["b", 20, 0.2]):
        book.active.append(row)
    book.save(path)
    with ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


@settings(seeded, max_examples=60)
@given(st.sampled_from(["sheet1.xml", "workbook.xml", "styles.xml", "Strings.xml"]), EDITS)
def test_malformed_workbook_gives_a_result_or_a_refusal(tmp_path, workbook_parts, part, edits):
    with ZipFile(tmp_path / "book.xlsx", "w") as archive:
        for name, content in workbook_parts.items():
            archive.writestr(name, damaged(content, edits) if name.endswith(part) else content)
    read_in_every_way(tmp_path / "book.xlsx")
