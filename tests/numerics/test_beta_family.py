"""Transforms by a matrix product, against Gauss's rule for each beta."""

import numpy as np
import pytest
from scipy import special

from rarecredit.numerics.beta_family import BetaFamily


def rule(mean, shapes):
    if not shapes:
        return np.array([mean]), np.ones(1)
    nodes, masses = special.roots_sh_jacobi(100, shapes - 1, shapes * mean)
    return nodes, masses / masses.sum()


@pytest.mark.parametrize("size", [1e-9, 2.0, 30.0, 256.0])
@pytest.mark.parametrize("shapes", [0.0, 0.3, 5.0, 400.0])
def test_each_member_has_its_own_transform(shapes, size):
    means = np.array([0.02, 0.45, 0.97])
    t = size * np.array([0, 1, 0.01 + 0.5j, 1e-3 + 1j])
    family = BetaFamily(means, shapes, t)
    for mean, less_one, weighted in zip(means, family.less_one(), family.weighted(3), strict=True):
        nodes, masses = rule(mean, shapes)
        falls = np.expm1(-np.outer(t, nodes))
        assert less_one == pytest.approx(falls @ masses, abs=1e-10 * min(size, 1))
        assert weighted == pytest.approx((1 + falls) @ (3 * nodes * masses), abs=1e-10)
