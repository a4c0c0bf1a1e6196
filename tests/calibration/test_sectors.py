"""`fit --sectors`, against a likelihood summed on a plain grid."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import rarecredit
from rarecredit import InputError, fit
from rarecredit.calibration import History, RateHistory
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.calibration.pair_likelihood import SectorCounts, pair_log_likelihood
from tests.commands import invoke

GRID = np.linspace(-6, 6, 161)


def drawn(years, cohort, correlation=0.6, sectors=2, seed=1):
    """Obligors and defaults at a pd of 2% and an asset correlation of 0.15, and the rates."""
    rng = np.random.default_rng(seed)
    matrix = np.where(np.eye(sectors), 1, correlation)
    factors = rng.standard_normal((years, sectors)) @ np.linalg.cholesky(matrix).T
    rates = special.ndtr((special.ndtri(0.02) - 0.15**0.5 * factors) / 0.85**0.5)
    return np.full(rates.shape, cohort), rng.binomial(cohort, rates), rates


def long_form(obligors, defaults, names, column="sector"):
    rows = [
        (2000 + year, name, obligors[year, at], defaults[year, at])
        for year in range(len(obligors))
        for at, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=["year", column, "obligors", "defaults"])


def on_the_grid(obligors, defaults, mus, sigmas, rho):
    """The pair's log likelihood, without binomial coefficients."""
    pds = special.ndtr(np.reshape(mus, (2, 1)) + np.reshape(sigmas, (2, 1)) * GRID)
    lost, kept = defaults[:, :, None], (obligors - defaults)[:, :, None]
    chances = pds**lost * (1 - pds) ** kept
    x, y = np.meshgrid(GRID, GRID, indexing="ij")
    density = np.exp(-(x * x - 2 * rho * x * y + y * y) / (2 * (1 - rho**2)))
    return np.log(((chances[:, 0] @ density) * chances[:, 1]).sum(axis=1) / density.sum()).sum()


def own_parameters(result):
    table = result.table.set_index("parameter")["estimate"]
    return table["mu"].to_numpy(), table["sigma"].to_numpy()


def test_the_estimate_and_its_interval_are_those_of_the_pairs_likelihood():
    obligors, defaults, _ = drawn(20, 300)
    assert (defaults == 0).any()
    result = fit(History.from_counts(obligors, defaults, ["a", "b"]), sectors=True)
    pair, own = result.pairs.iloc[0], own_parameters(result)
    held = optimize.minimize_scalar(
        lambda rho: -on_the_grid(obligors, defaults, *own, rho), bounds=(-0.98, 0.98)
    )
    assert pair["estimate"] == pair["correlation"] == pytest.approx(held.x, abs=1e-3)

    def greatest(*rho):
        def loss(x):
            return -on_the_grid(obligors, defaults, x[:2], x[2:4], *(rho or x[4:]))

        bounds = [(-3, -1)] * 2 + [(0.1, 1)] * 2 + [(-0.95, 0.95)]
        return -optimize.minimize(loss, [*np.ravel(own), held.x], bounds=bounds).fun

    fall = 10 * np.log1p(stats.t.ppf(0.975, 18) ** 2 / 18)
    for end in (pair["ci_low"], pair["ci_high"]):
        assert greatest() - greatest(end) == pytest.approx(fall, abs=0.01)


@pytest.mark.parametrize("rho", [-1.0, 0.3, 1.0])
def test_the_gradient_holds_up_to_a_correlation_of_one(rho):
    obligors, defaults, _ = drawn(12, 300)
    sectors = [
        SectorCounts(Likelihood("probit_normal", *counts), np.array([-2.2]), 0.4)
        for counts in zip(obligors.T[..., None], defaults.T[..., None], strict=True)
    ]
    point = np.array([0.1, -0.1, 0.4, 0.5, rho])
    value, gradient = pair_log_likelihood(*sectors, point)
    steps = -1e-6 * np.sign(rho) * np.eye(5)
    moved = np.array([pair_log_likelihood(*sectors, point + step)[0] for step in steps])
    assert gradient == pytest.approx((moved - value) / steps.diagonal(), rel=2e-3, abs=0.02)


