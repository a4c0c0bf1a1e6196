"""A ladder in the estimators' terms: by obligor, in the book's units, and without gains.

Each loan's loss is counted from its best state, so that the book's L is never below 0. What the
loans would gain there goes into the book's `certain` loss.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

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

    By the book's loan, for one member of a pool: the fixed `amounts` in each state; the share of
    its severity that is `at_risk` there; the `lgd_shift` and the `exposure` that a linked LGD
    applies to; and `shifted_pd`, which is the mean of F(score - shift) for such a loan. Under
    migration, `default_amounts` has what it loses in each state of default, on average, beside the
    severity of state 0. That is a gain for a short.

    A known severity is at risk in state 0 alone: in later states it is part of the `amounts`.
    `source` is the ladder that they were made of, from which other exposures can be valued.
    """

    book: Book
    chances: Floats
    losses: Floats
    defaulting: np.ndarray
    amounts: Floats
    at_risk: Floats
    lgd_shift: Floats
    exposure: Floats
    shifted_pd: Floats
    default_amounts: Floats
    source: Ladder | None = None

    @classmethod
    def of(cls, portfolio: Portfolio, source: Ladder) -> "ObligorLadders":
        ladder = _with_known_amounts_fixed(source)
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
        losses = book.rounded(_by_obligor(book, amounts))
        shift = ladder.lgd_shift[rows]
        exposure = ladder.at_default.exposure[rows] / in_units
        lgd = ladder.at_default.lgd[rows]
        pd = ladder.pd[rows]
        # A linked LGD can rise to the whole exposure.
        room = np.where(shift != 0, exposure - book.severities.loans.most, 0)
        most = book.severities.most.copy()
        at_risk = counted.at_risk[rows]
        if ladder.at_risk[:, 1:].any():
            worst = losses + _by_obligor(book, at_risk * book.severities.loans.most[:, None])
            most[:-1] = worst.max(axis=1)
        else:
            most[:-1] += book.by_obligor(room) + losses[:, 0]
            most[:-1] = reduce(np.maximum, losses.T, most[:-1])
        migrates = ladder.chances.shape[1] > ladder.default_states + 1
        defaults = slice(ladder.default_states if migrates else 0)
        default_amounts = ladder.losses[rows, defaults] / in_units[:, None]
        default_amounts += _beyond_first(at_risk[:, defaults]) * book.severities.loans.mean[:, None]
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
            at_risk=at_risk,
            lgd_shift=shift,
            exposure=exposure,
            shifted_pd=pd * np.where(shift < 0, 1 - lgd, lgd),
            default_amounts=default_amounts * ((pd > 0) & (pd < 1))[:, None],
            source=source,
        )

    @cached_property
    def is_linked(self) -> np.ndarray:
        """By loan."""
        return np.asarray(self.lgd_shift != 0)

    @cached_property
    def is_timed(self) -> bool:
        """Whether some random severity is at risk in several states."""
        return bool(self.at_risk[:, 1:].any())

    @property
    def further_risk(self) -> Floats:
        """`at_risk`, less the whole severity in state 0."""
        return _beyond_first(self.at_risk)

    @cached_property
    def mean_amounts(self) -> Floats:
        """What a loan loses in each state on average, beside its whole severity in state 0."""
        if not self.is_timed:
            return self.amounts
        return self.amounts + self.further_risk * self.book.severities.loans.mean[:, None]

    @cached_property
    def mean_losses(self) -> Floats:
        """The `mean_amounts` by obligor."""
        return self.by_obligor(self.mean_amounts) if self.is_timed else self.losses

    def by_obligor(self, by_loan: Floats) -> Floats:
        """From (loans, states) to the sums over each obligor's loans."""
        return _by_obligor(self.book, by_loan)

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
            at_risk=self.at_risk[loans],
            lgd_shift=self.lgd_shift[loans],
            exposure=self.exposure[loans],
            shifted_pd=self.shifted_pd[loans],
            default_amounts=self.default_amounts[loans],
        )
        return part, loans


def _by_obligor(book: Book, by_loan: Floats) -> Floats:
    starts = book.severities.starts[:-1]
    shape = len(book), len(by_loan)
    owned = sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts), shape)
    return np.asarray(owned @ by_loan)


def _beyond_first(at_risk: Floats) -> Floats:
    return np.asarray(at_risk - (np.arange(at_risk.shape[1]) == 0))


def _with_known_amounts_fixed(ladder: Ladder) -> Ladder:
    """The same law, in which only a random LGD is at risk after state 0.

    Each `at_default` is scaled so that all of it is at risk in some state.
    """
    if ladder.default_states == 1 and (ladder.at_risk[:, 0] == 1).all():
        return ladder
    exposure, lgd, lgd_sd = ladder.at_default
    at_risk = ladder.at_risk * (ladder.chances > 0)
    is_known = (lgd_sd == 0) | (exposure == 0) | ~at_risk.any(axis=1)
    losses = ladder.losses.copy()
    losses[:, 1:] += (is_known * exposure * lgd)[:, None] * at_risk[:, 1:]
    largest = np.where(is_known, at_risk[:, 0], at_risk.max(axis=1))
    at_risk *= np.divide(1, largest, out=np.zeros_like(largest), where=~is_known)[:, None]
    at_risk[is_known | ~at_risk[:, 1:].any(axis=1), 0] = 1
    at_default = AtDefault(exposure * largest, lgd, lgd_sd * ~is_known)
    return replace(ladder, losses=losses, at_risk=at_risk, at_default=at_default)


def _from_best_state(ladder: Ladder) -> tuple[Ladder, Floats]:
    """The ladder without gains and with a state 0 that each loan can reach; and its best loss."""
    if not ladder.losses.any():
        return ladder, np.zeros(len(ladder.losses))
    reachable = ladder.chances > 0
    best = np.where(reachable, ladder.losses, np.inf).min(axis=1)
    amounts = ladder.losses - best[:, None]
    if ladder.losses[:, 1:].any():
        # Rounding the others too would part sums that are equal, such as discounted 2 + 3 and 5.
        can_gain = best < 0
        size = np.abs(ladder.losses[can_gain]).max(axis=1)
        amounts[can_gain] = tidied(amounts[can_gain], size)
        # A state that loses nothing must still do so, once its amount is added to the best loss.
        moves = can_gain & (amounts * reachable).any(axis=1)
        best[moves] = tidied(best[moves, None], size[moves[can_gain]])[:, 0]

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
