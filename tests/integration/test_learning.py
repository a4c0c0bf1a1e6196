"""Learned proposals, on tails whose means have closed forms or are one-dimensional integrals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import log_ndtr, ndtr

from rarecredit.integration.learning import Pilot, around_guesses, fit_normal, learn_proposal
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.proposal import Proposal
from rarecredit.integration.steering import Steering, learn_steering

AXES = np.eye(6)


def estimate(steering, tails, rng):
    """The mean over scrambles, and its standard error."""
    drawn = (steering.draw(rng, 256) for _ in range(32))
    means = [weights @ tails(points)[:, 0] / 256 for points, weights in drawn]
    return np.mean(means), stats.sem(means)


def pilots_of(log_payoff, rng):
    def run_pilot(proposal):
        points, log_weights = proposal.draw(rng, 2048, quasi=True)
        return Pilot(points, log_weights, log_payoff(points)[:, None])

    return run_pilot


def test_a_pilot_knows_its_variance_and_that_of_another_proposal():
    """For exp(z) under a shift m, the relative second moment is exp((1 - m)^2)."""
    half = Proposal.shifted(np.full(1, 0.5))
    pilot = pilots_of(lambda z: z[:, 0], np.random.default_rng(0))(half)
    assert pilot.log_estimates == pytest.approx([0.5], abs=0.01)
    assert pilot.log_second_moment(half) == pytest.approx(0.25, abs=0.02)
    assert pilot.log_second_moment(Proposal.shifted(np.ones(1))) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("smooth", [False, True])
def test_one_mode_gets_one_shift_from_a_poor_guess(smooth):
    best = np.array([3.0, -2, 0, 0, 0, 0])
    run_pilot = pilots_of(lambda z: z @ best, np.random.default_rng(0))
    proposal, _ = learn_proposal(around_guesses(2 * AXES[:1]), run_pilot, smooth=smooth)
    assert proposal.tethered
    assert proposal.centre == pytest.approx(best, abs=0.3)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_minor_mode_keeps_its_component(smooth):
    """It carries a hundredth of the mean, and one shift would hardly ever draw it."""

    def log_payoff(z):
        return np.logaddexp(4 * z[:, 0], 4 * z[:, 1] + np.log(0.01))

    run_pilot = pilots_of(log_payoff, np.random.default_rng(0))
    proposal, _ = learn_proposal(around_guesses(3 * AXES[:3]), run_pilot, smooth=smooth)
    near = np.linalg.norm(proposal.means - 4 * AXES[1], axis=1) < 1
    assert 0.01 < proposal.shares[near].sum() < 0.2


def test_a_pilot_without_a_hit_leaves_the_guesses():
    run_pilot = pilots_of(lambda z: np.full(len(z), -np.inf), np.random.default_rng(0))
    proposal, pilot = learn_proposal(around_guesses(3 * AXES[:2]), run_pilot, smooth=True)
    assert (proposal.means[:2] == 3 * AXES[:2]).all()
    assert not pilot.is_hit.any()


def test_a_fitted_normal_is_widened_but_never_narrowed():
    points = np.random.default_rng(0).normal([1, 2], [0.5, 2], (20_000, 2))
    fitted = fit_normal(points, np.zeros(len(points)))
    assert fitted.centre == pytest.approx([1, 2], abs=0.07)
    assert fitted.axes * fitted.sds**2 @ fitted.axes.T == pytest.approx(np.diag([1, 4]), abs=0.2)


def test_following_a_curved_boundary_cuts_the_error_and_adds_no_bias():
    def score(along, squares):
        return 2 * (along + 0.03 * squares) - 9

    def tails(z):
        return ndtr(score(z[:, :1], (z[:, 1:] ** 2).sum(axis=1, keepdims=True)))

    truth, _ = integrate.quad(lambda q: stats.chi2.pdf(q, 5) * ndtr(score(0, q) / 5**0.5), 0, 90)
    rng = np.random.default_rng(0)
    steering = learn_steering(3 * AXES[:1], None, tails, rng)
    found, error = estimate(steering, tails, rng)
    assert abs(found - truth) < 5 * error < 0.01 * truth
    assert error < estimate(replace(steering, curvature=None), tails, rng)[1] / 2


@pytest.mark.parametrize("both_ends", [False, True])
def test_a_shock_stays_on_its_nodes_even_once_they_are_refined(both_ends):
    def tails(z):
        signs = [1, -1] if both_ends else [1]
        return ndtr(z[:, :1] * signs - z[:, -1:] - 7).sum(axis=1, keepdims=True)

    truth = (1 + both_ends) * np.exp(log_ndtr(-7 / 3**0.5))
    rng = np.random.default_rng(0)
    starts = np.array([[2.0, 0, -2], [-2, 0, -2]])
    learned = learn_steering(starts, Nodes(0.5, 9.0), tails, rng)
    assert learned.proposal.tethered != both_ends
    untuned = Steering.around(np.full(2, 0.5), starts, learned.shocks)
    for steering in (learned, replace(learned, shocks=Nodes(0.25, 9.0)), untuned):
        assert np.isin(steering.draw(rng, 64)[0][:, -1], steering.shocks.scores).all()
        found, error = estimate(steering, tails, rng)
        assert abs(found - truth) < 5 * error < 0.1 * truth
