"""How unevenly the long exposure is spread, and what supervisors take that to cost."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.capital.irb import IRB_LEVEL, Irb
from rarecredit.numerics.runs import largest_rows
from rarecredit.portfolio.portfolio import Portfolio

XI = 0.25  # the inverse variance of the approximation's gamma factor, which gives delta = 4.83
_TOP = 10


class Concentration(NamedTuple):
    """`hhi` is the sum of the squared shares of exposure, and `effective_number` its inverse."""

    column: str
    hhi: float
    effective_number: float
    top_10_share: float


def concentration(portfolio: Portfolio, column: str) -> Concentration:
    """By `obligor`, among whom each member of a pool counts; or by the groups of a text column."""
    if column == "obligor":
        exposure = np.bincount(portfolio.obligor_of, portfolio.long_exposure, len(portfolio))
        members = portfolio.pool_size
    else:
        exposure = np.bincount(portfolio.groups(column)[1], portfolio.long_exposure)
        members = np.ones(len(exposure), dtype=np.int64)
    if not exposure.any():
        return Concentration(column, math.nan, math.nan, math.nan)
    shares = exposure / exposure.sum() / members
    largest = largest_rows(shares, _TOP)
    top = np.repeat(shares[largest], np.minimum(members[largest], _TOP))[:_TOP]
    hhi = float(members @ shares**2)
    return Concentration(column, hhi, 1 / hhi, min(float(top.sum()), 1.0))


def granularity_adjustment(irb: Irb, level: float = IRB_LEVEL, xi: float = XI) -> float:
    """Gordy and Lütkebohmert's (2013) approximation of name concentration, in money.

    Its terms are those of the paper times the obligor's exposure, once for each power of it. The
    LGDs' variances are the portfolio's own. NaN if no loan needs capital.
    """
    loans = irb.portfolio

    def by_obligor(amounts: Floats) -> Floats:
        return np.bincount(loans.obligor_of, amounts, len(loans)).astype(float)

    # A loan that has defaulted for sure adds no doubt as to who defaults.
    exposure = np.where(loans.pd < 1, loans.long_exposure, 0.0)
    loss = by_obligor(exposure * loans.lgd)
    at_risk = loss > 0
    loss = loss[at_risk]
    capital = by_obligor(exposure * irb.requirement(level))[at_risk]
    if capital.sum() <= 0:
        return math.nan
    stressed = capital + loans.pd[at_risk] * loss
    relative_variance = by_obligor((exposure * loans.lgd_sd) ** 2)[at_risk] / loss**2
    severity = loss * (1 + relative_variance)
    quantile = special.gammaincinv(xi, level) / xi
    delta = (quantile - 1) * (xi + (1 - xi) / quantile)
    terms = delta * stressed * (severity + stressed * relative_variance)
    terms -= capital * (severity + 2 * stressed * relative_variance)
    return float((terms / loans.pool_size[at_risk]).sum() / (2 * capital.sum()))
