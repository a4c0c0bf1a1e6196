"""`rarecredit.risk`, beside the command that shares its code."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import yaml

import rarecredit
from rarecredit.errors import Fault, Key
from rarecredit.models import MODELS
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.reporting import report
from rarecredit.workflows import risk_defaults
from tests.commands import assert_same_numbers, invoke, write_config

BOOK = "name,sector,exposure,pd\na,x,5,0.02\nb,x,3,0.05\nc,y,8,0.01\n"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(BOOK)


def test_the_function_gives_the_commands_figures_in_its_own_words_and_in_silence(capsys):
    results = rarecredit.risk(Path("book.csv"), model="t", dof=6, thresholds=[8], seed=3)
    assert capsys.readouterr() == ("", "")
    assert (results.folder, list(Path().iterdir())) == (None, [Path("book.csv")])
    flags = ["--model", "t", "--dof", 6, "--threshold", 8, "--seed", 3]
    assert invoke("risk", "book.csv", "--out", "out", *flags).exit_code == 0
    stored = rarecredit.load_results("out")
    assert stored.estimates["estimate"].tolist() == results.estimates["estimate"].tolist()
    assert "The levels are 0.99 and 0.999 (levels)." in results.assumptions
    assert "The levels are 0.99 and 0.999 (--level)." in stored.assumptions
    assert stored.record["config"]["portfolio"] == {"file": "../book.csv"}
    in_memory = rarecredit.risk(
        rarecredit.read_portfolio("book.csv"), model={"kind": "t", "dof": 6}, thresholds=8, seed=3
    )
    assert_same_numbers(results.estimates, in_memory.estimates)


def test_a_data_frame_gives_the_figures_of_its_file():
    scenarios = {"twice": {"add": "book.csv"}}
    tables = (
        rarecredit.risk(loans, scenarios=scenarios, capital=False).tables["scenarios"]
        for loans in ("book.csv", pd.read_csv("book.csv"))
    )
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("key", ["factor_correlation", "ratings", "scenarios"])
def test_a_data_frame_for_another_option_is_refused(key):
    with pytest.raises(rarecredit.InputError, match=key):
        rarecredit.risk("book.csv", **{key: pd.DataFrame([[1, 0.5], [0.5, 1]])})


def test_the_file_is_read_once(monkeypatch):
    reads, build = [], LoanFile.build

    def counting(self, *arguments):
        reads.append(self.file)
        return build(self, *arguments)

    monkeypatch.setattr(LoanFile, "build", counting)
    assert invoke("risk", "book.csv").exit_code == 0
    assert reads == ["book.csv"]


def test_the_model_is_bound_once(monkeypatch):
    bound, bind = [], MODELS["gaussian"].bind
    monkeypatch.setattr(MODELS["gaussian"], "bind", lambda *a: bound.append(a) or bind(*a))
    assert rarecredit.risk("book.csv").record["config"]["contribution_precision"] == 0.01
    assert len(bound) == 1


@pytest.mark.parametrize(
    ("flags", "is_quick", "precision"),
    [
        ("", True, 0.01),
        ("--precision 0.02", True, 0.01),
        ("", False, None),
        ("--contribution-precision 0.2", True, 0.2),
        ("--replications 500", True, None),
        ("--method exact", True, None),
        ("--no-contributions", True, None),
    ],
)
def test_contributions_get_one_percent_where_that_is_quick(monkeypatch, flags, is_quick, precision):
    if not is_quick:
        monkeypatch.setattr(risk_defaults, "splits_quickly", lambda model: False)
    monkeypatch.setattr(report, "_add_figures", lambda *_: None)
    invoke("risk", "book.csv", "--out", "out", *flags.split())
    said = Path("out/run.json").read_text()
    saved = yaml.safe_load(Path("out/config.yaml").read_text())
    assert saved.get("contribution_precision") == precision
    assert ("1% (--contribution-precision)." in said) == (precision == 0.01)


def test_a_long_workbook_is_written_only_on_request(monkeypatch):
    monkeypatch.setattr(risk_defaults, "MOST_WORKBOOK_ROWS", 5)
    for options, is_written in [({}, False), ({"levels": 0.99}, True), ({"workbook": True}, True)]:
        results = rarecredit.risk("book.csv", out="out", figures={}, **options)
        assert Path("out/results.xlsx").exists() == is_written
        said = "No workbook is written for 6 rows of results by loan (workbook=True)."
        assert (said in results.assumptions) != is_written


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"level": 0.9}, "unknown_key", "level: unknown key. Did you mean 'levels'?"),
        ({"model": "t", "dof": "4"}, "bad_value", "dof: must be a number"),
        (
            {"dof": 3},
            "conflicting_keys",
            "dof: is no parameter of gaussian. Leave it out, or give ",
        ),
        ({"precision": 0.1, "replications": 9}, "conflicting_keys", "replications and precision"),
        ({"out": "book.csv"}, "unwritable_folder", "book.csv: cannot write results there"),
        ({"jobs": 0}, "bad_value", "jobs: must be a whole number"),
    ],
)
def test_refusals_have_a_code_and_name_keywords(options, code, message):
    with pytest.raises(rarecredit.InputError) as caught:
        rarecredit.risk("book.csv", **options)
    assert [fault.code for fault in caught.value.faults] == [code]
    assert str(caught.value).startswith(message)
    assert "--" not in str(caught.value)


def test_reading_options_are_refused_for_loans_that_have_been_read():
    with pytest.raises(rarecredit.InputError, match="decimal: says how to read a file"):
        rarecredit.risk(rarecredit.read_portfolio("book.csv"), decimal=",")


def test_a_portfolios_warning_stands_among_the_warnings_in_each_callers_terms(monkeypatch):
    warning, build = Fault("unused", ("Use ", Key("portfolio.columns", "X", "lgd"))), LoanFile.build
    monkeypatch.setattr(LoanFile, "build", lambda *a: replace(build(*a), warnings=(warning,)))
    assert "Warning: Use --column lgd=X" in invoke("risk", "book.csv", "--out", "out").stderr
    stored = rarecredit.load_results("out")
    assert stored.warnings == ["Use --column lgd=X"]
    assert not any("lgd=X" in assumption for assumption in stored.assumptions)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Use --column lgd=X" in page.partition('<h2 id="warnings">')[2]
    config = write_config(Path(), portfolio={"file": "book.csv"}, seed=[1, 2])
    assert invoke("run", config, "--dry-run").stderr.count("Warning: Use columns: {lgd: X}") == 1
    assert rarecredit.risk("book.csv").warnings == ["Use columns={'lgd': 'X'}"]
