"""`rarecredit optimise`: its files, its report and its refusals."""

import json

import numpy as np
import pandas as pd
import pytest

import rarecredit
from tests.commands import ROOT, invoke

BOOK = pd.read_csv(ROOT / "tests" / "data" / "margin_book.csv")[:40].assign(lgd_sd=0.2)
BOOK["id"] = ["=1+1", "007", "<b>x</b>", *map(str, range(100, 137))]
BOOK["desk"] = np.where(BOOK["pd"] > 0.004, "<i>$risky$", "safe")

pytestmark = pytest.mark.usefixtures("few_spare_digits")


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BOOK.to_csv("loans.csv", index=False)
    return "loans.csv"


def test_the_folder_has_the_new_book_its_limits_and_the_frontier(file, tmp_path):
    flags = "--level 0.99 --bounds 0.5:inf --limit id=0.04 --turnover 0.1 --frontier 2"
    result = invoke("optimize", file, *flags.split())
    assert result.exit_code == 0, result.output
    folder = tmp_path / "results" / "loans-optimised"
    found = rarecredit.load_results(folder)
    assert list(found.optimised) == ["id", "row", "exposure", "new_exposure"]
    assert found.optimised["id"].tolist() == BOOK["id"].tolist()
    assert found.optimised["row"].tolist() == list(range(2, 42))
    table = found.tables["optimisation"].set_index("measure")
    assert list(table)[:4] == ["before", "after", "std_error", "lower_bound"]
    assert list(table.index) == ["es", "var", "expected_loss", "income"]
    new = found.optimised["new_exposure"]
    assert table["after"]["expected_loss"] == pytest.approx(new @ (BOOK["pd"] * BOOK["lgd"]))
    income = new @ BOOK["margin"] - table["after"]["expected_loss"]
    assert table["after"]["income"] == pytest.approx(income)
    binding = found.tables["limits"].query("binds == 'yes'").set_index("limit")
    assert binding["after"]["most sold"] == pytest.approx(0.1)
    at_limit = found.optimised["id"][np.isclose(new / new.sum(), 0.04)]
    assert binding["on"][["most by id"]].tolist() == at_limit.tolist()
    low, high = found.tables["frontier"].to_dict("records")
    for measure in ("income", "es"):
        assert low[measure] < table["after"][measure] < high[measure]
    assert (folder / "figures" / "frontier.png").exists()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(
        f">{name}</h2>" in page for name in ("Before and after", "Trades", "Limits", "Frontier")
    )
    assert "<b>x" not in page
    assert ",=1+1" not in (folder / "optimised.csv").read_text().replace("\n", ",")
    record = json.loads((folder / "run.json").read_text(), parse_constant=pytest.fail)
    assert record["format_version"] == 1
    assert record["config"]["limits"] == {"id": 0.04}

    before = (folder / "optimised.csv").read_bytes()
    own = folder / "optimised.csv", "--constant", "pd=0.01", "--out", folder
    for command in ("optimise", "risk"):
        assert "is an input" in invoke(command, *own).output
    assert invoke("optimise", file, "--limit", "desk=0.4").exit_code == 2
    assert (folder / "optimised.csv").read_bytes() == before


def test_groups_move_together_and_nothing_holds_the_income_without_margins():
    found = rarecredit.optimize(BOOK.drop(columns="margin"), scale_by="Desk", limit={"desk": 0.9})
    multiples = (found.optimised["new_exposure"] / BOOK["exposure"]).groupby(BOOK["desk"])
    assert (multiples.max() - multiples.min()).max() < 1e-12
    assert multiples.max()["safe"] == 2
    assert found.tables["optimisation"]["measure"].tolist() == ["es", "var", "expected_loss"]
    assert found.tables["largest_trades"]["change"].sum() == pytest.approx(0, abs=1e-6)


def test_a_book_that_cannot_be_bettered_stays_as_it_is():
    found = rarecredit.optimise(BOOK.assign(exposure=1, pd=0.01, margin=0.01, loading=0.4))
    assert (found.optimised["new_exposure"] - 1).abs().max() == 0
    assert "nothing is traded" in found.notes[0]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--limit desk=0.4 --limit sector=0.9 --turnover 0.5", "meets --limit desk=0.4. Loosen it"),
        ("--limit desk=0.7 --turnover 0.01", "meets --limit desk=0.7 and --turnover 0.01. Loosen"),
        ("--limit desk=0.6 --bounds 0.9:2", "meets --limit desk=0.6 and --bounds 0.9:2. Loosen"),
        ("--limit desk=0.5 --bounds 0:9 --scale-by desk", "0.5 and today's income after expected"),
        ("--bounds 0:0.5", "--bounds: multiples from 0 to 0.5 cannot keep the total exposure"),
        ("--bounds 2", "--bounds: needs two multiples, as in --bounds 0:2"),
        ("--bounds 0:nan", "is no range of multiples"),
        ("--limit desk=20", "--limit desk: must be less than or equal to 1"),
        ("--limit dsk=0.5", "--limit: loans.csv: has no text column 'dsk'. Did you mean 'desk'?"),
        ("--scale-by team", "--scale-by: loans.csv: has no text column 'team'"),
        ("--level 99", "--level: must be less than 1"),
        ("--frontier 5 --column margin=", "--frontier: needs each loan's income"),
        ("--column margin=desk", "line 2, line 3"),
        ("--column pd= --constant pd=0", "no loan's default is in doubt"),
    ],
)
def test_bad_limits_are_refused_by_name_before_anything_is_written(flags, said, file, tmp_path):
    result = invoke("optimise", file, *flags.split())
    assert result.exit_code == 2
    assert said in result.output
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"levels": [0.99]}, "Did you mean 'level'"), ({"model": "t", "dof": [4, 5]}, "one value")],
)
def test_python_refuses_what_only_risk_takes(keys, said):
    with pytest.raises(rarecredit.InputError, match=said):
        rarecredit.optimise(BOOK, **keys)


def test_a_rise_in_es_is_explained():
    loans = BOOK[:12].drop(columns="margin").assign(exposure=[20.0] + [1.0] * 11)
    loans["pd"] = [1e-6] + [0.05] * 11
    found = rarecredit.optimise(loans, level=0.99, limits={"id": 0.5})
    es = found.tables["optimisation"].iloc[0]
    assert es["after"] > es["before"] and "today's book breaks a limit" in found.notes[0]


def test_loans_without_a_label_under_a_limit_are_warned():
    book = BOOK.assign(desk=["", "", *BOOK["desk"][2:]])
    found = rarecredit.optimise(book, level=0.99, limits={"desk": 0.9}, jobs=1)
    assert [each for each in found.warnings if "desk is empty for 2 loans" in each]


def test_a_gap_from_rounded_losses_names_the_unit():
    unit = float(BOOK["exposure"].median())
    model = {"kind": "creditrisk_plus", "variance": 1.0, "loss_unit": unit / 4}
    found = rarecredit.optimise(BOOK.drop(columns="lgd_sd"), model=model, level=0.99, jobs=1)
    (warning,) = (each for each in found.warnings if "stopped short" in each)
    assert "loss_unit" in warning and "work_limit" not in warning
