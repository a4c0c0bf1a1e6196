"""Glasserman and Li's (2005) bound on the tail given the factors z, and its cost.

With psi the cumulant generating function of the loss given z, Chernoff's bound is

    log P(L >= x given z)  <=  min over theta >= 0 of psi(theta, z) - theta x

The cost of z is |z|^2 / 2 less that. At the best theta, its gradient needs no derivative of theta.

It only guides the sampling, so a large book is thinned, a jump is smoothed, and no loss counts
beyond the target.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.score import score, score_of
from rarecredit.models.conditional.states import linked_lgd, moved_share, set_lgd
from rarecredit.models.conditional.tilts.log_odds import Survivors, solve_tilt, tilt_classes
from rarecredit.models.latent import LatentModel
from rarecredit.models.severity import Amounts, tilted_amount
from rarecredit.numerics.jit import inlined, kernel, summing_kernel
from rarecredit.numerics.links import FARTHEST, log_probabilities, normal_cdf, probit_logs
from rarecredit.numerics.subsample import systematic_sample

_STEEPEST = 10.0  # a score's slope in its factor; a steeper one is flattened, for the descent
_SHOCK_STEP = 0.125  # of the normal score, in the table of the t model's shock
_ROOM = 1.02  # a capped loss must pass the target, or no finite tilt would reach it
_SMOOTH = 1e-9  # tolerance of a series, fine enough for a line search
_LINK_STEP = 1e-3  # of a score, for a central difference
_STEEPEST_LINKED = 2000.0  # tilt times exposure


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
            kept, inflate = systematic_sample(stakes * (book.pd[classes.first] ** 0.5 + 0.05), most)
        groups, group = np.unique(classes.group[kept], return_inverse=True)
        soften = np.maximum(np.abs(classes.slope[kept]) / _STEEPEST, 1)
        obligors = classes.first[kept]
        owners = np.append(obligors, len(book))
        size = np.append(classes.count[kept] * inflate, 1.0)
        gains = book.upside[obligors] @ size[:-1]
        states = model.conditional.states
        share = (np.clip(target, 1e-12, book.reachable) - book.gains) / (
            book.largest - book.gains or 1
        )
        beyond = float(share * (book.severities.most[owners] @ size - gains))
        cap = _ROOM * beyond if target > book.gains and beyond > 0 else math.inf
        amounts = book.amounts.take(owners).capped(cap)
        losses = np.maximum(model.conditional.ladders.mean_losses[obligors], 0)
        losses = np.minimum(losses, book.upside[obligors, None] + cap)[: len(kept) * losses.any()]
        scores = np.arange(-FARTHEST, FARTHEST, _SHOCK_STEP)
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
            max(gains + beyond, 1e-12),
        )

    @property
    def stakes(self) -> Floats:
        return (self.size * self.links.amounts.mean)[:-1]

    def mean(self, model: LatentModel, point: Floats) -> float:
        pds = np.exp(self._log_pds(model, point)[0])
        (losses, chances) = self.survivors
        means = np.append(pds, 1.0) * self.amounts.mean
        if len(losses):
            means[:-1] += pds * losses[:, 0] + (1 - pds) * (chances * losses).sum(axis=1)
        return float(self.size @ means)

    def cost(self, model: LatentModel, point: Floats) -> float:
        return float(point @ point / 2 - self._bound(model, point)[0])

    def own_costs(self, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
        """By class: the rarity that the factors leave to its own risk and LGD, in logarithms; and
        the number of defaults that this buys."""
        _, theta, tilted, log_p, log_survives = self._bound(model, point)
        costs = _own_costs(self, log_p, log_survives, theta, tilted)
        return costs, self.size[:-1] * (tilted[:-1] - np.exp(log_p))

    def _log_pds(self, model: LatentModel, point: Floats) -> tuple[Floats, Floats]:
        scale, values = model.factors.values(point[None, :])
        common = self.directions @ values[0]
        _visit(self, scale[0], common)
        scores = score_of(self.cuts[:, 0], self.slope, scale, common[self.group])
        return log_probabilities(model.conditional.link, scores)

    def _bound(
        self, model: LatentModel, point: Floats
    ) -> tuple[float, float, Floats, Floats, Floats]:
        log_p, log_survives = self._log_pds(model, point)
        log_p = np.maximum(log_p, -1e12)
        tilted = np.empty(len(self.size))
        return *_log_bound(self, log_p, log_survives, 0.0, tilted), tilted, log_p, log_survives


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
def _link(coarse: CoarseBook, k: int, default_score: float) -> None:
    shift, exposure, usual, cap, at_mean = coarse.links
    lgd = linked_lgd(default_score, shift[k])
    if at_mean.a[k]:
        share = moved_share(at_mean.mean[k] / at_mean.most[k], usual[k], lgd)
        set_lgd(coarse.amounts, k, at_mean.most[k], min(share, 1 - 1e-9))
    else:
        set_lgd(coarse.amounts, k, exposure[k], min(lgd, cap / exposure[k]))


@kernel
def _visit(coarse: CoarseBook, scale: float, common: Floats) -> None:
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
            _link(coarse, k, score(cuts[k, 0], slope[k], scale, common[group[k]]))


@kernel
def _tilted(coarse: CoarseBook, theta: float) -> Floats:
    table = np.zeros((len(coarse.size), 6))
    tilt_classes(coarse.amounts, coarse.survivors, theta, _SMOOTH, table)
    return table


@kernel
def _log_bound(
    coarse: CoarseBook, log_p: Floats, log_survives: Floats, theta: float, tilted: Floats
) -> tuple[float, float]:
    """The bound and its tilt, starting from `theta`. `tilted` gets the tilted pds."""
    amounts = coarse.amounts
    survivors = coarse.survivors
    size = coarse.size
    for k in range(len(log_p)):
        tilted[k] = log_p[k] - log_survives[k]
    tilted[len(log_p)] = math.inf
    theta = solve_tilt(tilted, amounts, survivors, size, coarse.target, theta, 1e-6)
    if len(coarse.links.shift):
        # Where LGDs are too low to reach the target, the cost must stay one that has a slope.
        theta = min(theta, _STEEPEST_LINKED / coarse.links.exposure.max())
    table = _tilted(coarse, theta)
    bound = table[-1, 0] - theta * coarse.target
    for k, losses in enumerate(survivors.losses):
        bound += theta * size[k] * losses[0]
    for k in range(len(log_p)):
        log_growth = table[k, 0]
        log_other = table[k, 3]
        odds = tilted[k] + log_growth - log_other
        small = math.exp(-abs(odds))
        larger = log_survives[k] + log_other if odds < 0 else log_p[k] + log_growth
        bound += size[k] * (larger + math.log1p(small))
        tilted[k] = (small if odds < 0 else 1.0) / (1 + small)
    return min(bound, 0.0), theta


@kernel
def _own_costs(
    coarse: CoarseBook, log_p: Floats, log_survives: Floats, theta: float, tilted: Floats
) -> Floats:
    """Each class's relative entropy under the tilt. They add up to minus the bound."""
    costs = np.empty(len(log_p))
    table = _tilted(coarse, theta)
    for k in range(len(log_p)):
        log_growth, mean, _, log_other, other, _ = table[k]
        normaliser = np.logaddexp(log_survives[k] + log_other, log_p[k] + log_growth)
        costs[k] = coarse.size[k] * (theta * (other + tilted[k] * (mean - other)) - normaliser)
    return costs


