import numpy as np
import pytest
from scipy import stats

from rarecredit.integration.lines import Lines
from rarecredit.integration.nodes import Nodes

ACROSS = Nodes(0.25, 7.0)


def lines_of(function):
    return Lines([function], np.eye(2), Nodes(0.75, 6.0), ACROSS.scores[:, None], ACROSS.masses())


def test_a_line_that_crosses_twice_counts_both_ends():
    lines = lines_of(lambda z: (z[:, 0] + z[:, 1]) ** 2)
    assert lines.quantile(0.01) == pytest.approx(2 * stats.chi2.isf(0.01, 1), rel=1e-5)


def test_the_splines_mean_error_corrects_the_quantile():
    lines = lines_of(lambda z: np.exp(1.5 * z[:, 0] + 0.1 * z[:, 1]))
    truth = np.exp(np.hypot(1.5, 0.1) * stats.norm.isf(0.003))
    rough = lines.quantile(0.003)
    assert abs(rough + lines.spline_error(rough).mean - truth) < abs(rough - truth) / 10
