"""Horizons, repayment, tranche spreads and values from cash flows."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import rarecredit
from rarecredit import InputError
from rarecredit.models import MODELS
from rarecredit.portfolio.loan_file import read_portfolio
from rarecredit.portfolio.model_files import ModelFiles
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import assert_agrees, bind, run

DATA = Path(__file__).parents[1] / "data"
MATRIX = str(DATA / "field/full_matrix.csv")
CREDITMETRICS = {
    "transitions": str(DATA / "creditmetrics_transitions.csv"),
    "curves": str(DATA / "creditmetrics_curves.csv"),
}
YEARLY = np.array(
    [[0.92, 0.06, 0.019, 0.001], [0.05, 0.88, 0.066, 0.004], [0.01, 0.08, 0.89, 0.02], [0, 0, 0, 1]]
)


def bound(portfolio, **keys):
    keys = ModelFiles().with_contents({"asset_correlation": 0.2} | keys)
    return MODELS["gaussian"](**keys).bind(portfolio)


def loans(pd=0.02, exposure=100.0, lgd=0.5, **columns):
    size = max(map(np.size, (pd, exposure, *columns.values())))
    texts = {name: np.asarray(cells).astype(str) for name, cells in columns.items()}
    return Portfolio.from_arrays(np.broadcast_to(pd, size), exposure, lgd=lgd, columns=texts)


def figures(results, measure):
    return results.estimates.query("measure == @measure")["estimate"].tolist()


def test_the_lifetime_book():
    results = rarecredit.risk(
        DATA / "lifetime_book.csv", factor_correlation=0.5, horizon=5, precision=1e-4
    )
    assert results.estimates["expected_loss"][0] == pytest.approx(8614.1395, abs=1e-4)
    assert figures(results, "var") == pytest.approx([31_246, 45_661], abs=1)
    assert figures(results, "es") == pytest.approx([37_495.54, 51_959.07], rel=1e-6)
    lifetime = results.contributions.query("level == 0.999")["el_contribution"]
    assert lifetime.sum() == pytest.approx(8614.1395, abs=1e-4)
    assert lifetime.iloc[0] == pytest.approx(100 * 0.002 * 0.45)
    by_period = results.tables["loss_by_period"]
    assert by_period["time"].tolist() == [1, 2, 3, 4, 5]
    assert by_period["expected_loss"][0] == pytest.approx(4443.408)
    steps = results.tables["capital"].set_index("step")["amount"]
    assert steps["horizon"] > 0
    assert steps.iloc[:-1].sum() == pytest.approx(steps["economic_capital"])


@pytest.mark.parametrize(
    ("names", "hazard", "correlation", "rate", "spreads"),
    [
        (125, 0.0083, 0.15, 0.035, {(0.03, 0.06): 347.79}),  # Hull's example 25.2
        (100, 0.01, 0.3, 0.05, {(0, 0.03): 1487.88, (0.03, 0.06): 474.12, (0.06, 0.1): 204.24}),
        (100, 0.01, 0.3, 0.05, {(0.1, 1): 7.39}),  # with the last, Hull and White (2004)
    ],
)
def test_published_tranche_spreads(names, hazard, correlation, rate, spreads):
    pool = pd.DataFrame({"exposure": np.ones(names), "hazard_rate": hazard, "lgd": 0.6})
    model = {"kind": "gaussian", "asset_correlation": correlation, "discount_rate": rate}
    model |= {"horizon": 5, "periods_per_year": 4}
    results = rarecredit.estimate(pool, model=model, tranches=list(spreads))
    found = 1e4 * np.array(figures(results, "tranche_spread"))
    assert found == pytest.approx(list(spreads.values()), abs=0.005)
    if (0.1, 1) in spreads:  # Its loss is not discounted.
        assert figures(results, "tranche_loss") == pytest.approx([0.00382918], rel=1e-5)


_NAMES = {"exposure": [2.0, 4, 4, 8, 6], "pd": [0.02, 0.05, 0.05, 0.01, 0.03], "lgd": 0.5}
_DATED_BOOKS = {
    "bullets": ({"maturity": [0.7, 9, 9, 1.2, 9]}, {}),
    "obligors and pools": (
        {"obligor": list("abbcd"), "maturity": [9, 0.7, 9, 2, 9], "pool_size": [1, 1, 1, 4, 1]},
        {},
    ),
    "repaying and short": (
        {"exposure": [2.0, 4, -4, 8, 6], "maturity": 2, "amortisation": "linear"},
        {},
    ),
    "off a lattice": ({"exposure": np.sqrt([2.0, 3, 5, 7, 11])}, {}),
    "safe at first": ({"pd": [0, 0.05, 0.05, 0.01, 0.03], "cumulative_pd_3": [0.2] * 5}, {}),
    "alike only in the end": ({"exposure": 2.0, "cumulative_pd_2": [0.2] * 5}, {}),
    "sure in the end": ({"cumulative_pd_2": [1, 0.2, 0.2, 0.2, 0.2]}, {}),
    "independent": ({}, {"kind": "independent"}),
    "t": ({}, {"kind": "t", "dof": 30, "periods_per_year": 1}),
}


@pytest.mark.parametrize("name", _DATED_BOOKS)
def test_a_spread_is_that_of_the_losses_at_each_date(name):
    columns, keys = _DATED_BOOKS[name]
    model = {"kind": "gaussian", "periods_per_year": 2, "discount_rate": 0.05} | keys
    model |= {} if name == "independent" else {"asset_correlation": 0.3}
    columns = _NAMES | columns
    numbers = {name: columns.pop(name, 1) for name in (*_NAMES, "pool_size")}
    texts = {name: np.broadcast_to(cells, 5).astype(str) for name, cells in columns.items()}
    book = Portfolio.from_arrays(**numbers, columns=texts, negative="short")
    step = 1 / model["periods_per_year"]
    dates = np.arange(step, 2.1, step)
    asked = {"tranches": [[0, 0.1], [0.1, 0.3], [0.3, 1]], "method": "exact"}
    results = rarecredit.estimate(book, model=model | {"horizon": dates.tolist()}, **asked)
    losses = np.reshape(figures(results, "tranche_loss"), (len(dates), 3))
    lost = np.exp(-0.05 * (dates - step / 2)) @ np.diff(losses, axis=0, prepend=0)
    premiums = step * np.exp(-0.05 * dates) @ (1 - losses) + step / 2 * lost
    assert figures(results, "tranche_spread")[-3:] == pytest.approx(lost / premiums, rel=1e-10)


def test_a_sampled_spread_has_an_honest_error():
    pool = pd.DataFrame({"exposure": np.ones(20), "pd": 0.03, "lgd": 0.6})
    model = {"kind": "gaussian", "asset_correlation": 0.2, "horizon": 3, "discount_rate": 0.04}
    keys = {"model": model, "tranches": [[0.03, 0.1]], "replications": 500}
    (truth,) = figures(rarecredit.estimate(pool, **keys), "tranche_spread")
    sampled = rarecredit.estimate(pool, method="crude", seed=list(range(40)), **keys).estimates
    rows = sampled.query("measure == 'tranche_spread'")
    assert 0.7 < ((rows["estimate"] - truth) / rows["std_error"]).std() < 1.3


def values_by_rating(model):
    """What a single loan loses at each rating that it can reach, from the best down."""
    ladders = model.conditional.ladders
    losses = model.book.certain + model.book.unit * ladders.losses[0]
    return losses[:0:-1]


def test_the_bonds_of_creditmetrics():
    bond = loans(0.0018, lgd=1 - 0.5113, rating="BBB", coupon=0.06, maturity=5)
    values = np.array([109.3529, 109.1724, 108.6430, 107.5309, 102.0064, 98.0859, 83.6258])
    for horizon in (None, 1.0):
        model = bound(bond, horizon=horizon, **CREDITMETRICS)
        assert values_by_rating(model) == pytest.approx(values[3] - values, abs=1e-4)
        assert model.book.money(model.largest) == pytest.approx(107.5309 - 51.13, abs=1e-4)
    published = pd.read_csv(DATA / "creditmetrics_values.csv")["a_bond"].to_numpy()[:-1]
    model = bound(loans(0.0006, rating="A", coupon="5%", maturity=3), **CREDITMETRICS)
    assert values_by_rating(model) == pytest.approx(published[2] - published, abs=0.011)


def test_spreads_value_an_annuity_from_its_coupon():
    spreads = {"A": 0.01, "BBB": 0.02, "BB": 0.05}
    terms = {"coupon": 0.08, "frequency": 2, "maturity": 3, "amortisation": "annuity"}
    loan = loans(0.004, rating="BBB", **terms)
    model = bound(loan, transitions=MATRIX, spreads=spreads, discount_rate=0.03, horizon=1.5)
    payment = 100 * 0.04 / (1 - 1.04**-6)
    later = np.array([0.5, 1, 1.5])
    values = np.array([payment * np.exp(-(0.03 + s) * later).sum() for s in spreads.values()])
    assert values_by_rating(model) == pytest.approx(values[1] - values)


def test_a_matrix_of_ratings_gives_cumulative_pds():
    rated = read_portfolio(DATA / "field/rated.csv", ratings=MATRIX)
    model = bound(rated, horizon=5.0)
    assert model.book.pd == pytest.approx([0.01012467, 0.02706817, 0.0838937], abs=1e-8)
    assert model.expected_loss == pytest.approx(60.54327, abs=1e-5)
    root = linalg.fractional_matrix_power(YEARLY, 2.25).real
    assert bound(rated, horizon=2.25).book.pd == pytest.approx(root[:3, -1])


def test_a_mended_generator_is_reported():
    rated = loans([0.0, 0.0018], rating=["AAA", "BBB"], duration=2)
    spreads = dict.fromkeys(["AAA", "AA", "A", "BBB", "BB", "B", "CCC"], 0.01)
    keys = {"transitions": CREDITMETRICS["transitions"], "spreads": spreads}
    assert not any("generator" in note for note in bound(rated, horizon=2.0, **keys).notes)
    assert any("negative rates" in note for note in bound(rated, horizon=0.5, **keys).notes)


def test_migration_over_years_with_a_loan_that_matures():
    spreads = {"A": 0.01, "BBB": 0.02, "BB": 0.05}
    book = loans(0.004, rating="BBB", duration=4, maturity=[10, 2], obligor="x")
    model = bound(book, transitions=MATRIX, spreads=spreads, horizon=3.0, discount_rate=0.1)
    powers = [np.linalg.matrix_power(YEARLY, year)[1] for year in range(4)]
    by_year = 50 * np.diff([row[-1] for row in powers]) * np.exp(-0.1 * (np.arange(3) + 0.5))
    moves = -100 * np.expm1(-4 * (np.array(list(spreads.values())) - 0.02)) * np.exp(-0.3)
    expected = {"default": by_year.sum() + by_year[:2].sum(), "migration": powers[3][:3] @ moves}
    assert model.expected_loss_parts == pytest.approx(expected)


def test_a_bridge_that_needs_more_values_than_the_horizon_does_not_stop_the_run():
    frame = pd.DataFrame({"exposure": [100.0], "rating": "BBB", "maturity": 2})
    results = rarecredit.risk(frame, transitions=MATRIX, horizon=3)
    assert results.estimates["expected_loss"][0] == pytest.approx(100 * (YEARLY @ YEARLY)[1, -1])
    assert "unexplained" in results.tables["capital"]["step"].tolist()
    assert any("a run of one year" in reason for reason in results.skipped)


@pytest.mark.parametrize("kind", list(MODELS))
def test_a_horizon_of_one_year_changes_nothing(kind):
    frame = pd.DataFrame({"exposure": np.arange(1.0, 31) ** 1.5, "pd": 0.02, "maturity": 1.5})
    keys = {"model": kind, "method": "crude", "replications": 2000, "levels": 0.9, "capital": False}
    before, after = (rarecredit.risk(frame, horizon=each, **keys) for each in (None, 1))
    assert figures(after, "es") == figures(before, "es")


@pytest.mark.parametrize("kind", ["beta", "logit_normal", "creditrisk_plus", "clayton"])
def test_other_models_refuse_what_they_cannot_time(kind):
    frame = pd.DataFrame({"exposure": [1, 2], "pd": 0.02})
    with pytest.raises(InputError, match=f"horizon: .*{kind}.* when"):
        rarecredit.risk(frame, model=kind, horizon=2, discount_rate=0.1)


def test_a_copula_takes_the_pds_of_the_horizon():
    model = bind(loans([0.01, 0.1]), "clayton", theta=0.5, horizon=3.0)
    assert model.expected_loss == pytest.approx(50 * (2 - 0.99**3 - 0.9**3))


def test_a_linked_lgd_needs_one_loss_in_default():
    assert bound(loans(), horizon=3.0, lgd_link="frye_jacobs").expected_loss == pytest.approx(
        50 * (1 - 0.98**3)
    )
    with pytest.raises(InputError, match=r"lgd_link.*changes with time"):
        bound(loans(), horizon=3.0, discount_rate=0.05, lgd_link="frye_jacobs")


class TimedBook:
    """Three obligors, by brute force. The first has two loans, and the last is sold short."""

    obligor = (0, 0, 1, 2)
    exposure = np.array([60.0, 40, 80, -30])
    maturity = (1.4, 4.0, 2.2, np.inf)
    pd = np.array([0.05, 0.1, 0.08])
    keys = {"horizon": 2.5, "discount_rate": 0.06}  # noqa: RUF012
    dates = np.array([1, 1.4, 2, 2.2, 2.5])
    lgd = 0.5
    loading = 0.5

    def __init__(self, lgd_sd):
        self.lgd_sd = lgd_sd
        columns = {
            "obligor": list("aabc"),
            "maturity": ["1.4", "4", "2.2", ""],
            "amortisation": ["linear", "annuity", "linear", ""],
            "coupon": ["floating", "0.1", "", ""],
        }
        self.portfolio = Portfolio.from_arrays(
            self.pd[list(self.obligor)],
            self.exposure,
            lgd=self.lgd,
            lgd_sd=lgd_sd,
            loadings={"market": self.loading},
            columns=columns,
            negative="short",
        )

    def share(self, loan, date):
        maturity = self.maturity[loan]
        start = np.ceil(date) - 1
        if date > min(maturity, 2.5):
            return 0.0
        annuity = (1.1**4 - 1.1**start) / (1.1**4 - 1)
        balance = (1 - start / maturity, annuity, 1 - start / maturity, 1)[loan]
        return balance * np.exp(-0.06 * (start + min(start + 1, maturity, 2.5)) / 2)

    def outcomes(self, loading):
        """Each combination's chance, and its (combinations, loans) exposures at risk."""
        factor, weights = np.polynomial.hermite_e.hermegauss(60)
        cuts = special.ndtri(1 - (1 - self.pd[:, None]) ** self.dates)
        cdfs = special.ndtr((cuts[..., None] - loading * factor) / np.sqrt(1 - loading**2))
        states = np.diff(cdfs, axis=1, prepend=0, append=1)
        dates = [*self.dates, np.inf]
        ends = list(itertools.product(range(len(dates)), repeat=3))
        chances = [states[range(3), end].prod(axis=0) @ weights / weights.sum() for end in ends]
        shares = [
            [self.share(k, dates[end[o]]) for k, o in enumerate(self.obligor)] for end in ends
        ]
        return np.array(chances), np.array(shares) * self.exposure

    def tail(self, threshold, loading):
        """With its error, if the LGDs are random."""
        chances, at_risk = self.outcomes(loading)
        if not self.lgd_sd:
            return chances @ (at_risk.sum(axis=1) * self.lgd >= threshold), 0.0
        shape = (0.25 / self.lgd_sd**2 - 1) / 2
        points = stats.qmc.Sobol(4, seed=1).random(2**14)
        reached = chances @ (at_risk @ stats.beta.ppf(points, shape, shape).T >= threshold)
        return reached.mean(), reached.std() / 2**7

    def moments(self, loading):
        chances, at_risk = self.outcomes(loading)
        losses = self.lgd * at_risk.sum(axis=1)
        mean = chances @ losses
        own = self.lgd_sd**2 * (at_risk**2).sum(axis=1)
        return mean, np.sqrt(chances @ ((losses - mean) ** 2 + own))


