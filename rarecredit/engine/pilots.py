"""Finding the loss to tune a sampler to, when a level is given and no threshold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.engine.contract import Sampler, Tally, Task
from rarecredit.measures.histogram import Bins
from rarecredit.measures.payoffs import Payoff, shortfall_payoff, tail_payoff
from rarecredit.measures.sampled import SampledLoss
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_ROUNDS = 16
_PILOT = 1024  # replications in a round
# On generated books, tuning takes about this many pilots, and this long to find the modes.
_USUAL_PILOTS = 8
_SEARCH_SECONDS = 0.05
_USUAL_ROUNDS = 3  # of those pilots. Any further round is charged as it is run.
_MARGIN = 1.25  # times 1 - level: the sample must also fill the window about VaR
_DEEPER = 8  # a loss this many times as rare as VaR stands for the depth of ES
_SLIGHT = 1e-6  # of a typical loss: the least that is aimed at, off a lattice


def pilot_size(model: Model, wanted: int = _PILOT) -> int:
    return _pilot_size(len(model.book.loan_rows), wanted)


def _pilot_size(loans: int, wanted: int) -> int:
    """Fewer replications for a large book, whose loss is also the smoother."""
    return int(np.clip(2**24 // max(loans, 1), wanted // 8, wanted))


def tuning_seconds(loans: int, a_replication: float) -> float:
    """About the counted work of tuning one sampler."""
    return _SEARCH_SECONDS + _USUAL_PILOTS * _pilot_size(loans, _PILOT) * a_replication


@dataclass(frozen=True)
class Aim:
    """What to tune to, for one question or one level.

    The estimator should reach the first of the `losses`; a second stands for the depth of ES.
    Pilots are scored on the `payoffs`. A loss counts once more for each `depth` beyond the first.
    """

    losses: tuple[float, ...]
    payoffs: tuple[Payoff, ...]
    depth: float = math.inf

    @classmethod
    def of(cls, payoff: Payoff) -> "Aim":
        width = payoff.knots[-1].loss - payoff.start
        return cls((payoff.start,), (payoff,), width or math.inf)

    @property
    def loss(self) -> float:
        return self.losses[0]


class _Search(NamedTuple):
    """The search measures a loss from `origin`, and runs from `start` down to at least `least`."""

    origin: float
    least: float
    start: float

    @classmethod
    def of(cls, model: Model, level: float) -> "_Search":
        """The origin is the loss if nothing happens, or the mean if that is lower or all there is.

        No sampler steers towards a loss below the mean, so a lower VaR needs no aim of its own.
        """
        book = model.book
        depth = max(special.ndtri(level), 0)
        if model.smallest < 0:
            least = _SLIGHT * model.sd
            return cls(model.mean - least, least, depth * model.sd)
        least = book.spacing or _SLIGHT * model.mean
        origin = 0.0
        if book.gains:
            origin = book.rounded(min(book.gains, model.mean)) - least
        elif book.spacing and model.has(Trait.DEFAULTS_ONLY):
            least = float(book.loss.min())
        # The exact standard deviation can cost more than this whole search, and any start will do.
        # Loans too safe to move VaR would make it a poor one.
        pd = np.where(book.pd > (1 - level) / 2, book.pd, 0)
        mean = float(pd @ book.loss) + book.sure_mean
        scatter = math.sqrt(pd @ book.loss**2)
        return cls(origin, least, book.gains - origin + mean + depth * (scatter + mean / 4))


def _pilot_run(sampler: Sampler, loss: float, rng: np.random.Generator) -> Tally:
    bins = Bins.for_model(sampler.model)
    wanted = pilot_size(sampler.model)
    size = min(wanted, sampler.batch_size(2**30))
    tallies = [sampler.sample(rng, size, [tail_payoff(loss)], bins) for _ in range(wanted // size)]
    return sum(tallies[1:], tallies[0])


def pilot_aim(build: Callable[[float], Sampler], task: Task, level: float) -> Aim:
    """Roughly VaR, and a loss deep enough to stand for ES. `build` makes a sampler for a loss.

    Each round tunes a sampler to a loss, and moves on to just below the VaR of its sample.
    """
    model = task.model
    book = model.book
    rarity = 1 - level
    origin, least, start = _Search.of(model, level)
    low, high = 0.0, model.largest - origin
    loss = max(min(start, 0.9 * high), least)
    for done in range(_ROUNDS):
        sampler = build(origin + loss)
        tally = _pilot_run(sampler, origin + loss, task.rng)
        if done >= _USUAL_ROUNDS:
            task.allowance.spend(_SEARCH_SECONDS + pilot_size(model) * sampler.seconds)
        assert tally.histogram is not None
        sampled = SampledLoss(tally.histogram, model)
        ratio = tally.means[0].value / rarity
        # Aiming above VaR costs far more than aiming below it, so a noisy pilot errs low.
        cautious = rarity * (_MARGIN + 2 * np.fmin(tally.means[0].relative_error, 0.5))
        var = max(sampled.quantile(cautious) - origin, least)
        deep = max(sampled.quantile(rarity / _DEEPER) - origin, least)
        # Losses below a sampler's aim are few and heavy, so the search must not end above VaR.
        is_near = var - loss <= max(0.03 * loss, book.spacing)
        if _MARGIN < ratio < _DEEPER or (ratio > 1 and is_near):
            break
        if ratio <= _MARGIN and loss <= least:
            var = least
            break
        low, high = (loss, high) if ratio > _MARGIN else (low, loss)
        loss = 0.98 * var if low < 0.98 * var < high else (low + min(high, 4 * loss)) / 2
        loss = max(loss, least)
    depth = max(min((deep - var) / 2, var / 3), 0.02 * var)
    var = book.just_below(origin + var)
    deep += origin
    # One large loan can carry much of ES, although it defaults too rarely to move any quantile.
    excess = model.conditional.excess_alone(deep - book.gains)
    if excess.max() > 0.003 * rarity * max(deep - var, least):
        deep = max(deep, book.gains + float(book.severities.loans.mean[excess.argmax()]))
    return Aim((var, deep), (tail_payoff(var), shortfall_payoff(var)), depth)


def find_aims(build: Callable[[float], Sampler], task: Task) -> list[Aim]:
    """One for each of the task's `singles`."""
    levels = [pilot_aim(build, task, level) for level in task.request.levels]
    return [Aim.of(question.payoff) for question in task.questions] + levels


def tuning_notes(task: Task, loss: float) -> list[str]:
    money = task.model.book.money(loss)
    return [f"Level {level:g}: tuned to a loss of {money:.6g}." for level in task.request.levels]
