"""Synthetic files in the shapes of real ones, each with its right result.

VaR is at 99.9%.
"""

import shlex

import pytest

from rarecredit import InputError, load_results, read_portfolio, risk
from tests.commands import invoke
from tests.tapes import FIELD, advised, expected_loss, worded

PLUS = {"model": "creditrisk_plus"}


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    monkeypatch.chdir(FIELD)


def assess(file, **options):
    return risk(file, levels=[0.999], contributions=False, jobs=1, **options)


def measure(results, name="var"):
    return results.estimates.set_index("measure").estimate[name]


def refusal(file, **options):
    with pytest.raises(InputError) as error:
        assess(file, **options)
    return worded(error.value.faults)


@pytest.mark.parametrize(
    ("file", "options", "right"),
    [
        ("percent_in_one_format_section.xlsx", {}, 20),
        ("basis_point_format.xlsx", {}, 0.025),
        ("recovery.csv", {}, 46.8),
        ("rated_loans.csv", {"ratings": "ratings_with_lgd.csv"}, 24.04),
        (
            "rated_loans.csv",
            {"ratings": "ratings_in_percent.csv", "units": {"pd": "percent"}},
            26.7,
        ),
        ("one_pd_above_1.csv", {"units": {"pd": "expected_defaults"}}, 446),
        ("two_sheets.xlsx", {"ratings": {"A": 0.01}}, 21),
        ("loans.csv.gz", {}, 115368.487),
        ("loans.json", {}, 4),
        ("line_break_in_cell.csv", {}, 0.3),
        ("part_names_in_other_case.xlsx", {}, 5),
        ("stray_cell_on_hidden_sheet.xlsx", {}, 5),
        ("r_row_names.csv", {}, 156),
        ("side_table.xlsx", {}, 20),
        ("false_hints.csv", {}, 156),
        ("own_headers.csv", {"ratings": "own_headers_ratings.csv"}, 63.8),
        ("rated_loans.csv", {"ratings": "transitions.csv"}, 63.8),
        ("notches.csv", {"ratings": "ratings_with_lgd.csv", "notches": "ignore"}, 1.78),
        ("negative_balances.csv", {"negative": "net"}, 12.6),
        ("negative_balances.csv", {"negative": "floor"}, 13),
    ],
)
def test_expected_loss(file, options, right):
    loans = read_portfolio(file, **options)
    assert expected_loss(loans) == right
    assert not loans.warnings


@pytest.mark.parametrize(
    ("file", "options", "right", "assumption"),
    [
        ("asset_correlation.csv", {}, 950, "square root of the column 'asset_correlation'"),
        ("recovery.csv", {}, 870, "1 less the column 'recovery_rate'"),
        ("specific_weight.csv", PLUS | {"variance": 1}, 1300, "'Specific' is specific risk"),
        ("pd_sd.csv", PLUS, 600, "from pd_sd: market 0.25"),
        ("matlab_weights.csv", {"weights": "matlab"}, 750, "scaled to variance 1"),
    ],
)
def test_a_column_that_is_understood_moves_var_and_the_results_say_so(
    file, options, right, assumption
):
    results = assess(file, **options)
    assert measure(results) == right
    assert assumption in "\n".join(results.assumptions)


@pytest.mark.parametrize(
    ("file", "options", "messages"),
    [
        ("formulas_never_calculated.xlsx", {}, ["line 2, column 'exposure'", "Open", "save it"]),
        (
            "recovery.csv",
            {"columns": {"lgd": "recovery_rate"}},
            ["--column recovery=recovery_rate"],
        ),
        ("asset_correlation.csv", {"columns": {"loading": "asset_correlation"}}, ["not the load"]),
        ("one_pd_above_1.csv", {}, ["Only 1 of 13 rows", "pd=expected_defaults", "in percent"]),
        ("one_pd_above_1.csv", {"units": {"pd": "expected_defaults"}}, ["--model creditrisk_plus"]),
        ("regions.csv", {"factor_correlation": "regions_matrix.csv"}, ["--column sector=region"]),
        ("two_sheets.xlsx", {}, ["the sheet 'Loans'", "--ratings FILE"]),
        ("impossible_date.xlsx", {}, ["line 2, column 4: is formatted as a date"]),
        ("wide_header.csv", {}, ["among 'Outstanding'", "'Risk grade'"]),
        ("notches.csv", {"ratings": "ratings_with_lgd.csv"}, ["--notches ignore"]),
        ("negative_balances.csv", {}, ["--negative floor", "--negative net"]),
        ("obligor_with_two_pds.csv", {"columns": {"obligor": "borrower_id"}}, ["--obligor-pd"]),
        ("sectors.csv", {"factor_correlation": "matrix_rounded.csv"}, ["--repair-correlation"]),
    ],
)
def test_a_refusal_points_the_right_way(file, options, messages):
    said = refusal(file, **options)
    assert [message for message in messages if message not in said] == []


