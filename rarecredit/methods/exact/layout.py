"""Choosing how to compute the exact law, and saying beforehand what that costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarecredit.engine.contract import UnfitError
from rarecredit.limits import MAX_LATTICE
from rarecredit.measures.histogram import from_top
from rarecredit.measures.questions import questions
from rarecredit.measures.records import Request
from rarecredit.methods.exact.latent_law import EnumeratedLaw, LatentLaw, LatticeLaw, class_losses
from rarecredit.methods.exact.sector_law import SectorLaw
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel
from rarecredit.models.sector_model import SectorModel
from rarecredit.models.traits import Trait

Law = LatentLaw | SectorLaw

# Costs are in additions of two lattice points, of which a core does about a billion a second.
MOST_WORK = 2e12
_EXACT_WORK = MOST_WORK / 20  # beyond which a bracket takes the place of the exact law
_BRACKET_WORK = 4e9
_TRIFLING_WORK = 1e8  # below which a lattice is not cut short
_NODE_OVERHEAD = 1e5  # Python's, at each node
_CLASS_OVERHEAD = 60  # for its conditional pd and its binomial terms
_OUTCOME_WORK = 30  # for each outcome that is enumerated
_FIXED_SWEEPS = 10  # over the lattice, whatever the book
_PASSES_A_SPLIT = 6  # forward and back, for ES, for VaR and for the factor's means
_BINOMIAL_WIDTH = 25  # times the root of a class's count: the defaults whose chance matters

_NODES = (1, 400, 20_000)  # quadrature nodes, by dimension
_MEMBERS_AT_NODES = 2000  # up to which those nodes resolve the loss
_STEEP_NODES = 20  # times as many, where the factor all but decides the defaults
_MOST_CELLS = 6e7  # floats held at once
_FEWEST_POINTS = 64
_FINEST_BRACKET = 2**18
_COARSEST_BRACKET = 2**11
_FINEST_SECTOR_BRACKET = 2**20
_MOST_ENUMERATED = 20  # obligors with two states, or as many outcomes

# What CreditRisk+'s lattice may leave out, as a share of the least probability that is asked for.
_NEGLIGIBLE = 1e-12
_LOG_LOOSENESS = 8  # by which Chernoff's bound may exceed the log of a tail
_LEAST_LOG = -700  # of a probability that a float holds


@dataclass(frozen=True)
class Layout:
    """`laws` builds one exact law, or two between which the truth lies."""

    work: float
    laws: Callable[[], list[Law]]
    bracket: bool = False


def choose_layout(model: Model, request: Request, points: int | None = None) -> Layout:
    """The best way to the exact answer. Raises `UnfitError` if there is none."""
    if not model.has(Trait.KNOWN_AMOUNTS):
        raise UnfitError.lacking(Trait.KNOWN_AMOUNTS)
    asked = [question.payoff for question in questions(model, request)]
    starts = [payoff.start for payoff in asked if 0 < payoff.start <= model.largest]
    knots = [k.loss for payoff in asked for k in payoff.knots if 0 < k.loss <= model.largest]
    if not request.has_targets or not (knots or request.levels or request.tranches):
        return Layout(0, list)
    if model.has(Trait.GAMMA_SECTORS):
        return _sector_layout(model.as_sectors(), request, starts, points)
    latent = model.as_latent()
    if latent.factors.count > 1:
        raise UnfitError(
            f"it needs a model with one factor, and this one has {latent.factors.count}"
        )
    return _latent_layout(latent, request, knots or [1.0], points)


def _sector_layout(
    model: SectorModel, request: Request, targets: list[float], points: int | None
) -> Layout:
    book = model.book
    sectors = len(model.factors.variance)
    span = _sector_span(model, targets, request)

    def work(step: float) -> float:
        bands = min(model.conditional.rates.nnz, sectors * (min(book.loss.max(), span) / step + 1))
        return float(2 * span / step * bands)

    most_points = min(MAX_LATTICE, _MOST_CELLS / sectors)
    if book.on_lattice and span + 2 <= most_points and work(1) <= _EXACT_WORK:
        return Layout(work(1), lambda: [SectorLaw(model, 1.0, book.loss, int(span) + 2)])
    size = points or int(min(_FINEST_SECTOR_BRACKET, most_points))
    while not points and size > _COARSEST_BRACKET and work(span / size) > _BRACKET_WORK / 2:
        size //= 2
    step = span / size
    if size > most_points or work(step) > MOST_WORK:
        raise UnfitError(f"its lattice would need {size:,} points; lower the option points")
    down = np.floor(book.loss / step)
    up = np.ceil(book.loss / step)

    def laws() -> list[Law]:
        # Rounding up stretches the loss, and the lattice must still hold it.
        near = book.pd * (book.loss < span)
        stretch = (near @ up) * step / (near @ book.loss) if near.any() else 1.0
        return [
            SectorLaw(model, step, down, size + 2),
            SectorLaw(model, step, up, int(min(size * stretch, most_points)) + 2),
        ]

    return Layout(2 * work(step), laws, bracket=True)


def _sector_span(model: SectorModel, targets: list[float], request: Request) -> float:
    """A loss beyond every target and VaR, which the loans below it all but never add up to."""
    book = model.book
    order = np.argsort(book.loss, kind="stable")
    # The largest loans cannot move VaR if, together, they default more rarely than it is exceeded.
    rarity = 1 - max(request.levels, default=0.0)
    moves_var = book.loss[order][from_top(book.pd[order]) > 0.999 * rarity].max(initial=0)
    span = max([moves_var, *targets, *([book.loss.max()] if request.tranches else [])])
    while True:
        near = book.loss <= max(span, book.loss.min())
        rest = replace(model, conditional=replace(model.conditional, book=book.keeping(near)))
        logs = [max(rest.log_bound(x), _LEAST_LOG) - _LOG_LOOSENESS for x in targets]
        least = min([*logs, math.log(max(rarity - book.pd[~near].sum(), 1e-3 * rarity))])
        span = max(rest.loss_beyond(least + math.log(_NEGLIGIBLE)), span)
        if not (~near & (book.loss <= span + 2)).any():
            return float(span)
        span += 2


def _latent_layout(
    model: LatentModel, request: Request, targets: list[float], points: int | None
) -> Layout:
    book = model.book
    classes = model.conditional.classes
    nodes = _NODES[model.factors.dimension] * (_STEEP_NODES if model.steep else 1)
    # Given the factor, the loss of n members narrows as the root of n, and so must the steps.
    nodes = int(nodes * max(math.sqrt(book.members / _MEMBERS_AT_NODES), 1))
    attributed = len(request.levels) * request.contributions
    passes = nodes * (1 + _PASSES_A_SPLIT * attributed)
    # A class costs a sweep for each likely number of defaults, but the first class only one.
    later = classes.count[1:]
    sweeps = _FIXED_SWEEPS + float(np.minimum(later, _BINOMIAL_WIDTH * np.sqrt(later)).sum())
    states = model.conditional.states.losses.shape[1]
    rows = len(classes.loss)
    if states > 2:
        sweeps = _FIXED_SWEEPS + states * book.members
        rows = book.members
    most_points = MAX_LATTICE / (1 if model.factors.dimension == 0 else 8)
    if attributed:
        most_points = min(most_points, _MOST_CELLS / rows)

    def work(size: float) -> float:
        return passes * (size * sweeps + _CLASS_OVERHEAD * rows + _NODE_OVERHEAD)

    whole = model.largest if request.needs_curve else max(targets)
    top = whole if work(whole) < _TRIFLING_WORK else _top(model, targets, request.levels)
    options = []
    if book.on_lattice and top <= most_points:
        steps = class_losses(model).astype(np.int64)
        options.append(Layout(work(top), lambda: [LatticeLaw(model, 1.0, steps, math.ceil(top))]))
    if len(book) == book.members <= _MOST_ENUMERATED / math.log2(states):
        cost = passes * (_OUTCOME_WORK * states ** len(book) + 3 * _NODE_OVERHEAD)
        options.append(Layout(cost, lambda: [EnumeratedLaw(model)]))
    if options and (best := min(options, key=lambda layout: layout.work)).work <= _EXACT_WORK:
        return best
    affordable = np.clip(_BRACKET_WORK / (passes * sweeps), _COARSEST_BRACKET, _FINEST_BRACKET)
    size = points or int(min(affordable, most_points))
    if not _FEWEST_POINTS <= size <= most_points or 2 * work(size) > MOST_WORK:
        raise UnfitError("the recursion would be too large for this portfolio; use auto")
    return Layout(2 * work(size), partial(_bracket, model, top, size), bracket=True)


def _top(model: LatentModel, targets: list[float], levels: tuple[float, ...]) -> float:
    """A loss at which the lattice may end: no lower than any target, and beyond every VaR.

    At a factor value that is worse than all but a share of 1 - level, Bernstein's inequality
    bounds what the obligors' own risk can add.
    """
    if not levels:
        return max(targets)
    rarity = (1 - max(levels)) / 10
    classes = model.conditional.classes
    radius = math.sqrt(-2 * math.log(rarity))
    angles = np.linspace(0, 2 * np.pi, 33 if model.factors.dimension == 2 else 3)
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)])[:, : model.factors.dimension]
    cdfs = np.max([model.class_cdfs(point) for point in rim], axis=0)
    chances = np.diff(cdfs, prepend=0.0, append=1.0)
    losses = model.conditional.states.losses[classes.first]
    # The largest loans cannot move VaR if, together, they default more rarely still.
    marginal = classes.count * model.book.pd[classes.first]
    losses[:, 0] += np.where(from_top(marginal) > rarity, classes.loss, 0.0)
    # With no state losing less than a better one, the highest cdfs give the highest loss.
    losses = np.maximum.accumulate(losses[:, ::-1], axis=1)[:, ::-1]
    beyond = losses - model.book.upside[classes.first, None]
    slack = -math.log(rarity)
    mean = classes.count @ (chances * losses).sum(axis=1)
    variance = classes.count @ (chances * beyond**2).sum(axis=1)
    own_risk = math.sqrt(2 * slack * variance) + 2 / 3 * slack * losses.max()
    return float(min(max([mean + own_risk + 1, *targets]), model.largest))


def _bracket(model: LatentModel, top: float, size: int) -> list[Law]:
    """Every loss rounded down to a grid, and every loss rounded up.

    An obligor's grid runs through what it loses if nothing happens, which is thus kept.
    """
    step = top / size
    classes = model.conditional.classes
    upside = model.book.upside[classes.first]
    count = classes.count
    exact = np.minimum((class_losses(model) - upside[:, None]) / step, 2.0**52 / count.sum())
    exact[np.abs(exact) < 1e-9 * upside[:, None] / step] = 0
    lowest = np.minimum(np.floor(exact).min(axis=1), 0)
    laws: list[Law] = []
    for rounded in (np.floor(exact), np.ceil(exact)):
        # Rounding up moves VaR up by at most a step an obligor, and the lattice must still hold it.
        room = size + 1 + min(count.sum(), size) + count @ (lowest < 0)
        steps = (rounded - lowest[:, None]).astype(np.int64)
        laws.append(LatticeLaw(model, step, steps, int(room), upside + lowest * step))
    return laws
