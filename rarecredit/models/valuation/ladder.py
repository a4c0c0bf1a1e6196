"""The one description of what a loan can lose."""

from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.severity import AtDefault

_DIGITS = 13  # of a loan's value, beyond which a difference of two values is rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Ladder:
    """The states in which each loan can end, from default (state 0) up to the best.

    Loan l ends in state j with the chance `chances[l, j]`, and there loses the fixed amount of
    money `losses[l, j]`. A gain is a loss below 0. In default it also loses `at_default`, an
    exposure times an LGD that may be random, which is never a gain. An obligor's loans end in the
    same state. Default or not is the ladder of two states, with no fixed amounts.

    Where `lgd_shift` is not 0, the mean of that LGD follows the conditional pd: see `States`.
    """

    chances: Floats
    losses: Floats
    at_default: AtDefault
    lgd_shift: Floats

    @classmethod
    def of_default(cls, pd: Floats, at_default: AtDefault) -> "Ladder":
        return cls(
            chances=np.column_stack([pd, 1 - pd]),
            losses=np.zeros((len(pd), 2)),
            at_default=at_default,
            lgd_shift=np.zeros(len(pd)),
        )

    @property
    def pd(self) -> Floats:
        return np.ascontiguousarray(self.chances[:, 0])


def tidied(amounts: Floats, size: Floats) -> Floats:
    """Differences of (loans,) `size`, without the stray digits that would hide their lattice."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(size, 1e-200))))[:, None]
    return np.asarray(np.rint(amounts * scale) / scale)
