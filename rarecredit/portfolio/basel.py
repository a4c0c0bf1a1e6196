"""The asset correlations of the Basel IRB formulas."""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Fault
from rarecredit.portfolio import regulatory
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.regulatory import LARGEST_SME, SME, Term

_SMALLEST_SME = 5.0


def _between(pd: Floats, safest: float, riskiest: float, pace: float) -> Floats:
    weight = np.expm1(-pace * pd) / np.expm1(-pace)
    return np.asarray(riskiest * weight + safest * (1 - weight))


def basel_correlation(pd: Floats) -> Floats:
    """That of corporate exposures."""
    return _between(pd, 0.24, 0.12, 50)


def class_correlations(pd: Floats, classes: Ints, sales: Floats) -> Floats:
    """`classes` are places in `ASSET_CLASSES`, and `sales` are in millions of euros."""
    corporate = basel_correlation(pd)
    by_class: dict[int, Floats | float] = {
        regulatory.CORPORATE: corporate,
        regulatory.BANK: corporate,
        regulatory.SOVEREIGN: corporate,
        regulatory.HVCRE: _between(pd, 0.30, 0.12, 50),
        regulatory.SME: corporate - np.interp(sales, [_SMALLEST_SME, LARGEST_SME], [0.04, 0]),
        regulatory.FINANCIAL: 1.25 * corporate,
        regulatory.MORTGAGE: 0.15,
        regulatory.REVOLVING: 0.04,
        regulatory.OTHER_RETAIL: _between(pd, 0.16, 0.03, 35),
    }
    return np.select([classes == each for each in by_class], list(by_class.values()))


def loan_correlations(portfolio: Portfolio, classes: Term[Ints]) -> Term[Floats]:
    """With the remarks on the classes and on the sales."""
    sales = regulatory.sales(portfolio, classes.values == SME)
    values = class_correlations(portfolio.pd, classes.values, sales.values)
    return Term(values, classes.notes + sales.notes, classes.warnings + sales.warnings)


def obligor_correlations(portfolio: Portfolio, notes: list[str]) -> Floats:
    """By loan. An obligor has one asset value, whatever the classes of its loans."""
    if "asset_class" not in portfolio.columns:
        return basel_correlation(portfolio.pd)
    by_loan = loan_correlations(portfolio, regulatory.asset_classes(portfolio))
    notes += by_loan.notes
    own = by_loan.values
    obligor = portfolio.obligor_of
    differs = np.bincount(obligor, own != own[obligor])[obligor] > 0
    if not differs.any():
        return own
    notes.append(
        f"Obligors whose loans differ in Basel's correlation ({len(np.unique(obligor[differs])):,})"
        " take their loans' mean, weighted by loss."
    )
    weights = np.abs(portfolio.exposure) * portfolio.lgd
    weights = np.where(np.bincount(obligor, weights)[obligor] > 0, weights, 1.0)
    means = np.bincount(obligor, weights * own)[obligor] / np.bincount(obligor, weights)[obligor]
    return np.where(differs, means, own)


def correlation_warnings(portfolio: Portfolio) -> list[Fault]:
    """What looks wrong in the columns that the correlations follow."""
    if "asset_class" not in portfolio.columns:
        return []
    return loan_correlations(portfolio, regulatory.asset_classes(portfolio)).warnings
