"""The counted work that one cell may take, for all of its contours, pilots and replications."""

import math
from dataclasses import dataclass, replace

from rarecredit.measures.caveats import Caveat, without_shortfalls
from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.precision import relative_error
from rarecredit.measures.records import Contributions, Estimate, Outcome
from rarecredit.models.base import Model

DEFAULT_WORK_LIMIT = 1
# A small book gets some eight times what the median generated book takes. Work grows more slowly
# than the loans, since many of them smooth the loss: 7 s at 5,000 and 90 s at a million.
_SECONDS = 4.0
_LOANS = 2000
# A contribution whose error bar is this wide tells little more than its order of magnitude.
_ROUGHEST_CONTRIBUTION = 0.1


@dataclass
class Allowance:
    """In counted seconds. Work without which there is no answer is done even if none is `left`."""

    whole: float = math.inf
    spent: float = 0.0

    @classmethod
    def of(cls, model: Model, work_limit: float | None) -> "Allowance":
        if work_limit is None:
            return cls()
        return cls(work_limit * _SECONDS * math.sqrt(1 + len(model.book.loan_rows) / _LOANS))

    @property
    def left(self) -> float:
        return self.whole - self.spent

    def spend(self, seconds: float) -> None:
        self.spent += seconds

    def keep(self, seconds: float) -> None:
        """Leave this much, even if unavoidable work has eaten into it."""
        self.whole = max(self.whole, self.spent + seconds)


def at_work_limit(model: Model, outcome: Outcome, contribution_aim: float | None) -> Outcome:
    """All that fell short of its precision says what it reached, and how to ask for more.

    Contributions that are still of use drop their aim, which a note states. The others are warned.
    """

    def quoting(caveats: tuple[Caveat, ...], **figures: float) -> tuple[Caveat, ...]:
        return tuple(Caveat(c.code, figures) if _is_from_limit(c) else c for c in caveats)

    def of_row(row: Estimate) -> Estimate:
        return replace(row, caveats=quoting(row.caveats, reached=relative_error(model, row)))

    reached = {
        part.level: worst_contribution_error([part])
        for part in outcome.contributions
        if part.column is None and any(map(_is_from_limit, part.caveats))
    }

    def of_part(part: Contributions) -> Contributions:
        if part.level not in reached:
            return part
        if reached[part.level] > _ROUGHEST_CONTRIBUTION:
            return replace(part, caveats=quoting(part.caveats, beyond=_ROUGHEST_CONTRIBUTION))
        return replace(part, caveats=without_shortfalls(part.caveats))

    notes = [
        f"Level {level:g}: the aim of {100 * contribution_aim:g}% for the ES contributions was "
        f"dropped at the work limit, where the least sure has a relative error of {error:.1%}. "
        "Raise work_limit for more."
        for level, error in reached.items()
        if contribution_aim
    ]
    return replace(
        outcome,
        estimates=list(map(of_row, outcome.estimates)),
        contributions=list(map(of_part, outcome.contributions)),
        notes=outcome.notes + notes,
    )


def _is_from_limit(caveat: Caveat) -> bool:
    """One that quotes a cap on replications has stopped at that."""
    return caveat.is_shortfall and not caveat.figures
