"""The regulator's columns, IRB capital, and the indices of concentration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rarecredit
from rarecredit import Portfolio
from rarecredit.capital.concentration import concentration, granularity_adjustment
from rarecredit.capital.irb import Irb
from rarecredit.models.kinds.normal_assets import Gaussian
from rarecredit.portfolio.regulatory import ASSET_CLASSES
from tests.commands import ROOT, invoke
from tests.tapes import advised, read, seeded, write

QUICK = {"method": "asymptotic", "levels": 0.999, "contributions": False}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_152_risk_weights_of_basel_ii_annex_5():
    table = pd.read_csv(ROOT / "tests" / "data" / "basel_risk_weights.csv", index_col=0).stack()
    names = {"sme_5m": "sme", "qrre": "revolving"}
    lines = ["pd (%),exposure,lgd,asset_class,maturity,sales"]
    for percent, column in table.index:
        name, _, lgd = column.rpartition("_")
        lines.append(f"{percent},200,0.{lgd},{names.get(name, name)},2.5,5")
    write(loans="\n".join(lines))
    irb = rarecredit.risk("loans.csv", **QUICK).irb
    assert len(irb) == 152
    # The annex prints two decimals, and rounds a few of them the wrong way.
    assert 100 * irb["risk_weight"].to_numpy() == pytest.approx(table.to_numpy(), abs=0.007)
    assert irb["irb_capital"].to_numpy() == pytest.approx(irb["risk_weight"].to_numpy() * 16)


@pytest.mark.parametrize(
    ("cells", "correlation", "years"),
    [
        ("financial,2.5,", 1.25 * 0.1927837, 2.5),
        ("sme,0.2,27.5", 0.1927837 - 0.02, 1),
        ("SME,12,1", 0.1927837 - 0.04, 5),
        ("Corporates,4,1", 0.1927837, 4),
        ("Residential mortgage,30,", 0.15, 1),
    ],
)
def test_what_the_annex_leaves_out(cells, correlation, years):
    irb = Irb.of(read(f"pd,exposure,lgd,asset_class,maturity,sales\n0.01,1,0.4,{cells}"))
    stressed = norm.cdf((norm.ppf(0.01) + correlation**0.5 * 3.0902323) / (1 - correlation) ** 0.5)
    adjustment = (1 + (years - 2.5) * 0.1374861) / (1 - 1.5 * 0.1374861)
    assert irb.requirement()[0] == pytest.approx(0.4 * (stressed - 0.01) * adjustment, rel=1e-5)
    assert not irb.warnings


@settings(seeded, max_examples=40)
@given(st.sampled_from(ASSET_CLASSES), st.floats(0, 8), st.floats(0, 50))
def test_capital_rises_with_a_small_pd_and_is_0_for_sure_outcomes(name, maturity, sales):
    pds = np.concatenate([[0], np.geomspace(1e-9, 0.05, 200), [1]])
    columns = {"asset_class": name, "maturity": str(maturity), "sales": str(sales)}
    capital = Irb.of(Portfolio.from_arrays(pds, columns=columns)).requirement()
    assert (np.diff(capital[:-1]) > 0).all()
    assert capital[0] == capital[-1] == 0


@pytest.mark.parametrize(
    ("header", "cells", "code"),
    [
        ("asset_class", ("Shipping", "corporate", "Corporate"), "unknown_asset_class"),
        ("asset_class", ("#N/A", "", "corporate"), "unknown_asset_class"),
        ("maturity", ("2031-06-30", "n/a", "2.5"), "implausible_maturity"),
        ("maturity", ("24", "36", "48"), "implausible_maturity"),
        ("maturity", ("2", "3", "-1"), "implausible_maturity"),
        ("asset_class", ("sme", "sme", "sme"), "missing_sales"),
        ("asset_class,sales", ("sme,7", "sme,7000000", "sme,9"), "implausible_sales"),
    ],
)
def test_an_odd_cell_gets_a_warning_whose_advice_ends_it(header, cells, code):
    text = "\n".join([f"pd,exposure,{header}", *(f"0.01,5,{cell}" for cell in cells)])
    warnings = Irb.of(read(text)).warnings
    assert [warning.code for warning in warnings] == [code]
    if "columns" in (options := advised(warnings)):
        assert not Irb.of(read(text, **options)).warnings


def test_a_warning_comes_once_and_only_where_a_figure_rests_on_the_column():
    write(loans="pd,exposure,asset_class,maturity\n0.01,5,Shipping,2031-06-30\n0.02,6,,")
    flags = ["risk", "loans.csv", "--method", "asymptotic", "--no-contributions"]
    said = invoke(*flags).stderr
    assert said.count("'Shipping'") == said.count("'2031-06-30'") == 1
    assert "--column asset_class=" in said
    said = invoke(*flags, "--no-capital").stderr
    assert "'Shipping'" in said and "'2031-06-30'" not in said
    assert "'Shipping'" not in invoke(*flags, "--no-capital", "--asset-correlation", 0.1).stderr


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("pd,exposure,Asset Class,Maturity (months)\n0.01,5,financial,42", {}),
        ('pd,exposure,asset_class,Maturity [days]\n0.01,5,financial,"1,277.5"', {}),
        ("pd;exposure;asset_class;maturity\n0,01;5;financial;3,500", {}),
        ("pd,exposure,asset_class,maturity,Maturity (years)\n0.01,5,financial,3.5,9", {}),
        (
            "pd,exposure,M\n0.01,5,3.5",
            {"columns": {"maturity": "M"}, "constants": {"asset_class": "financial"}},
        ),
        ("pd,exposure,desk\n0.01,5,a", {"join": {"file": "desks.csv", "on": "desk"}}),
    ],
)
def test_the_columns_come_in_every_way_that_others_do(text, options):
    write(desks="desk,asset_class,maturity\na,financial,3.5")
    plain = Irb.of(read("pd,exposure,asset_class,maturity\n0.01,5,financial,3.5")).requirement()
    assert Irb.of(read(text, **options)).requirement() == pytest.approx(plain)


def test_the_columns_still_serve_to_group_by():
    loans = read("pd,exposure,Asset Class,Maturity (months)\n0.01,5,Bonds,42\n0.01,5,bonds,6")
    assert loans.labels("asset class").tolist() == ["Bonds", "bonds"]
    assert loans.labels("maturity (months)").tolist() == ["42", "6"]


def correlations(loans):
    slope = Gaussian(asset_correlation="basel").bind(loans).conditional.slope
    return slope**2 / (1 + slope**2)


def test_basel_correlations_follow_the_class():
    columns = {"asset_class": list(ASSET_CLASSES), "sales": "5"}
    expected = [*[0.1927837] * 3, 0.1527837, 0.2409796, 0.2291755, 0.15, 0.04, 0.1216095]
    found = correlations(Portfolio.from_arrays([0.01] * 9, columns=columns))
    assert found == pytest.approx(expected, abs=1e-6)


def test_an_obligor_with_loans_of_two_classes_takes_their_mean():
    columns = {"asset_class": ["revolving", "mortgage"], "obligor": "Ann"}
    loans = Portfolio.from_arrays(0.01, [10, 300], lgd=[1, 0.1], columns=columns)
    assert correlations(loans) == pytest.approx([0.25 * 0.04 + 0.75 * 0.15])


@pytest.mark.parametrize(
    ("chance", "basis_points"),
    [(0.01, [10.79, 14.38, 19.41, 62.13, 277.62]), (0.04, [12.34, 16.45, 22.21, 71.08, 317.64])],
)
def test_the_ten_adjustments_of_gordy_and_luetkebohmerts_table_4(chance, basis_points):
    for power, published in zip([0, 1, 2, 10, 50], basis_points, strict=True):
        exposure = np.linspace(0.001, 1, 1000) ** power
        loans = Portfolio.from_arrays(
            chance, exposure, lgd=0.45, lgd_sd=(0.25 * 0.45 * 0.55) ** 0.5
        )
        adjustment = granularity_adjustment(Irb.of(loans), xi=0.125)
        assert 1e4 * adjustment / exposure.sum() == pytest.approx(published, abs=0.005)


@settings(seeded, max_examples=40)
@given(st.lists(st.tuples(st.integers(1, 99), st.integers(1, 14)), min_size=1, max_size=12))
def test_pools_and_split_loans_count_as_the_obligors_that_they_stand_for(rows):
    each, sizes = np.array(rows).T
    single = Portfolio.from_arrays(0.02, np.repeat(each, sizes), lgd=0.5)
    pooled = Portfolio.from_arrays(0.02, each * sizes, lgd=0.5, pool_size=sizes)
    names = np.tile(np.arange(len(single)).astype(str), 2)
    halves = Portfolio.from_arrays(
        0.02, np.tile(single.exposure / 2, 2), lgd=0.5, columns={"obligor": names}
    )
    shares = np.sort(single.exposure)[::-1] / single.exposure.sum()
    expected = [shares @ shares, 1 / (shares @ shares), shares[:10].sum()]
    for loans in (single, pooled, halves):
        assert concentration(loans, "obligor")[1:] == pytest.approx(expected)
        assert granularity_adjustment(Irb.of(loans)) == pytest.approx(
            granularity_adjustment(Irb.of(single))
        )


def test_concentration_is_written_by_obligor_and_by_each_grouping():
    write(loans="pd,exposure,obligor,desk\n0.01,1,a,x\n0.01,1,a,y\n0.01,2,b,y")
    keys = QUICK | {"contributions": True, "contributions_by": ["desk", "Obligor"]}
    table = rarecredit.risk("loans.csv", **keys).tables["concentration"]
    assert list(table) == ["column", "hhi", "effective_number", "top_10_share"]
    assert table.to_numpy().tolist() == [["obligor", 0.5, 2, 1], ["desk", 0.625, 1.6, 1]]
