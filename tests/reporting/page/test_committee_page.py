"""The page of a run with one portfolio, one model and one method."""

import base64
import hashlib
import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarecredit
from rarecredit import Portfolio
from rarecredit.config.document import make_config
from rarecredit.engine.executors import serial
from rarecredit.grid.planning import make_grid
from rarecredit.reporting.numerals import Numeral, headline
from rarecredit.reporting.page import charts, ranking
from rarecredit.reporting.page.subjects import subjects
from rarecredit.running.whole_curve import whole_curve
from tests.commands import ROOT, invoke
from tests.tapes import seeded, write

SCRIPT = "</td><script>alert(1)</script>"
LOANS = f"""id,obligor,sector,pd,exposure
{SCRIPT},a,Oil,0.02,3
L2,a,Gas,0.02,2
L3,<img src=x>,Oil,0.05,4
L4,,Gas,0.01,1
"""
BARE = {"figures": {}, "workbook": False, "out": "out"}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page():
    return Path("out/report.html").read_text(encoding="utf-8")


def part(text, name):
    return re.split("<h2|</section>", text.partition(f'id="{name}"')[2])[0]


def rows_of(text):
    rows = (re.findall("<td[^>]*>(.*?)</td>", row) for row in text.split("<tr>"))
    return [list(map(unescape, cells)) for cells in rows if cells]


def test_the_sections_come_in_a_committees_order_and_name_no_flags():
    write(loans=LOANS)
    flags = "--constant", "asset_class=ships", "--no-workbook", "--out", "out"
    assert "(--model)" in invoke("risk", "loans.csv", *flags).stderr
    text = page()
    assert re.findall("<h2[^>]*>(.*?)</h2>", text)[:9] == [
        *("Warnings", "Results", "Loss distribution", "Capital"),
        *("Concentration", "Stress", "Contributors", "Assumptions", "Columns"),
    ]
    assert text.index("<dt>IRB capital</dt>") < text.index("<h2")
    assert "The levels are" in part(text, "assumptions") and "--" not in part(text, "assumptions")
    assert "Gordy and Lütkebohmert" in part(text, "capital")


@pytest.mark.parametrize(
    ("amount", "error", "shown"),
    [
        (46_746_807, 25, "46.7m"),
        (46_746_807, 210_000, "46.7m ± 0.2m"),
        (-13_034_199, 0, "-13.0m"),
        (999_600, 0, "1.00m"),
        (2.5e9, float("nan"), "2.50bn"),
        (81.392, 0, "81.4"),
        (69, 0, "69"),
        (69, 1.52, "69.0 ± 1.5"),
        (0, 0, "0"),
        (4.321e-7, 2e-8, "4.32e-07 ± 2e-08"),
        (1.234e20, 5, "1.23e+20"),
    ],
)
def test_headline_figures_are_rounded_for_people(amount, error, shown):
    assert str(headline(amount, error)) == shown


