"""Fits to default rates without their counts."""

import errno
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rarecredit
from rarecredit.calibration import History, RateHistory, fit
from rarecredit.errors import InputError
from tests.commands import invoke

RATES = np.array([0.031, 0.022, 0.011, 0.006, 0.005, 0.004, 0.003, 0.019, 0.045, 0.012])
TEXT = "year,default_rate\n" + "".join(f"{2001 + t},{rate}\n" for t, rate in enumerate(RATES))


def fitted(tmp_path, text, **options):
    (tmp_path / "h.csv").write_text(text)
    return fit(tmp_path / "h.csv", **options)


def test_rates_give_vasiceks_fit(tmp_path):
    result, scores = fitted(tmp_path, TEXT), special.ndtri(RATES)
    assert result.estimates("moments", "all")["pd"] == pytest.approx(0.0158)
    found = result.estimates("probit_normal", "all")
    assert found["asset_correlation"] == pytest.approx(scores.var() / (1 + scores.var()))
    assert found["pd"] == pytest.approx(special.ndtr(scores.mean() / np.sqrt(1 + scores.var())))
    assert "very large portfolio" in result.history.notes[-1]
    beta = result.estimates("beta", "all")
    shapes = stats.beta.fit(RATES, floc=0, fscale=1)[:2]
    assert [beta["a"], beta["b"]] == pytest.approx(shapes, rel=1e-5)


def test_rates_are_the_limit_of_huge_cohorts():
    tables = [
        fit(history).table.select_dtypes(float).to_numpy()
        for history in (
            RateHistory.from_rates(RATES),
            History.from_counts(1e7, np.rint(1e7 * RATES)),
        )
    ]
    assert tables[0] == pytest.approx(tables[1], rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "year,rating,default_rate\n1,A,0.01\n2,A,0.005\n3,A,0.02\n1,B,0.05\n3,B,0.125\n",
        "Year;Grade;ODR (%)\n1;A;1\n2;A;0,5\n3;A;2\n1;B;5\n2;B;\n3;B;12,5\n",
        "year,A default rate (%),default_rate_B\n3,2,12.5%\n2,0.5,\n1,1,5%\n",
    ],
)
def test_forms_of_rates(tmp_path, text):
    history = fitted(tmp_path, text).history
    assert history.groups == ("A", "B")
    expected = np.array([[0.01, 0.05], [0.005, np.nan], [0.02, 0.125]])
    assert history.rates == pytest.approx(expected, nan_ok=True)


def test_counts_are_used_where_a_file_has_rates_too(tmp_path):
    text = "year,obligors,defaults,rate,default rate\n1,100,1,0.03,1%\n2,100,9,0.04,9%\n"
    assert fitted(tmp_path, text).history.defaults.tolist() == [[1], [9]]
    chosen = fitted(tmp_path, text, columns={"default_rate": "default rate"})
    assert chosen.history.rates[:, 0] == pytest.approx([0.01, 0.09])


def test_a_rate_of_0_gives_moments_and_asks_for_counts(tmp_path):
    result = fitted(tmp_path, TEXT.replace("0.003", "0"))
    assert result.estimates("moments", "all")["pd"] == pytest.approx(0.0155)
    assert result.model("probit_normal", "all") is None
    assert re.search("is 0 in 1 of 10 years.*Give counts", result.table["warning"].iloc[-1])


@pytest.mark.parametrize(
    ("text", "options", "code", "message"),
    [
        (TEXT, {"joint": True}, "joint_fit_needs_counts", "leave out joint=True"),
        (TEXT.replace("0.031", "-0.031"), {}, "out_of_range", "line 2, column 'default_rate'"),
        ("year,rate\n2001,0.1\n", {}, "history_too_short", "at least two years"),
        ("year,BB\n1,0.1\n2,0.2\n", {}, "missing_column", "columns={'default_rate': 'NAME'}"),
    ],
)
def test_bad_rates(tmp_path, text, options, code, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        fitted(tmp_path, text, **options)
    assert refusal.value.faults[0].code == code


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-9, 1) | st.sampled_from([0, 0.01]), min_size=2, max_size=6))
def test_any_rates_give_an_interval_around_the_estimate_or_say_why_not(rates):
    for _, rows in fit(RateHistory.from_rates(rates)).table.groupby("method"):
        correlation = rows[rows["parameter"] == "default_correlation"].squeeze()
        if correlation.empty:
            assert (rows["warning"] != "").all()
        elif correlation["method"] != "moments":
            assert 0 < correlation["ci_low"] < correlation["estimate"] < correlation["ci_high"] <= 1


def test_the_command_shows_intervals_and_writes_a_config_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rates.csv").write_text(TEXT)
    result = invoke("fit", "rates.csv")
    assert result.exit_code == 0
    assert re.search(r"its 95% interval .*0\.0\d+ to 0\.0\d+", result.stdout)
    exact = {"experiments.0.method": "asymptotic"}
    rows = rarecredit.run("results/rates/fitted.yaml", overrides=exact).estimates
    scores = special.ndtri(RATES)
    quantile = special.ndtr(scores.mean() + scores.std() * special.ndtri(0.99))
    assert rows["estimate"][0] == pytest.approx(10_000 * quantile, rel=1e-3)


def test_the_command_takes_a_sheet_that_is_named_after_the_file(tmp_path):
    with pd.ExcelWriter(tmp_path / "h.xlsx") as book:
        for sheet, rates in {"Old": [0.5, 0.7], "New": [0.01, 0.03]}.items():
            frame = pd.DataFrame({"year": [2001, 2002], "default_rate": rates})
            frame.to_excel(book, sheet_name=sheet, index=False)
    assert invoke("fit", tmp_path / "h.xlsx#New", "--out", tmp_path / "fit").exit_code == 0
    assert pd.read_csv(tmp_path / "fit" / "fit.csv")["estimate"][0] == pytest.approx(0.02)


def test_a_dataframe_is_read_like_a_file():
    frame = pd.DataFrame({"share": [0.03, 0.01]}, pd.Index([2002, 2001], name="year"))
    assert fit(frame, columns={"default_rate": "share"}).history.rates.tolist() == [[0.01], [0.03]]
    for bad in (frame, frame[:0].rename(columns={"share": "rate"}), pd.DataFrame()):
        with pytest.raises(InputError, match=r"^history: has"):
            fit(bad)


def test_a_blocked_file_leaves_the_earlier_fit_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rates.csv").write_text(TEXT)
    assert invoke("fit", "rates.csv").exit_code == 0
    before = {path: path.read_bytes() for path in Path("results/rates").glob("fit*")}
    replace = Path.replace

    def as_on_windows(path, target):
        if Path(target).name == "fitted.yaml":
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    Path("rates.csv").write_text("year,rate\n2001,0.1\n2002,0.3\n")
    result = invoke("fit", "rates.csv")
    assert (result.exit_code, len(before)) == (1, 3)
    assert "fitted.yaml: Permission denied. Earlier results are kept" in result.stderr
    assert {path: path.read_bytes() for path in before} == before
