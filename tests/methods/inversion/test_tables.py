"""The short cuts of large tables under the t model leave their results as they are."""

import numpy as np
import pytest

from rarecredit.engine.executors import serial
from rarecredit.methods.inversion.aiming import contour_for, guess_var
from rarecredit.methods.inversion.integrals import quadrature, table_skeleton
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.laws.series import tail_weights
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.numerics.skeleton import find_skeleton
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import bind


def test_a_skeleton_gives_unseen_functions_of_its_family_and_shows_a_stranger():
    x = np.linspace(-1, 1, 300)
    weights = np.exp(-(x**2))
    skeleton = find_skeleton(np.exp(np.outer(np.linspace(-3, 3, 40), x)), weights, 1e-10, 30)
    assert len(skeleton.points) < 20
    unseen = np.exp(1.234 * x)
    assert unseen[skeleton.points] @ skeleton.interpolation == pytest.approx(unseen, abs=1e-8)
    values = np.array([unseen, np.cos(25 * x)])[:, np.append(skeleton.points, skeleton.spare)]
    fits, strange = skeleton.misfit(values, weights)
    assert fits < 1e-8 < 0.01 < strange
    assert find_skeleton(np.eye(300), weights, 1e-10, 30) is None


def test_a_skeleton_and_the_telling_shocks_keep_each_loans_share(monkeypatch):
    """One loan is unlike all others, and too lone to be in the first sample."""
    rng = np.random.default_rng(0)
    size = 700
    pd = 10 ** rng.uniform(-3, -1.5, size)
    loading = 0.45 - 2 * pd
    exposure = np.sort(rng.uniform(1, 2, size))
    pd[2], loading[2] = 0.4, -0.6
    portfolio = Portfolio.from_arrays(pd, exposure, loadings={"market": loading})
    model = bind(portfolio, "t", dof=4)
    var = guess_var(model, 0.999)
    contour = contour_for(model, 2 * var, 1e-3)
    weights = tail_weights(contour, 2 * var, contour.taper())[None]

    def shares():
        integral = choose_integral(model, 1e-3)
        transform = integral.transform(contour.s, serial)[0]
        by_loan = integral.by_loan(contour.s, Functionals(weights, weights), serial)[0][:size, 0]
        return transform, by_loan, integral.tables

    monkeypatch.setattr(table_skeleton, "_FEWEST_OBLIGORS", size)
    transform, by_loan, tables = shares()
    assert len(tables._skeletons[0].points) < len(tables.shocks) * len(tables.nodes) / 3
    monkeypatch.setattr(table_skeleton, "_FEWEST_OBLIGORS", size + 1)
    monkeypatch.setattr(quadrature, "telling_shocks", lambda shares, _: slice(0, shares.shape[1]))
    plain_transform, plain_by_loan, _ = shares()
    assert (weights @ transform).real == pytest.approx((weights @ plain_transform).real, rel=1e-6)
    assert transform[-1] == pytest.approx(plain_transform[-1], abs=1e-6)
    assert by_loan == pytest.approx(plain_by_loan, rel=1e-6)
