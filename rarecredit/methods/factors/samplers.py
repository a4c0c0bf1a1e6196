"""Scenarios from steered factors, and a choice of how to draw the loss given those."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.scenarios import ScenarioSampler
from rarecredit.integration.proposal import Proposal
from rarecredit.measures.payoffs import Payoff
from rarecredit.methods.factors.exposures.guided_draw import GuidedDraw
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.factors import Conditions
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait

DrawGiven = Callable[[np.random.Generator, Conditions], Scenarios]

# Microseconds of a replication, fitted to within a factor of about 2 on 30 generated books.
_A_CLASS = 0.02
_A_MEMBER = 0.004
_A_RANDOM_LGD = 0.05
_A_STATE = 0.07  # of each member of a ladder, whose other work counts as further states
_STATES_OF_OVERHEAD = 2
_A_RANDOM_LGD_IN_A_LADDER = 0.2
_GUIDE_GIVEN_FACTORS = 10.0
_FIXED_GUIDE = 1.5
_A_GUIDED_OBLIGOR = 0.15  # which outweighs the guide where a pool's members are all large


def tilted_to(model: LatentModel, loss: float, plain_share: float = 0.0) -> DrawGiven:
    return partial(model.conditional.draw_tilted, aim=loss, plain_share=plain_share)


def replication_seconds(model: LatentModel, guided: int = 0) -> float:
    """The counted work of a draw under a tilt or a guide, with each member of a pool drawn.

    So many obligors are `guided` one at a time.
    """
    book = model.book
    loss = model.conditional
    members = book.copies.sum()
    random = book.copies @ (book.severities.loans.a > 0)
    if model.has(Trait.DEFAULTS_ONLY) and model.has(Trait.UNLINKED_LGD):
        of_loans = _A_CLASS * len(loss.classes.loss) + _A_MEMBER * members + _A_RANDOM_LGD * random
    else:
        states = _STATES_OF_OVERHEAD + loss.states.losses.shape[1]
        of_loans = _A_STATE * members * states + _A_RANDOM_LGD_IN_A_LADDER * random
    of_guide = _GUIDE_GIVEN_FACTORS if model.factors.dimension else _FIXED_GUIDE
    return float(1e-6 * (of_guide + _A_GUIDED_OBLIGOR * guided + of_loans))


class FactorSampler(ScenarioSampler):
    """Draws factors from a proposal. Given a `basis`, the proposal is in its coordinates and is
    drawn with quasi-random points."""

    model: LatentModel

    def __init__(
        self,
        model: LatentModel,
        proposal: Proposal,
        draw_given: DrawGiven | None = None,
        basis: Floats | None = None,
    ) -> None:
        self.model = model
        self.proposal = proposal
        self.basis = basis
        self.draw_given = draw_given or model.conditional.draw
        self.pooled = basis is not None

    @cached_property
    def seconds(self) -> float:
        draw = self.draw_given
        guided = len(draw.large.obligors) if isinstance(draw, GuidedDraw) else 0
        return replication_seconds(self.model, guided)

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        points, log_weights = self.proposal.draw(rng, count, quasi=self.pooled)
        drawn = self._at(rng, points)
        return replace(drawn, log_weights=drawn.log_weights + log_weights)

    def losses_at(self, rng: np.random.Generator, points: Floats) -> tuple[Floats, Floats]:
        """For pilots: the loss at each point, and its log-weight given the point."""
        parts = np.array_split(points, -(-len(points) // self.batch_size(2**30)))
        pieces = [(drawn.losses, drawn.log_weights) for drawn in map(partial(self._at, rng), parts)]
        losses, log_weights = map(np.concatenate, zip(*pieces, strict=True))
        return losses, log_weights

    def scored(self, rng: np.random.Generator, payoffs: Sequence[Payoff], points: Floats) -> Floats:
        """For pilots: (points, payoffs) log-scores, before the points' own weights."""
        losses, log_weights = self.losses_at(rng, points)
        paid = np.column_stack([payoff(losses) for payoff in payoffs])
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(paid)) + log_weights[:, None])

    def _at(self, rng: np.random.Generator, points: Floats) -> Scenarios:
        points = points if self.basis is None else points @ self.basis.T
        factors = self.model.factors
        drawn = self.draw_given(rng, factors.at(points))
        log_weights = drawn.log_weights + factors.log_weights(points)
        return replace(drawn, log_weights=log_weights, factors=partial(factors.named_at, points))
