"""The likelihood ratios of scenarios that are drawn under an exponential tilt.

A tilt theta multiplies the density of L by exp(theta L - psi), with psi = log E[exp(theta L)]. If a
share a of the scenarios is drawn without it, each has the weight

    1 / (a + (1 - a) exp(theta L - psi)),

which is at most 1 / a: a defensive mixture (Hesterberg, 1995).
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.conditional.base import Scenarios


class Tilts(NamedTuple):
    """By scenario: it is drawn under `tilt` or, with chance `plain_share`, without any.

    `applied` is the tilt that it did get, and `log_normaliser` is psi.
    """

    tilt: Floats
    applied: Floats
    log_normaliser: Floats
    plain_share: Floats

    @classmethod
    def constant(cls, count: int, tilt: float = 0.0, log_normaliser: float = 0.0) -> "Tilts":
        tilts = np.full(count, tilt)
        return cls(tilts, tilts, np.full(count, log_normaliser), np.zeros(count))

    @classmethod
    def mixed(
        cls,
        rng: np.random.Generator,
        tilt: Floats,
        log_normaliser: Floats,
        plain_share: Floats | float,
    ) -> "Tilts":
        """Draw which scenarios go without their tilt."""
        is_plain = rng.random(len(tilt)) < plain_share
        shares = np.full(len(tilt), plain_share)
        return cls(tilt, np.where(is_plain, 0.0, tilt), log_normaliser, shares)

    def log_weights(self, exponents: Floats) -> Floats:
        """`exponents` are each scenario's tilt times its loss."""
        log_ratio = exponents - self.log_normaliser
        share = self.plain_share
        if not share.any():
            return -log_ratio
        with np.errstate(divide="ignore"):
            return np.asarray(-np.logaddexp(np.log1p(-share) + log_ratio, np.log(share)))

    def scenarios(self, by_loan: Floats) -> Scenarios:
        """From (scenarios, loans) losses that were drawn under the `applied` tilts."""
        losses = by_loan.sum(axis=1)
        return Scenarios(losses, self.log_weights(self.tilt * losses), lambda: by_loan)
