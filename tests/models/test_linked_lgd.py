"""Frye and Jacobs's LGD."""

import numpy as np
import pytest
from scipy import special

from rarecredit.errors import InputError
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import assert_agrees, bind, homogeneous, run

LINKED = {"kind": "gaussian", "lgd_link": "frye_jacobs"}


@pytest.mark.parametrize("seed", range(4))
def test_the_expected_loss_is_kept(seed):
    rng = np.random.default_rng(seed)
    pd, exposure, lgd = (
        10 ** rng.uniform(-3, -0.3, 30),
        rng.lognormal(size=30),
        rng.uniform(0.02, 0.98, 30),
    )
    sd = np.sqrt(lgd * (1 - lgd)) * rng.uniform(0, 0.8, 30) * (seed % 2)
    portfolio = Portfolio.from_arrays(
        pd, exposure, lgd=lgd, lgd_sd=sd, loadings={"market": rng.uniform(-0.3, 0.9, 30)}
    )
    model = bind(portfolio, **LINKED)
    assert model.expected_loss == pytest.approx((pd * lgd) @ exposure)
    # The whole of the book as one tranche is its mean loss, from the draws and from the transform.
    for method in ("crude", "inversion"):
        (row,) = run(model, method, tranches=[(1e-12, 1)], replications=2**16).estimates
        assert_agrees(row, model.expected_loss / exposure.sum())


@pytest.mark.parametrize(("method", "lgd_sd"), [("asymptotic", 0), ("inversion", 0), ("auto", 0.2)])
def test_var_of_a_large_portfolio(method, lgd_sd):
    pool = Portfolio.from_arrays(
        0.01, 1.0, lgd=0.45, lgd_sd=lgd_sd, pool_size=10**7, loadings={"market": 0.2**0.5}
    )
    closed_form = special.ndtr((special.ndtri(0.0045) + 0.2**0.5 * special.ndtri(0.999)) / 0.8**0.5)
    assert closed_form == pytest.approx(0.084527, abs=5e-7)
    var = run(bind(pool, **LINKED), method, levels=[0.999], precision=1e-4).estimates[0]
    assert var.estimate == pytest.approx(closed_form, rel=2e-4)


def test_without_correlation_or_recovery_nothing_is_linked():
    for more in ({"loading": 0.0, "lgd": 0.5}, {"loading": 0.4, "lgd": 1.0}):
        portfolio = homogeneous(50, 0.02, **more)
        linked, plain = (
            run(bind(portfolio, **spec), "exact", [3]) for spec in (LINKED, {"kind": "gaussian"})
        )
        assert linked.estimates[0].estimate == pytest.approx(plain.estimates[0].estimate)


def test_the_t_model_says_why_it_cannot():
    with pytest.raises(
        InputError, match="lgd_link: keeps the expected loss only with normal assets"
    ):
        bind(homogeneous(5, 0.02, loading=0.3), "t", dof=4, lgd_link="frye_jacobs")
