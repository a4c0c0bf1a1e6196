"""`rarecredit inspect`, and what `risk` prints of its assumptions and flags."""

import re
import shlex

import pytest

from rarecredit import load_results
from tests.commands import invoke
from tests.tapes import write

BOOK = 'Loan No;Balance;PD (%);Desk\nA;1.200,5;1,5;North\nB;"9.000,0";0,2;South\nC;50;4;North'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(book=BOOK)


def lines(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_it_shows_the_reading_and_a_command_that_runs(tmp_path):
    result = invoke("inspect", "book.csv", "--column", "exposure=Balance")
    shown = lines(result)
    assert result.exit_code == 0 and [path.name for path in tmp_path.iterdir()] == ["book.csv"]
    assert "PD (%) pd percent 0.002 to 0.04" in shown
    assert "Desk unused 'North', 'South'" in shown
    assert shown[shown.index("Largest loans") + 3] == "3 B 9,000 0.002 1"
    assert "3 3 10,250.5 38.0075" in shown
    words = shlex.split(shown[-1].removeprefix("Next: rarecredit "))
    run = invoke(*words, "--out", "out", "-j", 1, "--no-workbook")
    stored = load_results("out")
    assert stored.estimates.expected_loss[0] == pytest.approx(38.0075)
    page = re.sub(r"(?:<[^>]*>|\s)+", " ", (tmp_path / "out" / "report.html").read_text("utf-8"))
    assert "PD (%) pd percent 0.002 to 0.04" in page
    printed = re.findall("Assumption: (.*)", run.stderr)
    assert set(printed) < set(stored.assumptions) and len(printed) <= len(stored.assumptions) - 5
    assert any("There is no lgd column" in line for line in printed)


def test_it_shows_what_it_can_of_a_file_that_is_refused():
    result = invoke("inspect", "book.csv")
    assert result.exit_code == 2 and "--column exposure=NAME" in result.stderr
    assert {"PD (%) pd 0,2 to 4", "A 1.200,5 1,5 North"} <= set(lines(result))


def test_it_shows_the_loans_where_only_the_model_refuses_them():
    result = invoke(
        "inspect", "book.csv", "--column", "exposure=Balance", "--factor-correlation", 0.5
    )
    assert result.exit_code == 2 and "needs a sector column" in result.stderr
    assert "3 3 10,250.5 38.0075" in lines(result)


def test_a_missing_file_gets_only_the_message():
    result = invoke("inspect", "none.csv")
    assert result.exit_code == 2 and "no such file" in result.stderr


def test_the_flags_of_risk_stand_under_headings():
    sections = re.split(r"\n(?=\w.*:\n)", invoke("risk", "--help").stdout)
    by_heading = {section.partition(":")[0]: section for section in sections}
    assert "--fill-down" in by_heading["Reading the file"]
    assert "--dof" in by_heading["The model"]
    assert max(section.count("\n  --") for section in sections) <= 20
