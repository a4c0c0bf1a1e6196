"""Books in which each loan has its own loadings: the steering, the control variate and `auto`."""

import numpy as np
import pytest
from scipy import integrate, special

from rarecredit.integration.profile import Profile
from rarecredit.integration.steering import learn_steering_along
from rarecredit.methods.auto import splits_quickly
from rarecredit.methods.inversion.integrals import sampled_loans, thinned_book
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.integrals.mean_terms import MeanTerms
from rarecredit.methods.inversion.integrals.one_factor_control import OneFactorControl
from rarecredit.models.stress import FactorState, stressed
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, run

FACTORS = 24
ASKED = {"levels": [0.999], "contributions": True, "replications": 512}


def own_loadings(size, kind="gaussian", **keys):
    rng = np.random.default_rng(0)
    loadings = np.zeros((size, FACTORS))
    for _ in range(2):
        loadings[np.arange(size), rng.integers(FACTORS, size=size)] += rng.uniform(0.2, 0.4, size)
    portfolio = Portfolio.from_arrays(
        10 ** rng.uniform(-2.5, -1.3, size),
        rng.lognormal(0, 0.5, size),
        loadings={f"f{number}": column for number, column in enumerate(loadings.T)},
    )
    return bind(portfolio, kind, factor_correlation=0.5, **keys)


def stressed_t(size):
    states = {"f0": FactorState(at=-1), "f1": FactorState(worst=0.2)}
    return stressed(own_loadings(size, "t", dof=5), states)


@pytest.mark.parametrize("make", [own_loadings, stressed_t])
def test_sparse_loadings_give_the_common_terms(make):
    factors = make(80).factors
    points = np.random.default_rng(1).standard_normal((5, factors.dimension))
    groups = np.array([7, 0, 7, 31])
    assert factors.sparse_loadings is not None
    found = factors.common_terms(factors.values(points)[1])(groups)
    assert pytest.approx(factors.at(points).common[:, groups]) == found.T


@pytest.mark.parametrize("make", [own_loadings, stressed_t])
def test_the_control_has_the_mean_zero_for_any_function_of_the_direction(make):
    model = make(80)
    rng = np.random.default_rng(1)
    toward = -rng.random(model.factors.dimension)
    toward /= np.linalg.norm(toward)
    control = OneFactorControl(choose_integral(model, 1e-3).means, toward)
    sums = np.zeros((100, 80 + FACTORS, 1))
    for each in sums:
        points = rng.standard_normal((500, len(toward)))
        control.subtract(points, special.ndtr(points @ toward - 0.5)[:, None], each)
    errors = sums.std(axis=0) / np.sqrt(len(sums))
    assert (errors[:80] > 0).all()
    assert (np.abs(sums.mean(axis=0)) <= ALLOWED_ERRORS * errors + 1e-9).all()


def test_a_profile_weighs_its_points_to_the_normal_law():
    places = np.linspace(0, 6, 500)
    profile = Profile.fitted(places, special.ndtr((places - 3) / 0.1), 3.2)
    uniforms = special.ndtr(scores := np.linspace(-7, 7, 400_001))
    points, log_weights = profile.at(uniforms)
    for start in (-1.0, 3.0, 5.0):
        values = np.exp(log_weights - scores**2 / 2) * (points > start) / np.sqrt(2 * np.pi)
        assert integrate.trapezoid(values, scores) == pytest.approx(special.ndtr(-start), rel=1e-3)
    assert np.mean(np.abs(profile.at(np.linspace(0.01, 0.99, 99))[0] - 3.2) < 0.5) > 0.6


def test_a_tail_that_is_all_but_a_step_still_follows_the_mean_loss():
    model = own_loadings(80)
    integral = choose_integral(model, 1e-3)
    obligors = np.arange(80)

    def mean_losses(points):
        return model.conditional.pds(model.factors.at(points), obligors) @ model.book.loss

    loss = mean_losses(integral.starts[:1])

    def tails(points):
        return special.ndtr((mean_losses(points)[:, None] / loss - 1) / 0.005)

    rng = np.random.default_rng(1)
    steering = learn_steering_along(integral.axes, integral.starts, tails, rng, integral.means)
    points, _, unbent, _ = steering.drawn(rng, 2048)
    places = unbent @ steering.toward
    is_beyond = mean_losses(points) > loss
    assert places[~is_beyond].max() - places[is_beyond].min() < 0.05


def test_the_control_cuts_the_errors_of_contributions_and_moves_none(monkeypatch):
    model = own_loadings(600)
    (controlled,) = run(model, "auto", **ASKED).contributions
    monkeypatch.setattr(MeanTerms, "of", lambda model, shares: None)
    (plain,) = run(model, "inversion", seed=2, **ASKED).contributions
    assert splits_quickly(model)
    assert np.median(plain.std_errors / controlled.std_errors) > 2
    errors = np.hypot(plain.std_errors, controlled.std_errors)
    assert (np.abs(plain.values - controlled.values) < ALLOWED_ERRORS * errors).all()


def test_a_thinned_book_steers_the_points_but_gives_no_figure(monkeypatch):
    model = own_loadings(600)
    whole = run(model, "inversion", **ASKED)
    monkeypatch.setattr(thinned_book, "_FEWEST_KEPT", 30)
    monkeypatch.setattr(thinned_book, "_LARGEST_KEPT", 5)
    monkeypatch.setattr(sampled_loans, "_KEPT_CELLS", 0)  # as with very many points
    assert choose_integral(model, 1e-3).roughly().is_rough
    steered = run(model, "inversion", **ASKED)
    for row, other in zip(steered.estimates, whole.estimates, strict=True):
        assert_agrees(row, other.estimate, other.std_error)
        assert row.std_error < 0.01 * row.estimate
    (found,), (other,) = steered.contributions, whole.contributions
    errors = np.hypot(found.std_errors, other.std_errors)
    assert (np.abs(found.values - other.values) < ALLOWED_ERRORS * errors).all()
