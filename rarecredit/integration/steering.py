"""Importance sampling of the factors, where the tail given them is known without noise.

Such an integrand is smooth, so Sobol points gain far more than the proposal alone does, if it is
laid out for them. The first coordinate runs toward the loss, and `curvature` makes that coordinate
nearly decide it. Without the first, the variance measured 5.5 times as large; without the second,
1.9 times. See `learning` for the books.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.integration.curvature import Curvature
from rarecredit.integration.directions import basis_along
from rarecredit.integration.learning import (
    Pilot,
    around_guesses,
    defended,
    learn_proposal,
)
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.proposal import Proposal
from rarecredit.numerics.sobol import normal_scores

Tails = Callable[[Floats], Floats]
"""From (count, dimension) points to (count, losses) conditional tail probabilities."""

_PILOT_POINTS = 1024  # measured: 1.2 times the variance with half as many, and 0.9 with twice
# The share of shocks from their own law, which bounds their weights about as the tether does the
# factors'. Measured on 20 sectors under t: 1.3 times the variance at 0.02.
_PLAIN_SHOCKS = 0.001


@dataclass(frozen=True)
class Steering:
    """A `proposal` for the factors, in the coordinates that are the columns of `basis`.

    With `shocks`, points have the t model's shock as a last coordinate, which lies on those nodes.
    Each component draws it about its entry of `shock_means`.
    """

    proposal: Proposal
    basis: Floats
    shocks: Nodes | None
    shock_means: Floats
    curvature: Curvature | None = None

    @classmethod
    def around(cls, shares: Floats, means: Floats, shocks: Nodes | None) -> "Steering":
        """Unit normals at these means, with the usual defences."""
        return cls.of(defended(Proposal(shares, means)), shocks)

    @classmethod
    def of(cls, proposal: Proposal, shocks: Nodes | None) -> "Steering":
        """From a proposal for whole points, with components that are round."""
        factors = proposal.dimension - (shocks is not None)
        centre = proposal.centre[:factors]
        length = np.linalg.norm(centre)
        basis = basis_along(centre / length) if length else np.eye(factors)
        turned = replace(
            proposal,
            means=proposal.means[:, :factors] @ basis,
            sds=None if proposal.sds is None else proposal.sds[:, :factors],
        )
        return cls(turned, basis, shocks, proposal.means[:, -1])

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """(count, dimension) points, and their weights."""
        if self.shocks is None:
            return self._factors(*self.proposal.sobol(rng, count, len(self.basis)))
        # The shock matters most, so it takes Sobol's first dimension.
        component, cube = self.proposal.sobol(rng, count, 1 + len(self.basis))
        masses = self.shocks.masses()
        shifted = special.softmax(-((self.shocks.scores - self.shock_means[:, None]) ** 2) / 2, 1)
        chances = (1 - _PLAIN_SHOCKS) * shifted + _PLAIN_SHOCKS * masses / masses.sum()
        node = (np.cumsum(chances, axis=1)[component, :-1] < cube[:, :1]).sum(axis=1)
        points, weights = self._factors(component, cube[:, 1:], np.log(chances / masses).T[node])
        return np.column_stack([points, self.shocks.scores[node]]), weights

    def _factors(
        self, component: Ints, cube: Floats, shock_log_ratios: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        normals = normal_scores(cube)
        points, log_weights = self.proposal.from_normals(component, normals, shock_log_ratios)
        if self.curvature:
            points, log_factors = self.curvature.applied(points)
            log_weights = log_weights + log_factors
        return points @ self.basis.T, np.exp(log_weights)

    def with_curvature(self, pilot: Pilot) -> "Steering":
        """Fitted to the pilot's last loss."""
        factors = len(self.basis)
        points = np.hstack([pilot.points[:, :factors] @ self.basis, pilot.points[:, factors:]])
        tails = np.exp(pilot.log_payoffs[:, -1])
        shares = tails * np.exp(pilot.log_weights)
        return replace(self, curvature=Curvature.fitted(points, tails, shares, factors))


def learn_steering(
    starts: Floats, shocks: Nodes | None, tails: Tails, rng: np.random.Generator
) -> Steering:
    """`starts` are guesses at the modes, of which the first is the likeliest."""

    def run_pilot(proposal: Proposal) -> Pilot:
        points, weights = Steering.of(proposal, shocks).draw(rng, _PILOT_POINTS)
        chances = np.maximum(tails(points), 0)
        with np.errstate(divide="ignore"):
            return Pilot(points, np.log(weights), np.log(chances))

    proposal, pilot = learn_proposal(around_guesses(starts), run_pilot, smooth=True)
    steering = Steering.of(proposal, shocks)
    return steering.with_curvature(pilot) if proposal.tethered else steering
