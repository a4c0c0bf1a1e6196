"""Tranches: the part of the loss between two shares of the long exposure."""

from rarecredit.measures.payoffs import Knot, Payoff
from rarecredit.measures.rounding import OF_SUMS
from rarecredit.models.base import Model


def tranche_payoff(model: Model, attach: float, detach: float) -> Payoff:
    """The share of the tranche that is lost."""
    book = model.book
    exposure = float(model.portfolio.long_exposure.sum()) or 1.0
    low, high = (book.in_units(share * exposure) for share in (attach, detach))
    slope = 1 / (high - low)
    # Rounding alone must not take a loss past the attachment: neither the least or the largest, nor
    # that of a year in which nothing happens, which is a sum of gains.
    if ends := [end for end in model.conditional.range if abs(end - low) <= book.stray(low)]:
        low = ends[-1]
    elif not book.on_lattice:
        low += OF_SUMS * book.gains
    return Payoff((Knot(low, slope=slope), Knot(max(high, low), slope=-slope)))
