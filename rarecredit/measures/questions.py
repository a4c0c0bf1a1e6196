"""The parts of a request that ask for the mean of a payoff."""

from dataclasses import dataclass, replace

from rarecredit.measures.caveats import Caveat
from rarecredit.measures.payoffs import Payoff, tail_payoff
from rarecredit.measures.records import Estimate, Measure, Request
from rarecredit.measures.tranches import tranche_payoff
from rarecredit.models.base import Model


@dataclass(frozen=True)
class Question:
    """A payoff between 0 and 1, and the row that reports it. `request` asks for it alone."""

    payoff: Payoff
    request: Request
    measure: Measure
    at: float
    detach: float | None = None

    def answer(
        self, value: float, error: float, low: float, high: float, caveats: tuple[Caveat, ...] = ()
    ) -> Estimate:
        return Estimate(self.measure, self.at, value, error, low, high, caveats, detach=self.detach)


def questions(model: Model, request: Request) -> list[Question]:
    blank = request.without_targets()
    tails = [
        Question(tail_payoff(model.book.target(x)), replace(blank, thresholds=(x,)), "tail", x)
        for x in request.thresholds
    ]
    return tails + [
        Question(
            tranche_payoff(model, *ends), replace(blank, tranches=(ends,)), "tranche_loss", *ends
        )
        for ends in request.tranches
    ]
