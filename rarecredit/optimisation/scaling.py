"""The same model, with each loan held at a multiple of today's exposure."""

from dataclasses import replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait
from rarecredit.models.valuation.obligors import ObligorLadders


def scaled_model(model: Model, multiples: Floats) -> Model:
    """All that a loan can lose or gain is multiplied. Pds, loadings and parameters stay.

    A threshold model is not bound afresh, since its columns of values would stay as they are, and
    a covariate or an obligor's Basel correlation may depend on the exposures.
    """
    portfolio = replace(model.portfolio, exposure=model.portfolio.exposure * multiples)
    if not model.has(Trait.THRESHOLDS):
        return model.spec.calibrated(model).bind(portfolio)
    loss = model.as_latent().conditional
    ladder = loss.ladders.source
    assert ladder is not None
    at_default = ladder.at_default._replace(exposure=ladder.at_default.exposure * multiples)
    ladder = replace(ladder, losses=ladder.losses * multiples[:, None], at_default=at_default)
    ladders = ObligorLadders.of(model.portfolio, ladder)
    kept = np.searchsorted(loss.book.rows, ladders.book.rows)
    loss = replace(
        loss, ladders=ladders, cuts=loss.cuts[kept], slope=loss.slope[kept], group=loss.group[kept]
    )
    return replace(model, portfolio=portfolio, conditional=loss)


def unrounded(model: Model) -> Model:
    """Without CreditRisk+'s loss unit, under which ES is neither smooth nor convex in exposures.

    Fewer but larger losses with the same mean only add to ES, so a lower bound holds for both.
    """
    if not getattr(model.spec, "loss_unit", None):
        return model
    return model.spec.model_copy(update={"loss_unit": None}).bind(model.portfolio)


def expected_losses(model: Model) -> Floats:
    """By loan of the portfolio, in money."""
    book = model.book
    return book.in_portfolio(model.conditional.loan_means) + book.certain_by_loan
