"""Between money and a book's own loss L, and how much of a difference in either is rounding."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from rarecredit.arrays import Floats

ROUNDING = 1e-12  # relative. It lets three losses of 0.1 reach 0.3.
# Of the gains, against which a loss in money cancels: the digits that are kept, and the share below
# which the others are stray.
_DIGITS_BESIDE_GAINS = 11
_STRAY_BESIDE_GAINS = 2e-13

_Losses = TypeVar("_Losses", float, Floats)


@dataclass(frozen=True, eq=False, kw_only=True)
class LossScale(ABC):
    """The portfolio loses `certain + unit * L`. On a lattice L is whole, so its sums are exact.

    Where loans can gain, `certain` holds the most that they can, and L counts from there.
    """

    unit: float
    on_lattice: bool
    certain_by_loan: Floats

    @property
    @abstractmethod
    def gains(self) -> float:
        """L if nothing happens."""

    @property
    @abstractmethod
    def _least_stake(self) -> float:
        """The least that a loan can add to L."""

    @cached_property
    def certain(self) -> float:
        return math.fsum(self.certain_by_loan[self.certain_by_loan != 0])

    @cached_property
    def _credited(self) -> float:
        """The gains in `certain`. They cancel against L, which leaves stray digits."""
        return -float(self.certain_by_loan[self.certain_by_loan < 0].sum())

    def stray(self, losses: _Losses) -> _Losses:
        """How far apart rounding may put two sums that are equal, at these values of L.

        Amounts that count from a best state are differences of much larger values. But a small
        loan must not vanish beside a giant, as long as a float's last bits can hold it.
        """
        gains = max(self.gains, self._credited / self.unit)  # with those that are sure
        usual = np.minimum(1e-14 * losses + 1e-11 * gains, 1e-4 * self._least_stake)
        return cast(_Losses, np.maximum(usual, 2 * np.spacing(losses + gains)))

    def target(self, threshold: float) -> float:
        """The least L at which the portfolio's loss counts as reaching `threshold`."""
        of_gains = min(self._credited * ROUNDING, self.unit * self.stray(0.0))
        slack = abs(threshold) * ROUNDING + of_gains
        needed = min((threshold - slack - self.certain) / self.unit, 1e300)
        return float(math.ceil(max(needed, -1e300))) if self.on_lattice else needed

    @property
    def spacing(self) -> float:
        """The least gap between two values of L, which is 0 off a lattice."""
        return float(self.on_lattice)

    def rounded(self, losses: _Losses) -> _Losses:
        """On a lattice, the nearest whole losses. A single loan's need not be whole."""
        return np.rint(losses) if self.on_lattice else losses

    def just_below(self, loss: float) -> float:
        """A loss that an atom at `loss` reaches, in whatever order its parts were added."""
        return loss if self.on_lattice else loss - 1e-9 * abs(loss)

    def in_units(self, money: float) -> float:
        """The inverse of `money`. What misses the lattice only by stray digits is on it."""
        loss = (money - self.certain) / self.unit
        nearest = float(self.rounded(loss))
        return nearest if abs(nearest - loss) <= self.stray(0.0) else loss

    def money(self, loss: float) -> float:
        """The portfolio's loss, without the stray last digits of a decimal unit."""
        money = self.certain + self.unit * loss
        if self._credited and math.isfinite(money):
            tidy = round(money, _DIGITS_BESIDE_GAINS - math.ceil(math.log10(self._credited)))
            # What cancels against the gains is stray too. A mean's own digits are not.
            stray = min(_STRAY_BESIDE_GAINS * self._credited, self.unit * self.stray(0.0))
            money = tidy if abs(tidy - money) < stray else money
        return float(f"{money:.15g}") + 0.0
