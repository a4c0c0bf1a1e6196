"""The judge of the generated books: that it can fail, and outlives a book that never ends."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rarecredit
from benchmarks import coverage
from benchmarks.checks import judged
from benchmarks.generated.book import Scenario, Stress
from benchmarks.generated.inputs import loan_table, options
from benchmarks.generated.law import UNKNOWN, Truth
from benchmarks.generated.truth import Figure, Truths, truths
from benchmarks.processes import in_processes
from tests.benchmarks.spinning import spin_on_the_first
from tests.benchmarks.test_generated_truths import ASKED, SMALL


def test_every_kind_of_figure_is_found_and_fails_if_it_is_off():
    asked = replace(ASKED, level=0.95, rarity=0.01, scenario=Scenario(Stress(0, at=-1.0)))
    true = truths(SMALL, asked)
    keys = options(SMALL, asked, true.threshold) | {"method": "crude", "replications": 100_000}
    results = rarecredit.risk(loan_table(SMALL), **keys, capital=False)
    rows = pd.DataFrame(judged(results, true))
    assert rows["measure"].nunique() == 13 and rows["estimate"].notna().all()
    assert not rows["far_off"].any()
    wrong = {figure: truth + Truth(100, 0) for figure, truth in true.figures.items()}
    rows = pd.DataFrame(judged(results, Truths(true.threshold, wrong)))
    assert not rows["covered"].any() and (rows["far_off"] | (rows["warning"] != "")).all()


@pytest.mark.parametrize(
    ("truth", "verdict"),
    [
        (Truth(0.02, 1e-6), (True, False, False)),
        (Truth(0.02002, 1e-6), (False, True, False)),
        (Truth(0.02 + 1e-8, 0), (False, False, False)),
        (UNKNOWN, (True, False, True)),
    ],
)
def test_a_miss_counts_from_a_millionth_of_its_total(truth, verdict):
    portfolio = rarecredit.Portfolio.from_arrays([0.1, 0.2], [1, 1])
    results = rarecredit.estimate(portfolio, thresholds={"loss": [2]})
    (row,) = judged(results, Truths(2, {Figure("tail"): truth}))
    assert (row["covered"], row["far_off"], row["blunt"]) == verdict


def test_a_warning_on_the_split_of_var_excuses_no_share_of_es():
    ids = {"id": [f"loan {index}" for index in range(6)]}
    sizes = 100 * np.sqrt([2, 3, 5, 7, 11, 13])
    lumpy = rarecredit.Portfolio.from_arrays([0.04] * 6, sizes, columns=ids)
    keys = {"levels": [0.99], "contributions": True, "method": "crude", "replications": 20_000}
    asked = {Figure(f"{total}_contribution", "loan 0"): Truth(1, 0) for total in ("es", "var")}
    es, var = judged(rarecredit.estimate(lumpy, **keys), Truths(figures=asked))
    assert (es["warning"], var["warning"]) == ("", "var_split_erratic")


def test_a_book_that_raises_is_a_missed_target(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("RARECREDIT_TRUTHS", str(tmp_path))
    monkeypatch.setattr(rarecredit, "risk", lambda *_, **__: 1 / 0)
    monkeypatch.setattr("benchmarks.measure.missed", missed := [])
    coverage.report(coverage.check_books(1, [5], most_names=5))
    assert "books that failed" in missed
    assert "Book 5 failed: ZeroDivisionError" in capsys.readouterr().out


def test_the_books_after_one_that_never_ends_are_still_run():
    found = in_processes(spin_on_the_first, [0, 1], 1, if_killed=lambda _: ["killed"])
    assert list(found) == [["killed"], ["done"]]
