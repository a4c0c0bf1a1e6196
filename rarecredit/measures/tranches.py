"""Tranches: the part of the loss between two shares of the long exposure."""

from rarecredit.measures.payoffs import Knot, Payoff
from rarecredit.models.base import Model


def tranche_payoff(model: Model, attach: float, detach: float) -> Payoff:
    """The share of the tranche that is lost."""
    exposure = float(model.portfolio.long_exposure.sum()) or 1.0
    low, high = (model.book.in_units(share * exposure) for share in (attach, detach))
    return Payoff((Knot(low, slope=1 / (high - low)), Knot(high, slope=-1 / (high - low))))
