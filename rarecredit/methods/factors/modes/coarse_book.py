"""The book on which modes are sought.

Modes only guide the sampling, so a large book is thinned, a jump is smoothed, and no loss counts
beyond the target.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.score import score, score_of
from rarecredit.models.conditional.states import linked_lgd, moved_share, set_lgd
from rarecredit.models.conditional.tilts.log_odds import Survivors
from rarecredit.models.latent import LatentModel
from rarecredit.models.severity import Amounts
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.links import FARTHEST, log_probabilities, normal_cdf
from rarecredit.numerics.subsample import systematic_sample

_STEEPEST = 10.0  # a score's slope in its factor; a steeper one is flattened, for the descent
SHOCK_STEP = 0.125  # of the normal score, in the table of the t model's shock
_ROOM = 1.02  # a capped loss must pass the target, or no finite tilt would reach it
_LEAST_ROOT = 0.05  # added to the root of a pd, so that thinning keeps large, safe classes too
_LEAST_TARGET = 1e-12  # so that its logarithm exists


class _Links(NamedTuple):
    """By class, if any LGD is linked: see `States`. `amounts` are those at the mean `lgd`."""

    shift: Floats
    exposure: Floats
    lgd: Floats
    cap: float
    amounts: Amounts


class CoarseBook(NamedTuple):
    """At most a few thousand classes that stand for a model. `log_shock` is tabulated, or empty.

    `obligors` has one of each class. `amounts` and `size` end with the sure defaults. The
    survivors' chances, and any linked amounts, are those of the point that was last visited.
    """

    cuts: Floats
    slope: Floats
    group: Ints
    obligors: Ints
    amounts: Amounts
    survivors: Survivors
    links: _Links
    size: Floats
    directions: Floats
    log_shock: Floats
    target: float

    @classmethod
    def of(cls, model: LatentModel, target: float, most: int) -> "CoarseBook":
        book = model.book
        classes = model.conditional.classes
        shock = model.factors.shock
        kept = np.arange(len(classes.loss))
        inflate = np.ones(len(classes.loss))
        if len(kept) > most:
            stakes = classes.count * np.minimum(
                book.severities.most[classes.first], abs(target) + 1
            )
            roots = book.pd[classes.first] ** 0.5 + _LEAST_ROOT
            kept, inflate = systematic_sample(stakes * roots, most)
        groups, group = np.unique(classes.group[kept], return_inverse=True)
        soften = np.maximum(np.abs(classes.slope[kept]) / _STEEPEST, 1)
        obligors = classes.first[kept]
        owners = np.append(obligors, len(book))
        size = np.append(classes.count[kept] * inflate, 1.0)
        gains = book.upside[obligors] @ size[:-1]
        states = model.conditional.states
        share = (np.clip(target, _LEAST_TARGET, book.reachable) - book.gains) / (
            book.largest - book.gains or 1
        )
        beyond = float(share * (book.severities.most[owners] @ size - gains))
        cap = _ROOM * beyond if target > book.gains and beyond > 0 else math.inf
        amounts = book.amounts.take(owners).capped(cap)
        losses = np.maximum(model.conditional.ladders.mean_losses[obligors], 0)
        losses = np.minimum(losses, book.upside[obligors, None] + cap)[: len(kept) * losses.any()]
        scores = np.arange(-FARTHEST, FARTHEST, SHOCK_STEP)
        return cls(
            states.cuts[obligors] / soften[:, None],
            classes.slope[kept] / soften,
            group,
            obligors,
            amounts,
            Survivors(losses, np.zeros_like(losses)),
            _links(model, obligors, soften, cap, amounts),
            size,
            model.factors.directions[groups],
            np.log(np.maximum(shock(scores), 1e-300)) if shock else np.zeros(0),
            max(gains + beyond, _LEAST_TARGET),
        )

    @property
    def stakes(self) -> Floats:
        return (self.size * self.links.amounts.mean)[:-1]

    def mean(self, model: LatentModel, point: Floats) -> float:
        """The loss that is expected at the point."""
        pds = np.exp(self.log_pds(model, point)[0])
        losses, chances = self.survivors
        means = np.append(pds, 1.0) * self.amounts.mean
        if len(losses):
            means[:-1] += pds * losses[:, 0] + (1 - pds) * (chances * losses).sum(axis=1)
        return float(self.size @ means)

    def log_pds(self, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
        """Visit the point, and give the logarithms of the chances of default and of survival."""
        scale, values = model.factors.values(point[None, :])
        common = self.directions @ values[0]
        visit(self, scale[0], common)
        scores = score_of(self.cuts[:, 0], self.slope, scale, common[self.group])
        return log_probabilities(model.conditional.link, scores)


def _links(
    model: LatentModel, obligors: Ints, soften: Floats, cap: float, amounts: Amounts
) -> _Links:
    """An obligor's loans count as one."""
    book = model.book
    states = model.conditional.states
    at_mean = Amounts(*map(np.copy, amounts))
    if not states.lgd_shift.any():
        return _Links(np.empty(0), np.empty(0), np.empty(0), cap, at_mean)
    exposure = np.maximum(book.by_obligor(states.exposure)[obligors], 1e-300)
    shift = book.by_obligor(states.lgd_shift * states.exposure)[obligors] / exposure / soften
    return _Links(shift, exposure, book.loss[obligors] / exposure, cap, at_mean)


@inlined
def link_lgd(coarse: CoarseBook, k: int, default_score: float) -> None:
    """Bring class k's amount to the LGD that goes with this score."""
    shift, exposure, usual, cap, at_mean = coarse.links
    lgd = linked_lgd(default_score, shift[k])
    if at_mean.a[k]:
        share = moved_share(at_mean.mean[k] / at_mean.most[k], usual[k], lgd)
        set_lgd(coarse.amounts, k, at_mean.most[k], min(share, 1 - 1e-9))
    else:
        set_lgd(coarse.amounts, k, exposure[k], min(lgd, cap / exposure[k]))


@kernel
def visit(coarse: CoarseBook, scale: float, common: Floats) -> None:
    """Bring the survivors' chances and the linked amounts to these conditions."""
    cuts = coarse.cuts
    slope = coarse.slope
    group = coarse.group
    for k, chances in enumerate(coarse.survivors.chances):
        # From the top, since few may survive.
        above = 0.0
        for state in range(len(chances) - 1, 0, -1):
            reached = normal_cdf(-score(cuts[k, state - 1], slope[k], scale, common[group[k]]))
            chances[state] = max(reached - above, 0.0)
            above = max(reached, above)
        if above:
            chances /= above
        else:
            chances[1] = 1.0
    for k, shift in enumerate(coarse.links.shift):
        if shift:
            link_lgd(coarse, k, score(cuts[k, 0], slope[k], scale, common[group[k]]))
