"""The likeliest factor values that lead to a large loss. There can be many, far apart."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.methods.factors.bound import Sketch, descend
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import PROBIT
from rarecredit.numerics.quadrature import FARTHEST

_MOST_CLASSES, _CLASSES_IN_SEARCH = 2000, 250
_MOST_AXES, _MOST_GROUPS = 128, 24
_MOST_ROUTES, _MOST_DESCENTS = 256, 3000
# A route this much less likely than the best, in logarithms, is ignored.
_NEGLIGIBLE = 10.0


@dataclass(frozen=True)
class Routes:
    """Local minima of the tail bound's cost, the likeliest first.

    `noise_cost` is how much of the loss's rarity, in logarithms, the factors leave to the
    obligors' own noise.
    """

    points: Floats
    costs: Floats
    noise_cost: float

    @property
    def shares(self) -> Floats:
        return np.asarray(special.softmax(-self.costs))

    @property
    def incomplete(self) -> bool:
        """Whether routes that matter were left out for their number."""
        return len(self.costs) == _MOST_ROUTES and bool(self.shares[-1] > 0.05 / _MOST_ROUTES)


class _Search:
    """The minima found so far on one sketch."""

    def __init__(self, sketch: Sketch, points: Floats, costs: Floats) -> None:
        self.sketch, self.points, self.costs = sketch, points, costs

    def try_from(self, starts: Floats) -> int:
        """Descend from each start, and return how many new minima matter."""
        before = len(self.costs)
        for start in starts:
            point = start.copy()
            if (cost := descend(self.sketch, point, self.points)) < math.inf:
                self.points, self.costs = (
                    np.vstack([self.points, point]),
                    np.append(self.costs, cost),
                )
        return int((self.costs[before:] < self.costs.min(initial=math.inf) + _NEGLIGIBLE / 2).sum())


def find_routes(model: LatentModel, target: float) -> Routes:
    """The same model and target always give the same routes."""
    sketch = Sketch.of(model, target, _MOST_CLASSES)
    points, costs = (
        _scan(model, sketch) if model.dimension == 1 else _explore(model, sketch, target)
    )
    order = np.argsort(costs, kind="stable")[:_MOST_ROUTES]
    order = order[costs[order] <= costs[order[0]] + _NEGLIGIBLE]
    points, costs = points[order], costs[order]
    # A route's noise matters the less, the less likely the route is.
    left = costs[0] - (points**2).sum(axis=1) / 2
    return Routes(points, costs, max(float(left.max()), _lump_cost(model, target, costs[0])))


def _lump_cost(model: LatentModel, target: float, best: float) -> float:
    """The rarity of the noise in the default of a loan that is much of the target on its own.

    The bound is loose for such a loan, and would hide it.
    """
    book = model.book
    lumps = (book.loss >= target / 2) & (-np.log(book.pd * book.loss / target) < best + 6)
    own_share = 1 / (1 + model.slope[lumps] ** 2) if model.link == PROBIT else 0.7
    return float((np.minimum(special.ndtri(book.pd[lumps]), 0) ** 2 / 2 * own_share).max(initial=0))


def _scan(model: LatentModel, sketch: Sketch) -> tuple[Floats, Floats]:
    def cost(y: float) -> float:
        return sketch.cost(model, np.array([y]))

    step, costs = 0.5, {0.0: cost(0.0)}
    for depth in np.arange(step, FARTHEST, step).tolist():
        if depth**2 / 2 > min(costs.values()) + _NEGLIGIBLE:
            break
        sides = (model.bad_side,) if model.bad_side else (-1, 1)
        costs |= {side * depth: cost(side * depth) for side in sides}
    found = []
    for y, value in costs.items():
        if value <= min(costs.get(y - step, math.inf), costs.get(y + step, math.inf)):
            best = optimize.minimize_scalar(
                cost, bounds=(y - step, y + step), options={"xatol": 0.01}
            )
            found.append((best.x, best.fun) if best.fun < value else (y, value))
    return np.array(found)[:, :1], np.array(found)[:, 1]


def _explore(model: LatentModel, sketch: Sketch, target: float) -> tuple[Floats, Floats]:
    """Descend from the obvious start, from each factor and large group, and then from variations
    on the routes found, for as long as these turn up new ones."""
    rng, factors = np.random.default_rng(0), model.factor_count
    full = _Search(sketch, np.zeros((0, model.dimension)), np.zeros(0))
    full.try_from(_first_start(model, sketch)[None, :])
    harmful = _harmful_directions(sketch)
    # Most starts end at a known route, which a much thinner book shows as well.
    thinner = len(sketch.loss) > 2 * _CLASSES_IN_SEARCH
    search = full
    if thinner:
        search = _Search(Sketch.of(model, target, _CLASSES_IN_SEARCH), full.points, full.costs)
    starts = np.tile(full.points[0], (len(harmful), 1))
    starts[:, :factors] = harmful * max(float(np.linalg.norm(starts[:1, :factors])), 2.0)
    descents = 0
    # The jitter breaks symmetries, on which a descent would stop at a saddle.
    while search.try_from(starts + 0.1 * rng.standard_normal(starts.shape)):
        descents += len(starts)
        if descents > _MOST_DESCENTS or len(search.costs) > 2 * _MOST_ROUTES:
            break
        starts = _variations(search, harmful, rng)
    if thinner:
        full.try_from(search.points[1:])
    return full.points, full.costs


def _first_start(model: LatentModel, sketch: Sketch) -> Floats:
    """The best of a few points along the shock, and along what is bad for most of the book."""
    direction = (
        -np.bincount(sketch.group, sketch.size * sketch.loss * sketch.slope) @ sketch.directions
    )
    direction /= np.linalg.norm(direction) or 1.0
    candidates = [depth * direction for depth in (0, 1.5, 3, 4.5)]
    if model.shock:
        candidates = [np.append(z, -depth) for z in candidates[::2] for depth in (0, 1, 2, 3, 5, 8)]
    return min(candidates, key=lambda point: sketch.cost(model, point))


def _harmful_directions(sketch: Sketch) -> Floats:
    """Each factor alone, in the signs that hurt someone, and the groups with the most at stake."""
    factors, stakes = sketch.directions.shape[1], sketch.size * sketch.loss
    loadings = np.sign(sketch.slope)[:, None] * sketch.directions[sketch.group]
    exposed = np.concatenate([stakes @ np.maximum(loadings, 0), stakes @ np.maximum(-loadings, 0)])
    axes = np.vstack([-np.eye(factors), np.eye(factors)])
    directions = [axes[np.argsort(-exposed)[: min(np.count_nonzero(exposed), _MOST_AXES)]]]
    for side in (1, -1):
        by_group = np.bincount(sketch.group, stakes * (side * sketch.slope > 0))
        large = np.argsort(-by_group)[:_MOST_GROUPS]
        directions.append(-side * sketch.directions[large[by_group[large] > 0.25 * sketch.target]])
    return np.unique(np.vstack(directions) + 0.0, axis=0)


def _variations(search: _Search, harmful: Floats, rng: np.random.Generator) -> Floats:
    """Likely routes, each with one of its stresses moved to another direction."""
    chances = special.softmax(-search.costs / 2)
    count = 16 + 3 * int((search.costs < search.costs.min() + _NEGLIGIBLE / 2).sum())
    starts = search.points[rng.choice(len(chances), count, p=chances)]
    for start in starts[:, : harmful.shape[1]]:
        stresses = harmful @ start
        moved = np.argmax(stresses * rng.uniform(0.3, 1, len(harmful)))
        start += stresses[moved] * (harmful[rng.integers(len(harmful))] - harmful[moved])
    return np.asarray(starts)


def shortest_to_mean(model: LatentModel, target: float, start: Floats) -> Floats | None:
    """The shortest point whose conditional mean loss reaches the target, if one does."""
    sketch, origin = Sketch.of(model, target, _MOST_CLASSES), np.zeros(model.dimension)

    def surplus(point: Floats) -> float:
        mean = (sketch.loss * sketch.size) @ np.exp(sketch.log_pds(model, point)[0])
        return math.log(max(float(mean), 1e-300) / sketch.target)

    if surplus(origin) >= 0:
        return origin
    result = optimize.minimize(
        lambda point: (point @ point / 2, point),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": surplus},
    )
    reached = surplus(result.x) > -1e-3 and np.linalg.norm(result.x) < FARTHEST
    return np.asarray(result.x) if reached else None
