"""Synthetic files in the shapes of real ones. Each gives its right figure, or advice that does.

VaR is at 99.9%.
"""

import numpy as np
import pytest

from rarecredit import InputError, read_portfolio, risk
from rarecredit.capital.irb import Irb
from rarecredit.workflows.risk_config import RiskConfig
from tests.tapes import FIELD, alternatives, merged, worded

PLUS = {"model": "creditrisk_plus"}
SPREADS = {"spreads": "rated_spreads.csv"}
FULL = {"transitions": "full_matrix.csv"}
ONE_PERCENT = {"constants": {"pd": 0.01}}
ISSUERS = {"factor_correlation": "issuer_matrix_corr.csv", "method": "crude", "replications": 10**6}
ZONES = {"factor_correlation": "unused_loadings_zones.csv"}


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    monkeypatch.chdir(FIELD)


def said(file, options):
    """The refusal, or else the warnings."""
    try:
        return RiskConfig(file, options).draft().warnings
    except InputError as error:
        return list(error.faults)


def figure(file, options, measure):
    if measure == "el":
        return RiskConfig(file, options).draft().problems[0].model.expected_loss
    results = risk(file, levels=[0.999], contributions=False, capital=False, jobs=1, **options)
    return results.estimates.set_index("measure").estimate["var"]


@pytest.mark.parametrize(
    ("file", "options", "right"),
    [
        ("unnamed_subtotal.xlsx", ONE_PERCENT, 15.5),
        ("grade_d.csv", {"ratings": "grade_d_matrix.csv"}, 405),
        ("no_header.txt", ONE_PERCENT | {"header": False, "columns": {"exposure": 4}}, 5000),
        ("percent_header.xlsb", {}, 63),
        ("rated.csv", {"ratings": "no_row_labels.csv"}, 12.5),
        ("rated.csv", {"ratings": "columns_add_up.csv"}, 12.5),
        ("rated.csv", SPREADS | {"transitions": "no_row_labels.csv"}, 12.3407),
        ("rated.csv", SPREADS | {"transitions": "columns_add_up.csv"}, 12.3407),
        ("rated.csv", SPREADS | {"transitions": "withdrawn_starred.csv"}, 12.3407),
        ("rated.csv", FULL | {"spreads": "default_spread.csv"}, 12.3407),
        ("rated_d.csv", {"ratings": "full_matrix.csv"}, 71),
        ("spaces.txt", {"columns": {"exposure": "AMOUNT"}}, 69),
        ("row_names.csv", {"columns": {"exposure": "monto"}}, 41),
        ("statistics_file.dta", {}, 2109.38),
        ("sas_transport.xpt", {}, 1.1750875),
    ],
)
def test_a_file_gives_its_expected_loss_without_a_warning(file, options, right):
    assert said(file, options) == []
    assert figure(file, options, "el") == pytest.approx(right, rel=5e-6)


@pytest.mark.parametrize(
    ("file", "options", "measure", "rights"),
    [
        ("issuer_matrix.csv", ISSUERS, "var", [500, 300]),
        ("issuer_matrix.csv", ISSUERS | {"columns": {"sector": "company"}}, "var", [500]),
        ("unused_loadings.csv", ZONES, "var", [190, 80]),
        ("unused_loadings.csv", ZONES | {"columns": {"sector": "zone"}}, "var", [190]),
        ("repeated_name.csv", {}, "var", [160]),
        ("index_correlation.csv", {}, "var", [220, 110]),
        ("weights_beside_total.csv", PLUS | {"variance": 1}, "var", [260]),
        ("two_line_deviation.csv", PLUS, "var", [140]),
        ("part_correlation.csv", {}, "var", [100]),
        ("flag_as_pd.csv", {"columns": {"pd": "Default"}}, "el", [400]),
        ("group_label_once.csv", {"where": {"lender": "First"}}, "el", [14]),
        ("rated.csv", {"ratings": "short_rows.csv"}, "el", [12.5]),
        ("rated.csv", SPREADS | {"transitions": "short_rows.csv"}, "el", [12.3407]),
        ("rated.csv", FULL | {"spreads": "spread_in_thousands.csv"}, "el", [6.52932]),
        ("low_grades.csv", {"ratings": "low_grades_scale.csv"}, "el", [90]),
    ],
)
def test_each_reading_that_is_advised_gives_its_figure(file, options, measure, rights):
    readings = [merged(each, options) for each in alternatives(said(file, options)[0])]
    figures = [figure(file, reading, measure) for reading in readings]
    assert figures == pytest.approx(rights, rel=5e-6)
    assert [] in [said(file, reading) for reading in readings]


@pytest.mark.parametrize("columns", [{}, {"exposure": "150000"}])
def test_a_file_without_a_header_is_called_so(columns):
    (fault,) = said("no_header.txt", ONE_PERCENT | {"columns": columns})
    assert alternatives(fault) == [{"header": False, "columns": {"exposure": "NUMBER"}}]


def test_the_first_of_two_matrices_is_read_and_the_second_is_named():
    options = {"ratings": "stacked_matrices.csv"}
    assert "a second table starts on line 6" in worded(said("rated.csv", options))
    assert figure("rated.csv", options, "el") == pytest.approx(11.5)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("error_loading.xlsb", "line 3, column 'loading_a': '#N/A' is not a number"),
        ("statistics_file.RData", "is R's own format"),
        ("stray_cell.xlsx", "reaches to line 1,000,000 and column 49"),
    ],
)
def test_a_refusal_names_the_cause(file, message):
    with pytest.raises(InputError, match=message):
        read_portfolio(file)


def test_ids_come_from_the_index():
    assert read_portfolio("ids_in_index.json").ids.tolist() == ["L1", "L2", "L3"]


def test_the_best_ratings_pds_need_not_rise():
    spreads = dict.fromkeys(["AAA", "AA", "A", "BBB", "BB", "B", "CCC"], 0.01)
    options = {"transitions": "safe_rows_out_of_order.csv", "spreads": spreads}
    assert figure("rated.csv", options, "el") == pytest.approx(500 * (0.0004 + 0.001 + 0.006))


def test_asset_classes_have_their_weights_and_a_large_revolving_loan_is_doubted():
    loans = read_portfolio("asset_classes.csv")
    irb = Irb.of(loans)
    weights = dict(zip(loans.ids, np.round(1250 * irb.requirement()), strict=True))
    # Basel II's annex 5 has 29.65% for a corporate pd of 0.1%.
    assert [weights[name] for name in ("bank", "inst", "sov")] == [30] * 3
    assert (weights["hvcre"], weights["corp1"]) == (88, 111)
    unknown, too_large = (worded([warning]) for warning in irb.warnings)
    assert "'bank'" not in unknown and "HVCRE" not in unknown
    assert "1 loan is revolving" in too_large and "write corporate" in too_large
