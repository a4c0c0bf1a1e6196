"""The likeliest factor values that lead to a large loss. There can be several, far apart."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from rarecredit.arrays import Floats
from rarecredit.methods.tilts import reachable, solve_tilt
from rarecredit.models.factor_variance import systematic_sample
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import PROBIT, log_probabilities
from rarecredit.numerics.quadrature import FARTHEST

_MOST_CLASSES, _CLASSES_IN_SEARCH = 2000, 320
_STEEPEST = 10.0
_SAME_ROUTE = 1.0
_MOST_STARTS = 128
_MOST_ROUTES = 96
# A route this much less likely than the best, in logarithms, is ignored.
_NEGLIGIBLE = 10.0


class TailBound:
    """Glasserman and Li's bound on log P(L >= target given the factors), and the mean loss.

    It only guides the sampling, so a large book is thinned and a jump is smoothed.
    """

    def __init__(self, model: LatentModel, target: float, most: int = _MOST_CLASSES) -> None:
        classes = model.classes
        kept, inflate = np.arange(len(classes.loss)), np.ones(len(classes.loss))
        if len(kept) > most:
            pd = model.book.pd[classes.members[classes.starts[:-1]]]
            stake = classes.count * classes.loss
            kept, inflate = systematic_sample(stake * (pd**0.5 + 0.02), most)
        groups, self.group = np.unique(classes.group[kept], return_inverse=True)
        soften = np.maximum(np.abs(classes.slope[kept]) / _STEEPEST, 1)
        self.offset, self.slope = classes.offset[kept] / soften, classes.slope[kept] / soften
        self.loss, self.count = classes.loss[kept], classes.count[kept] * inflate
        self.model, self.directions, self.theta = model, model.directions[groups], 0.0
        self.total = float(self.loss @ self.count)
        self.target = max(reachable(model, target) / model.book.loss.sum(), 1e-12) * self.total

    def _scores(self, point: Floats) -> Floats:
        scale, values = self.model.factors(point[None, :])
        return np.asarray(
            self.offset * scale - self.slope * (self.directions @ values[0])[self.group]
        )

    def mean_loss(self, point: Floats) -> float:
        log_default = log_probabilities(self.model.link, self._scores(point))[0]
        return float((self.loss * self.count) @ np.exp(log_default))

    def _evaluate(self, point: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        scores = self._scores(point)
        log_default, log_survival = log_probabilities(self.model.link, scores)
        log_default = np.maximum(log_default, -1e12)
        log_odds = log_default - log_survival
        self.theta = solve_tilt(log_odds, self.loss, self.count, self.target, self.theta)
        log_normalisers = np.logaddexp(log_survival, log_default + self.theta * self.loss)
        bound = min(self.count @ log_normalisers - self.theta * self.target, 0.0)
        return bound, scores, log_default, log_survival, log_normalisers

    def cost(self, point: Floats) -> float:
        """Minus the logarithm of the bound times the factors' density."""
        return float(point @ point / 2 - self._evaluate(point)[0])

    def cost_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        """For the models with several factors, all of which have normal noise."""
        assert self.model.link == PROBIT
        bound, scores, log_default, log_survival, log_normalisers = self._evaluate(point)
        # The hazards phi/Phi and phi/(1 - Phi); far out, each is the score itself.
        log_density = -0.5 * scores**2 - 0.5 * math.log(2 * math.pi)
        rise = np.where(scores < -1e3, -scores, np.exp(np.minimum(log_density - log_default, 9)))
        fall = np.where(scores > 1e3, scores, np.exp(np.minimum(log_density - log_survival, 9)))
        spared = np.exp(np.minimum(log_survival - log_normalisers, 0))
        by_score = self.count * ((1 - spared) * rise - spared * fall)
        gradient = point.copy()
        by_group = np.bincount(self.group, by_score * self.slope)
        gradient[: self.model.factor_count] += by_group @ self.directions
        if self.model.shock:
            below, above = self.model.shock(point[-1] + np.array([-1e-5, 1e-5]))
            gradient[-1] -= (by_score @ self.offset) * (above - below) / 2e-5
        return float(point @ point / 2 - bound), gradient

    def harmful_direction(self) -> Floats:
        """A unit vector of the factors that is bad for most of the expected loss."""
        pd = np.exp(log_probabilities(self.model.link, self.offset / np.hypot(1, self.slope))[0])
        stakes = np.bincount(self.group, self.count * self.loss * self.slope * (pd**0.5 + 1e-9))
        direction = -stakes @ self.directions
        length = np.linalg.norm(direction)
        return np.asarray(direction / length if length > 0 else -np.eye(len(direction))[0])


@dataclass(frozen=True)
class Routes:
    """Local minima of the bound's cost, the likeliest first."""

    points: Floats
    costs: Floats

    @property
    def shares(self) -> Floats:
        weights = np.exp(self.costs[0] - self.costs)
        return np.asarray(weights / weights.sum())

    @property
    def noise_cost(self) -> float:
        """How much of the loss's rarity, in logarithms, is left to the obligors' own noise."""
        left = self.costs - (self.points**2).sum(axis=1) / 2
        return float(left[self.shares >= 0.01 * self.shares[0]].max())


