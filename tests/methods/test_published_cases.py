"""The one-factor note's and Lam's cases, against values from quadrature or very long runs."""

from functools import cache

import numpy as np
import pytest

from tests.solving import GLASSERMAN_LI, assert_agrees, bind, homogeneous, relative_error, run, tail

# case: {(measure, threshold or level): (value, uncertainty)}
VALUES = {
    "one_factor": {
        ("var", 0.5): (350, 0),
        ("es", 0.5): (819.4694, 0),
        ("var", 0.99): (2250, 0),
        ("es", 0.99): (2876.647, 0),
        ("var", 0.999): (3700, 0),
        ("es", 0.999): (4357.358, 0),
        ("var", 0.9999): (5250, 0),
        ("es", 0.9999): (6005.207, 0),
    },
    "clayton": {
        ("tail", 55): (0.0512591, 0),
        ("tail", 119): (0.00984648, 0),
        ("tail", 146): (0.00507279, 0),
        ("var", 0.95): (55, 0),
        ("es", 0.95): (94.0889, 0),
        ("var", 0.995): (146, 0),
        ("es", 0.995): (186.428, 0),
    },
    "gaussian_21": {
        ("tail", 548): (0.049146, 1.7e-05),
        ("tail", 2361): (0.009818, 2.8e-06),
        ("tail", 10000): (6.4288e-06, 4.3e-09),
        ("var", 0.995): (3390, 0.6),
        ("es", 0.995): (4881.5, 0.6),
    },
    "t3_21": {
        ("tail", 352): (0.049447, 1.3e-05),
        ("tail", 3072): (0.0099945, 2.7e-06),
        ("tail", 9000): (0.00036677, 4.9e-07),
        ("var", 0.995): (4709, 0.9),
        ("es", 0.995): (6543.6, 0.9),
    },
}


@cache
def model(case):
    if case == "one_factor":
        return bind(homogeneous(1000, 0.01, exposure=100, lgd=0.5, loading=0.3), "gaussian")
    if case == "clayton":
        return bind(homogeneous(1000, 0.010362288), "clayton", theta=5.5, tail="upper")
    return bind(GLASSERMAN_LI, "t", dof=3) if case == "t3_21" else bind(GLASSERMAN_LI, "gaussian")


def rows(case, method, **options):
    values = VALUES[case]
    thresholds, levels = ([at for name, at in values if name == m] for m in ("tail", "var"))
    found = run(model(case), method, thresholds, levels, **options).estimates
    return [(row, *values[row.measure, row.at]) for row in found if row.measure != "tail_mean"]


@pytest.mark.parametrize("case", ["one_factor", "clayton"])
def test_exact_matches_to_the_digits_given(case):
    for row, value, _ in rows(case, "exact"):
        digits = len(str(value).replace(".", "").lstrip("0"))
        assert float(f"{row.estimate:.{digits}g}") == value


def test_exact_keeps_far_tails():
    near, far = run(model("one_factor"), "exact", [10_001, 25_001]).estimates
    assert near.estimate == pytest.approx(2.41625e-7, rel=3e-6, abs=0)
    assert far.estimate == pytest.approx(6.9e-15, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("case", "method", "options"),
    [
        *[(case, name, {}) for case in VALUES for name in ("two_step", "conditional", "crude")],
        ("gaussian_21", "two_step", {"find": "conditional_mean"}),
        ("gaussian_21", "cross_entropy", {}),
        ("gaussian_21", "factor_shift", {}),
        ("t3_21", "cross_entropy", {"pilot": 1000}),
        ("t3_21", "mixture", {}),
        ("clayton", "tilting", {}),
        ("one_factor", "factor_shift", {"shift": -3.0}),
    ],
)
def test_estimators_agree(case, method, options):
    found = rows(case, method, replications=40_000 if method == "crude" else 4096, **options)
    trusted = [entry for entry in found if not entry[0].warnings]
    assert len(trusted) >= (len(found) if method in ("two_step", "conditional") else 4)
    for row, value, uncertainty in trusted:
        assert_agrees(row, value, uncertainty)


@pytest.mark.parametrize(
    ("case", "method", "threshold", "largest_cv"),
    [
        ("gaussian_21", "two_step", 2361, 0.006 * 1e5**0.5),  # Lam's error at 100,000
        ("t3_21", "cross_entropy", 352, 0.0036 * 1e5**0.5),
        ("gaussian_21", "auto", 2361, 0.3),
    ],
)
def test_efficiency(case, method, threshold, largest_cv):
    row = tail(model(case), method, threshold, replications=16_384)
    assert relative_error(row) * np.sqrt(16_384) < largest_cv


def test_sigma_thresholds_use_the_models_own_moments():
    gaussian = model("gaussian_21")
    assert (gaussian.expected_loss, gaussian.loss_sd) == pytest.approx((104.0248, 469.406), 1e-6)
    assert gaussian.threshold_at(4) == 1982
    assert model("one_factor").threshold_at(4) % 50 == 0


@pytest.mark.parametrize(
    ("case", "threshold"), [("gaussian_21", 548), ("t3_21", 352), ("clayton", 55)]
)
def test_splitting_agrees(case, threshold):
    row = tail(model(case), "splitting", threshold, effort=300, replications=10)
    assert_agrees(row, *VALUES[case]["tail", threshold])
    assert relative_error(row) < 0.15
