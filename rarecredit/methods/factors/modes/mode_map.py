"""The modes of all the losses that a sampler aims at, and the proposal that it learns from them."""

from collections.abc import Callable, Sequence

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.pilots import pilot_size
from rarecredit.integration.directions import harmful_direction
from rarecredit.integration.learning import Pilot, learn_proposal
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.caveats import Caveat
from rarecredit.methods.factors.modes.descent import SAME_MODE
from rarecredit.methods.factors.modes.search import Modes, find_modes
from rarecredit.models.latent import LatentModel

LogPayoffs = Callable[[Floats], Floats]
"""From (count, dimension) points to (count, payoffs) logarithms, before the points' own weights."""

_MOST_LOSSES = 6  # each costs a search, and the modes of those between lie close to theirs
_PILOT_POINTS = 2048  # twice that of `steering`, since these payoffs are drawn, and so noisy
_OPPOSED_COSINE = -0.5  # two modes more than 120 degrees apart lie at opposite ends of one line


class ModeMap:
    """The modes of some losses, or of a few of them that span the rest. `known` saves a search."""

    def __init__(
        self, model: LatentModel, losses: Sequence[float], known: dict[float, Modes] | None = None
    ) -> None:
        known = known or {}
        ordered = sorted(set(losses))
        spanning = np.unique(np.linspace(0, len(ordered) - 1, _MOST_LOSSES).round().astype(int))
        chosen = [ordered[index] for index in spanning]
        self.model = model
        self.modes = {loss: known.get(loss) or find_modes(model, loss) for loss in chosen}

    @property
    def idiosyncratic_cost(self) -> float:
        """That of the least loss, which for a level is VaR."""
        return self.modes[min(self.modes)].idiosyncratic_cost

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        incomplete = any(modes.incomplete for modes in self.modes.values())
        return (Caveat("too_many_modes"),) if incomplete else ()

    def weighted_points(self) -> tuple[Floats, Floats]:
        """All modes and their shares. Each loss counts equally."""
        points = np.vstack([modes.points for modes in self.modes.values()])
        shares = np.concatenate([modes.shares for modes in self.modes.values()])
        return points, shares / shares.sum()

    def direction(self, coordinates: int) -> Floats:
        """A unit vector in the first coordinates, whose line passes near the modes."""
        points, shares = self.weighted_points()
        points = points[:, :coordinates]
        lengths = np.linalg.norm(points, axis=1)
        leader = np.argmax(shares * lengths)
        is_opposed = points @ points[leader] < _OPPOSED_COSINE * lengths * lengths[leader]
        direction = np.where(is_opposed, -shares, shares) @ points
        length = np.linalg.norm(direction)
        if length > 1e-9:
            return np.asarray(direction / length)
        # A loss that needs no stress at all still varies most along what hurts the whole book.
        loss = self.model.conditional
        harm = loss.slope * loss.book.pd * loss.book.loss
        harmful = harmful_direction(self.model.factors.directions, loss.group, harm)
        return np.pad(harmful, (0, coordinates - len(harmful)))

    def mixture(self, basis: Floats) -> Proposal:
        """Unit normals at the modes, in the coordinates that are the columns of `basis`.

        A mode that lies close to a likelier one adds its share to that.
        """
        points, shares = self.weighted_points()
        points = points @ basis
        kept: list[int] = []
        for index in np.argsort(-shares, kind="stable").tolist():
            distances = np.linalg.norm(points[kept] - points[index], axis=1)
            if (distances < SAME_MODE).any():
                shares[kept[distances.argmin()]] += shares[index]
            else:
                kept.append(index)
        # The shares rest on a bound, which can be far off. Square roots let a pilot see every mode.
        roots = np.sqrt(shares[kept])
        return Proposal(roots / roots.sum(), points[kept])

    def learn(self, basis: Floats, log_payoffs: LogPayoffs, rng: np.random.Generator) -> Proposal:
        """Refit `mixture` to pilot runs of the true estimator."""
        count = pilot_size(self.model, _PILOT_POINTS)

        def run_pilot(proposal: Proposal) -> Pilot:
            points, log_weights = proposal.draw(rng, count, quasi=True)
            return Pilot(points, log_weights, log_payoffs(points))

        return learn_proposal(self.mixture(basis), run_pilot, smooth=False).proposal