def find_routes(
    model: LatentModel,
    target: float,
    *,
    search: bool = True,
    known: Routes | None = None,
    starts: Floats | None = None,
) -> Routes:
    """Descend from the obvious start; to `search`, from each factor and group too.

    With `known` routes, descend only from `starts`, and add what is new.
    """
    bound = TailBound(model, target)
    if model.dimension == 1:
        return known or _sorted(_scan(bound))
    found = list(zip(known.points, known.costs, strict=True)) if known else []
    if starts is None:
        _descend(bound, _first_start(bound), found)
        starts = _other_starts(bound, found[0][0]) if search else np.zeros((0, 0))
    if len(starts) and len(bound.loss) > 2 * _CLASSES_IN_SEARCH:
        # Most starts end at a known route, which a much thinner book shows as well.
        thin, sketched = TailBound(model, target, _CLASSES_IN_SEARCH), list(found)
        for start in starts:
            _descend(thin, start, sketched)
        starts = np.array([point for point, _ in sketched[len(found) :]])
    for start in starts:
        _descend(bound, start, found)
    return _sorted(found)


def _sorted(found: list[tuple[Floats, float]]) -> Routes:
    found = sorted(found, key=lambda route: route[1])[:_MOST_ROUTES]
    kept = [route for route in found if route[1] <= found[0][1] + _NEGLIGIBLE]
    return Routes(np.array([point for point, _ in kept]), np.array([cost for _, cost in kept]))


def _scan(bound: TailBound) -> list[tuple[Floats, float]]:
    def cost(y: float) -> float:
        return bound.cost(np.array([y]))

    step, costs = 0.5, {0.0: cost(0.0)}
    for depth in np.arange(step, FARTHEST, step):
        if depth**2 / 2 > min(costs.values()) + _NEGLIGIBLE:
            break
        sides = (bound.model.bad_side,) if bound.model.bad_side else (-1, 1)
        costs |= {side * depth: cost(side * depth) for side in sides}
    found = []
    for y, value in costs.items():
        if value <= min(costs.get(y - step, math.inf), costs.get(y + step, math.inf)):
            best = optimize.minimize_scalar(
                cost, bounds=(y - step, y + step), options={"xatol": 0.01}
            )
            found.append(
                (np.array([best.x]), best.fun) if best.fun < value else (np.array([y]), value)
            )
    return found


def _first_start(bound: TailBound) -> Floats:
    """The best of a few points along the harmful direction and along the shock."""
    model, direction = bound.model, bound.harmful_direction()
    candidates = [depth * direction for depth in (0, 1.5, 3, 4.5)]
    if model.shock:
        candidates = [np.append(z, -depth) for z in candidates[::2] for depth in (0, 1, 2, 3, 5, 8)]
    return min(candidates, key=bound.cost)


def _other_starts(bound: TailBound, first: Floats) -> Floats:
    """Each factor alone, in the signs that hurt someone, and the groups with the most at stake."""
    factors = bound.model.factor_count
    loadings = np.sign(bound.slope)[:, None] * bound.directions[bound.group]
    stakes = bound.count * bound.loss
    axes = np.vstack([-np.eye(factors), np.eye(factors)])
    exposed = np.concatenate([stakes @ np.maximum(loadings, 0), stakes @ np.maximum(-loadings, 0)])
    directions = list(axes[np.argsort(-exposed)[: min(np.count_nonzero(exposed), _MOST_STARTS)]])
    for side in (1, -1):
        by_group = np.bincount(bound.group, stakes * (side * bound.slope > 0))
        large = np.argsort(-by_group)[:24]
        directions += list(-side * bound.directions[large[by_group[large] > 0.3 * bound.target]])
    if not directions:
        return np.zeros((0, 0))
    radius = max(float(np.linalg.norm(first[:factors])), 2.0)
    starts = radius * np.unique(np.array(directions) + 0.0, axis=0)
    return np.column_stack([starts, np.tile(first[factors:], (len(starts), 1))])


def _descend(bound: TailBound, start: Floats, found: list[tuple[Floats, float]]) -> None:
    """Add the minimum below `start`, but give up on nearing one that is known."""

    def near_known(point: Floats) -> bool:
        return any(np.linalg.norm(point - other) < _SAME_ROUTE for other, _ in found)

    def stop_if_known(intermediate_result: Any) -> None:
        if near_known(intermediate_result.x):
            raise StopIteration

    def compressed(point: Floats) -> tuple[float, Floats]:
        # Far from the loss the cost spans many magnitudes, which would defeat the line search.
        cost, gradient = bound.cost_and_gradient(point)
        return math.log1p(cost / 10), gradient / (10 + cost)

    result = optimize.minimize(
        compressed,
        start,
        jac=True,
        method="L-BFGS-B",
        callback=stop_if_known,
        options={"maxiter": 100, "ftol": 1e-6, "gtol": 1e-4},
    )
    if not near_known(result.x):
        found.append((result.x, 10 * math.expm1(result.fun)))


def shortest_to_mean(model: LatentModel, target: float) -> Floats | None:
    """The shortest point whose conditional mean loss reaches the target, if one does."""
    bound, origin = TailBound(model, target), np.zeros(model.dimension)

    def surplus(point: Floats) -> float:
        return math.log(max(bound.mean_loss(point), 1e-300) / bound.target)

    if surplus(origin) >= 0:
        return origin
    result = optimize.minimize(
        lambda point: (point @ point / 2, point),
        find_routes(model, target, search=False).points[0],
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": surplus},
    )
    reached = surplus(result.x) > -1e-3 and np.linalg.norm(result.x) < FARTHEST
    return np.asarray(result.x) if reached else None
