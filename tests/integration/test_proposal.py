import numpy as np
import pytest
from scipy import special, stats

from rarecredit.integration.proposal import Proposal

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
MEANS = np.array([[-3.0, 1.0], [2.0, 2.0]])
SDS = np.array([[1.4, 1.0], [1.0, 1.2]])
MIXTURES = [
    Proposal(np.array([0.7, 0.3]), MEANS, axes, sds).with_plain_part(0.1)
    for axes, sds in ((None, None), (None, SDS), (TURN, SDS))
]


@pytest.mark.parametrize("proposal", MIXTURES)
def test_a_weight_is_the_ratio_of_the_densities(proposal):
    points, log_weights = proposal.draw(np.random.default_rng(0), 64, quasi=True)
    axes = np.eye(2) if proposal.axes is None else proposal.axes
    density = sum(
        share * stats.multivariate_normal(mean, axes * sds**2 @ axes.T).pdf(points)
        for share, mean, sds in zip(proposal.shares, proposal.means, proposal.sds, strict=True)
    )
    assert np.exp(log_weights) == pytest.approx(stats.norm.pdf(points).prod(axis=1) / density)
    assert np.exp(log_weights).max() <= 10


@pytest.mark.parametrize("quasi", [False, True])
@pytest.mark.parametrize("proposal", MIXTURES)
def test_weighted_draws_have_the_standard_normal_law(proposal, quasi):
    points, log_weights = proposal.draw(np.random.default_rng(0), 2**15, quasi=quasi)
    for direction, beyond in (([-1, 0], 3.0), ([0.6, 0.8], 2.5), ([0, -1], 0.0)):
        scores = np.exp(log_weights) * (points @ direction > beyond)
        assert abs(scores.mean() - special.ndtr(-beyond)) < 5 * stats.sem(scores)


@pytest.mark.parametrize("widened", [False, True])
def test_a_tethered_shift_is_unbiased_even_where_it_does_not_aim(widened):
    axes, sds = (np.eye(2), np.array([[1.4, 1.0]])) if widened else (None, None)
    proposal = Proposal(np.ones(1), np.array([[-4.0, 3.0]]), axes, sds, tethered=True)
    points, log_weights = proposal.draw(np.random.default_rng(0), 400_000, quasi=False)
    assert log_weights.max() < np.log(1000)
    along = points @ [-0.8, 0.6]
    for beyond in (-1.0, 2.0, 5.0):
        scores = np.exp(log_weights) * (along > beyond)
        assert abs(scores.mean() - special.ndtr(-beyond)) < 5 * stats.sem(scores)
        assert stats.sem(scores) < 0.05 * scores.mean()
