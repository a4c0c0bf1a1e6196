"""Transforms by a matrix product, against their power series in 150 digits."""

from decimal import Decimal, localcontext
from itertools import count

import numpy as np
import pytest

from rarecredit.numerics.beta_family import BetaFamily


def by_series(mean, shapes, t):
    """E[exp(-t B)] - 1 and E[B exp(-t B)]. Complex numbers are pairs of decimals."""
    with localcontext(prec=150):
        mean, shapes, x, y = map(Decimal, (mean, shapes, -t.real, -t.imag))
        term = np.array([Decimal(1), Decimal(0)])  # E[B^n] (-t)^n / n!
        less_one = weighted = 0 * term
        for n in count():
            term = term * ((mean * shapes + n) / (shapes + n) if shapes else mean)
            weighted = weighted + term
            term = np.array([term[0] * x - term[1] * y, term[0] * y + term[1] * x]) / (n + 1)
            less_one = less_one + term
            if n > abs(t) and abs(term).sum() < 1e-30:
                return complex(*less_one), complex(*weighted)


@pytest.mark.parametrize("size", [1e-9, 2.0, 30.0, 256.0])
@pytest.mark.parametrize("shapes", [0.0, 0.01, 5.0, 400.0])
def test_each_member_has_its_own_transform(shapes, size):
    means = np.array([1e-9, 0.45, 0.999])
    t = size * np.array([0, 1, 0.01 + 0.5j, 1e-3 + 1j])
    family = BetaFamily(means, shapes, t)
    for mean, less_one, weighted in zip(means, family.less_one(), family.weighted(3), strict=True):
        truth = np.array([by_series(mean, shapes, each) for each in t])
        assert less_one == pytest.approx(truth[:, 0], abs=1e-12 * min(mean * size, 1))
        assert weighted == pytest.approx(3 * truth[:, 1], abs=1e-11 * mean)
