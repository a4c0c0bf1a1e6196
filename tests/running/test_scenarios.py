"""Scenarios from a config to the results: changed loans, and changes from the base."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import special, stats

import rarecredit
from rarecredit.config.document import load_config, make_config
from rarecredit.grid.planning import make_grid
from rarecredit.portfolio.basel import basel_correlation
from rarecredit.running.factor_means import factors_frame
from rarecredit.running.findings import gather
from tests import fourier_oracle, state_cases, state_oracle
from tests.commands import ROOT, assert_same_numbers, invoke
from tests.scenario_book import (
    DEAL,
    LOANS,
    MATRIX,
    MODEL,
    ONE_FACTOR,
    config,
    files,  # noqa: F401
)
from tests.solving import ALLOWED_ERRORS
from tests.stress_oracle import normal_law

pytestmark = pytest.mark.usefixtures("few_spare_digits")

SCENARIOS = {
    "downgrade": {"where": {"sector": "Energy"}, "scale": {"pd": 1.5, "lgd": 2}},
    "new_deal": {"add": "deal.csv"},
    "sale": {"where": {"obligor": ["Firm 0", "firm 1"]}, "remove": True},
}


def findings(document):
    grid = make_grid(make_config(document))
    return gather(grid, {cell.key: cell.job.run(cell.model, map) for cell in grid.cells})


def true_law(loans, pds=None):
    sector = loans["sector"].map({"Energy": 0, "Retail": 1, "Media": 2})
    loss, rho = (loans["exposure"] * loans["lgd"]).to_numpy(), basel_correlation(loans["pd"].values)
    pds = loans["pd"] if pds is None else pds
    return normal_law(pds.to_numpy(), loss, sector, rho, MATRIX, [{}] * 3, nodes=20)


@pytest.fixture(scope="module")
def laws():
    is_energy = LOANS["sector"] == "Energy"
    return {
        "base": true_law(LOANS),
        "downgrade": true_law(
            LOANS.assign(lgd=0.5 + is_energy / 2), LOANS["pd"] * (1 + is_energy / 2)
        ),
        "new_deal": true_law(pd.concat([LOANS, DEAL])),
        "sale": true_law(LOANS[2:]),
    }


@pytest.mark.parametrize("keys", [{}, {"method": "crude", "replications": 20_000}])
def test_changes_match_quadrature(laws, keys):
    found = findings(config(SCENARIOS, thresholds={"loss": 20}, tranches=[[0.02, 0.06]], **keys))
    exposures = {"new_deal": 6, "sale": -LOANS["exposure"][:2].sum()}

    def truths(name):
        law, total = laws[name], LOANS["exposure"].sum() + exposures.get(name, 0)
        return {
            "expected_loss": law.mean,
            "var": law.var(0.99),
            "economic_capital": law.var(0.99) - law.mean,
            "es": law.es(0.99),
            "tail_mean": law.var(0.99) + law.excess(law.var(0.99)) / law.tail(law.var(0.99)),
            "tail": law.tail(20),
            "tranche_loss": (law.excess(0.02 * total) - law.excess(0.06 * total)) / (0.04 * total),
        }

    table = found.scenarios.set_index(["scenario", "measure"])
    assert len(table) == 4 * 7
    for (name, measure), row in table.iterrows():
        change = truths(name)[measure] - truths("base")[measure]
        assert abs(row["change"] - change) <= ALLOWED_ERRORS * row["std_error"] + 1e-6, row
        assert row["estimate"] == pytest.approx(
            table.at[("base", measure), "estimate"] + row["change"]
        )
    deal = table.loc["new_deal", "es"]
    assert 0 < deal["std_error"] < 0.01 * deal["change"]


def test_the_change_from_a_small_deal_is_far_surer_than_either_estimate():
    loans = pd.read_csv(ROOT / "examples" / "loans.csv")[:120]
    deal = loans.sort_values("exposure")[60:61].assign(id="New", obligor="Newcomer")
    loans.to_csv("loans.csv", index=False)
    deal.to_csv("deal.csv", index=False)
    # Factors that all but coincide are sampled like any others, and the oracle can take them.
    sectors = loans["sector"].nunique()
    apart = 1e-7 * np.abs(np.subtract.outer(np.arange(sectors), np.arange(sectors)))
    model = MODEL | {"factor_correlation": (1 - apart).tolist()}
    found = findings(config({"deal": {"add": "deal.csv"}}, model=model, levels=0.999))
    base, own = found.estimates.query("measure == 'es'").itertuples()
    before, after = (
        fourier_oracle.split(book, basel_correlation(book["pd"].values), 0.999, 2.5 * base.estimate)
        for book in (loans, pd.concat([loans, deal]))
    )
    table = found.scenarios.query("scenario == 'deal'").set_index("measure")
    # The oracle's rounding moves its VaR by about a millionth, and its ES by a tenth of that.
    for at, (measure, rounding) in enumerate({"var": 2e-6, "es": 2e-7}.items()):
        change, error = table.loc[measure, ["change", "std_error"]]
        assert (
            abs(change - (after[at] - before[at])) < ALLOWED_ERRORS * error + rounding * after[at]
        )
    assert base.replications and error < min(0.02 * change, 0.1 * base.std_error)
    assert own.estimate == pytest.approx(base.estimate + change, 1e-12)


def test_factor_means_are_given_a_loss_at_or_beyond_var(laws):
    found = findings(config({}, contributions=True, levels=[0.4, 0.99])).factors
    assert laws["base"].var(0.4) == 0
    for level, rows in found.groupby("level"):
        in_tail, at_var = laws["base"].factor_means(level)
        assert rows["factor"].tolist() == ["Energy", "Retail", "Media"]
        assert (
            abs(rows["mean_in_tail"] - in_tail) < ALLOWED_ERRORS * rows["std_error"] + 1e-6
        ).all()
        assert (abs(rows["mean_at_var"] - at_var) < ALLOWED_ERRORS * rows["var_std_error"]).all()
    assert found.query("level == 0.99")["std_error"].max() < 0.005


def test_scenarios_are_stored_and_resumed_and_leave_the_base_as_it_is():
    def run(names, out):
        scenarios = {name: SCENARIOS[name] for name in names}
        return rarecredit.run(
            config(scenarios, figures={}, replications=256), out=out, jobs=2
        ).estimates

    alone, first = run([], "out"), run(["sale"], "out")
    resumed, afresh = run(["new_deal", "sale"], "out"), run(["new_deal", "sale"], None)
    assert_same_numbers(resumed, afresh)
    stored = resumed.query("scenario != 'new_deal'").reset_index(drop=True)
    pd.testing.assert_frame_equal(stored, first)  # even the timings
    pd.testing.assert_frame_equal(first.query("scenario == 'base'").drop(columns="scenario"), alone)


def test_the_command_writes_each_scenario_and_a_config_that_runs_again(tmp_path):
    (tmp_path / "plans").mkdir()
    (tmp_path / "deal.csv").rename("plans/deal.csv")
    scenarios = SCENARIOS | {"<b>2008": {"factors": {"market": {"worst": 0.01}}}}
    (tmp_path / "plans/all.yaml").write_text(yaml.safe_dump({"scenarios": scenarios}))
    flags = "--scenarios plans/all.yaml --level 0.99 --out out --no-workbook --no-capital -j 1"
    assert invoke("risk", "loans.csv", *flags.split()).exit_code == 0
    results = rarecredit.load_results("out")
    ids = results.contributions.groupby("scenario")["id"].agg(set)
    assert set(ids.index) == {"base", *scenarios}
    assert (ids["new_deal"] - ids["base"], ids["base"] - ids["sale"]) == ({"New"}, {"L0", "L1"})
    es = results.estimates.query("measure == 'es'").set_index("scenario")["estimate"]
    for frame in (results.contributions, results.group_contributions):
        added = frame.groupby("scenario")["es_contribution"].sum()
        assert added[es.index].tolist() == pytest.approx(es.tolist())
    assert set(results.tables["scenarios"]["scenario"]) == set(results.factors["scenario"])
    again = make_grid(load_config(tmp_path / "out" / "config.yaml"))
    assert all((tmp_path / "out" / "cells" / f"{c.key}.jsonl").exists() for c in again.cells)


@pytest.mark.parametrize("kind", ["clayton", "logit_normal", "creditrisk_plus"])
def test_a_scenario_keeps_the_parameters_that_were_fitted_to_the_base(kind):
    for name, loans in {"loans": LOANS, "deal": DEAL.assign(pd=0.4)}.items():
        loans.assign(pd_sd=0.01).to_csv(f"{name}.csv", index=False)
    model = {"kind": kind} | ({} if kind == "creditrisk_plus" else {"default_correlation": 0.05})
    grid = make_grid(make_config(config({"deal": {"add": "deal.csv"}}, model=model)))
    base, changed = (problem.model for problem in grid.problems)
    if kind == "creditrisk_plus":
        assert changed.factors.variance == pytest.approx(base.factors.variance)
    else:
        pds = [m.conditional.by_obligor(m.class_pds(np.array([-2.0]))) for m in (base, changed)]
        assert pds[1][:-1] == pytest.approx(pds[0])


def test_a_cap_holds_pds_and_lgds_at_one_and_a_default_stays():
    book = rarecredit.Portfolio.from_arrays([0.1, 0.6, 1], lgd=[0.3, 0.8, 0.4], lgd_sd=0.2)
    scenarios = {"up": {"scale": {"pd": 2, "lgd": 2}, "cap": True}, "down": {"scale": {"pd": 0.5}}}
    grid = make_grid(make_config(config(scenarios, portfolio=book, model="independent")))
    _, up, down = (problem.model.expected_loss for problem in grid.problems)
    assert (up, down) == pytest.approx((0.2 * 0.6 + 1 + 0.8, 0.015 + 0.24 + 0.4))


BONDS = pd.DataFrame(
    {"rating": list("BCB"), "pd": [0.06, 0.2, 0.03], "exposure": [10, 8, 6], "lgd": 0.5}
    | {
        "loading": [0.3, 0.5, 0.4],
        "value_A": [11, 11, 7],
        "value_B": [10, 9, 6],
        "value_C": [8, 8, 5],
    }
)


def true_moments(bonds, spec, worst):
    """The mean, sd and ES at 95%, over every way for the bonds to end and a grid of the factor."""
    chance, loading = bonds["pd"].to_numpy(), bonds["loading"].to_numpy()
    rows, losses = np.column_stack([chance, 1 - chance]), np.zeros((len(bonds), 2))
    if "transitions" in spec:
        moves = np.array([spec["transitions"]["rows"][own][-2::-1] for own in bonds["rating"]])
        rows = np.column_stack([chance, moves * ((1 - chance) / moves.sum(axis=1))[:, None]])
        own = np.array([bond[f"value_{bond['rating']}"] for _, bond in bonds.iterrows()])
        losses = own[:, None] - bonds[["value_C", "value_C", "value_B", "value_A"]].to_numpy()
    edges = np.linspace(-8, special.ndtri(min(worst, 1 - 1e-12)), 3001)
    factor, lgd = (edges[1:] + edges[:-1]) / 2, bonds["lgd"].to_numpy()
    lost = losses * np.ones((len(factor), 1, 1))
    lgd = state_oracle.linked_lgds(chance, lgd, loading, factor) if "lgd_link" in spec else lgd
    lost[..., 0] = bonds["exposure"].to_numpy() * lgd
    ends = np.arange(len(bonds)), list(product(range(rows.shape[1]), repeat=len(bonds)))
    given = state_oracle.state_chances(rows, loading[:, None], None, factor[:, None])
    masses = (given[:, *ends].prod(axis=2) * stats.norm.pdf(factor)[:, None]).ravel()
    totals, masses = lost[:, *ends].sum(axis=2).ravel(), masses / masses.sum()
    order = np.argsort(-totals)
    es = totals[order] @ np.diff(np.minimum(masses[order].cumsum(), 0.05), prepend=0) / 0.05
    return masses @ totals, np.sqrt(masses @ totals**2 - (masses @ totals) ** 2), es


@pytest.mark.parametrize("label", ["migration", "linked LGD"])
def test_migration_and_a_linked_lgd_serve_scenarios(label):
    BONDS[:2].to_csv("loans.csv", index=False)
    BONDS[2:].to_csv("deal.csv", index=False)
    cases = {
        "slump": ({"factors": {"market": {"worst": 0.02}}}, BONDS[:2], 0.02),
        "riskier": ({"scale": {"pd": 1.5}}, BONDS[:2].assign(pd=1.5 * BONDS["pd"]), 1),
        "deal": ({"add": "deal.csv"}, BONDS, 1),
    }
    spec, scenarios = state_cases.SPECS[label], {name: case[0] for name, case in cases.items()}
    keys = {"model": spec, "levels": 0.95, "method": ["crude", "auto"], "replications": 20_000}
    rows = findings(config(scenarios, **keys)).estimates
    for row in rows.query("measure == 'es' and scenario != 'base'").itertuples():
        mean, sd, es = true_moments(cases[row.scenario][1], spec, cases[row.scenario][2])
        assert (row.expected_loss, row.loss_sd) == pytest.approx((mean, sd), 2e-5)
        assert abs(row.estimate - es) < ALLOWED_ERRORS * row.std_error + 2e-5 * es


def test_a_var_near_zero_among_gains_is_judged_beside_the_sd():
    book = pd.concat([BONDS] * 12, ignore_index=True).assign(pd=0.002, lgd_sd=0.1)
    book.assign(value_A=book["value_A"] + np.sqrt(book.index)).to_csv("loans.csv", index=False)
    keys = {"model": state_cases.SPECS["migration"], "thresholds": {"loss": 0}, "method": "crude"}
    gains = 1 - findings(config({}, **keys, replications=50_000)).estimates["estimate"].iloc[0]
    var = findings(config({}, **keys, levels=gains, precision=0.02)).estimates.iloc[1]
    assert var["std_error"] > 0.02 * abs(var["estimate"])
    assert not var["warning"] and var["replications"] < 50_000


def test_a_sampler_that_finds_nothing_stops_after_its_first_round():
    book = rarecredit.Portfolio.from_arrays([0.01] * 40, lgd=0.5, lgd_sd=0.1)
    model, method = (
        {"kind": "gaussian", "asset_correlation": 0.2},
        {"name": "factor_shift", "shift": -1},
    )
    keys = {"model": model, "method": method, "thresholds": {"loss": 39.9}, "precision": 0.1}
    (row,) = rarecredit.estimate(book, **keys).estimates.itertuples()
    assert (row.estimate, row.replications, row.warning_codes) == (0, 4096, "no_hit")


def test_a_sold_bond_takes_its_changes_in_value_with_it():
    book = state_cases.book("migration", "whole", np.random.default_rng(0), 0.01)[0]
    sale = {"sale": {"where": {"id": [1, 3]}, "remove": True}}
    keys = {"portfolio": book, "model": state_cases.SPECS["migration"], "contributions": True}
    parts = findings(config(sale, **keys))
    before = parts.contributions.query("scenario == 'base'")["el_contribution"].to_numpy()
    change = parts.scenarios.query("scenario == 'sale' and measure == 'expected_loss'")["change"]
    assert change.item() == pytest.approx(-before[[0, 2]].sum())


def test_splittings_factor_keeps_its_column_beside_the_common_factors():
    methods = [{"name": "splitting", "factor": [2, 3]}, "asymptotic"]
    keys = {"method": methods, "thresholds": {"loss": 5}, "contributions": True, **ONE_FACTOR}
    grid = make_grid(make_config(config({}, **keys)))
    cell = grid.cells[-1]
    found = factors_frame(grid, {cell.key: cell.job.run(cell.model, map)})
    assert "factor" in grid.axes and found["factor"].tolist() == ["market"]


def test_a_cell_is_not_served_again_when_a_text_column_is_read_as_other_numbers(tmp_path):
    (tmp_path / "book.csv").write_text("exposure;pd;lev\n1;1%;1.250\n2;1%;2.500\n")
    model = {"kind": "probit_normal", "sigma": 0.2, "mu": -3, "covariates": {"lev": 0.001}}
    documents = (
        config({}, portfolio={"file": "book.csv", "decimal": mark}, model=model) for mark in ".,"
    )
    assert len({make_grid(make_config(document)).cells[0].key for document in documents}) == 2
