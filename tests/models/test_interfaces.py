"""A model offers a trait by handing out its interface. A loss with a tilt alone is served."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from rarecredit.measures.records import Request
from rarecredit.methods import METHODS
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import ConditionalLoss
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import NormalFactors
from rarecredit.models.traits import Trait, UnfitError
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, homogeneous, run, tail

SIZE = np.array([3.0, 1, 2])
COVARIANCES = SIZE * (0.36 * SIZE.sum() + 0.64 * SIZE)
SD = COVARIANCES.sum() ** 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalLoss(ConditionalLoss):
    """Each loan loses its exposure times `drift` plus the fall in its asset value."""

    drift: float
    range = (-np.inf, np.inf)

    @property
    def loan_means(self):
        return self.drift * self.book.severities.loans.mean

    def draw(self, rng, conditions):
        return self.draw_tilted(rng, conditions, -np.inf)

    def draw_tilted(self, rng, conditions, aim, plain_share=0.0):
        size = self.book.severities.loans.mean
        common = self.drift - 0.6 * conditions.common
        mean = common[:, 0] * size.sum()
        variance = 0.64 * size @ size
        theta = np.maximum(aim - mean, 0) / variance
        tilts = Tilts.mixed(rng, theta, theta * mean + theta**2 * variance / 2, plain_share)
        own = rng.normal(0.8 * np.outer(tilts.applied, size))
        return tilts.scenarios((common + 0.8 * own) * size)


class NormalModel(Model):
    def covariances(self):
        return COVARIANCES


class Normal(ModelSpec):
    drift: float = 0.0

    def bind(self, portfolio):
        book = replace(Book.of(portfolio, portfolio.pd), on_lattice=False)
        loss = NormalLoss(book=book, drift=self.drift)
        factors = NormalFactors.single()
        return NormalModel(spec=self, portfolio=portfolio, factors=factors, conditional=loss)


class Boastful(Normal):
    offers = frozenset(Trait)


LOANS = Portfolio.from_arrays([0.5] * 3, SIZE)


@pytest.mark.parametrize("drift", [0, -3, 40])
def test_tilting_serves_a_loss_that_has_only_a_tilt(drift):
    """At the drift -3, even the VaR at 0.99 is a gain."""
    law = stats.norm(drift * SIZE.sum(), SD)
    asked = {"replications": 2**15, "contributions": True, "tranches": [(0.1, 0.6)] * (not drift)}
    thresholds = law.isf([0.8, 1e-3])
    outcome = run(Normal(drift=drift).bind(LOANS), "tilting", thresholds, [0.2, 0.99], **asked)
    truths = {
        "tail": law.sf,
        "var": law.ppf,
        "es": lambda level: law.mean() + SD * stats.norm.pdf(stats.norm.ppf(level)) / (1 - level),
        "tranche_loss": lambda _: law.expect(lambda x: np.clip((x - 0.6) / 3, 0, 1)),
    }
    for row in outcome.estimates:
        assert not row.caveats
        assert_agrees(row, truths[row.measure.replace("tail_mean", "es")](row.at))
    shares = COVARIANCES / COVARIANCES.sum()
    for found in outcome.contributions:
        gaps = found.values - drift * SIZE - shares * (truths["es"](found.level) - law.mean())
        assert (np.abs(gaps) < ALLOWED_ERRORS * found.std_errors).all()
    # The pilot has found VaR, wherever it lies.
    tuned = float(outcome.notes[-1].removesuffix(".").rpartition(" ")[2])
    assert law.ppf(0.9) < tuned < law.ppf(0.995)


def test_a_plain_share_keeps_the_mean_and_bounds_the_weights():
    rng = np.random.default_rng(0)
    model = Normal().bind(LOANS)
    drawn = model.as_tiltable().draw_tilted(rng, model.factors.draw(rng, 20_000), 8.0, 0.2)
    weights = np.exp(drawn.log_weights)
    assert weights.max() <= 5 + 1e-9
    assert abs(weights.mean() - 1) < ALLOWED_ERRORS * stats.sem(weights)


def test_tilting_warns_if_such_a_loss_needs_factors_that_it_never_draws():
    row = tail(Normal().bind(LOANS), "tilting", 7 * SD)
    assert "factors_not_steered" in [caveat.code for caveat in row.caveats]


def test_a_trait_that_is_claimed_without_its_interface_makes_a_method_unfit():
    model = Boastful().bind(LOANS)
    reasons = {name: kind().unfit(model, Request((4.0,))) for name, kind in METHODS.items()}
    assert {name for name in reasons if not reasons[name]} == {"auto", "crude", "tilting"}
    assert reasons["two_step"] == reasons["exact"] == f"it needs {Trait.THRESHOLDS.value}"
    for name in ("auto", "crude", "tilting"):
        assert_agrees(tail(model, name, 4, replications=4096), stats.norm.sf(4 / SD))


def test_a_model_hands_out_only_its_own_interface():
    latent = bind(homogeneous(5, 0.1))
    sectors = bind(homogeneous(5, 0.1), "creditrisk_plus", variance=1)
    assert latent.as_latent() is latent
    assert sectors.as_sectors() is sectors
    with pytest.raises(UnfitError, match="gamma sectors"):
        latent.as_sectors()
    with pytest.raises(UnfitError, match="below a threshold"):
        sectors.as_latent()
