"""Tables, figures, the page, and users' text in each of them."""

import csv
import json
import re
from html.parser import HTMLParser
from typing import get_args

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecredit
from rarecredit.config.views import FigureKind
from rarecredit.reporting.numerals import estimated
from rarecredit.results.csv_text import csv_bytes, protect, read_csv
from rarecredit.wording import exactly, printable
from tests.commands import ROOT, SMALL, invoke, write_config

NAMES = ["=SUM(A1)", "<b>x</b>", "$x^$", "007", "NA", "[red]x", "_under", "Müller"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """The folder and the command's output for a book whose every name is awkward."""
    folder = tmp_path_factory.mktemp("book")
    rows = [f"{name},0.1,{at + 1},{name}" for at, name in enumerate(NAMES)]
    (folder / "loans.csv").write_text("\n".join(["id,pd,exposure,desk", *rows]), encoding="utf-8")
    config = write_config(
        folder,
        title="<script>$a^$</script>",
        portfolio={"file": "loans.csv"},
        model={"kind": "gaussian", "asset_correlation": 0.2},
        method="crude",
        replications=20_000,
        levels=[0.9, 0.99],
        contributions_by="desk",
        figures=None,
    )
    result = invoke("run", config, "--out", folder / "out")
    assert result.exit_code == 0, result.stderr
    return folder / "out", result


def test_names_stay_text_on_the_terminal_and_the_page(book):
    out, result = book
    page = Page(out / "report.html")
    for name in NAMES:
        assert f" {name} " in result.stdout
        assert name in page.texts
    assert not {"b", "link"} & set(page.tags) and page.tags.count("script") == 1
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert sum(link.startswith("data:image/png") for link in page.links) == 2


def test_names_stay_text_in_the_files(book):
    with (book[0] / "contributions.csv").open(encoding="utf-8-sig") as file:
        written = [row["id"] for row in csv.DictReader(file)]
    assert written[:5] == ["'=SUM(A1)", "<b>x</b>", "$x^$", '="007"', "NA"]
    results = rarecredit.load_results(book[0])
    assert results.contributions["id"].tolist() == NAMES * 2
    assert set(results.group_contributions["group"]) == set(NAMES)


def test_the_page_sets_errors_apart_and_leaves_a_plus_minus_in_a_name_alone(tmp_path):
    loans = rarecredit.Portfolio.from_arrays(0.1, [1.5, 2.25], columns={"id": ["1 ± 2", "3 *"]})
    keys = {"portfolio": loans, "method": "crude", "levels": 0.95, "contributions": True}
    rarecredit.run(SMALL | keys | {"title": "a\u202eb"}, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>1 ± 2</td>" in page and "<td>3 *</td>" in page
    assert '<span class="error"> ± ' in page and "<dt>ES at 0.95</dt>" in page
    assert "\u202e" not in page


def test_the_summary_adds_up(book):
    results = rarecredit.load_results(book[0])
    risk = results.tables["risk"].set_index("level")
    assert (risk["economic_capital"] == risk["var"] - risk["expected_loss"]).all()
    for frame in (results.contributions, results.group_contributions):
        sums = frame.groupby("level")["es_contribution"].sum()
        assert sums.tolist() == pytest.approx(risk["es"].tolist())
    assert results.tables["largest_contributors"]["es_contribution"].is_monotonic_decreasing
    for words in ("expected loss", "VaR", "ES", "economic capital", "±"):
        assert words in book[1].stdout
    printed = re.findall("^Assumption: (.*)", book[1].stderr, re.MULTILINE)
    assert printed and set(printed) < set(results.assumptions)


def test_the_record_names_no_folder(book):
    text = (book[0] / "run.json").read_text()
    assert str(book[0].parent) not in text + (book[0] / "report.html").read_text(encoding="utf-8")
    assert list(json.loads(text)["inputs"]) == ["loans.csv"]


@pytest.mark.parametrize("value", [-2.5, "-5", "17", "0.99", "L-001", "zv_mean", "Marina 5", "A1"])
def test_numbers_and_ordinary_text_stay_plain(value):
    assert protect(value) == value


@pytest.mark.parametrize(
    "text",
    [
        *("+1+1", "-x", "@A1", " =1", "1e5", "1.10", "3-4", "MAR1", "TRUE", "1234567890123456"),
        *("Jan 5, 2020", "5 January 2020 10:30 pm", "2020-01-05T10:00:00", "2020-Jan-05", "5. Mrz"),
    ],
)
def test_what_a_spreadsheet_would_change_is_protected(text):
    assert protect(text) in (f"'{text}", f'="{text}"')


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.text("=+-@'\",;\r\n\t 01.eNAé", max_size=6), min_size=1, max_size=4),
    st.sampled_from(["spreadsheet", "plain"]),
)
def test_any_text_survives_a_csv_file(tmp_path_factory, texts, style):
    path, columns = tmp_path_factory.getbasetemp() / "texts.csv", {"=id": texts}
    for written in (columns, columns | {"x": [-0.1 - 0.2] * len(texts)}):
        path.write_bytes(csv_bytes(pd.DataFrame(written), style))
        assert read_csv(path, ["=id"], style).to_dict("list") == written


