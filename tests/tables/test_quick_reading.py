"""Arrow's quick ways give what Python's careful ones give, cell for cell and word for word."""

import math
import pickle

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit import InputError, Portfolio, cores, read_portfolio
from rarecredit.tables import column as columns
from rarecredit.tables import labels
from rarecredit.tables.column import Column
from rarecredit.tables.formats import delimited, frames, plain_rows, storage
from rarecredit.tables.layout.total_words import rows_with_stems
from rarecredit.tables.numbers.column_parsing import parse_column
from rarecredit.tables.numbers.notation import parse
from tests.tapes import seeded

FIXED = settings(seeded, max_examples=80)


def outcome(source, **options):
    try:
        loans = read_portfolio(source, **options)
    except InputError as error:
        return str(error)
    said = loans.notes, list(map(str, loans.warnings))
    return loans.digest, loans.lines.tolist(), said, repr(loans.origin.uses), loans.decimal


NUMBER_PARTS = [*"0019.,-+eE% '()", "000", "345", "€", "EUR", "bp", "\uff11", "\u2212"]
NUMBERS = st.one_of(
    st.lists(st.sampled_from(NUMBER_PARTS), max_size=7).map("".join),
    st.floats().map(repr),
    st.floats(-1e7, 1e7).map("{:,.3f}".format),
)


@FIXED
@given(st.lists(NUMBERS, max_size=30), st.sampled_from([0, -2, -4]))
def test_a_column_is_parsed_as_each_of_its_cells_is(cells, power):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "_PIECE_ROWS", 8)
        parsed = parse_column(Column.of(cells), power)
    each = [parse(cell, power) for cell in cells]
    np.testing.assert_array_equal(parsed.with_point, [one.with_point for one in each])
    np.testing.assert_array_equal(parsed.with_comma, [one.with_comma for one in each])
    assert parsed.percent.tolist() == [one.percent for one in each]
    currencies = [one.currency for one in each]
    assert parsed.currencies == {name: currencies.index(name) for name in currencies if name}


NAMES = [*"abc", "", " d ", "\xa0é", "e\u0301", "\ufeffx", "Total", '"f,;g"', '"h""i"', '""']
ODD_NAMES = ['"j\nk"', ' "l"', '"m" ', 'n"o', '"p', '="007"', "q,r;s\tt"]
ROWS = st.tuples(
    st.sampled_from(NAMES * 4 + ODD_NAMES),
    st.sampled_from(["100", "2.5", '"7"', " 8", "1.234", "1e3"] * 5 + ["", "x"]),
    st.sampled_from(["0.01", "0.2\t", "1e-05"] * 10 + ["", "2"]),
) | st.sampled_from([(), ("", "", ""), ("a", "1", "0.1"), ("b", "2", "0.2"), ("Source: us",)])


