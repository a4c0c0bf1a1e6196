"""Ladders, the kernels that stand in for those of two states, and the search for a tilt."""

import numpy as np
import pytest
from scipy import special, stats

from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.conditional.tilts.log_odds import Survivors, solve_tilt
from rarecredit.models.severity import Amounts
from rarecredit.models.valuation.loans import Valuation
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, bind


def test_a_short_is_the_loans_ladder_upside_down():
    book = Portfolio.from_arrays(0.1, [8, -8, -8], lgd=0.25, lgd_sd=[0, 0, 0.1], negative="short")
    ladder = Valuation.of(book).ladder
    assert ladder.chances.tolist() == [[0.1, 0.9]] * 3
    assert ladder.losses.tolist() == [[0, 0], [-2, 0], [-8, 0]]
    assert ladder.at_default.lgd.tolist() == [0.25, 0, 0.75]


@pytest.mark.parametrize(
    "spec", [{"kind": "t", "dof": 5}, {"kind": "logit_normal", "sigma": 1}, {"kind": "clayton"}]
)
def test_the_kernels_for_defaults_and_for_ladders_give_one_law(spec, monkeypatch):
    rng = np.random.default_rng(0)
    book = Portfolio.from_arrays(
        np.append(rng.uniform(0.02, 0.2, 9), 1),
        rng.uniform(1, 5, 10),
        lgd=0.4,
        lgd_sd=0.2 * (rng.random(10) < 0.5),
        loadings={"market": 0.5},
    )
    spec = spec | ({"theta": 0.5} if spec["kind"] == "clayton" else {})
    s = 0.2 + 1j * np.arange(6.0)

    def transform(model, conditions):
        parts, _ = model.conditional.transform_parts(by_group=False)
        return np.prod([part.product(conditions, s)[: len(s)] for part in parts], axis=0)

    plain = bind(book, **spec)
    conditions = plain.factors.draw(rng, 4096)
    expected = transform(plain, conditions)
    monkeypatch.setattr(ThresholdLoss, "_is_plain", False)
    general = bind(book, **spec)
    assert transform(general, conditions) == pytest.approx(expected, abs=1e-10)
    loss = general.conditional
    for drawn in (loss.draw(rng, conditions), loss.draw_tilted(rng, conditions, 4.0, 0.3)):
        gaps = np.exp(drawn.log_weights - s[0].real * drawn.losses) - expected[0].real
        assert abs(gaps.mean()) < ALLOWED_ERRORS * stats.sem(gaps)


@pytest.mark.parametrize("log_odds", [-3.0, -40.0, -900.0])
@pytest.mark.parametrize("start", [0.0, 5000.0])
def test_the_tilt_of_equal_obligors_from_any_start(log_odds, start):
    """100 obligors that lose 2 each reach a mean of 60 at the pd 0.3."""
    amounts = Amounts(np.full(1, 2.0), np.full(1, 2.0), np.zeros(1), np.zeros(1))
    classes = np.array([log_odds]), amounts, Survivors(), np.array([100.0])
    theta = solve_tilt(*classes, 60.0, start, 1e-12)
    assert theta == pytest.approx((special.logit(0.3) - log_odds) / 2, abs=1e-6)


def test_an_aim_below_the_mean_needs_no_tilt():
    amounts = Amounts(np.ones(1), np.ones(1), np.zeros(1), np.zeros(1))
    assert solve_tilt(np.zeros(1), amounts, Survivors(), np.array([100.0]), 20.0, 3.0, 1e-12) == 0
