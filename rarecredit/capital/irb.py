"""Capital under the Basel IRB formulas, without a scaling factor and without floors on inputs."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Fault
from rarecredit.portfolio import regulatory
from rarecredit.portfolio.basel import loan_correlations
from rarecredit.portfolio.portfolio import Portfolio

IRB_LEVEL = 0.999
RISK_WEIGHT_OF_CAPITAL = 12.5  # capital is 8% of risk-weighted assets
# The adjustment has a pole near a pd of 3e-6. Down to this floor, capital falls with the pd.
LEAST_ADJUSTED_PD = 1e-5


@dataclass(frozen=True, eq=False)
class Irb:
    """The formula's terms for each loan, with what was assumed for them and what looks wrong."""

    portfolio: Portfolio
    asset_class: Ints
    correlation: Floats
    adjustment: Floats
    notes: list[str]
    warnings: list[Fault]
    _by_level: dict[float, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Irb":
        classes = regulatory.asset_classes(portfolio)
        correlation = loan_correlations(portfolio, classes)
        is_adjusted = ~np.isin(classes.values, regulatory.RETAIL) & (portfolio.exposure >= 0)
        maturity = regulatory.maturities(portfolio, is_adjusted)
        notes = correlation.notes + maturity.notes
        if floored := (is_adjusted & (portfolio.pd > 0) & (portfolio.pd < LEAST_ADJUSTED_PD)).sum():
            notes.append(
                f"Loans with a pd below {LEAST_ADJUSTED_PD:.3%} ({floored:,}) take the maturity "
                "adjustment of that pd."
            )
        if shorts := (portfolio.exposure < 0).sum():
            notes.append(f"IRB capital leaves out the short positions ({shorts:,}).")
        adjustment = np.where(is_adjusted, maturity_adjustment(portfolio.pd, maturity.values), 1.0)
        warnings = correlation.warnings + maturity.warnings
        return cls(portfolio, classes.values, correlation.values, adjustment, notes, warnings)

    def unadjusted(self, level: float = IRB_LEVEL) -> Floats:
        """VaR less expected loss in an infinitely fine book, for each unit of exposure."""
        if level not in self._by_level:
            pd = self.portfolio.pd
            score = special.ndtri(pd) + np.sqrt(self.correlation) * special.ndtri(level)
            stressed = special.ndtr(score / np.sqrt(1 - self.correlation))
            self._by_level[level] = self.portfolio.lgd * (stressed - pd)
        return self._by_level[level]

    def requirement(self, level: float = IRB_LEVEL) -> Floats:
        """Basel's K: capital for each unit of exposure. A short position has none."""
        return np.where(self.portfolio.exposure < 0, 0.0, self.unadjusted(level) * self.adjustment)


def maturity_adjustment(pd: Floats, maturity: Floats) -> Floats:
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, LEAST_ADJUSTED_PD))) ** 2
    return np.asarray((1 + (np.clip(maturity, 1, 5) - 2.5) * slope) / (1 - 1.5 * slope))
