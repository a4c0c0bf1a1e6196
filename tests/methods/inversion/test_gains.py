"""Books with shorts or migration, whose loss counts from a best state that is seldom reached."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rarecredit
from rarecredit.engine.executors import serial
from rarecredit.methods.inversion.aiming import contour_for
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import bind, run


def inverted(loans, level=0.99, **keys):
    portfolio = rarecredit.read_portfolio(loans, negative="short")
    return rarecredit.estimate(
        portfolio, model={"kind": "gaussian"}, levels=[level], method="inversion", **keys
    )


@pytest.mark.parametrize(("size", "count"), [(3000, 1), (20, 200)])
def test_obligors_that_are_hedged_in_full_change_nothing(size, count):
    sizes = np.linspace(1, 5, 60)
    loans = pd.DataFrame({"obligor": range(60), "exposure": sizes, "lgd_sd": 0.1})
    hedged = pd.DataFrame(
        {"obligor": 60 + np.arange(2 * count) // 2, "exposure": [size, -size] * count, "lgd_sd": 0}
    )
    alone, beside = (
        inverted(each.assign(pd=0.02, lgd=0.5, loading=0.5)).estimates
        for each in (loans, pd.concat([loans, hedged], ignore_index=True))
    )
    assert beside["estimate"].tolist() == pytest.approx(alone["estimate"].tolist(), rel=1e-4)
    assert not beside["warning"].any()


SHORTS = 10**5


def pool_of_shorts():
    """L counts from where all of them default, which is 3,000 sds below its mean."""
    loans = {"exposure": [-SHORTS], "pool_size": SHORTS, "pd": 0.01, "lgd": 1.0, "loading": 0.0}
    return rarecredit.read_portfolio(pd.DataFrame(loans), negative="short")


@pytest.mark.parametrize("gain", [99_000, 90_000, 88_500, 8000])
def test_a_threshold_far_below_all_likely_losses_is_reached(gain):
    rows = run(bind(pool_of_shorts(), "gaussian"), "inversion", [-gain, -900]).estimates
    truth = stats.binom.cdf([gain, 900], SHORTS, 0.01)
    assert [row.estimate for row in rows] == pytest.approx(truth, rel=1e-4)
    assert not any(row.caveats for row in rows)


def test_a_period_keeps_the_damping_at_the_origin_within_a_floats_range():
    """The law is normal, with the pool's moments."""
    model = bind(pool_of_shorts(), "gaussian")
    origin = round(model.mean - 8 * model.sd)
    contour = contour_for(model, model.mean, 1e-3, origin)
    contour = replace(contour, terms=512, on_lattice=False)
    transform = np.exp(-contour.s * model.mean + (contour.s * model.sd) ** 2 / 2)
    x = model.mean + 2 * model.sd
    tail = contour.invert(contour.tail_transform(transform), x, contour.taper())
    assert tail == pytest.approx(special.ndtr(-2), rel=1e-5)


LEVEL = 0.95


def beside_a_short(small):
    """Its default gains more than all others lose, and any loss is rarer than 1 less the level."""
    return pd.DataFrame(
        {
            "exposure": [-50, 7, 11, small],
            "pd": [0.02, 0.004, 0.01, 0.003],
            "lgd": 0.5,
            "lgd_sd": [0, 0.15, 0.1, 0.1],
            "asset_correlation": 0.3,
        }
    )


def shares_of_es(loans, pd_scale=1.0, correlation_scale=1.0):
    """VaR is 0, and a loan counts where it defaults and the short does not."""
    nodes, masses = special.roots_hermitenorm(80)
    correlation = 0.3 * correlation_scale
    cuts = special.ndtri(loans["pd"].to_numpy() * pd_scale)[:, None]
    pds = special.ndtr((cuts - np.sqrt(correlation) * nodes) / np.sqrt(1 - correlation))
    chances = pds * (1 - pds[0]) @ masses / masses.sum()
    return np.maximum(loans["exposure"].to_numpy(), 0) * 0.5 * chances / (1 - LEVEL)


@pytest.mark.parametrize("small", [3, 1e-5])
def test_var_on_the_atom_at_which_nothing_happens(small):
    loans = beside_a_short(small)
    results = inverted(loans, LEVEL, contributions=True)
    rows, parts = results.estimates.set_index("measure"), results.contributions
    shares = shares_of_es(loans)
    assert rows.loc["var", ["estimate", "std_error"]].tolist() == [0, 0]
    assert rows.loc["es", "estimate"] == pytest.approx(shares.sum(), rel=1e-4)
    assert (abs(parts["es_contribution"] - shares) <= 3 * parts["std_error"]).all()
    assert parts["std_error"].max() < 1e-4 * shares.sum()
    assert parts["var_contribution"].tolist() == pytest.approx([0] * 4, abs=1e-8)
    assert not rows["warning"].any() and not parts["warning"].any()


@pytest.mark.usefixtures("default_sensitivities")
def test_elasticities_with_var_on_that_atom():
    loans = beside_a_short(3)
    results = rarecredit.risk(loans, levels=LEVEL, negative="short", capital=False, jobs=1)
    found = results.tables["sensitivities"].set_index(["measure", "input"]).loc["es"]
    step = 1e-6
    for name, scales in {"pd": (1 + step, 1), "asset_correlation": (1, 1 + step)}.items():
        growth = shares_of_es(loans, *scales).sum() / shares_of_es(loans).sum() - 1
        assert found.loc[name, "elasticity"] == pytest.approx(growth / step, abs=1e-3)
    assert found.loc["lgd", "elasticity"] == pytest.approx(1, abs=1e-3)


def test_a_short_pools_transform_keeps_its_digits_far_below_1():
    """Counted from its best state, each member loses 1 unless it defaults."""
    model = bind(Portfolio.from_arrays([1e-4], [-1000], pool_size=[1000], negative="short"))
    s = np.array([0.2, 0.2 + 1j, 0.4 + 3j])
    found = choose_integral(model, 0.01).transform(s, serial)[0, : len(s)]
    assert found / (1e-4 + (1 - 1e-4) * np.exp(-s)) ** 1000 == pytest.approx(np.ones(3))


def test_a_usual_loss_far_beyond_var_is_never_read():
    """At this level the short has defaulted. If nothing does, the loss is many periods away."""
    loans = pd.DataFrame(
        {"pd": [0.3, 0.3, 0.3], "exposure": [-1e6, 3, 2], "lgd": 0.5, "lgd_sd": [0, 0.2, 0.2]}
    )
    keys = {"model": "independent", "negative": "short", "levels": [0.25], "jobs": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        results = rarecredit.risk(loans, method="inversion", **keys)
    assert not results.failures and -5e5 < results.estimates["estimate"].iloc[0] < -5e5 + 5
