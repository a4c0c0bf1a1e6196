"""Reading a scenario and its deal: what is taken, noted and refused."""

from pathlib import Path

import pytest

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.grid.planning import make_grid
from tests.commands import invoke
from tests.scenario_book import (
    DEAL,
    LOANS,
    MODEL,
    ONE_FACTOR,
    config,
    files,  # noqa: F401
)


def test_a_deal_is_read_with_the_options_of_the_book():
    for name, loans in {"loans": LOANS, "deal": DEAL}.items():
        loans.rename(columns={"exposure": "Drawn"}).to_csv(f"{name}.csv", index=False)
    portfolio = {"file": "loans.csv", "columns": {"exposure": "Drawn"}, "where": {"id": "L0"}}
    document = config({"d": {"add": "deal.csv"}}, portfolio=portfolio, model="independent")
    assert make_grid(make_config(document)).problems[1].model.portfolio.exposure[1:].tolist() == [6]


@pytest.mark.parametrize("columns", [{}, {"lgd_sd": 0.1}])
def test_a_deal_is_told_that_only_its_lgds_are_fixed(columns):
    LOANS.assign(lgd_sd=0.1).to_csv("loans.csv", index=False)
    DEAL.drop(columns="lgd_sd", errors="ignore").assign(**columns).to_csv("deal.csv", index=False)
    notes = make_grid(make_config(config({"d": {"add": "deal.csv"}}))).assumptions
    assert any("deal.csv: its LGDs are fixed" in note for note in notes) != bool(columns)


def with_added_bond(book, deal, **more):
    """Each is a row of rating, exposure and values, with its separator."""
    for name, row in {"loans.csv": book, "deal.csv": deal}.items():
        header = "rating exposure value_A value_B value_D".replace(" ", row[1])
        Path(name).write_text(f"{header}\n{row}\n")
    matrix = {"states": ["A", "B", "D"], "rows": {"A": [0.9, 0.09, 0.01], "B": [0.1, 0.8, 0.1]}}
    model = {"kind": "gaussian", "asset_correlation": 0.2, "transitions": matrix}
    return make_grid(make_config(config({"d": {"add": "deal.csv", **more}}, model=model)))


@pytest.mark.parametrize("book", ["A,1000,1000,950.5,600", "A;1000,0;1000;950,5;600"])
@pytest.mark.parametrize("deal", ['B,2000.0,"2,100",2000,"1,200.0"', "B;2000,0;2.100;2000;1.200,0"])
def test_a_deals_values_keep_their_size_under_another_decimal_mark(book, deal):
    base, changed = (p.model.expected_loss for p in with_added_bond(book, deal).problems)
    assert changed - base == pytest.approx(0.1 * -100 + 0.1 * 800)


def test_a_deals_value_in_default_gives_the_lgd_that_is_scaled():
    grid = with_added_bond("A,100,100,95,60", "B,100,105,100,70", scale={"lgd": 2})
    assert grid.problems[1].model.portfolio.lgd == pytest.approx([0.8, 0.6])


def test_a_deal_with_prices_for_values_gets_a_warning():
    (warning,) = with_added_bond("A,100,100,95,60", "B,10000,105,100,70").warnings
    assert warning.code == "values_unlike_exposures"


def test_a_deals_loan_that_is_scaled_too_far_is_named_in_its_own_file():
    DEAL.assign(pd=0.6).to_csv("deal.csv", index=False)
    with pytest.raises(rarecredit.InputError, match=r"deal\.csv: line 2: the pd times 2"):
        make_grid(make_config(config({"s": {"add": "deal.csv", "scale": {"pd": 2}}})))


SAME = {"model": MODEL | {"factor_correlation": 1}}
OPPOSED = {"model": MODEL | {"factor_correlation": [[1, -0.999, 0], [-0.999, 1, 0], [0, 0, 1]]}}
BOTH = {"factors": {"Energy": {"worst": 0.01}, "Retail": {"worst": 0.01}}}


