"""The search for every mode of a large loss x.

A mode is a local minimum of the cost |z|^2 / 2 - log B(z), where B bounds P(L >= x) given the
factors z (`bound.py`). The best is Glasserman and Li's shift. With several sectors there can be
many, such as the collapse of any two of ten, so descents start from many points.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.integration.directions import group_directions, harmful_direction
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.modes.bound import cost_at, own_costs_at
from rarecredit.methods.factors.modes.coarse_book import CoarseBook
from rarecredit.methods.factors.modes.descent import descend, descend_under
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import FARTHEST

# The budget of a search, which keeps it to about a second.
_MOST_CLASSES = 2000
_CLASSES_IN_SEARCH = 250
_MOST_AXES = 128  # of each sign, as starts of a descent
_MOST_GROUPS = 64
_LARGE_GROUP = 0.25  # of the target, which a group must be able to lose to get a start of its own
_MOST_MODES = 256
_MOST_DESCENTS = 3000
# A mode this much less likely than the best, in logarithms, is ignored.
_NEGLIGIBLE = 10.0
_LIKELY = _NEGLIGIBLE / 2  # A new one within this of the best keeps the search going.
_LEFT_OUT_SHARE = 0.05  # that as many modes again may hold, if each is as likely as the last
_SCAN_STEP = 0.5  # standard deviations: half of what tells two modes apart
_SCAN_TOLERANCE = 0.01  # standard deviations
_LEAST_DEPTH = 2.0  # of a start, which at the origin would have no direction
_OWN_COST_THAT_HIDES = 4.0  # It puts a mode of equal cost about one sd further out, or more.
_JITTER = 0.1  # it breaks symmetries, on which a descent would stop at a saddle
# Where the first start is sought, in standard deviations. With a shock, every other factor depth.
_FACTOR_DEPTHS = 0, 1.5, 3, 4.5
_SHOCK_DEPTHS = 0, 1, 2, 3, 5, 8
# A round tries this many variations, and this many more for each likely mode.
_FEWEST_VARIATIONS, _VARIATIONS_A_MODE = 16, 3
_LEAST_MOVED = 0.3  # of a mode's largest stress: no smaller one is picked to be moved
_MEAN_TOLERANCE = 1e-3  # of the target, by which a mean loss that reaches it may fall short


@dataclass(frozen=True)
class Modes:
    """Local minima of the tail bound's cost, the likeliest first.

    `idiosyncratic_cost` is how much of the loss's rarity, in logarithms, the factors leave to the
    obligors' own risk. `unstressed_cost` is the same, but for one large exposure's part.
    """

    points: Floats
    costs: Floats
    idiosyncratic_cost: float
    unstressed_cost: float

    @property
    def shares(self) -> Floats:
        return np.asarray(special.softmax(-self.costs))

    @property
    def incomplete(self) -> bool:
        """Whether modes that matter were left out for their number."""
        is_full = len(self.costs) == _MOST_MODES
        return is_full and bool(self.shares[-1] > _LEFT_OUT_SHARE / _MOST_MODES)


class _Search:
    """The minima found so far on one coarse book."""

    def __init__(
        self, model: LatentModel, coarse: CoarseBook, points: Floats, costs: Floats
    ) -> None:
        stress = model.factors.stress
        self._descend = partial(descend_under, stress) if stress else descend
        self.coarse = coarse
        self.points = points
        self.costs = costs

    def try_from(self, starts: Floats) -> int:
        """Descend from each start, and return how many new minima matter."""
        before = len(self.costs)
        for start in starts:
            point = start.copy()
            if (cost := self._descend(self.coarse, point, self.points)) < math.inf:
                self.points = np.vstack([self.points, point])
                self.costs = np.append(self.costs, cost)
        return int((self.costs[before:] < self.costs.min(initial=math.inf) + _LIKELY).sum())


def find_modes(model: LatentModel, target: float) -> Modes:
    """The same model and target always give the same modes."""
    coarse = CoarseBook.of(model, target, _MOST_CLASSES)
    points, costs = (
        _scan(model, coarse) if model.factors.dimension == 1 else _explore(model, coarse, target)
    )
    order = np.argsort(costs, kind="stable")[:_MOST_MODES]
    order = order[costs[order] <= costs[order[0]] + _NEGLIGIBLE]
    points = points[order]
    costs = costs[order]
    # A mode's own risk matters the less, the less likely the mode is.
    own_costs = costs[0] - (points**2).sum(axis=1) / 2
    cost = float(own_costs.max())
    unstressed = cost
    is_large = np.isin(coarse.obligors, large_exposures(model.book, target))
    if is_large.any():
        # `conditional` stresses large exposures one at a time, which helps less if several default.
        own, defaults = own_costs_at(coarse, model, points[own_costs.argmax()])
        unstressed -= own[is_large].sum() / max(defaults[is_large].sum(), 1.0) ** 2
    return Modes(points, costs, cost, unstressed)


def _scan(model: LatentModel, coarse: CoarseBook) -> tuple[Floats, Floats]:
    """With one factor: the minima on a grid, each then refined."""

    def cost(y: float) -> float:
        return cost_at(coarse, model, np.array([y]))

    step = _SCAN_STEP
    costs = {0.0: cost(0.0)}
    for depth in np.arange(step, FARTHEST, step).tolist():
        if depth**2 / 2 > min(costs.values()) + _NEGLIGIBLE:
            break
        sides = (model.bad_side,) if model.bad_side else (-1, 1)
        costs |= {side * depth: cost(side * depth) for side in sides}
    found = []
    for y, value in costs.items():
        if value <= min(costs.get(y - step, math.inf), costs.get(y + step, math.inf)):
            best = optimize.minimize_scalar(
                cost, bounds=(y - step, y + step), options={"xatol": _SCAN_TOLERANCE}
            )
            found.append((best.x, best.fun) if best.fun < value else (y, value))
    return np.array(found)[:, :1], np.array(found)[:, 1]


def _explore(model: LatentModel, coarse: CoarseBook, target: float) -> tuple[Floats, Floats]:
    """Descend from the obvious start, from each factor and large group, and then from variations
    on the modes found, for as long as these turn up new ones."""
    rng = np.random.default_rng(0)
    factors = model.factors.count
    full = _Search(model, coarse, np.zeros((0, model.factors.dimension)), np.zeros(0))
    full.try_from(_first_start(model, coarse)[None, :])
    harmful = _start_directions(coarse)
    # Most starts end at a known mode, which a much thinner book shows as well.
    is_thinned = len(coarse.cuts) > 2 * _CLASSES_IN_SEARCH
    search = full
    if is_thinned:
        search = _Search(
            model, CoarseBook.of(model, target, _CLASSES_IN_SEARCH), full.points, full.costs
        )
    starts = np.tile(full.points[0], (len(harmful), 1))
    depth = max(float(np.linalg.norm(starts[:1, :factors])), _LEAST_DEPTH)
    starts[:, :factors] = harmful * depth
    # If the first mode owes its rarity to the obligors' own risk, one that owes it to the factors
    # lies much further out, and a descent from the first one's depth would not find it.
    reach = math.sqrt(2 * max(full.costs[0], 0))
    if full.costs[0] - full.points[0] @ full.points[0] / 2 > _OWN_COST_THAT_HIDES:
        far = starts.copy()
        far[:, :factors] = reach * _movable(model, harmful)
        starts = np.vstack([starts, far])
    descents = 0
    while search.try_from(starts + _JITTER * rng.standard_normal(starts.shape)):
        descents += len(starts)
        if descents > _MOST_DESCENTS or len(search.costs) > 2 * _MOST_MODES:
            break
        starts = _variations(search, harmful, rng)
    if is_thinned:
        full.try_from(search.points[1:])
    return full.points, full.costs


def _movable(model: LatentModel, directions: Floats) -> Floats:
    """Unit vectors, less what a stress holds back of them."""
    stress = model.factors.stress
    free = stress.free_part(directions) if stress else directions
    return np.asarray(free / np.maximum(np.linalg.norm(free, axis=1, keepdims=True), 1e-9))


def _first_start(model: LatentModel, coarse: CoarseBook) -> Floats:
    """The best of a few points along the shock, and along what is bad for most of the book."""
    direction = harmful_direction(coarse.directions, coarse.group, coarse.stakes * coarse.slope)
    candidates = [depth * direction for depth in _FACTOR_DEPTHS]
    if model.factors.shock:
        candidates = [np.append(z, -depth) for z in candidates[::2] for depth in _SHOCK_DEPTHS]
    return min(candidates, key=lambda point: cost_at(coarse, model, point))


def _start_directions(coarse: CoarseBook) -> Floats:
    """Each factor alone, in the signs that hurt someone, and the groups with the most at stake."""
    harm = coarse.stakes * np.sign(coarse.slope)
    exposures = harm[:, None] * coarse.directions[coarse.group]
    # A factor counts as a group that holds the obligors who gain from it, or those who lose.
    by_side = np.append(np.maximum(exposures, 0).sum(axis=0), np.minimum(exposures, 0).sum(axis=0))
    axes = np.eye(coarse.directions.shape[1])
    alone = group_directions(axes, np.tile(np.arange(len(axes)), 2), by_side, _MOST_AXES)
    least_harm = _LARGE_GROUP * coarse.target
    groups = group_directions(coarse.directions, coarse.group, harm, _MOST_GROUPS, least_harm)
    # Adding zero turns -0 into 0, so that equal rows compare equal.
    return np.unique(np.vstack([alone, groups]) + 0.0, axis=0)


def _variations(search: _Search, harmful: Floats, rng: np.random.Generator) -> Floats:
    """Likely modes, each with one of its stresses moved to another direction."""
    chances = special.softmax(-search.costs / 2)
    likely = int((search.costs < search.costs.min() + _LIKELY).sum())
    count = _FEWEST_VARIATIONS + _VARIATIONS_A_MODE * likely
    starts = search.points[rng.choice(len(chances), count, p=chances)]
    for start in starts[:, : harmful.shape[1]]:
        stresses = harmful @ start
        moved = np.argmax(stresses * rng.uniform(_LEAST_MOVED, 1, len(harmful)))
        start += stresses[moved] * (harmful[rng.integers(len(harmful))] - harmful[moved])
    return np.asarray(starts)


def shortest_to_mean(model: LatentModel, target: float, start: Floats) -> Floats | None:
    """The shortest point whose conditional mean loss reaches the target, if one does."""
    coarse = CoarseBook.of(model, target, _MOST_CLASSES)
    origin = np.zeros(model.factors.dimension)

    def surplus(point: Floats) -> float:
        return math.log(max(coarse.mean(model, point), 1e-300) / coarse.target)

    if surplus(origin) >= 0:
        return origin
    result = optimize.minimize(
        lambda point: (point @ point / 2, point),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": surplus},
    )
    reached = surplus(result.x) > -_MEAN_TOLERANCE and np.linalg.norm(result.x) < FARTHEST
    return np.asarray(result.x) if reached else None
