"""Importance sampling of the factors, where the tail given them is known without noise.

Such an integrand is smooth, so Sobol points gain far more than the proposal alone does, if it is
laid out for them. The first coordinate runs toward the loss, and `curvature` makes that coordinate
nearly decide it. Without the first, the variance measured 5.5 times as large; without the second,
1.9 times. See `learning` for the books.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.integration.curvature import Curvature, Surface
from rarecredit.integration.directions import basis_along
from rarecredit.integration.learning import (
    Pilot,
    around_guesses,
    defended,
    learn_proposal,
)
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.profile import Profile
from rarecredit.integration.proposal import Proposal
from rarecredit.numerics.sobol import normal_scores, scrambled_sobol

Tails = Callable[[Floats], Floats]
"""From (count, dimension) points to (count, losses) conditional tail probabilities."""

_PILOT_POINTS = 1024  # measured: 1.2 times the variance with half as many, and 0.9 with twice
# The share of shocks from their own law, which bounds their weights about as the tether does the
# factors'. Measured on 20 sectors under t: 1.3 times the variance at 0.02.
_PLAIN_SHOCKS = 0.001
# In sds of the first coordinate. Under t, a surface with 0.023 more than the fit had a quarter of
# its variance. Where a few large loans decide the tail, the mean loss has far more.
_HARMLESS_SCATTER = 0.04


class Drawn(NamedTuple):
    """(count, dimension) points with their weights, and the same before any curvature bent them."""

    points: Floats
    weights: Floats
    unbent: Floats
    unbent_weights: Floats


@dataclass(frozen=True)
class Steering:
    """A `proposal` for the factors, in the coordinates that are the columns of `basis`.

    With `shocks`, points have the t model's shock as a last coordinate, which lies on those nodes.
    Each component draws it about its entry of `shock_means`.

    A `profile` takes the proposal's place: it draws the first coordinate, and shifts no other.
    """

    proposal: Proposal
    basis: Floats
    shocks: Nodes | None
    shock_means: Floats
    curvature: Curvature | None = None
    profile: Profile | None = None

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

    @property
    def toward(self) -> Floats:
        """The unit vector along which the first coordinate moves the factors."""
        return self.basis @ self.curvature.rotation[:, 0] if self.curvature else self.basis[:, 0]

    def drawn(self, rng: np.random.Generator, count: int) -> Drawn:
        """For a steering without `shocks`."""
        if self.profile:
            cube = scrambled_sobol(rng, count, len(self.basis))
            unbent = normal_scores(cube)
            unbent[:, 0], log_weights = self.profile.at(cube[:, 0])
        else:
            component, cube = self.proposal.sobol(rng, count, len(self.basis))
            unbent, log_weights = self.proposal.from_normals(component, normal_scores(cube))
        basis = self.basis @ self.curvature.rotation if self.curvature else self.basis
        return Drawn(*self._bent(unbent, log_weights), unbent @ basis.T, np.exp(log_weights))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """(count, dimension) points, and their weights."""
        if self.shocks is None and self.profile:
            return self.drawn(rng, count)[:2]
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
        return self._bent(*self.proposal.from_normals(component, normals, shock_log_ratios))

    def _bent(self, points: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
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

    def with_profile(self, pilot: Pilot) -> "Steering":
        """Fitted to all of the pilot's losses."""
        points = pilot.points @ self.basis
        places = self.curvature.unbent_places(points) if self.curvature else points[:, 0]
        squares = np.exp(2 * (pilot.log_importance - pilot.log_weights))
        centre = float(np.average(places, weights=np.exp(pilot.log_importance)))
        return replace(self, profile=Profile.fitted(places, squares, centre))


def learn_steering(
    starts: Floats, shocks: Nodes | None, tails: Tails, rng: np.random.Generator
) -> Steering:
    """`starts` are guesses at the modes, of which the first is the likeliest."""
    return _learned(starts, shocks, tails, rng)[0]


def learn_steering_along(
    axes: Floats,
    starts: Floats,
    tails: Tails,
    rng: np.random.Generator,
    surface: Surface | None,
) -> Steering:
    """The same in the coordinates that are the columns of `axes`, and with a profile.

    The curvature is that of the `surface`, if the pilot's tails follow it about as well as a fit.
    On books with 80 factors, a fit's noise leaves 3 to 15 times the variance in contributions.
    """
    steering, pilot = _learned(starts @ axes, None, lambda points: tails(points @ axes.T), rng)
    steering = replace(steering, basis=axes @ steering.basis)
    if not steering.proposal.tethered:
        return steering
    pilot = replace(pilot, points=pilot.points @ axes.T)
    centre = np.average(pilot.points, axis=0, weights=np.exp(pilot.log_importance))
    on_axis = steering.toward * (centre @ steering.toward)
    if surface and (known := Curvature.of_surface(surface, on_axis)):
        last = np.exp(pilot.log_payoffs[:, -1])
        shares = last * np.exp(pilot.log_weights)
        # A tail that is all but a step leaves too few points for a fit.
        fitted = steering.curvature
        least = fitted.scatter(pilot.points @ steering.basis, last, shares) if fitted else 0.0
        if known.scatter(pilot.points, last, shares) <= least + _HARMLESS_SCATTER:
            steering = replace(steering, basis=np.eye(len(axes)), curvature=known)
    return steering.with_profile(pilot)


def _learned(
    starts: Floats, shocks: Nodes | None, tails: Tails, rng: np.random.Generator
) -> tuple[Steering, Pilot]:
    def run_pilot(proposal: Proposal) -> Pilot:
        points, weights = Steering.of(proposal, shocks).draw(rng, _PILOT_POINTS)
        chances = np.maximum(tails(points), 0)
        with np.errstate(divide="ignore"):
            return Pilot(points, np.log(weights), np.log(chances))

    proposal, pilot = learn_proposal(around_guesses(starts), run_pilot, smooth=True)
    steering = Steering.of(proposal, shocks)
    return steering.with_curvature(pilot) if proposal.tethered else steering, pilot
