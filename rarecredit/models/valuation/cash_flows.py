"""A loan's value at the horizon, from its payments and its rating's curve, as in CreditMetrics."""

import math
from collections.abc import Callable

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.valuation.schedule import INSTANT, Schedule
from rarecredit.numerics.runs import number_equal_rows

Discount = Callable[[Floats], Floats]
"""From years after the horizon to the value there of 1 that is paid then."""


def on_curve(years: list[float], rates: list[float]) -> Discount:
    """Zero rates that are compounded yearly: linear between their dates, and flat outside them."""
    return lambda times: np.asarray((1 + np.interp(times, years, rates)) ** -times)


def at_flat_rate(rate: float) -> Discount:
    """Compounded continuously."""
    return lambda times: np.exp(-rate * times)


def horizon_values(schedule: Schedule, horizon: float, discounts: list[Discount]) -> Floats:
    """(loans, discounts), for an exposure of 1. What is paid up to the horizon counts as it is.

    Payments are counted back from the maturity. Each is the interest on the balance that the one
    before left, and what has been repaid since. A loan that is due is worth its exposure.
    """
    number, first = number_equal_rows(
        schedule.maturity, schedule.kind, schedule.coupon, schedule.frequency
    )
    schedule = schedule.take(first)
    payments = (schedule.maturity - INSTANT) * schedule.frequency
    values = np.zeros((len(first), len(discounts)))
    values[payments <= 0] = 1
    for count in range(math.ceil(payments.max())):
        loans = np.flatnonzero(payments > count)
        paying = schedule.take(loans)
        due = paying.maturity - count / paying.frequency
        since = np.maximum(due - 1 / paying.frequency, 0)
        before, after = paying.balance(np.column_stack([since, due])).T
        paid = before * paying.coupon / paying.frequency + before - after
        later = np.maximum(due - horizon, 0)
        values[loans] += paid[:, None] * np.column_stack([each(later) for each in discounts])
    return values[number]