def test_wording_keeps_what_matters():
    assert printable("a\x1b[2Jb\u202e") == r"a\x1b[2Jb\u202e"
    assert exactly(0.99995) == "0.99995"
    assert str(estimated(1234567.89, 4321.0)) == "1,234,600 ± 4,300"
    assert str(estimated(5.03361e-4, 7.3e-6)) == "0.0005034 ± 7.3e-06"
    assert str(estimated(60723817.2, 2.63)) == "60,723,817 ± 3"
    assert str(estimated(35368177.9, 0.36)) == "35,368,178"
    assert str(estimated(4.571002, 4.6e-5)) == "4.57100 ± 0.00005"
    assert str(estimated(5.033612e-4, 2.2e-9)) == "0.000503361 ± 2e-09"
    assert str(estimated(5.033612e-4, 1e-300)) == "0.000503361"


def test_a_cell_without_a_hit_is_starred_and_never_reads_as_certain(tmp_path):
    table = {"values": "estimate", "rows": "threshold", "columns": "method"}
    keys = {"method": ["crude", "tilting"], "thresholds": {"loss": [3, 18]}}
    result = invoke("run", write_config(tmp_path, **keys), "--out", tmp_path)
    assert "no hit *" in result.stdout
    assert "0 ± 0" not in result.stdout
    assert "Warning: crude, threshold 18" in result.stderr
    estimates = rarecredit.load_results(tmp_path).estimates
    assert [row.split(";")[0] for row in estimates["warning_codes"]] == ["", "no_hit", "", ""]
    frame = rarecredit.run(SMALL | keys | {"tables": {"t": table}}).tables["t"]
    assert list(frame) == ["threshold", "crude", "tilting", "unreliable"]
    assert frame["unreliable"].tolist() == ["", "crude"]


def test_contributors_name_their_method_where_several_ran():
    keys = {"method": ["crude", "tilting"], "levels": [0.9], "contributions": True}
    table = rarecredit.run(SMALL | keys).tables["largest_contributors"]
    assert table["method"].tolist() == ["crude"] * 10 + ["tilting"] * 10


def test_a_pivot_keeps_every_estimate_apart():
    methods = [
        {"name": "fixed", "probability": [0.3, 0.4]},
        {"name": "fixed", "probability": 0.35, "label": "mine"},
        {"name": "tilting", "replications": [400, 800]},
    ]
    tables = {"t": {"columns": "method"}}
    results = rarecredit.run(SMALL | {"method": methods, "seed": [1, 2], "tables": tables})
    table = results.tables["t"].set_index("seed")
    assert table.shape == (2, 5)
    assert table.columns[2].startswith("mine")
    assert sorted(table.to_numpy().ravel()) == sorted(results.estimates["estimate"])


def test_every_kind_of_figure_is_drawn(tmp_path):
    figures = {kind: {"kind": kind, "where": {"pd": 0.1}} for kind in get_args(FigureKind)}
    figures["lines"] |= {"x": "threshold", "y": "estimate", "log": "y", "title": "$x^$"}
    figures["contour"] |= {"x": "pd", "y": "threshold", "value": "estimate", "where": {}}
    figures["empty"] = {"kind": "histogram", "where": {"pd": 0.9}}
    results = rarecredit.run(
        SMALL
        | {
            "experiments": [
                {
                    "portfolio": {"pd": [0.1, 0.2]},
                    "method": "basic",
                    "thresholds": {"loss": [5, 6]},
                },
                {"method": {"name": "splitting", "effort": 50, "replications": 3, "label": "$x^$"}},
                {"method": "exact", "model": {"kind": "beta", "default_correlation": 0.1}},
                {"method": "crude", "levels": [0.9], "contributions": True},
            ],
            "figures": figures,
        },
        out=tmp_path,
    )
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == set(get_args(FigureKind))
    assert results.skipped == ["figure empty: no estimate matches its `where`."]


def test_loading_gives_what_the_run_returned(tmp_path):
    ran = rarecredit.run(SMALL | {"method": ["exact", "crude"], "levels": [0.9]}, out=tmp_path)
    loaded = rarecredit.load_results(tmp_path)
    assert loaded.record == ran.record
    assert loaded.tables.keys() == ran.tables.keys()
    expected = ran.estimates.astype({"replications": float})
    pd.testing.assert_frame_equal(loaded.estimates, expected, check_dtype=False, check_exact=True)


def test_a_folder_of_the_first_format_opens():
    results = rarecredit.load_results(ROOT / "tests" / "data" / "results_format_1")
    assert results.estimates["estimate"].tolist() == pytest.approx([0.02])
    assert results.tables["tail"]["threshold"].tolist() == [3]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (None, "Name a results folder"),
        ("{", "damaged"),
        ('{"format_version": 99}', "later release"),
    ],
)
def test_other_folders_are_refused(tmp_path, record, message):
    if record:
        (tmp_path / "run.json").write_text(record)
    with pytest.raises(rarecredit.InputError, match=message):
        rarecredit.load_results(tmp_path)