@pytest.mark.parametrize(
    ("scenario", "keys", "said"),
    [
        ({"factors": {"Enrgy": {"at": -3}}}, {}, "s.factors: .* no factor 'Enrgy'.* 'Energy'"),
        ({"factors": {"market": {"at": -3}}}, {}, "Choose from: Energy, Retail, Media"),
        ({"factors": {"Energy": {"at": -3}}}, ONE_FACTOR, "only factor is 'market'.*factor_corr"),
        ({"factors": {"market": {"at": -3}}}, {"model": "independent"}, "independent .* no factor"),
        ({"factors": {"Energy": -3}}, {}, "factors.Energy: needs keys such as at, worst"),
        ({"factors": {"Energy": {"worst": 1}}}, {}, "worst 1% as 0.01"),
        ({"factors": {"Energy": {"worst": 0.1, "at": -1}}}, {}, "either at or worst"),
        ({"factors": {"Energy": {"at": -1}, "energy": {"at": -2}}}, {}, "a second time"),
        (BOTH, SAME, "leave 'Retail' no freedom"),
        (BOTH, OPPOSED, "all but never there together"),
        ({"where": {"sector": "Enrgy"}, "remove": True}, {}, "s.where: no loan has .* 'Energy'"),
        ({"where": {"sektor": "Energy"}, "remove": True}, {}, "no text column 'sektor'"),
        ({"where": {"sector": "Energy", "id": "L1"}, "remove": True}, {}, "no loan meets all"),
        ({"where": {"sector": "Energy"}}, {}, "changes nothing"),
        ({"remove": True}, {}, "needs `where`"),
        ({"scale": {"pd": 40}}, {}, r"loans.csv: line \d+.* pd times 40 is past 1.*cap: true"),
        ({"scale": {"lgd": 2.5}}, {}, "lgd times 2.5 is past 1"),
        ({"scale": {"pds": 2}}, {}, "scale.pds: unknown key. Did you mean 'pd'"),
        (
            {"scale": {"pd": 2}},
            {"model": {"kind": "probit_normal", "mu": -2, "sigma": 1}},
            "set the",
        ),
        ({"add": "none.csv"}, {}, "s.add: none.csv"),
    ],
)
def test_a_faulty_scenario_is_refused(scenario, keys, said):
    with pytest.raises(rarecredit.InputError, match=said):
        rarecredit.run(config({"s": scenario}, **keys))


@pytest.mark.parametrize(
    ("deal", "said"),
    [
        (DEAL.drop(columns="lgd"), "deal.csv: needs an lgd"),
        (DEAL.drop(columns="sector"), "deal.csv: line 2: the sector is blank"),
        (DEAL.assign(sector="retail"), "has 'retail', where loans.csv has 'Retail'"),
        (DEAL.assign(obligor="Firm 0"), "deal.csv: line 2: the obligor has another pd"),
        (DEAL.assign(loading=0.3), "has loadings, unlike loans.csv"),
    ],
)
def test_a_deal_that_does_not_fit_the_book_is_refused(deal, said):
    deal.to_csv("deal.csv", index=False)
    with pytest.raises(rarecredit.InputError, match=said):
        rarecredit.run(config({"s": {"add": "deal.csv"}}))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "must map each name to its changes"),
        ("base: {scale: {pd: 2}}", "'base' cannot name a scenario"),
        ("factors: {market: {at: -2}}", "needs the scenario's name above it"),
        ("2008: {factors: {markt: {at: -2}}}", "s.yaml: 2008.factors: the gaussian model has no"),
    ],
)
def test_the_command_names_the_file_of_a_faulty_scenario(tmp_path, text, said):
    (tmp_path / "s.yaml").write_text(text)
    result = invoke("risk", "loans.csv", "--scenarios", "s.yaml")
    assert result.exit_code == 2
    assert "s.yaml" in result.output
    assert said in " ".join(result.output.split())
