"""The errors of the quadrature over the factors, in books whose loss is nearly fixed at a node."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import rarecredit
from rarecredit.engine.contract import Task
from rarecredit.measures.records import Request
from rarecredit.methods.inversion.errors import envelope
from rarecredit.methods.inversion.method import invert
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, bind


def test_an_envelope_fills_the_troughs_of_a_wave_and_leaves_a_slope_alone():
    x = np.linspace(0, 20, 2001)
    height = np.exp(-x / 10)
    inside = slice(200, -200)
    ratio = (envelope(height * np.sin(3 * x)) / height)[inside]
    assert ratio.min() > 0.89 and ratio.max() < 1.01
    assert np.array_equal(envelope(height), height)


def _pools_excess(size, chance, loading, loss):
    """E[(defaults - loss)+], by the binomial law."""

    def given(z):
        p = special.ndtr((special.ndtri(chance) + loading * z) / np.sqrt(1 - loading**2))
        above = stats.binom.sf(np.floor(loss) - np.array([1, 0]), [size - 1, size], p)
        return (size * p * above[0] - loss * above[1]) * stats.norm.pdf(z)

    kink = (special.ndtri(loss / size) * np.sqrt(1 - loading**2) - special.ndtri(chance)) / loading
    return integrate.quad(given, kink - 1, 9, points=[kink, kink + 0.2], epsrel=1e-10)[0]


def test_a_large_pools_tranches_are_right_wherever_they_lie_between_the_nodes():
    """At some attachments two rules agree by chance, though neither resolves the loss."""
    size, chance, loading = 50_000, 0.02, 0.6
    pool = Portfolio.from_arrays([chance], [size], pool_size=[size], loadings={"market": loading})
    model = bind(pool, "gaussian")
    for attach in np.linspace(0.002, 0.02, 40):
        task = Task(model, Request(tranches=((attach, 1.0),)), np.random.default_rng(0))
        (row,) = invert(task).estimates
        truth = _pools_excess(size, chance, loading, attach * size) / (size * (1 - attach))
        assert abs(row.estimate - truth) < ALLOWED_ERRORS * row.std_error


def test_the_nodes_reach_as_far_as_a_safe_giants_defaults():
    """Its defaults all lie beyond VaR, so its share of ES is its mean over 1 less the level."""
    sectors = [f"s{k}" for k in range(28)]
    small = pd.DataFrame({"pd": 0.3, "exposure": 1.0, "sector": sectors})
    giant = pd.DataFrame({"pd": [1e-3], "exposure": 1e6, "sector": "s0"})
    loans = pd.concat([small, giant]).assign(lgd=0.5, lgd_sd=0.1)
    keys = {"asset_correlation": 0.6, "factor_correlation": 0.85, "levels": [0.9]}
    last = rarecredit.risk(loans, capital=False, jobs=1, **keys).contributions.iloc[-1]
    assert last.es_contribution == pytest.approx(5000, abs=2 * last.std_error)
