"""The whole loss distribution, for a picture. No figure of a run depends on it.

A method that aims at the tail leaves the body of the distribution out, or gives it roughly.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rarecredit.arrays import Floats
from rarecredit.capital.mean_loss import mean_loss
from rarecredit.cores import row_blocks
from rarecredit.engine.batches import stream
from rarecredit.engine.contract import Task
from rarecredit.grid.cell import Cell
from rarecredit.measures.records import Effort, Outcome, Request
from rarecredit.methods.inversion.method import Inversion, invert
from rarecredit.models.base import Model
from rarecredit.models.conditional.score import score_of
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import link_quantiles

Curve = tuple[Floats, Floats]
"""Rising losses, and the chance of at least each."""

BARS = 70  # of the histogram
NEGLIGIBLE_CHANCE = 0.005
_BODY = 0.03  # the tail probability down to which plain draws are plenty
_VISITS = 4e7  # of loans, by all plain draws
_VISITS_AT_ONCE = 4e6
_FEWEST_DRAWS, _MOST_DRAWS = 3_000, 40_000
_MOST_INVERTED = 20_000  # obligors
_MOST_DRAWN = 100_000
_OWN_SD = 0.15  # single defaults' sd as a share of the loss's, at which they add 1% to it
_TERMS = 1_000  # of the fine book's mean loss
_SHORTER_CONTOURS = 3  # each reaches down to between a seventh and a third of where it is aimed
_CLEAR_OF_START = 2.5  # times a contour's lowest loss, where the ripples of its origin have died
_PLAIN = (Trait.THRESHOLDS, Trait.DEFAULTS_ONLY, Trait.UNLINKED_LGD)
_WINDOW_STEP = 16
_SCORES_AT_ONCE = 2**18
_INVERSION_SECONDS = 0.2  # of counted work


def whole_curve(cell: Cell, outcome: Outcome) -> Curve:
    """The cell's own curve, led by the body where that is lacking and can be had quickly."""
    curve = outcome.details.get("curve", {})
    losses, tail, low, high = (
        np.array(curve.get(name, []), dtype=float) for name in ("loss", "tail", "ci_low", "ci_high")
    )
    if len(losses) < 2:
        return losses, tail
    # The lowest points may be rough, which is no loss if next to nothing lies there.
    sure = min(np.flatnonzero(high - low > NEGLIGIBLE_CHANCE).max(initial=-1) + 1, len(tail) - 2)
    if 1 - tail[sure] < NEGLIGIBLE_CHANCE:
        return losses[sure:], tail[sure:]
    model = cell.model
    rng = stream(cell.job.stream)
    own = losses, tail
    # Inversion's kernels are then compiled, which saves a first run seconds.
    was_inverted = any(row.chosen == Inversion.name for row in outcome.estimates)
    is_quick = model.factors.dimension <= 1 and len(model.book) <= _MOST_INVERTED
    if was_inverted and is_quick:
        found = _down_to_first_bar(model, own, outcome, rng)
        if _is_resolved(model, found, losses[0]):
            return found
    sample = _of_fine_book(model, rng)
    if sample is None and model.book.members <= _MOST_DRAWN:
        sample = _drawn(model.one_by_one, rng)
    if sample is None:
        return _extended(model, own, rng) if was_inverted else own
    values, counts = np.unique(sample, return_counts=True)
    body = values, np.cumsum(counts[::-1])[::-1] / len(sample)
    return _joined(body, own, min(int((tail > _BODY).sum()), len(tail) - 2))


def _down_to_first_bar(
    model: Model, curve: Curve, outcome: Outcome, rng: np.random.Generator
) -> Curve:
    """Extended until its rough start lies within the first bar of a histogram that reaches ES."""
    least = model.book.money(model.smallest)
    shortfalls = (row.estimate for row in outcome.estimates if row.measure == "es")
    first_bar = (max(shortfalls, default=least) - least) / BARS
    for _ in range(_SHORTER_CONTOURS):
        longer = _extended(model, curve, rng)
        if longer is curve or _CLEAR_OF_START * (longer[0][0] - least) <= first_bar:
            return longer
        curve = longer
    return curve


def _is_resolved(model: Model, curve: Curve, before: float) -> bool:
    """Whether the stretch that is still lacking has little chance, or has become short."""
    (first, *_), (chance, *_) = curve
    least = model.book.money(model.smallest)
    return bool(1 - chance < NEGLIGIBLE_CHANCE or first - least <= (before - least) / 4)


