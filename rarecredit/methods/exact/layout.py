"""Choosing how to compute the exact law, and saying beforehand what that costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarecredit.limits import MAX_LATTICE
from rarecredit.measures.histogram import from_top
from rarecredit.measures.records import Request
from rarecredit.methods.exact.latent_law import EnumeratedLaw, LatentLaw, LatticeLaw
from rarecredit.methods.exact.sector_law import SectorLaw, lattice_size
from rarecredit.models.base import Model
from rarecredit.models.creditrisk_plus import SectorModel
from rarecredit.models.latent import LatentModel

Law = LatentLaw | SectorLaw

# Costs are in additions of two lattice points, of which a core does about a billion a second.
MOST_WORK = 2e12
_BRACKET_WORK = 4e9
_NODES = (1, 400, 20_000)  # quadrature nodes, by dimension
_NODE_OVERHEAD = 1e5
_MOST_CELLS = 6e7  # floats held at once
_FINEST_BRACKET, _COARSEST_BRACKET = 2**18, 2**11
_MOST_ENUMERATED = 20


@dataclass(frozen=True)
class Layout:
    """`laws` builds one exact law, or two between which the truth lies."""

    work: float
    laws: Callable[[], list[Law]]
    bracket: bool = False


def choose_layout(model: Model, request: Request, points: int | None = None) -> Layout | str:
    """The best way to the exact answer, or else the reason why there is none."""
    book = model.book
    targets = [t for x in request.thresholds if 0 < (t := book.target(x)) <= model.largest]
    if not targets and not request.levels:
        return Layout(0, list)
    if isinstance(model, SectorModel):
        size = lattice_size(model, targets, request.levels)
        work = 2.0 * size * model.bands[1].nnz
        if size > MAX_LATTICE or size * len(model.variance) > _MOST_CELLS or work > MOST_WORK:
            return f"its lattice would need {size:,} points; raise model.loss_unit"
        return Layout(work, lambda: [SectorLaw(model, size)])
    assert isinstance(model, LatentModel)
    if model.factor_count > 1:
        return f"it needs a model with one factor, and this one has {model.factor_count}"
    return _latent_layout(model, request, targets, points)


def _latent_layout(
    model: LatentModel, request: Request, targets: list[float], points: int | None
) -> Layout | str:
    book, classes = model.book, model.classes
    nodes = _NODES[model.dimension] * (20 if model.steep else 1)
    attributed = len(request.levels) * request.contributions
    passes = nodes * (1 + 3 * attributed)
    # A class costs a sweep for each likely number of defaults, but the first class only one.
    sweeps = 10 + float(np.minimum(classes.count[1:], 25 * np.sqrt(classes.count[1:])).sum())
    most_points = MAX_LATTICE / (1 if model.dimension == 0 else 8)
    if attributed:
        most_points = min(most_points, _MOST_CELLS / len(classes.loss))

    def work(size: float) -> float:
        return passes * (size * sweeps + 60 * len(classes.loss) + _NODE_OVERHEAD)

    whole = model.largest if request.needs_curve else max(targets)
    top = whole if work(whole) < 1e8 else _top(model, targets, request.levels)
    options = []
    if book.on_lattice and top <= most_points:
        steps = classes.loss.astype(np.int64)
        options.append(Layout(work(top), lambda: [LatticeLaw(model, 1.0, steps, math.ceil(top))]))
    if len(book) <= _MOST_ENUMERATED:
        cost = passes * (30 * 2 ** len(book) + 3 * _NODE_OVERHEAD)
        options.append(Layout(cost, lambda: [EnumeratedLaw(model)]))
    if options and (best := min(options, key=lambda layout: layout.work)).work <= MOST_WORK / 20:
        return best
    affordable = np.clip(_BRACKET_WORK / (passes * sweeps), _COARSEST_BRACKET, _FINEST_BRACKET)
    size = points or int(min(affordable, most_points))
    if not 64 <= size <= most_points or 2 * work(size) > MOST_WORK:
        return "the recursion would be too large for this portfolio; use auto"
    return Layout(2 * work(size), partial(_bracket, model, top, size), bracket=True)


def _top(model: LatentModel, targets: list[float], levels: tuple[float, ...]) -> float:
    """A loss at which the lattice may end: no lower than any target, and beyond every VaR.

    At a factor value that is worse than all but a share of 1 - level, Bernstein's inequality
    bounds what the obligors' own noise can add.
    """
    if not levels:
        return max(targets)
    rarity, classes = (1 - max(levels)) / 10, model.classes
    radius = math.sqrt(-2 * math.log(rarity))
    angles = np.linspace(0, 2 * np.pi, 33 if model.dimension == 2 else 3)
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)])[:, : model.dimension]
    pds = np.max([model.class_pds(point) for point in rim], axis=0)
    # The largest loans cannot move VaR if, together, they default more rarely still.
    marginal = classes.count * model.book.pd[classes.members[classes.starts[:-1]]]
    loss = np.where(from_top(marginal) > rarity, classes.loss, 0.0)
    stake, slack = classes.count * loss, -math.log(rarity)
    noise = math.sqrt(2 * slack * (stake * loss) @ pds) + 2 / 3 * slack * loss.max()
    return float(min(max([stake @ pds + noise + 1, *targets]), model.largest))


def _bracket(model: LatentModel, top: float, size: int) -> list[Law]:
    """Every loss rounded down to a grid, and every loss rounded up."""
    step, count = top / size, model.classes.count
    exact = np.minimum(model.classes.loss / step, 2.0**52 / count.sum())
    laws: list[Law] = []
    for rounded in (np.floor(exact), np.ceil(exact)):
        # Rounding up moves VaR up by at most a step a default, and the lattice must still hold it.
        room = size + 1 + min(count.sum(), size)
        laws.append(LatticeLaw(model, step, rounded.astype(np.int64), int(room)))
    return laws
