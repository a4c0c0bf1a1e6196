"""The true figures of a book with a horizon, whose tranches take losses that are not discounted."""

import math
from dataclasses import replace

from benchmarks.generated.book import Question
from benchmarks.generated.horizons import TimedBook, Timing
from benchmarks.generated.law import Truth
from benchmarks.generated.truth import Figure, Truths, truths


def timed_truths(book: TimedBook, question: Question, effort: float = 1.0) -> Truths:
    found = truths(book, replace(question, tranches=()), effort)
    if not question.tranches:
        return found
    of_tranches = Question(tranches=question.tranches, scenario=question.scenario)
    by_date = [
        truths(book.retimed(horizon=end, discount_rate=0.0), of_tranches, effort).figures
        for end in book.timing.ends
    ]
    for figure, truth in by_date[-1].items():
        if "tranche_loss" in figure.measure + figure.subject:
            found.figures[figure] = truth
        if figure.measure == "tranche_loss":
            losses = [figures[figure] for figures in by_date]
            found.figures[Figure("tranche_spread", *figure[1:])] = _spread(book.timing, losses)
    return found


def _spread(timing: Timing, losses: list[Truth]) -> Truth:
    """Its uncertainty adds up what that of each loss would move."""

    def fair(values: list[float]) -> float:
        protection = premium = start = before = 0.0
        for end, lost in zip(timing.ends, values, strict=True):
            paid = (lost - before) * math.exp(-timing.discount_rate * (start + end) / 2)
            protection += paid
            premium += (end - start) * (
                (1 - lost) * math.exp(-timing.discount_rate * end) + paid / 2
            )
            start, before = end, lost
        return protection / premium

    values = [loss.value for loss in losses]
    if not all(math.isfinite(loss.uncertainty) for loss in losses):
        return Truth(math.nan, math.inf)
    moved = (
        fair([*values[:k], loss.value + loss.uncertainty, *values[k + 1 :]])
        for k, loss in enumerate(losses)
    )
    return Truth(fair(values), sum(abs(each - fair(values)) for each in moved))