@FIXED
@given(
    st.lists(ROWS, min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([1, 30, 1000]),
    st.booleans(),
)
def test_arrow_and_the_csv_module_read_a_file_alike(tmp_path_factory, rows, mark, end, piece, top):
    path = tmp_path_factory.getbasetemp() / "quick.csv"
    lines = [("Loans",)] * top + [("remark", "ead", "pd"), *rows] + [()] * top
    path.write_bytes(end.join(map(mark.join, lines)).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_rows, "_PIECE_BYTES", piece)
        quick = outcome(path)
        patch.setattr(delimited, "plain_pieces", lambda *_: ())
        assert quick == outcome(path)


def test_plain_rows_are_left_to_arrow_up_to_the_first_that_is_not(monkeypatch):
    monkeypatch.setattr(plain_rows, "_PIECE_BYTES", 1)
    content = b'a, 1\r\n"b,""c""",2\n\nd,3\ne\nf,4\n'
    pieces = list(plain_rows.plain_pieces(content, 0, ",", 2))
    assert [cell for piece, _ in pieces for cell in piece[0]] == ["a", 'b,"c"', "", "d"]
    assert content[pieces[-1][1] :] == b"e\nf,4\n"


def test_a_cell_that_is_too_long_is_refused_wherever_it_stands(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("note,ead,pd\n" + "a,1,0.1\n" * 200 + "x" * 140_000 + ",1,0.1\n")
    assert "line 202: a cell is too long" in outcome(path)


FLOATS = st.floats() | st.sampled_from([math.nan, 1.234, -12.5, 7.0, 1e-5, 1e12, -0.0])
LABELS = st.sampled_from([" a", "b", "B", "e\u0301", "", None, "Total"])


@FIXED
@given(
    st.lists(st.tuples(st.floats(0, 1e12), st.floats(0, 1.01), FLOATS, LABELS), min_size=1),
    st.sampled_from(["float64", "float32", "Float64", "double[pyarrow]"]),
    st.sampled_from(["str", "object", "category"]),
    st.sampled_from([{}, {"units": {"pd": "percent"}}, {"where": {"year": 2021}}]),
)
def test_a_frames_numbers_read_as_their_text_does(rows, floats, strings, options):
    frame = pd.DataFrame(rows, columns=["ead", "pd", "score", "sector"])
    frame["year"] = pd.array([None, *(2020 + frame.index[1:] % 2)], "Int64")
    with np.errstate(over="ignore"):
        frame = frame.astype({"pd": floats, "sector": strings})
    quick = outcome(frame, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frames, "_column", lambda c: Column.of(map(str.strip, frames._texts(c))))
        assert quick == outcome(frame, **options)


def test_a_large_book_is_the_same_from_csv_parquet_and_a_frame_on_any_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(plain_rows, "_PIECE_BYTES", 5000)
    monkeypatch.setattr(columns, "_PIECE_ROWS", 1500)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"a long name {row}" for row in range(4000)]})
    frame["exposure"] = rng.lognormal(10, 2, len(frame))
    frame["pd"] = 10 ** rng.uniform(-6, -1, len(frame))
    frame["loading_a"] = rng.random(len(frame)) * (rng.random(len(frame)) < 0.1)
    frame["year"] = rng.integers(2000, 2030, len(frame))
    frame.to_csv(tmp_path / "loans.csv", index=False)
    frame.to_parquet(tmp_path / "loans.parquet", row_group_size=1700)
    for source in (frame, tmp_path / "loans.csv", tmp_path / "loans.parquet"):
        for jobs in (1, 2):
            with cores.limited_to(jobs):
                loans = read_portfolio(source)
            assert loans.pd.tolist() == frame["pd"].tolist()
            assert loans.exposure.tolist() == frame["exposure"].tolist()
            assert loans.loadings[:, 0].tolist() == frame["loading_a"].tolist()
            assert loans.ids.tolist() == frame["id"].tolist()
            assert loans.labels("year").tolist() == list(map(str, frame["year"]))


@given(st.lists(st.tuples(st.sampled_from([0, 7, 8, 70]), st.text("ab\0", max_size=2))))
@FIXED
def test_cells_are_distinct_if_their_text_is(parts):
    cells = ["x" * length + ending for length, ending in parts]
    assert Column.of(cells).is_distinct() == (len(set(cells)) == len(cells))


@pytest.mark.parametrize("name", ["plain", 'say "é"', "back\\slash"])
def test_text_that_is_not_yet_python_has_the_same_digest_and_outlives_its_frame(name):
    frame = pd.DataFrame({"id": ["a", name], "exposure": 1.0, "pd": 0.1, "score": [1.5, 2.0]})
    loans = read_portfolio(frame)
    frame["score"].to_numpy().base[...] = 9
    columns = {"id": ["a", name], "score": ["1.5", "2"]}
    assert loans.digest == Portfolio.from_arrays([0.1, 0.1], columns=columns).digest
    copied = pickle.loads(pickle.dumps(loans))
    assert {key: cells.tolist() for key, cells in copied.columns.items()} == columns


def test_parquet_columns_of_one_name_are_each_kept(tmp_path):
    cells = [[1] * 300, [0.1] * 300, ["a"] * 300, ["b"] * 300]
    table = pyarrow.table(cells, names=["exposure", "pd", "note", "note"])
    pyarrow.parquet.write_table(table, tmp_path / "loans.parquet")
    loans = read_portfolio(tmp_path / "loans.parquet")
    assert [set(cells) for cells in loans.columns.values()] == [{"a"}, {"b"}]


DIGITS = st.text("0019", max_size=4)
BARE = st.tuples(st.sampled_from(["", "-"]), DIGITS, st.sampled_from(["", "."]), DIGITS).map(
    "".join
)
AMONG_BARE = ["", "1e-05", "1,5", "2.500", "€7", "1.2.3", "4/5", "9" * 101, "0.450", "12.0", "3"]


