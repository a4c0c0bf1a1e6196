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
    money `losses[l, j]`. A gain is a loss below 0. It also loses the share `at_risk[l, j]`, from 0
    to 1, of `at_default`: an exposure times an LGD that may be random, which is never a gain. That
    LGD is drawn once for the loan. An obligor's loans end in the same state.

    The first `default_states` are defaults, from the earliest on, and only they have anything at
    risk. A loan that can default at all can do so in state 0. Default or not is the ladder of two
    states, with no fixed amounts.

    Where `lgd_shift` is not 0, the mean of that LGD follows the conditional pd: see `States`.
    """

    chances: Floats
    losses: Floats
    at_default: AtDefault
    at_risk: Floats
    lgd_shift: Floats
    default_states: int = 1

    @classmethod
    def of_default(cls, pd: Floats, at_default: AtDefault) -> "Ladder":
        return cls(
            chances=np.column_stack([pd, 1 - pd]),
            losses=np.zeros((len(pd), 2)),
            at_default=at_default,
            at_risk=in_first_state((len(pd), 2)),
            lgd_shift=np.zeros(len(pd)),
        )

    @property
    def pd(self) -> Floats:
        """The chance of state 0."""
        return np.ascontiguousarray(self.chances[:, 0])


def in_first_state(shape: tuple[int, ...]) -> Floats:
    """The `at_risk` of loans that have one state of default."""
    at_risk = np.zeros(shape)
    at_risk[:, 0] = 1
    return at_risk


def tidied(amounts: Floats, size: Floats) -> Floats:
    """Differences of (loans,) `size`, without the stray digits that would hide their lattice."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(size, 1e-200))))[:, None]
    return np.asarray(np.rint(amounts * scale) / scale)