def test_very_large_cohorts_give_what_their_rates_give():
    obligors, defaults, _ = drawn(15, 10**8)
    counted = fit(History.from_counts(obligors, defaults, ["a", "b"]), sectors=True)
    rated = fit(RateHistory.from_rates(defaults / obligors, ["a", "b"]), sectors=True)
    columns = ["correlation", "ci_low", "ci_high"]
    assert counted.pairs[columns].to_numpy() == pytest.approx(rated.pairs[columns].values, abs=1e-3)
    scores = special.ndtri(defaults / obligors)
    assert rated.correlation.loc["a", "b"] == pytest.approx(np.corrcoef(scores.T)[0, 1])


def test_sampling_noise_does_not_dilute_the_correlation():
    obligors, defaults, _ = drawn(400, 100, correlation=0.8)
    result = fit(History.from_counts(obligors, defaults, ["a", "b"]), sectors=True)
    pair = result.pairs.iloc[0]
    assert np.corrcoef(defaults.T)[0, 1] < pair["ci_low"] < 0.8 < pair["ci_high"]
    assert not result.warnings


def test_a_sectors_ratings_share_its_factor():
    obligors, defaults, _ = drawn(15, 600, sectors=4)
    frame = long_form(obligors, defaults, ["x BB", "x B", "w BB", "w B"])
    frame[["sector", "rating"]] = frame["sector"].str.split(expand=True)
    safe = frame[frame["rating"] == "B"].assign(rating="AAA", defaults=0)
    result = fit(pd.concat([frame, safe]), sectors=True)
    assert list(result.correlation) == list(result.sectors["sector"]) == ["x", "w"]
    alone = fit(frame[frame["sector"] == "w"].drop(columns="sector"), joint=True)
    wanted = alone.estimates("probit_normal", "B")["asset_correlation"]
    assert result.sectors["asset_correlation"].iloc[1] == pytest.approx(wanted)
    wide = frame.pivot(index=["year", "sector"], columns="rating", values=["obligors", "defaults"])
    wide.columns = [f"{rating} {count}" for count, rating in wide.columns]
    found = fit(wide.reset_index(), sectors=True).correlation.loc["x", "w"]
    assert found == pytest.approx(result.correlation.loc["x", "w"], abs=1e-4)


def test_a_short_history_warns_and_its_files_serve_the_printed_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["007", "Oil, gas", "sector", "2"]
    obligors, defaults, _ = drawn(4, 2000, sectors=4)
    long_form(obligors, defaults, names, "group").to_csv("my history.csv", index=False)
    result = invoke("fit", "my history.csv", "--sectors", "--out", "my fit")
    assert result.exit_code == 0
    assert "too short to tell 6 of 6 factor correlations" in result.output
    assert "so the nearest one was taken" in result.output
    loans = pd.DataFrame({"sector": names * 5, "pd": 0.02, "exposure": np.arange(1, 21) ** 0.5})
    loans.to_csv("LOAN_FILE", index=False)
    command = shlex.split(result.output.splitlines()[-1])
    quick = "--method", "crude", "--replications", 1000, "--no-contributions", "--no-capital"
    assert invoke(*command[1:], *quick, "--out", "risk").exit_code == 0
    assumptions = " ".join(rarecredit.load_results("risk").assumptions)
    assert "Each of the 4 sectors has its own factor" in assumptions
    assert "Basel" not in assumptions


def test_what_the_history_cannot_tell_is_said():
    obligors, defaults, _ = drawn(12, 2000, sectors=4)
    defaults[:, 2] = 0
    defaults[:, 3] = 40
    result = fit(long_form(obligors, defaults, ["a", "b", "safe", "steady"]), sectors=True)
    assert list(result.correlation) == ["a", "b", "steady"]
    assert result.sectors["asset_correlation"].iloc[2] == 0
    assert result.pairs["estimate"].isna().tolist() == [False, True, True]
    assert result.pairs["correlation"].nunique() == 1
    said = " ".join(result.warnings)
    assert "'safe' is left out. No obligor defaulted" in said
    assert "For 2 pairs of sectors, the history gives no estimate at all" in said


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["a"], {"sectors": True}, "has 1 sector that can be fitted"),
        (["a", "a"], {"sectors": True}, "repeats"),
        (["a", ""], {"sectors": True}, "is empty"),
        (["a", "b"], {"sectors": True, "joint": True}, "Leave one out"),
        (["a", "b"], {}, "To fit each sector, add sectors=True"),
    ],
)
def test_refusals(names, options, message):
    with pytest.raises(InputError, match=message):
        fit(long_form(*drawn(6, 500)[:2], names), **options)
