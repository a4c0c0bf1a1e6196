"""Quadrature against closed forms: E[Phi(a + b Y)] = Phi(a / sqrt(1 + b^2))."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from rarecredit.integration.nodes import NO_NODES, Nodes
from rarecredit.integration.quadrature import (
    expectation,
    expectation_beyond,
    reach_for,
    rough_expectation,
)

OFFSETS = np.array([1.0, -3.0, -12.0])


@pytest.mark.parametrize("slopes", [[0.5], [3.0], [0.7, -1.5]])
def test_each_component_is_accurate_however_tiny(slopes):
    def pds(point):
        return ndtr(OFFSETS + point @ slopes)

    truth = ndtr(OFFSETS / np.hypot(1, np.linalg.norm(slopes)))
    rough = rough_expectation(pds, len(slopes), np.min)
    assert rough == pytest.approx(truth, rel=0.3, abs=0)
    found = expectation(pds, len(slopes), rough, reach_for(rough.min()))
    assert found == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.parametrize("steep", [False, True])
def test_a_jump_is_found_whether_or_not_it_is_announced(steep):
    truth = ndtr(np.array([-4.321]))
    found = expectation(lambda y: 1.0 * (y > 4.321), 1, truth, reach_for(truth[0]), steep=steep)
    assert found == pytest.approx(truth, rel=1e-7, abs=0)


@pytest.mark.parametrize("start", [-np.inf, -1.0, 3.1, 20.0])
def test_the_mean_beyond_a_point(start):
    found = expectation_beyond(lambda y: np.array([1, y, np.exp(y / 2)]), start)
    truth = [ndtr(-start), stats.norm.pdf(start), np.exp(1 / 8) * ndtr(0.5 - start)]
    assert found == pytest.approx(truth, rel=0, abs=1e-10 * max(truth))


def test_the_coarse_rule_is_that_of_twice_the_step():
    fine = Nodes(0.25, 7.0)
    assert fine.masses(coarse=True)[::2] == pytest.approx(Nodes(0.5, 7.0).masses())
    assert not fine.masses(coarse=True)[1::2].any()
    assert NO_NODES.masses(coarse=True).tolist() == [1]


def test_a_shifted_rule_is_unbiased_for_a_jump():
    scores, masses = Nodes(0.5, 8.0).shifted((np.arange(2000) + 0.5) / 2000)
    assert (masses * (scores > 2.2)).sum(axis=1).mean() == pytest.approx(ndtr(-2.2), rel=1e-5)


@pytest.mark.parametrize("sd", [0.0, 0.1, 0.6])
def test_a_normal_is_spread_over_the_nodes_however_narrow(sd):
    nodes = Nodes(0.25, 9.0)
    means = np.array([-2.1, 0.0, 1.37])
    found = nodes.spreading(means, sd, coarse=False) @ ndtr(nodes.scores)
    assert found == pytest.approx(ndtr(means / np.hypot(1, sd)), abs=1e-5)