@kernel
def _further_slopes(
    coarse: CoarseBook, scale: float, common: Floats, theta: float, tilted: Floats, pulls: Floats
) -> float:
    """What the survivors' states and the linked LGDs add to the bound's slopes.

    `pulls` get those by minus each common term, and that by the scale is returned.
    """
    cuts = coarse.cuts
    slope = coarse.slope
    group = coarse.group
    by_scale = 0.0
    table = _tilted(coarse, theta)
    for k, losses in enumerate(coarse.survivors.losses):
        shared = common[group[k]]
        weight = coarse.size[k] * (1 - tilted[k]) / math.sqrt(2 * math.pi)
        log_survives = probit_logs(score(cuts[k, 0], slope[k], scale, shared))[1]
        log_mass = log_survives + table[k, 3] + theta * losses[0]
        for state in range(1, len(losses) * (log_survives > -600)):
            # A state gains chance at its upper cut, and loses it at its lower one.
            for cut in range(state - 1, min(state + 1, cuts.shape[1])):
                barrier = min(abs(score(cuts[k, cut], slope[k], scale, shared)), 1e6)
                rise = math.exp(min(theta * losses[state] - barrier * barrier / 2 - log_mass, 30.0))
                signed = weight * rise * (1 if cut == state else -1)
                pulls[group[k]] += signed * slope[k]
                by_scale += signed * cuts[k, cut]
    for k, shift in enumerate(coarse.links.shift):
        if shift:
            default_score = score(cuts[k, 0], slope[k], scale, common[group[k]])
            _link(coarse, k, default_score + _LINK_STEP)
            change = tilted_amount(coarse.amounts, k, theta, _SMOOTH)[0]
            _link(coarse, k, default_score - _LINK_STEP)
            change -= tilted_amount(coarse.amounts, k, theta, _SMOOTH)[0]
            pulls[group[k]] += coarse.size[k] * tilted[k] * slope[k] * change / (2 * _LINK_STEP)
    return by_scale


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def cost_and_gradient(
    coarse: CoarseBook, point: Floats, theta: float, gradient: Floats
) -> tuple[float, float]:
    """The cost and the tilt. Every model with several factors has normal assets."""
    cuts, slope, group, _, _, survivors, links, size, directions, log_shock, _ = coarse
    has_more = len(survivors.losses) or len(links.shift)
    scale = 1.0
    growth = 0.0
    if len(log_shock):
        place = min(max((point[-1] + FARTHEST) / _SHOCK_STEP, 0.0), len(log_shock) - 2.0)
        rise = log_shock[int(place) + 1] - log_shock[int(place)]
        scale = math.exp(log_shock[int(place)] + place % 1 * rise)
        growth = rise / _SHOCK_STEP
    common = np.empty(len(directions))
    pulls = np.zeros(len(directions))
    for index in range(len(directions)):
        common[index] = dot(directions[index], point)
    log_p, log_survives, up, down = np.empty((4, len(cuts)))
    tilted = np.empty(len(size))
    for k in range(len(cuts)):
        barrier = score(cuts[k, 0], slope[k], scale, common[group[k]])
        log_p[k], log_survives[k], up[k], down[k] = probit_logs(max(barrier, -1e6))
    if has_more:
        _visit(coarse, scale, common)
        if len(survivors.losses):
            down[:] = 0.0  # The survivors' states have that part.
    bound, theta = _log_bound(coarse, log_p, log_survives, theta, tilted)
    for axis in range(len(point)):
        gradient[axis] = point[axis]
    for k in range(len(cuts)):
        by_score = size[k] * (tilted[k] * up[k] - (1 - tilted[k]) * down[k])
        pulls[group[k]] += by_score * slope[k]
        gradient[-1] -= by_score * cuts[k, 0] * scale * growth
    if has_more:
        gradient[-1] -= (
            _further_slopes(coarse, scale, common, theta, tilted, pulls) * scale * growth
        )
    for index in range(len(directions)):
        for axis in range(directions.shape[1]):
            gradient[axis] += pulls[index] * directions[index, axis]
    return dot(point, point) / 2 - bound, theta
