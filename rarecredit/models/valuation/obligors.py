"""A ladder in the estimators' terms: by obligor, in the book's units, and without gains.

Each loan's loss is counted from its best state, so that the book's L is never below 0. What the
loans would gain there goes into the book's `certain` loss.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.book import Book
from rarecredit.models.severity import AtDefault
from rarecredit.models.valuation.ladder import Ladder, tidied
from rarecredit.portfolio.portfolio import Portfolio


@dataclass(frozen=True, eq=False, kw_only=True)
class ObligorLadders:
    """The book's pds and severities are those of state 0.

    That is default, but for an obligor that cannot default: it is not among those `defaulting`, and
    its worst state takes that place. The estimators' rules of thumb then still see its risk.

    By obligor: the `chances` of its states, and the `losses` there, which sum its loans' amounts.

    By the book's loan, for one member of a pool: the fixed `amounts` in each state; the `lgd_shift`
    and the `exposure` that a linked LGD applies to; `shifted_pd`, which is the mean of
    F(score - shift) for such a loan; and the `default_gain` that a short's default brings, beside
    the loss of its severity.
    """

    book: Book
    chances: Floats
    losses: Floats
    defaulting: np.ndarray
    amounts: Floats
    lgd_shift: Floats
    exposure: Floats
    shifted_pd: Floats
    default_gain: Floats

    @classmethod
    def of(cls, portfolio: Portfolio, ladder: Ladder) -> "ObligorLadders":
        counted, best = _from_best_state(ladder)
        members = portfolio.pool_size
        book = Book.of_losses(
            portfolio,
            counted.pd,
            counted.at_default,
            counted.losses[:, counted.losses.any(axis=0)] / members[:, None],
            is_continuous=bool(ladder.lgd_shift.any()),
        )
        rows = book.loan_rows
        in_units = members[rows] * book.unit
        amounts = counted.losses[rows] / in_units[:, None]
        losses = book.rounded(np.column_stack([book.by_obligor(column) for column in amounts.T]))
        shift = ladder.lgd_shift[rows]
        exposure = ladder.at_default.exposure[rows] / in_units
        lgd = ladder.at_default.lgd[rows]
        pd = ladder.pd[rows]
        # A linked LGD can rise to the whole exposure.
        room = np.where(shift != 0, exposure - book.severities.loans.most, 0)
        most = book.severities.most.copy()
        most[:-1] += book.by_obligor(room) + losses[:, 0]
        most[:-1] = reduce(np.maximum, losses.T, most[:-1])
        book = replace(
            book,
            severities=book.severities._replace(most=most),
            certain_by_loan=book.certain_by_loan + best,
            upside=book.by_obligor(np.maximum(-best[rows], 0) / in_units),
        )
        return cls(
            book=book,
            chances=counted.chances[book.rows],
            losses=losses,
            defaulting=ladder.pd[book.rows] > 0,
            amounts=amounts,
            lgd_shift=shift,
            exposure=exposure,
            shifted_pd=pd * np.where(shift < 0, 1 - lgd, lgd),
            default_gain=-ladder.losses[rows, 0] * (pd > 0) * (pd < 1) / in_units,
        )

    @cached_property
    def is_linked(self) -> np.ndarray:
        """By loan."""
        return np.asarray(self.lgd_shift != 0)

    @cached_property
    def cdfs(self) -> Floats:
        """(obligors, states - 1): the chance of each state or a worse one."""
        return np.cumsum(self.chances[:, :-1], axis=1)

    def quantiles(self, quantile: Callable[[Floats], Floats]) -> Floats:
        """The `cdfs` under the quantile function of a symmetric law, or infinity where they are 1.

        One near 1 is taken from the chance of the states above, which keeps its digits.
        """
        below = self.cdfs[:, 1:]
        above = np.cumsum(self.chances[:, :1:-1], axis=1)[:, ::-1]
        rarer = np.where(above > 0, np.minimum(below, above), 0.5)
        upper = np.where(below <= above, 1, -1) * quantile(rarer.ravel()).reshape(rarer.shape)
        points = np.column_stack([quantile(self.book.pd), np.where(above > 0, upper, np.inf)])
        return np.maximum.accumulate(points, axis=1) if upper.size else points

    def subset(self, obligors: Ints) -> tuple["ObligorLadders", Ints]:
        """As `Book.subset`."""
        book, loans = self.book.subset(obligors)
        part = ObligorLadders(
            book=book,
            chances=self.chances[obligors],
            losses=self.losses[obligors],
            defaulting=self.defaulting[obligors],
            amounts=self.amounts[loans],
            lgd_shift=self.lgd_shift[loans],
            exposure=self.exposure[loans],
            shifted_pd=self.shifted_pd[loans],
            default_gain=self.default_gain[loans],
        )
        return part, loans


def _from_best_state(ladder: Ladder) -> tuple[Ladder, Floats]:
    """The ladder without gains and with a state 0 that each loan can reach; and its best loss."""
    if not ladder.losses.any():
        return ladder, np.zeros(len(ladder.losses))
    reachable = ladder.chances > 0
    best = np.where(reachable, ladder.losses, np.inf).min(axis=1)
    amounts = ladder.losses - best[:, None]
    if ladder.losses[:, 1:].any():
        amounts = tidied(amounts, np.abs(ladder.losses).max(axis=1))

    # The worst state that a loan can reach becomes state 0, and its loss there a severity.
    worst = np.arange(len(best)), reachable.argmax(axis=1)
    defaulting = reachable[:, 0]
    severity = np.where(defaulting, 0.0, np.clip(ladder.losses[worst], 0, amounts[worst]))
    amounts[:, 0] = amounts[worst] - severity
    chances = ladder.chances.copy()
    chances[worst] = 0
    chances[:, 0] = ladder.chances[worst]
    # A state that it cannot reach is no step up from the one below.
    for state in range(1, chances.shape[1]):
        amounts[:, state] = np.where(
            chances[:, state] > 0, amounts[:, state], amounts[:, state - 1]
        )
    exposure, lgd, lgd_sd = ladder.at_default
    at_default = AtDefault(
        exposure=np.where(defaulting, exposure, severity),
        lgd=np.where(defaulting, lgd, 1.0),
        lgd_sd=lgd_sd * defaulting * (exposure > 0),
    )
    return replace(ladder, chances=chances, losses=amounts, at_default=at_default), best
