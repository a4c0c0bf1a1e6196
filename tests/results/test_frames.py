"""DataFrames in, and tables out: in a notebook, as Markdown and as LaTeX."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import rarecredit
from rarecredit.reporting.numerals import Numeral
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.typeset import latex_table, markdown_table
from rarecredit.wording import printable
from tests.commands import ROOT, SMALL, assert_same_numbers

LOANS = pd.DataFrame({"id": ["007", "B", "C"], "pd": [0.1, 0.02, 0.3], "exposure": [1.234, 2, 3]})
ASKED = {"method": "exact", "levels": 0.9, "contributions": True}


def test_a_frame_is_the_portfolio_that_its_file_is():
    file = ROOT / "examples" / "loans.csv"
    frame = pd.read_csv(file, keep_default_na=False, na_values=[""])
    assert rarecredit.read_portfolio(frame).digest == rarecredit.read_portfolio(file).digest


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame.set_index("id"),
        lambda frame: frame.set_index("id").rename_axis(None),
        lambda frame: frame.set_index("id", drop=False),
        lambda frame: frame.set_axis([7, 7, 3]),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype({"id": "category", "pd": "float32", "exposure": object}),
        lambda frame: frame.astype({"pd": "Float32"}),
        lambda frame: frame.assign(pd=["10%", "2%", "30%"]).rename(columns={"exposure": "EAD"}),
    ],
)
def test_any_form_of_a_frame_gives_the_same_loans(form):
    loans = rarecredit.read_portfolio(form(LOANS))
    assert loans.columns["id"].tolist() == ["007", "B", "C"]
    assert loans.pd.tolist() == [0.1, 0.02, 0.3]
    assert loans.exposure.tolist() == [1.234, 2, 3]


def test_a_gap_makes_no_decimal_of_a_label():
    frame = LOANS.assign(obligor=[12, np.nan, 13], day=pd.to_datetime(["2026-01-31", None, None]))
    columns = rarecredit.read_portfolio(frame).columns
    assert columns["obligor"].tolist() == ["12", "", "13"]
    assert columns["day"].tolist() == ["2026-01-31", "", ""]


@pytest.mark.parametrize(
    ("frame", "said"),
    [
        (LOANS.assign(pd=[0.1, np.nan, 0.3]), "DataFrame.*row 2.*pd"),
        (LOANS.assign(exposure=[1, 2, np.inf]), "DataFrame.*row 3.*exposure"),
        (LOANS.drop(columns="pd"), "DataFrame.*pd"),
        (LOANS.iloc[:0], "DataFrame: is empty"),
        (pd.DataFrame(np.ones((3, 2))), "DataFrame"),
    ],
)
def test_a_bad_frame_is_refused_by_row_and_column(frame, said):
    with pytest.raises(rarecredit.InputError, match=f"(?s){said}"):
        rarecredit.estimate(frame, **ASKED)


def test_frames_take_reading_options_make_an_axis_and_are_stored(tmp_path):
    (tmp_path / "pds.csv").write_text("id,pd\n007,0.1\nB,0.02\nC,0.3\n")
    joined = {"file": LOANS.drop(columns="pd"), "join": {"file": tmp_path / "pds.csv", "on": "id"}}
    plain = rarecredit.estimate(LOANS, **ASKED)
    assert_same_numbers(plain.estimates, rarecredit.estimate(joined, **ASKED).estimates)
    both = {"portfolio": [LOANS, LOANS.assign(exposure=2 * LOANS["exposure"])], **ASKED}
    rarecredit.run(both | {"figures": {}}, out=tmp_path / "out")
    es = rarecredit.load_results(tmp_path / "out").estimates.query("measure == 'es'")
    assert es["file"].tolist() == ["DataFrame", "DataFrame 2"]
    assert es["estimate"].iloc[1] == pytest.approx(2 * es["estimate"].iloc[0])


def test_a_notebook_shows_tables_and_warnings_with_text_as_text():
    results = rarecredit.estimate(LOANS.assign(id=["<b>x</b>", "B", "C"]), **ASKED)
    results.warnings.append("<script>")
    page = results._repr_html_()
    assert page.count("<table") == len(results.tables) + 1
    assert f"<td>{results.estimates['estimate'][1]:.6g}</td>" in page
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "&lt;script&gt;" in page and "<b>" not in page


def table_of(text):
    shown = pd.DataFrame({text: [text], "p": [Numeral("1.5e-07", "2e-09", starred=True)]})
    return ReportTable(text, shown, shown, has_stars=True)


TEXTS = st.text("ab1 _*`[]()<>|&;#!\\~$%{}^-\n", min_size=1).filter(
    lambda text: text == text.strip()
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(TEXTS)
def test_markdown_shows_any_text_as_it_is(text):
    page = MarkdownIt().enable(["table", "strikethrough"]).render(markdown_table(table_of(text)))
    cells = re.findall(r"<(?:h3|th|td)\b[^>]*>(.*?)</(?:h3|th|td)>", page)
    assert not any("<" in cell for cell in cells)
    expected = printable(text)
    assert list(map(html.unescape, cells)) == [expected] * 2 + ["p", expected, "1.5e-07 ± 2e-09 *"]


def test_latex_sets_numbers_as_mathematics_and_text_as_text():
    source = latex_table(table_of(r"[R&D] 5% \input{x} $_#--"))
    text = r"{[}R\&D{]} 5\% \textbackslash{}input\{x\} \$\_\#-{}-"
    assert rf"{text} & $1.5 \times 10^{{-7}} \pm 2 \times 10^{{-9}}\,{{}}^{{*}}$ \\" in source
    assert rf"\caption{{{text}}}" in source and r"\begin{tabular}{lr}" in source


def test_typeset_tables_come_and_go_with_their_key(tmp_path):
    def written(**keys):
        rarecredit.run(SMALL | keys, out=tmp_path)
        return sorted(path.name for path in (tmp_path / "tables").iterdir())

    assert written(table_formats=["latex", "markdown"]) == ["tail.csv", "tail.md", "tail.tex"]
    assert written() == ["tail.csv"]
