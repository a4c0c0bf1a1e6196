"""The answers that need no method, such as the chance of losing more than the total exposure."""

from dataclasses import replace

import numpy as np

from rarecredit.measures.contributions import computed_contributions
from rarecredit.measures.questions import questions
from rarecredit.measures.records import LEVEL_MEASURES, Estimate, Outcome, Request
from rarecredit.models.base import Model


def uncertain_part(model: Model, request: Request) -> Request:
    return certain_answers(model, request, "")[1]


def certain_answers(model: Model, request: Request, name: str) -> tuple[Outcome, Request]:
    """Those, under a method's `name`, and the request that is left."""
    book = model.book
    outcome = Outcome([])
    left = []
    smallest, largest = model.smallest, model.largest

    def known(row: Estimate) -> None:
        outcome.estimates.append(replace(row, reference=row.estimate, chosen=name))

    for question in questions(model, request):
        payoff = question.payoff
        if payoff.start > largest or (payoff.start == largest and not payoff.knots[0].height):
            known(question.answer(0.0, 0.0, 0.0, 0.0))
            if payoff.is_step:
                outcome.notes.append(
                    f"A loss of {question.at:g} is more than the portfolio can lose."
                )
        elif payoff.knots[-1].loss <= smallest or smallest == largest:
            value = float(payoff(np.array([smallest]))[0])
            known(question.answer(value, 0.0, value, value))
        else:
            left.append(question.request)
    if smallest < largest:
        return outcome, Request.joining(
            [replace(request.without_targets(), levels=request.levels), *left]
        )
    loss = book.money(smallest)
    nothing = np.zeros(len(book.loan_rows))
    for level in request.levels:
        for measure in LEVEL_MEASURES:
            known(Estimate(measure, level, loss, 0.0, loss, loss))
        if request.contributions:
            means = (model.conditional.loan_means, nothing)
            outcome.contributions.extend(
                computed_contributions(model, request, level, means, means)
            )
    return outcome, Request()
