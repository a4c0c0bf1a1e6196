"""Sobol points that are made without importing scipy.stats."""

import numpy as np
import pytest
from scipy.stats import qmc

from rarecredit.numerics import sobol_digits as module


def scipys(log_count, dimension):
    return qmc.Sobol(dimension, scramble=False, bits=32).random_base2(log_count) * 2.0**32


@pytest.mark.parametrize(("log_count", "dimension"), [(0, 3), (3, 1), (5, 400), (16, 12)])
def test_the_points_are_scipys(log_count, dimension):
    assert np.array_equal(module.sobol_digits(log_count, dimension), scipys(log_count, dimension))


def test_scipy_makes_them_if_its_table_has_moved(monkeypatch, tmp_path):
    monkeypatch.setattr(module, "_table", lambda: np.load(tmp_path / "moved.npz"))
    assert np.array_equal(module.sobol_digits.__wrapped__(4, 5), scipys(4, 5))
