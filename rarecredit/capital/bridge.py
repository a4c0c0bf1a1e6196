"""From IRB capital to economic capital, one cause at a time.

Each stage is the capital of a book that differs from the last in one respect, and a step is the
difference of two stages. So the steps add up, and their sizes depend on their order.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from rarecredit.capital.amount import Amount
from rarecredit.capital.fine_book import Cause, FineBook
from rarecredit.capital.irb import Irb

StepName = Literal[
    "irb",
    "maturity_adjustment",
    "confidence_level",
    "short_positions",
    Cause,
    "name_concentration",
    "unexplained",
    "economic_capital",
]
_ROUNDING = 1e-9  # of the largest stage: a cause that changes less does not apply
_NOISE = 3  # standard errors


class Step(NamedTuple):
    name: StepName
    amount: Amount


def bridge(
    irb: Irb, level: float, fine: FineBook, economic: Amount, is_of_fine_book: bool = False
) -> list[Step]:
    """The first and the last step are totals. If `fine` is empty, its causes stay as one.

    An economic capital that `is_of_fine_book` is itself the last stage, with no name concentration.
    """
    exposure = irb.portfolio.long_exposure
    stages = [
        Step("irb", Amount(float(exposure @ irb.requirement()))),
        Step("maturity_adjustment", Amount(float(exposure @ irb.unadjusted()))),
        Step("confidence_level", Amount(float(exposure @ irb.unadjusted(level)))),
        Step("short_positions", Amount(float(irb.portfolio.exposure @ irb.unadjusted(level)))),
        *(Step(cause, capital) for cause, capital in fine.items()),
    ]
    if fine and is_of_fine_book:
        name, last = stages[-1]
        stages[-1] = Step(name, last._replace(value=economic.value))
    else:
        stages.append(Step("name_concentration" if fine else "unexplained", economic))
    return [stages[0], *_differences(stages), Step("economic_capital", economic)]


def _differences(stages: list[Step]) -> Iterable[Step]:
    before = stages[0].amount
    rounding = _ROUNDING * max(abs(stage.value) for _, stage in stages)
    for name, stage in stages[1:]:
        change = stage.less(before)
        applies = abs(change.value) > rounding
        if name == "correlations":  # With shorts it is sampled, even where the model is Basel's.
            applies = applies and abs(change.value) > _NOISE * change.std_error
        if applies or name == "name_concentration":
            yield Step(name, change if applies else change._replace(value=0.0))
            before = stage