@FIXED
@given(st.lists(BARE, max_size=12), st.lists(st.sampled_from(AMONG_BARE), max_size=3))
def test_bare_numbers_and_the_few_cells_among_them_are_parsed_as_each_is(bare, others):
    cells = [cell for cell in bare if cell.strip("-.")] * 3
    cells[2:2] = others
    parsed = parse_column(Column.of(cells))
    each = list(map(parse, cells))
    np.testing.assert_array_equal(parsed.with_point, [one.with_point for one in each])
    np.testing.assert_array_equal(parsed.with_comma, [one.with_comma for one in each])
    assert parsed.currencies == ({"EUR": cells.index("€7")} if "€7" in cells else {})


def in_chunks(cells, size):
    return Column.joined([Column.of(cells[at : at + size]) for at in range(0, len(cells), size)])


@pytest.mark.parametrize("form", ["{}", "C{}", "borrower {} Ltd", "x" * 70 + "{}", "{}\0"])
@pytest.mark.parametrize("different", [5, 3000, 10**9])
def test_long_columns_are_coded_as_pandas_codes_them(form, different, monkeypatch):
    monkeypatch.setattr(columns, "_PIECE_ROWS", 1500)
    numbers = np.random.default_rng(1).integers(0, different, 6000)
    cells = [*map(form.format, numbers), str(numbers[0]), ""]
    first = {}
    places = [first.setdefault(cell, len(first)) for cell in cells]
    stored = frames._column(pd.Series([*numbers, numbers[0], None], dtype="Int64"))
    for column in [in_chunks(cells, 1000), *[stored] * (form == "{}")]:
        assert column.coding.distinct.tolist() == list(first)
        assert column.coding.places.tolist() == places


@pytest.mark.parametrize("order", [sorted, list])
@pytest.mark.parametrize("twice", [None, 4999, 5000, 5999])
@pytest.mark.parametrize("kind", [str, int])
def test_one_repeat_is_found_wherever_it_stands(order, twice, kind, monkeypatch):
    monkeypatch.setattr(columns, "_PIECE_ROWS", 1000)
    cells = list(map(kind, order(np.random.default_rng(2).permutation(6000).tolist())))
    if twice:
        cells[twice] = cells[twice - 1]
    assert frames._column(pd.Series(cells)).is_distinct() == (twice is None)


@FIXED
@given(st.lists(st.text("aAß .\t\xa0\uff21", max_size=4), min_size=1))
def test_a_columns_label_keys_are_those_of_its_cells(cells):
    assert labels._label_keys(Column.of(cells)).tolist() == list(map(labels.label_key, cells))


def test_a_word_for_a_total_is_found_in_any_case_and_script():
    cells = ["TOTAL", "x", "Grand Total", "", "ИТОГО", "Итого:", "合計", "L7", "Zwischensumme"]
    assert rows_with_stems(in_chunks(cells, 4)).tolist() == [0, 2, 4, 5, 6, 8]
    assert rows_with_stems(Column.of(["SOMME"])).tolist() == [0]


@pytest.mark.parametrize("kind", ["str", "category"])
def test_parquets_codes_give_the_labels_whatever_each_group_of_rows_calls_them(tmp_path, kind):
    sectors = ["b"] * 400 + [" a", None, "b", "a"] * 200 + ["c"] * 400
    frame = pd.DataFrame({"ead": 1.0, "pd": 0.1, "sector": pd.Series(sectors, dtype=kind)})
    frame.loc[0, "ead"] = -0.0
    frame.to_parquet(tmp_path / "loans.parquet", row_group_size=400)
    for source in (frame, tmp_path / "loans.parquet"):
        loans = read_portfolio(source)
        names, index = loans.groups("sector")
        assert names == ("b", "a", "", "c")
        assert [names[at] for at in index] == [(each or "").strip() for each in sectors]
        assert not np.signbit(loans.exposure).any()


def test_a_portfolio_keeps_its_numbers_when_its_frame_changes():
    exposures = np.array([1.0, 2.0])
    loans = read_portfolio(pd.DataFrame({"exposure": exposures, "pd": 0.1}, copy=False))
    exposures[:] = 9
    assert loans.exposure.tolist() == [1, 2]
    assert not loans.exposure.flags.writeable


def test_codes_count_as_the_text_that_they_stand_for(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "SMALL_UNPACKED_BYTES", 10**6)
    note = pyarrow.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 500])
    table = pyarrow.table({"ead": np.ones(20_000), "pd": np.zeros(20_000), "note": note})
    pyarrow.parquet.write_table(table, tmp_path / "loans.parquet", store_schema=False)
    assert "unpacks to over" in outcome(tmp_path / "loans.parquet")