@pytest.mark.parametrize("lgd_sd", [0.0, 0.25])
@pytest.mark.parametrize("kind", ["gaussian", "independent"])
def test_every_method_agrees_with_brute_force(lgd_sd, kind):
    book = TimedBook(lgd_sd)
    model = bind(book.portfolio, kind, **book.keys)
    loading = book.loading * (kind == "gaussian")
    assert (model.expected_loss, model.loss_sd) == pytest.approx(book.moments(loading))
    truth = book.tail(55.0, loading)
    methods = ["crude", "tilting", "mixture", "inversion"]
    methods += ["conditional"] * (kind == "gaussian") + ["exact"] * (not lgd_sd)
    for method in methods:
        (row,) = run(model, method, [55.0], replications=40_000).estimates
        assert_agrees(row, *truth)


def test_a_scenario_scales_every_cumulative_pd():
    frame = pd.DataFrame({"exposure": [100.0], "pd": 0.1, "lgd": 1.0})
    keys = {"horizon": 5, "capital": False, "tranches": [[0, 1]], "discount_rate": 0.05}
    scenarios = {"up": {"scale": {"pd": 2}}, "bad": {"factors": {"market": {"at": -1}}}}
    results = rarecredit.risk(frame, scenarios=scenarios, asset_correlation=0.36, **keys)
    stressed = special.ndtr((special.ndtri(1 - 0.9**5) + 0.6) / 0.8)
    assert figures(results, "tranche_loss") == pytest.approx([1 - 0.9**5, 2 - 2 * 0.9**5, stressed])
    with pytest.raises(InputError, match="cumulative pd past 1"):
        rarecredit.risk(frame, scenarios={"up": {"scale": {"pd": 3}}}, **keys)
    capped = rarecredit.risk(frame, scenarios={"up": {"scale": {"pd": 3}, "cap": True}}, **keys)
    assert figures(capped, "tranche_loss")[1] == pytest.approx(1)


def test_the_horizon_is_an_axis():
    frame = pd.DataFrame({"exposure": [100.0], "pd": 0.1})
    table = rarecredit.risk(frame, horizon=[10 / 365, 1.5]).tables["loss_by_period"]
    assert table["horizon"].tolist() == [10 / 365, 1.5, 1.5]
    assert table["expected_loss"].tolist() == pytest.approx(100 * (1 - 0.9 ** table["time"]))


def test_the_examples_are_those_of_their_script():
    examples = Path(__file__).parents[2] / "examples"
    for name, text in runpy.run_path(examples / "make_term_loans.py")["example_files"]().items():
        assert (examples / name).read_text() == text


def test_the_report_shows_the_tail_over_time(tmp_path):
    keys = {"factor_correlation": 0.5, "horizon": 5, "contributions": False, "workbook": False}
    rarecredit.risk(DATA / "lifetime_book.csv", out=tmp_path, levels=0.999, **keys)
    chart = (tmp_path / "report.html").read_text().split('id="over-time"')[1]
    first_year = chart.split('<span class="number">')[2].split("k")[0]
    assert float(first_year) == pytest.approx(36.536, rel=0.02)  # that of the run of one year