@pytest.mark.parametrize(
    ("file", "options", "attribute", "right"),
    [
        ("pools.csv", {}, "pool_size", [5000, 2000, 1]),
        ("matlab_weights.csv", {}, "idiosyncratic", [0.5] * 40),
        ("obligor_with_two_pds.csv", {}, "pd", [16 / 700, 16 / 700, 0.01]),
        ("rated_loans.csv", {"ratings": "ratings_in_percent.csv"}, "pd", [2e-3, 8e-3, 5e-4] * 4),
    ],
)
def test_a_warnings_advice_gives_the_right_loans(file, options, attribute, right):
    loans = read_portfolio(file, **options, **advised(read_portfolio(file, **options).warnings))
    assert getattr(loans, attribute) == pytest.approx(right)
    assert not loans.warnings


def test_a_warning_stands_in_every_output_and_is_no_assumption(tmp_path):
    result = invoke("risk", "pools.csv", "--out", tmp_path, "-j", 1, "--no-contributions")
    advice = "--column pool_size=count"
    assert advice in result.output
    for name in ("report.html", "run.json"):
        assert advice in (tmp_path / name).read_text(encoding="utf-8")
    stored = load_results(tmp_path)
    assert advice in "\n".join(stored.warnings)
    assert advice not in "\n".join(stored.assumptions)


def test_a_merged_number_names_one_obligor():
    assert read_portfolio("merged_numbers.xlsx").obligor_of.tolist() == [0, 0, 0, 3]


def test_the_top_contributor_goes_by_its_loan_number():
    contributions = risk("unknown_id_column.csv", levels=[0.999], jobs=1).contributions
    assert contributions.id[contributions.es_contribution.idxmax()] == "3"


def test_expected_defaults_run_from_the_flags_that_the_refusal_names(tmp_path):
    flags = "--unit pd=expected_defaults and --model creditrisk_plus"
    assert flags in refusal("one_pd_above_1.csv")
    words = shlex.split(flags.replace(" and", ""))
    assert invoke("risk", "one_pd_above_1.csv", *words, "--out", tmp_path, "-j", 1).exit_code == 0
    assert load_results(tmp_path).estimates.expected_loss.unique() == pytest.approx([446])


def sd(file, **options):
    return assess(file, method="crude", replications=100, **options).estimates.loss_sd[0]


def test_every_form_of_matrix_gives_the_model_that_it_stands_for(tmp_path):
    square = {"a": [1, 0.5, 0.4], "b": [0.5, 1, 0.3], "c": [0.4, 0.3, 1]}
    named = {name: dict(zip(square, row, strict=True)) for name, row in square.items()}
    right = sd("sectors.csv", factor_correlation=named)
    assert sd("sectors.csv", factor_correlation="matrix_as_pairs.csv") == pytest.approx(right)

    own, across = {"a": 0.25, "b": 0.2, "c": 0.3}, {"ab": 0.1, "ac": 0.08, "bc": 0.06}
    pairs = (f"{a},{b},{value / (own[a] * own[b]) ** 0.5}" for (a, b), value in across.items())
    (tmp_path / "pairs.csv").write_text("\n".join(pairs))
    (tmp_path / "own.csv").write_text("sector,asset_correlation\na,0.25\nb,0.2\nc,0.3")
    join = {"file": tmp_path / "own.csv", "on": "sector"}
    right = sd("sectors.csv", factor_correlation=tmp_path / "pairs.csv", join=join)
    matrix = "matrix_of_asset_correlations.csv"
    assert sd("sectors.csv", factor_correlation=matrix) == pytest.approx(right)

    regions = sd(
        "regions.csv", factor_correlation="regions_matrix.csv", columns={"sector": "region"}
    )
    assert regions == pytest.approx(
        sd("regions.csv", factor_correlation=0.3, columns={"sector": "region"})
    )


def test_a_rounded_matrix_is_repaired_on_request(tmp_path):
    flags = "--factor-correlation matrix_rounded.csv --repair-correlation --replications 1000"
    result = invoke("risk", "sectors.csv", *flags.split(), "--out", tmp_path, "-j", 1)
    assert result.exit_code == 0
    assert "from 0.71 to 0.70" in "\n".join(load_results(tmp_path).assumptions)