def test_obligors_sum_their_loans_and_only_the_pages_own_script_may_run():
    write(loans=LOANS)
    shares = rarecredit.risk("loans.csv", levels=0.99, **BARE).contributions
    text, es = page(), shares["es_contribution"].to_numpy()
    obligors = {row[0]: row for row in rows_of(part(text, "obligors"))}
    assert {name: float(row[1]) for name, row in obligors.items()} == pytest.approx(
        {"a": es[0] + es[1], "<img src=x>": es[2], "L4": es[3]}, abs=1e-4
    )
    assert obligors["a"][-2:] == ["2", "(several)"]
    assert SCRIPT in [row[0] for row in rows_of(part(text, "loans"))]
    (script,) = re.findall("<script>(.*?)</script>", text, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    assert f"script-src 'sha256-{digest}'\"" in text and "<img" not in text


def test_a_large_book_shows_its_largest_loans_and_groups_only(monkeypatch):
    monkeypatch.setattr(ranking, "MOST_ROWS", 3)
    sizes = np.arange(1.0, 21)
    loans = Portfolio.from_arrays(0.01, sizes, columns={"desk": sizes.astype(str)})
    results = rarecredit.risk(loans, method="asymptotic", contributions_by="desk", **BARE)
    assert [row[0] for row in rows_of(part(page(), "loans"))] == ["row 20", "row 19", "row 18"]
    assert "The largest 3 of 20 loans" in page() and ">6 others<" in page()
    for name in ("capital_share", "exposure_share"):
        assert results.tables["groups"][name].tolist() == pytest.approx(sizes[::-1] / 210)


def test_scenarios_have_a_section_and_leave_the_rest_to_the_base():
    write(loans=LOANS)
    scenarios = {"<b>slump": {"factors": {"market": {"at": -2}}}, "up": {"scale": {"pd": 2}}}
    results = rarecredit.risk("loans.csv", levels=0.99, scenarios=scenarios, **BARE)
    text, es = page(), results.tables["scenarios"].query("measure == 'es'")
    shown = rows_of(part(text, "stress"))[:3]
    assert [row[0] for row in shown] == ["base", *scenarios]
    assert [float(row[-1] or 0) for row in shown] == pytest.approx(es["change"].tolist(), abs=1e-4)
    assert "&lt;b&gt;slump puts market" in part(text, "stress") and "<b>" not in text
    assert len(rows_of(part(text, "results"))) == 1 and len(results.tables["risk"]) == 3
    assert len(results.irb) == 4 and results.tables["capital"].columns[0] == "step"
    assert set(rarecredit.load_results("out").factors["scenario"]) >= {"base", "up"}


def test_a_models_file_is_named_without_its_folder(tmp_path):
    write(loans="sector,pd,exposure\nOil,0.02,3\n", variances="sector,variance\nOil,1\n")
    model = {"kind": "creditrisk_plus", "variance": str(tmp_path / "variances.csv")}
    keys = {"portfolio": {"file": str(tmp_path / "loans.csv")}, "model": model, "levels": 0.99}
    (said,) = subjects(make_grid(make_config(keys, source="")).problems)
    assert said.startswith("loans.csv has") and "(variance variances.csv)" in said


def test_gains_have_their_place_on_the_page():
    matrix = {"states": ["A", "B", "D"], "rows": {"A": [0.9, 0.1, 0], "B": [0.5, 0.4999, 0.0001]}}
    columns = {"rating": "B", "value_a": "100", "value_b": "90"}
    loans = Portfolio.from_arrays([0.0001] * 10, 90, lgd=0.5, columns=columns)
    risk = rarecredit.risk(loans, transitions=matrix, levels=0.6, **BARE).tables["risk"].iloc[0]
    assert risk["var"] < 0
    assert (risk["expected_default_loss"], risk["expected_migration_loss"]) == pytest.approx(
        (0.045, -50)
    )
    assert "0.0450 from default, -50 from migration" in page()
    places = re.findall(r'<line class="mark" x1="(.*?)%"', page())
    assert 100 > float(places[0]) > float(places[1]) > float(places[2]) > 0


@pytest.mark.parametrize(("size", "method"), [(10**9, "inversion"), (300, "mixture")])
def test_the_curve_gets_the_body_that_a_method_leaves_out(size, method):
    """A probit mixture of binomials, whose second factor makes no difference."""
    loadings = {"a": [0.4, 0.0], "b": [0.0, 0.4]} if size > 300 else {"a": 0.4}
    loans = Portfolio.from_arrays(
        [0.05, 1e-9], [size, 2**-0.5], pool_size=[size, 1], loadings=loadings
    )
    keys = {"model": {"kind": "gaussian"}, "method": method, "levels": 0.9999, "precision": 0.01}
    (cell,) = make_grid(make_config({"portfolio": loans, **keys}, source="")).cells
    outcome = cell.job.run(cell.model, serial)
    losses, tail = whole_curve(cell, outcome)
    assert outcome.details["curve"]["tail"][0] < 0.7 and tail[0] > 0.9
    pds = stats.norm.cdf(
        (-1.6448536 + 0.4 * stats.norm.ppf(np.arange(0.5, 4000) / 4000)) / 0.84**0.5
    )
    at = np.array([0.0217, 0.0517, 0.1017]) * size
    truth = stats.binom.sf(at[:, None], size, pds).mean(axis=1)
    assert np.interp(at, losses, tail) == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize("model", [{"kind": "gaussian"}, {"kind": "t", "dof": 6}])
def test_the_examples_body_is_that_of_plain_draws(model):
    """The first comes from a second contour, and the second from draws in NumPy."""
    portfolio = {"file": str(ROOT / "examples" / "loans.csv")}
    keys = {"model": model | {"asset_correlation": "basel"}, "levels": 0.999}
    (cell,) = make_grid(make_config({"portfolio": portfolio, **keys}, source="")).cells
    model, rng, at = cell.model, np.random.default_rng(1), np.array([2e6, 4e6, 6e6, 9e6])
    drawn = model.conditional.draw(rng, model.factors.draw(rng, 40_000)).losses * model.book.unit
    found = np.interp(at, *whole_curve(cell, cell.job.run(model, serial)))
    assert found == pytest.approx((drawn[:, None] >= at).mean(axis=0), abs=0.01)


@settings(seeded, max_examples=40)
@given(st.lists(st.floats(-1e9, 1e9).map(round), min_size=1, max_size=6))
def test_a_waterfalls_steps_join_up_within_the_chart(amounts):
    steps = [("", float(amount), Numeral(""), "") for amount in (*amounts, sum(amounts))]
    chart = charts.waterfall("", steps)
    place = chart.zero
    for row, amount in zip(chart.rows, amounts, strict=False):
        left, width = row.bars[0].span
        start, end = (left, left + width) if amount > 0 else (left + width, left)
        assert start == pytest.approx(place, abs=0.02) and -0.01 < end < 100.01
        place = end
    assert chart.rows[-1].bars[0].span.width == pytest.approx(abs(place - chart.zero), abs=0.02)


def test_each_tick_has_the_unit_that_suits_it():
    labels = [label for _, label in charts.Scale(-6e5, 1.6e6).ticks()]
    assert labels == ["-500k", "0", "500k", "1m", "1.5m"]
