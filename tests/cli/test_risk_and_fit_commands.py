"""`rarecredit risk` and `rarecredit fit`, from the file to the results."""

import json
import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import special, stats

from rarecredit.results.csv_text import read_csv
from tests.commands import ROOT, invoke

NAMES = ["=SUM(A1)", "<b>x</b>", "$x^$", "007", "NA"]
BOOK = "id,sector,exposure,pd\n" + "".join(f"{n},{n},{k + 1},0.05\n" for k, n in enumerate(NAMES))


@pytest.fixture(autouse=True)
def in_a_folder_with_a_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("1e4 book.csv").write_text(BOOK)


def risk(*flags):
    return invoke("risk", "1e4 book.csv", "--out", "out", *flags)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_one_command_gives_the_figures_and_an_equivalent_config():
    result = risk()
    assert result.exit_code == 0
    assert "Basel corporate" in result.stderr
    assert "0.99 and 0.999 (--level)" in Path("out/run.json").read_text()
    assert all(text in result.stdout for text in ("VaR", "ES", "economic capital", *NAMES))
    assert read_csv(Path("out/tables/risk.csv"), ["warning"])["expected_loss"][0] == pytest.approx(
        0.75
    )
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x" in page and "The levels are 0.99 and 0.999.</li>" in page
    config = yaml.safe_load(Path("out/config.yaml").read_text())
    assert config["portfolio"] == {"file": "../1e4 book.csv"}
    assert config["model"] == {"kind": "gaussian", "asset_correlation": "basel"}
    assert "0 to compute" in invoke("run", "out/config.yaml", "--out", "out", "--dry-run").stdout

    before = contents("out")
    for flags in (["--level", 1.5], ["--jobs", 0], ["--by", "x"], ["--seed", 2, "--method", "x"]):
        assert risk(*flags).exit_code == 2
    assert contents("out") == before
    with Path("out/config.yaml").open("a") as file:
        file.write("# My own remark\n")
    assert "was edited" in risk().stderr
    assert "My own remark" in Path("out/config.yaml").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--level", 99], "--level: must be less than 1"),
        (["--model", "gausian"], "--model: unknown name 'gausian'. Did you mean 'gaussian'?"),
        (["--dof", 3], "--dof: is no parameter of gaussian. Leave it out, or give --model t."),
        (["--column", "pd"], "--column: write NAME=VALUE"),
        (["--column", "lgd=Loss"], "has no column 'Loss'"),
        (["--unit", "pd=procent"], "--unit pd: unknown name 'procent'"),
        (["--factor-correlation", "none.csv"], "none.csv: no such file"),
        (["--factor-correlation", -0.9], "--factor-correlation: is no correlation matrix"),
        (["--model", "creditrisk_plus", "--variance", "x=1"], "--variance: 'x' is no sector"),
    ],
)
def test_bad_flags_are_named_and_nothing_is_written(flags, message):
    result = risk(*flags)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not Path("out").exists()


def test_random_lgd_and_shared_obligors_match_a_convolution():
    loans = [("x", 40, 0.05, 0.4, 0.2), ("x", 25, 0.05, 0.6, 0.25), ("y", 60, 0.02, 0.5, 0.2)]
    loans.append(("z", 30, 0.1, 0.5, 0))
    rows = "".join(f"\n{','.join(map(str, loan))}" for loan in loans)
    Path("1e4 book.csv").write_text(f"obligor,exposure,pd,lgd,lgd_sd{rows}")
    step, size = 0.01, 2**14
    edges = (np.arange(size + 1) - 0.5) * step
    severity = dict.fromkeys("xyz", 1)
    for obligor, exposure, _, mean, sd in loans:
        cdf = edges >= exposure * mean
        if sd:
            total = mean * (1 - mean) / sd**2 - 1
            cdf = stats.beta.cdf(edges / exposure, mean * total, (1 - mean) * total)
        severity[obligor] *= np.fft.rfft(np.diff(cdf.astype(float)))
    z, weights = special.roots_hermitenorm(60)
    given = special.ndtr((special.ndtri([[0.05], [0.02], [0.1]]) - 0.3**0.5 * z) / 0.7**0.5)
    transform = 0
    for defaults in map(np.array, product((0, 1), repeat=3)):
        chance = (
            np.where(defaults[:, None], given, 1 - given).prod(axis=0) @ weights / weights.sum()
        )
        transform += chance * (np.array(list(severity.values())) ** defaults[:, None]).prod(axis=0)
    mass, losses = np.fft.irfft(transform), np.arange(size) * step
    var = losses[np.searchsorted(mass.cumsum(), 0.995)]
    truth = {
        "tail": mass[losses > 70].sum() + mass[7000] / 2,
        "var": var,
        "es": var + mass @ np.maximum(losses - var, 0) / 0.005,
    }
    assert risk("--asset-correlation", 0.3, "--level", 0.995, "--threshold", 70).exit_code == 0
    rows = pd.read_csv("out/estimates.csv").set_index("measure")
    for measure, value in truth.items():
        error = rows["std_error"][measure]
        assert abs(rows["estimate"][measure] - value) <= 4 * error + step * (measure != "tail")
        assert error < 0.02 * value


@pytest.mark.parametrize("flags", [[], ["--joint"], ["--model", "beta"]])
def test_fit_writes_its_table_and_a_config_that_is_accepted(flags):
    groups = {"=A1": [1, 9, 2], "007": [20, 4, 30], "NA": [5, 5, 5], "none": [0, 0, 0]}
    rows = [f"{year},{name},100,{n}" for name, row in groups.items() for year, n in enumerate(row)]
    Path("history.csv").write_text("\n".join(["year,group,obligors,defaults", *rows]))
    result = invoke("fit", "history.csv", *flags)
    assert result.exit_code == 0
    assert "No obligor defaulted" in result.stderr
    table = read_csv(Path("results/history/fit.csv"), ["group", "method", "parameter", "warning"])
    assert list(table)[:5] == ["group", "method", "parameter", "estimate", "std_error"]
    assert table["group"].unique().tolist() == list(groups)
    planned = invoke("run", "results/history/fitted.yaml", "--dry-run")
    assert planned.exit_code == 0, planned.stderr
    assert json.loads(Path("results/history/fit.json").read_text())["format_version"] == 1


def test_fit_replaces_only_its_own_files():
    Path("history.csv").write_text("year,obligors,defaults\n1,100,1\n2,100,9")
    assert invoke("fit", "history.csv", "--joint", "--out", ".").exit_code == 0
    assert invoke("fit", "history.csv", "--out", ".").exit_code == 0
    assert not Path("cohort.csv").exists()
    Path("cohort.csv").write_text("mine")
    before = contents(".")
    assert invoke("fit", "history.csv", "--joint", "--out", ".").exit_code == 2
    assert contents(".") == before


def test_the_examples_are_accepted_and_have_their_scripts_columns():
    examples = ROOT / "examples"
    for name, text in runpy.run_path(examples / "make_examples.py")["example_files"]().items():
        assert (examples / name).read_text().splitlines()[0] == text.splitlines()[0]
    config = {
        "portfolio": {
            "file": str(examples / "loans.csv"),
            "ratings": str(examples / "stressed_ratings.csv"),
            "columns": {"pd": None},
        },
        "model": {
            "kind": "gaussian",
            "asset_correlation": "basel",
            "factor_correlation": str(examples / "sectors.csv"),
        },
        "levels": [0.999],
    }
    Path("book.yaml").write_text(yaml.safe_dump(config))
    assert invoke("run", "book.yaml", "--dry-run").exit_code == 0
