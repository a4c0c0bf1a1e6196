"""Contributions' columns, warnings and precision, from the config to the files and the page."""

import numpy as np
import pytest

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.grid.planning import make_grid
from tests.commands import invoke, write_config

LATER = ["el_contribution", "sd_contribution", "var_contribution", "var_std_error"]
LATER += ["capital_contribution", "var_window", "warning", "warning_codes"]
LATER += ["allocated_capital", "break_even_margin"]
BOOK = {"portfolio": {"kind": "glasserman_li", "size": 20}, "levels": [0.99], "method": "crude"}


def cells(overrides=None, **keys):
    return make_grid(make_config(BOOK | keys, overrides)).cells


def test_a_doubtful_split_of_var_is_flagged_in_each_row_and_once_in_the_run(tmp_path):
    """Six fixed losses that share no unit: a window about VaR holds unlike sets of defaults."""
    lines = [f"{100 * root**0.5},0.04,{'ab'[root % 2]}" for root in (2, 3, 5, 7, 11, 13)]
    (tmp_path / "loans.csv").write_text("\n".join(["exposure,pd,desk", *lines]))
    keys = {"portfolio": {"file": "loans.csv"}, "contributions_by": "desk", "thresholds": None}
    config = write_config(tmp_path, **BOOK | keys, replications=20_000)
    printed = invoke("run", config, "--out", tmp_path / "out")
    results = rarecredit.load_results(tmp_path / "out")
    shared = ["level", "es_contribution", "std_error", "method", "sorting", "model", "seed"]
    assert list(results.contributions) == ["id", *shared, "row", *LATER]
    assert list(results.group_contributions) == ["column", "group", *shared, *LATER]
    for rows in (results.contributions, results.group_contributions):
        assert set(rows["warning_codes"]) == {"var_split_erratic"}
    (warning,) = set(results.contributions["warning"])
    assert [w for w in results.warnings if warning in w] == [
        f"contributions at level 0.99: {warning}"
    ]
    # VaR's share and capital are starred, and ES's share is not.
    largest = next(line for line in printed.stdout.splitlines() if line.startswith("row "))
    assert largest.count("*") == 2 and "*" not in largest.split("%")[0]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert ">capital *</button>" in page and ">ES contribution</button>" in page
    table = results.tables["largest_contributors"]
    assert list(table)[2:7] == ["es_contribution", "std_error", "share", "loan_exposure", "loan_pd"]
    in_file = results.contributions.set_index("row").loc[table["row"]]
    for name in ("var_contribution", "var_std_error", "capital_contribution"):
        assert table[name].tolist() == in_file[name].tolist()


@pytest.mark.parametrize(("method", "has_window"), [("crude", True), ("inversion", False)])
def test_a_window_about_var_is_noted(method, has_window):
    loans = rarecredit.Portfolio.from_arrays(np.full(30, 0.1), lgd=0.5, lgd_sd=0.2)
    results = rarecredit.estimate(loans, method=method, levels=0.99, contributions=True)
    assert set(results.contributions["var_window"] > 0) == {has_window}
    assert sum("var_window" in note for note in results.notes) == has_window


def test_contribution_precision_is_an_axis_that_asks_for_contributions_and_gets_them():
    results = rarecredit.run(BOOK | {"precision": 0.05, "contribution_precision": [0.2, 0.05]})
    assert not any("not reached" in warning for warning in results.warnings)
    by_precision = results.contributions.groupby("contribution_precision")
    assert list(by_precision.groups) == [0.05, 0.2]
    for precision, rows in by_precision:
        rows = rows.sort_values("es_contribution", ascending=False)
        carriers = rows[rows["es_contribution"].cumsum() <= 0.95 * rows["es_contribution"].sum()]
        assert (carriers["std_error"] <= precision * carriers["es_contribution"]).all()
    finer, coarser = results.estimates.groupby("contribution_precision")["replications"].max()
    assert finer > coarser


def test_a_contribution_precision_beyond_the_cap_is_a_warning():
    results = rarecredit.run(BOOK | {"contribution_precision": 1e-4, "max_replications": 20_000})
    assert results.contributions["warning_codes"].str.contains("precision_not_reached").all()
    assert sum("contributions at level 0.99: precision" in w for w in results.warnings) == 1


def test_a_count_and_a_contribution_precision_take_each_others_place():
    (counted,) = cells({"replications": 500}, precision=0.1, contribution_precision=0.1)
    assert counted.job == cells(replications=500)[0].job
    methods = ["crude", {"name": "tilting", "contribution_precision": 0.1}]
    plain, split = (cell.job for cell in cells(method=methods, replications=500))
    assert (plain.effort.replications, plain.request.contributions) == (500, False)
    assert (split.effort.replications, split.request.contributions) == (None, True)


def test_contribution_precision_leaves_the_stream_and_yields_to_contributions_false():
    (asked,), (plain,) = cells(contribution_precision=0.1), cells(contributions=True)
    assert asked.job.stream == plain.job.stream and asked.key != plain.key
    assert not cells(contribution_precision=0.1, contributions=False)[0].job.request.contributions


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replications": 500}, "replications and contribution_precision exclude each other"),
        (
            {"levels": None, "thresholds": {"loss": 5}},
            "contributions are shares of ES. Add `levels",
        ),
        ({"contribution_precision": 5}, "contribution_precision: "),
    ],
)
def test_a_contribution_precision_that_cannot_be_met_is_refused(keys, message):
    with pytest.raises(rarecredit.InputError, match=message):
        cells(**{"contribution_precision": 0.1} | keys)
