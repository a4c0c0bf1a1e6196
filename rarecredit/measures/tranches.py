"""Tranches: the part of the loss between two shares of the total exposure."""

from rarecredit.measures.payoffs import Knot, Payoff
from rarecredit.models.base import Model


def tranche_payoff(model: Model, attach: float, detach: float) -> Payoff:
    """The share of the tranche that is lost."""
    book, exposure = model.book, float(model.portfolio.exposure.sum()) or 1.0
    low, high = (book.in_units(share * exposure) for share in (attach, detach))
    return Payoff((Knot(low, slope=1 / (high - low)), Knot(high, slope=-1 / (high - low))))