def _extended(model: Model, curve: Curve, rng: np.random.Generator) -> Curve:
    """Led by a shorter contour, which also takes the place of its lowest and roughest points."""
    losses = curve[0]
    least = model.book.money(model.smallest)
    clear = least + _CLEAR_OF_START * (losses[0] - least)
    first = min(int(np.searchsorted(losses, clear)), len(losses) // 2)
    body = _inverted(model, float(losses[first]), rng)
    if not len(body[0]) or body[0][0] >= losses[0]:
        return curve
    # A point at the joint keeps the body's last, short step from getting a whole one's mass.
    joint = np.union1d(body[0], losses[first : first + 1])
    return _joined((joint, np.interp(joint, *body)), curve, first)


def _inverted(model: Model, up_to: float, rng: np.random.Generator) -> Curve:
    request = Request(thresholds=(up_to,), details=frozenset({"curve"}))
    task = Task(model, request, rng, effort=Effort(precision=0.05))
    curve = invert(task, _INVERSION_SECONDS).details.get("curve", {})
    return np.array(curve.get("loss", []), float), np.array(curve.get("tail", []), float)


def _of_fine_book(model: Model, rng: np.random.Generator) -> Floats | None:
    """Mean losses given the factors, if single defaults would add nothing that shows."""
    book = model.book
    own_variance = (book.pd * book.size) @ (book.loss**2 + book.amounts.variance[:-1])
    loss = mean_loss(model) if own_variance < (_OWN_SD * model.sd) ** 2 else None
    if loss is None:
        return None
    loss = loss.merged()
    count = min(_MOST_DRAWS, int(_VISITS_AT_ONCE / max(loss.factors.dimension, 1)))
    points = rng.standard_normal((count, loss.factors.dimension))
    sample = loss.thinned(loss.swings(2.0), _TERMS, rng).at(points)
    return np.asarray(sample - sample.mean() + model.expected_loss)


def _drawn(model: Model, rng: np.random.Generator) -> Floats:
    work = max(model.work, 1)
    count = int(np.clip(_VISITS / work, _FEWEST_DRAWS, _MOST_DRAWS))
    size = min(int(_VISITS_AT_ONCE / work) + 1, count)
    if all(map(model.has, _PLAIN)) and count * len(model.book) <= _VISITS:
        losses = _defaults_drawn(model.as_latent(), count, rng)
    else:
        batches = (model.factors.draw(rng, size) for _ in range(count // size))
        losses = np.concatenate([model.conditional.draw(rng, each).losses for each in batches])
    return model.book.certain + model.book.unit * losses


def _defaults_drawn(model: LatentModel, count: int, rng: np.random.Generator) -> Floats:
    """In NumPy, since the samplers' kernels would add a third to the compiling of a first run.

    The obligors' own risks are a window on one long series, which moves on from draw to draw. So
    each draw has the right law, and needs few new numbers.
    """
    book = model.book
    loss = model.conditional
    length = len(book) + count * _WINDOW_STEP
    # All draws share the series, so it is stratified, or its own luck would shift them all.
    series = link_quantiles(loss.link, (rng.permutation(length) + 0.5) / length)
    own_risks = sliding_window_view(series.astype(np.float32), len(book))[::_WINDOW_STEP]
    # Single precision halves the time.
    offset: Any = loss.offset.astype(np.float32)
    slope: Any = loss.slope.astype(np.float32)
    losses = np.empty(count)
    for rows in row_blocks(count, _SCORES_AT_ONCE // len(book) + 1):
        size = rows.stop - rows.start
        conditions: list[Any] = [part.astype(np.float32) for part in model.factors.draw(rng, size)]
        scale, common = conditions
        scores = score_of(offset, slope, scale[:, None], common.take(loss.group, axis=1))
        draws, obligors = np.divmod(np.flatnonzero(own_risks[rows] < scores), len(book))
        # The last owner holds the loans that surely default.
        draws = np.append(draws, np.arange(size))
        first, loans = book.loans_of(np.append(obligors, np.full(size, len(book))))
        amounts, most, a, b = book.severities.loans.take(loans)
        is_random = a > 0
        amounts[is_random] = most[is_random] * rng.beta(a[is_random], b[is_random])
        losses[rows] = np.bincount(np.repeat(draws, np.diff(first)), amounts, size)
    return book.rounded(losses)


def _joined(body: Curve, own: Curve, first: int) -> Curve:
    """`own` from its point `first` on, and below it the body, scaled to the chance that is left."""
    loss, chance = own[0][first], own[1][first]
    below = body[0] < loss - 1e-12 * abs(loss)
    if not below.any():
        return own
    left = 1 - np.append(body[1], 0.0)[below.sum()]
    scaled = 1 - (1 - body[1][below]) * ((1 - chance) / left if left > 0 else 0.0)
    return np.append(body[0][below], own[0][first:]), np.append(scaled, own[1][first:])
