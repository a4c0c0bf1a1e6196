"""Return on capital, for loans or for groups.

Economic capital is VaR less the expected loss. It is shared out by the ES contributions, which
unlike those to VaR do not jump with the level, each less its expected loss:

    capital_k = economic capital x (ES_k - EL_k) / (ES - EL)
    RAROC_k   = (margin_k x exposure_k - EL_k) / capital_k
"""

from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.records import Contributions
from rarecredit.models.base import Model

_ROUNDING = 1e-9  # of a loan's expected loss: a difference from it that is no capital
OTHER_HORIZON = "margins are yearly, and the horizon is not one year"


def is_yearly(model: Model) -> bool:
    return getattr(model.spec, "horizon", None) in (None, 1)


def allocated_capital(part: Contributions, economic_capital: float) -> Floats:
    unexpected = part.values - part.expected
    unexpected[np.abs(unexpected) <= _ROUNDING * np.abs(part.expected)] = 0
    total = float(unexpected.sum())
    # Adding 0 turns a capital of -0.0 into 0.0.
    return unexpected * (economic_capital / total if total else 0.0) + 0.0


@dataclass(frozen=True)
class Returns:
    """`earned` is margin times exposure: None without margins, and NaN where one is unusable."""

    exposure: Floats
    expected_loss: Floats
    capital: Floats
    earned: Floats | None
    hurdle: float

    @property
    def income(self) -> Floats:
        """After expected loss."""
        return (np.nan if self.earned is None else self.earned) - self.expected_loss

    @property
    def raroc(self) -> Floats:
        """NaN without capital. Below 0, as for a hedge, a ratio would have its sign turned."""
        return _ratio(self.income, np.maximum(self.capital, 0))

    @property
    def break_even_margin(self) -> Floats:
        return _ratio(self.expected_loss + self.hurdle * self.capital, self.exposure)

    @property
    def shortfall(self) -> Floats:
        """The income that is lacking to reach the hurdle."""
        return self.hurdle * self.capital - self.income

    def of(self, loans: np.ndarray | slice) -> "Returns":
        earned = None if self.earned is None else self.earned[loans]
        return Returns(
            self.exposure[loans],
            self.expected_loss[loans],
            self.capital[loans],
            earned,
            self.hurdle,
        )

    def total(self) -> "Returns":
        """All as one."""
        return Returns(
            self.exposure.sum(keepdims=True),
            self.expected_loss.sum(keepdims=True),
            self.capital.sum(keepdims=True),
            None if self.earned is None else self.earned.sum(keepdims=True),
            self.hurdle,
        )


def _ratio(above: Floats, below: Floats) -> Floats:
    with np.errstate(all="ignore"):
        ratio = above / below
    return np.where(np.isfinite(ratio), ratio + 0.0, np.nan)
