"""Finding the loss to tune a sampler to, when a level is given and no threshold."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rarecredit.engine.contract import Sampler, Task
from rarecredit.measures.histogram import Bins
from rarecredit.measures.sampled import SampledLoss
from rarecredit.models.base import Model

_ROUNDS = 16


def pilot_size(model: Model, wanted: int) -> int:
    """Fewer replications for a large book, whose loss is also the smoother."""
    return int(np.clip(2**24 // len(model.book.loan_rows), wanted // 8, wanted))


def pilot_losses(
    build: Callable[[float], Sampler], model: Model, level: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Roughly VaR, and a loss deep enough to stand for ES. `build` makes a sampler for a loss."""
    book, rarity, bins = model.book, 1 - level, Bins.for_model(model)
    least = float(book.loss.min()) if book.on_lattice else 1e-3 * book.mean
    # The exact standard deviation can cost more than this whole search, and any start will do.
    noise = math.sqrt(book.pd @ book.loss**2)
    low, high = 0.0, model.largest
    loss = min(book.mean + max(special.ndtri(level), 0) * (noise + book.mean / 4), 0.9 * high)
    for _ in range(_ROUNDS):
        sampler, wanted = build(loss), pilot_size(model, 1024)
        size = min(wanted, sampler.batch_size(2**30))
        tallies = [sampler.sample(rng, size, np.array([loss]), bins) for _ in range(wanted // size)]
        tally = sum(tallies[1:], tallies[0])
        assert tally.histogram is not None
        sampled, ratio = SampledLoss(tally.histogram, model), tally.tails[0].value / rarity
        # Aiming above VaR costs far more than aiming below it, so a noisy pilot errs low.
        cautious = rarity * (1 + 2 * np.fmin(tally.tails[0].relative_error, 0.5))
        found = max(sampled.quantile(cautious), least), max(sampled.quantile(rarity / 8), least)
        if 0.2 < ratio < 5 or abs(found[0] - loss) <= max(0.01 * loss, book.on_lattice):
            break
        low, high = (loss, high) if ratio > 1 else (low, loss)
        loss = found[0] if low < found[0] < high else (low + min(high, 4 * loss)) / 2
    # One large loan can carry much of ES, although it defaults too rarely to move any quantile.
    excess = book.pd * (book.loss - found[0]) * (book.loss > found[1])
    if excess.max() > 0.003 * rarity * max(found[1] - found[0], least):
        return found[0], float(book.loss[excess.argmax()])
    return found


def tuning_losses(build: Callable[[float], Sampler], task: Task) -> list[float]:
    """The task's targets, then two losses for each of its levels."""
    found = [pilot_losses(build, task.model, level, task.rng) for level in task.request.levels]
    return [*task.targets.tolist(), *(loss for pair in found for loss in pair)]


def tuning_notes(task: Task, loss: float) -> list[str]:
    money = task.model.book.money(loss)
    return [f"Level {level:g}: tuned to a loss of {money:.6g}." for level in task.request.levels]
