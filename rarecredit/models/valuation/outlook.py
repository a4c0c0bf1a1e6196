"""From each loan's chances and losses by state to the conditional loss of a factor model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.book import Book
from rarecredit.models.conditional.states import NEVER, States
from rarecredit.models.factors import Transform
from rarecredit.portfolio.portfolio import Portfolio

_DIGITS = 13  # of a loan's value, beyond which a difference of two values is rounding


class Outlook(NamedTuple):
    """(loans, states), from default up to the best rating. A gain is a loss below 0.

    In default a loan loses its exposure times its LGD, so the first column of `losses` is 0.
    """

    chances: Floats
    losses: Floats

    @classmethod
    def of_default(cls, pd: Floats) -> "Outlook":
        return cls(np.column_stack([pd, 1 - pd]), np.zeros((len(pd), 2)))

    @property
    def moves(self) -> bool:
        """Whether any loan can gain or lose without a default."""
        return bool(self.losses[self.chances > 0].any())


def tidied(amounts: Floats, size: Floats) -> Floats:
    """Differences of (loans,) `size`, without the stray digits that would hide their lattice."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(size, 1e-200))))[:, None]
    return np.asarray(np.rint(amounts * scale) / scale)


class StateBook:
    """Counts each loan's loss from its best state, so that the book's L is never below 0."""

    def __init__(self, portfolio: Portfolio, outlook: Outlook, lgd_shifts: Floats) -> None:
        chances, losses = outlook.chances.copy(), outlook.losses
        loans, reachable = np.arange(len(portfolio)), outlook.chances > 0
        best = np.where(reachable, losses, np.inf).min(axis=1)
        amounts = tidied(losses - best[:, None], np.abs(losses).max(axis=1))

        # For an obligor that cannot default, its worst state stands in. The estimators' rules of
        # thumb go by the book's pds and severities, and so still see its risk.
        worst, self._defaulting = reachable.argmax(axis=1), reachable[:, 0]
        pd, lost = chances[loans, worst], amounts[loans, worst]
        severity = np.where(self._defaulting, 0.0, np.clip(losses[loans, worst], 0, lost))
        chances[loans, worst] = 0
        chances[:, 0], amounts[:, 0] = pd, lost - severity
        for state in range(1, chances.shape[1]):
            amounts[:, state] = np.where(
                chances[:, state] > 0, amounts[:, state], amounts[:, state - 1]
            )
        standing_in = replace(
            portfolio,
            exposure=np.where(self._defaulting, portfolio.exposure, severity),
            lgd=np.where(self._defaulting, portfolio.lgd, 1.0),
            lgd_sd=portfolio.lgd_sd * self._defaulting * (portfolio.exposure > 0),
        )
        members = portfolio.pool_size[:, None]
        book = Book.of(standing_in, pd, amounts / members, is_continuous=bool(lgd_shifts.any()))

        rows, self._chances = book.loan_rows, chances[book.rows]
        self._amounts = (amounts / members)[rows] / book.unit
        self._losses = np.column_stack([book.by_obligor(column) for column in self._amounts.T])
        self._losses = np.rint(self._losses) if book.on_lattice else self._losses
        self._shifts = lgd_shifts[rows]
        self._exposure = (portfolio.exposure / portfolio.pool_size)[rows] / book.unit
        room = np.where(self._shifts > 0, self._exposure - book.severities.loans.most, 0)
        most = book.severities.most.copy()
        most[:-1] += book.by_obligor(room) + self._losses[:, 0]
        most[:-1] = np.maximum(most[:-1], self._losses.max(axis=1))
        self.book = replace(
            book,
            severities=book.severities._replace(most=most),
            certain_by_loan=book.certain_by_loan + best,
            upside=book.by_obligor(np.maximum(-best / portfolio.pool_size, 0)[rows]) / book.unit,
        )

    @property
    def defaulting(self) -> np.ndarray:
        return np.asarray(self._defaulting[self.book.rows])

    def states(self, quantile: Transform, own: Floats, slope: Floats, group: np.ndarray) -> States:
        """The assets are symmetric, with this quantile function. `own` is their own risk's sd."""
        below = np.cumsum(self._chances, axis=1)[:, :-1]
        above = np.cumsum(self._chances[:, ::-1], axis=1)[:, -2::-1]
        rarer = np.where(above > 0, np.minimum(below, above), 0.5)
        cuts = np.where(below <= above, 1, -1) * quantile(rarer.ravel()).reshape(rarer.shape)
        cuts = np.maximum.accumulate(np.where(above > 0, cuts / own[:, None], NEVER), axis=1)
        by_loan = self._shifts, self._exposure
        return States(
            np.ascontiguousarray(cuts), slope, group, self._amounts, self._losses, *by_loan
        )
