"""Long CSV files, of which Arrow writes the plain cells, and Parquet files in their place."""

import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit import InputError, cores, load_results, risk
from rarecredit.results import csv_text
from rarecredit.results.csv_text import csv_bytes, read_csv
from rarecredit.results.workbook import workbook_bytes
from rarecredit.workflows import delivery
from tests.commands import ROOT
from tests.tapes import seeded

PARTS = [*"019 .,;:/%()$€+-=@'\"\t\r\n\xa0\u2003eETzL", "007", "May", "févr", "Mon ", "pm", "true"]
TEXTS = st.lists(st.sampled_from(PARTS), max_size=4).map("".join)
FLOATS = st.floats() | st.sampled_from([0.0, -0.0, 1e-4, 9.9e-5, 1e10, 9999999999.0, 1e16, 0.99])
ROWS = st.tuples(TEXTS | st.none(), FLOATS, st.integers(-(2**63), 2**63 - 1))


@settings(seeded, max_examples=100)
@given(
    st.lists(ROWS, min_size=1, max_size=20),
    st.sampled_from(["spreadsheet", "plain"]),
    st.sampled_from([["id", "x", "n", "same", "none"], ["id"], ["x"], ["same", "level"]]),
)
def test_arrow_writes_what_python_writes_and_it_is_read_back(tmp_path_factory, rows, style, names):
    frame = pd.DataFrame(rows, columns=["id", "x", "n"])
    frame = frame.assign(same="=é", level=0.99, none=None)[names]
    careful = csv_bytes(frame, style)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_text, "_FEW_ROWS", 0)
        patch.setattr(csv_text, "_ROWS_AT_ONCE", 7)
        assert csv_bytes(frame, style) == careful
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(careful)
    read = read_csv(path, ["id", "same", "none"], style)
    for name in names:
        expected = frame[name] if name in ("x", "n", "level") else frame[name].fillna("")
        np.testing.assert_array_equal(read[name].to_numpy(), expected.to_numpy())


def test_floats_of_every_size_keep_pythons_digits_on_two_cores():
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal(40_000) * 10.0 ** rng.integers(-9, 18, 40_000)
    numbers[::3] = numbers[::3].round()
    with cores.limited_to(2):
        lines = csv_bytes(pd.DataFrame({"x": numbers})).decode().split()
    assert lines == ["x", *map(repr, numbers.tolist())]


def run(folder, **options):
    loans = pd.read_csv(ROOT / "examples" / "loans.csv").head(12)
    loans["id"] = ["007", "=1+1", "é", *map(str, range(9))]
    quick = {"method": "crude", "replications": 2000, "levels": [0.9], "figures": {}}
    return risk(loans, out=folder, workbook=False, **quick, **options)


def test_parquet_takes_the_place_of_the_files_by_loan_and_loads_alike(tmp_path):
    run(tmp_path)
    as_csv = load_results(tmp_path)
    assert as_csv.record["format_version"] == 1
    in_memory = run(tmp_path, parquet=True)
    by_loan = {
        path.name for name in ("contributions", "irb") for path in tmp_path.glob(f"{name}.*")
    }
    assert by_loan == {"contributions.parquet", "irb.parquet"}
    assert pd.read_parquet(tmp_path / "irb.parquet")["id"].tolist()[:3] == ["007", "=1+1", "é"]
    as_parquet = load_results(tmp_path)
    assert as_parquet.record["format_version"] == 3
    assert len(in_memory.contributions) == 12
    pd.testing.assert_frame_equal(as_parquet.contributions, as_csv.contributions)
    pd.testing.assert_frame_equal(as_parquet.irb, as_csv.irb)

    path = tmp_path / "irb.parquet"
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"irb\.parquet: is damaged"):
        load_results(tmp_path)
    run(tmp_path)
    assert not (tmp_path / "contributions.parquet").exists()
    assert json.loads((tmp_path / "run.json").read_text())["format_version"] == 1


def test_a_parquet_result_never_replaces_an_input(tmp_path):
    path = Path(tmp_path, "irb.parquet")
    pd.read_csv(ROOT / "examples" / "loans.csv").to_parquet(path)
    with pytest.raises(InputError, match="is an input"):
        risk(path, out=tmp_path, parquet=True)


def test_a_file_that_is_begun_early_is_the_same_and_a_failed_run_leaves_none(tmp_path, monkeypatch):
    run(tmp_path, jobs=1)
    before = {path.name: path.read_bytes() for path in tmp_path.glob("c*.csv")}
    monkeypatch.setattr(delivery, "_LONG_ROWS", 1)
    run(tmp_path, jobs=2)
    assert not load_results(tmp_path).record["failures"]
    monkeypatch.setattr(delivery, "render_page", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, jobs=2, seed=2)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("c*.csv")} == before
    assert not (tmp_path / ".rarecredit-staging").exists()


def test_a_sheet_has_every_kind_of_cell_in_its_place():
    frame = pd.DataFrame({"x": [1e-300, np.nan, 1 / 3], "n": [1, 2, 3], "far": [np.inf, 0, 1]})
    frame = frame.assign(mixed=[True, None, 2.5], text=[" a\n", "", "<&>"])
    content = workbook_bytes([("empty", pd.DataFrame()), ("cells", frame)])
    assert list(openpyxl.load_workbook(io.BytesIO(content), read_only=True)["cells"].values) == [
        tuple(frame.columns),
        (1e-300, 1, "inf", True, " a\n"),
        (None, 2, 0, None, None),
        (1 / 3, 3, 1, 2.5, "<&>"),
    ]
