"""The portfolio as the estimators see it: the obligors whose loss is in doubt."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.limits import MAX_LOANS
from rarecredit.models.loss_scale import LossScale
from rarecredit.models.severity import Amounts, AtDefault, Severities, beta_shapes
from rarecredit.numerics.lattice import common_unit
from rarecredit.numerics.runs import joined_runs, number_equal_rows
from rarecredit.portfolio.portfolio import Portfolio


@dataclass(frozen=True, eq=False, kw_only=True)
class Book(LossScale):
    """Obligors with 0 < pd < 1 and something to lose.

    L sums `loss` over defaults. `rows` gives each obligor's first loan. `loan_rows` gives the
    portfolio row of each entry of `severities`; its last owner, one past the obligors, holds the
    loans that surely default but have a random LGD.

    An obligor with a `size` above 1 stands for a pool of that many. Its `loss` and severity are
    those of one member, and a result by loan is that of the whole pool.

    `upside` is the most that each member can gain.
    """

    pd: Floats
    loss: Floats
    size: Floats
    rows: Ints
    severities: Severities
    loan_rows: Ints
    upside: Floats

    @classmethod
    def of(cls, portfolio: Portfolio, pd: Floats) -> "Book":
        """Loans that lose only in default. `pd` is by loan, and may differ from the portfolio's."""
        fault = (
            "is a short position, which this model cannot value. Remove it, or change the model."
        )
        portfolio.refuse({fault: portfolio.exposure < 0}, "model_unfit")
        at_default = AtDefault(portfolio.exposure, portfolio.lgd, portfolio.lgd_sd)
        return cls.of_losses(portfolio, pd, at_default, np.zeros((len(pd), 0)), is_continuous=False)

    @classmethod
    def of_losses(
        cls,
        portfolio: Portfolio,
        pd: Floats,
        at_default: AtDefault,
        others: Floats,
        *,
        is_continuous: bool,
    ) -> "Book":
        """Gather the loans by obligor.

        `others` (loans, any number) are amounts that a member may lose besides its severity. No
        lattice is looked for if the losses are known to be continuous.
        """
        exposure = at_default.exposure / portfolio.pool_size
        mean_loss = exposure * at_default.lgd
        is_settled = (pd == 1) & (at_default.lgd_sd == 0)
        copies = np.where(pd == 1, portfolio.pool_size, 1)
        fault = "a pool that surely defaults is too large for a random LGD. Set its lgd_sd to 0."
        portfolio.refuse({fault: ~is_settled & (copies > MAX_LOANS)})

        loans = np.flatnonzero((pd > 0) & ((mean_loss > 0) | others.any(axis=1)) & ~is_settled)
        loans = np.repeat(loans, copies[loans])
        sure = len(portfolio)  # the owner of the loans that surely default
        owner = np.where(pd[loans] == 1, sure, portfolio.obligor_of[loans])
        order = np.argsort(owner, kind="stable")
        loans = loans[order]
        owner = owner[order]
        counts = np.bincount(owner, minlength=sure + 1)
        rows = np.flatnonzero(counts[:sure])
        starts = np.append(0, np.cumsum(counts[np.append(rows, sure)]))
        totals = np.bincount(owner, mean_loss[loans], sure + 1)[rows].astype(float)

        a, b = beta_shapes(at_default.lgd[loans], at_default.lgd_sd[loans])
        span = None
        if rows.size and not (a.any() or is_continuous):
            sums = np.concatenate([totals, *(np.bincount(owner, c[loans]) for c in others.T)])
            span = common_unit(sums[sums > 0])
        typical = mean_loss[loans] + others[loans].max(axis=1, initial=0)
        # A power of two changes no digit.
        unit = span or 2.0 ** round(math.log2(typical.mean() if loans.size else 1))
        loss = np.rint(totals / unit) if span else totals / unit
        most = np.where(a > 0, exposure[loans], mean_loss[loans]) / unit
        owners_most = np.bincount(owner, most, sure + 1)[np.append(rows, sure)]
        return cls(
            pd=pd[rows],
            loss=loss,
            size=portfolio.pool_size[rows].astype(float),
            rows=rows,
            unit=unit,
            on_lattice=span is not None,
            certain_by_loan=np.where(is_settled, at_default.exposure * at_default.lgd, 0.0),
            severities=Severities(
                starts,
                owners_most if a.any() else np.append(loss, owners_most[-1]),
                Amounts(mean_loss[loans] / unit, most, a, b),
            ),
            loan_rows=loans,
            upside=np.zeros(len(rows)),
        )

    def subset(self, obligors: Ints) -> tuple["Book", Ints]:
        """One member each of some obligors, with the sure defaults; and their loans' places."""
        _, most, amounts, _ = self.severities
        owners = np.append(obligors, len(self))
        first, loans = self.loans_of(owners)
        book = replace(
            self,
            pd=self.pd[obligors],
            loss=self.loss[obligors],
            size=np.ones(len(obligors)),
            rows=self.rows[obligors],
            severities=Severities(first, most[owners], amounts.take(loans)),
            loan_rows=self.loan_rows[loans],
            upside=self.upside[obligors],
        )
        return book, loans

    def loans_of(self, owners: Ints) -> tuple[Ints, Ints]:
        """Where each owner's loans start among those of all `owners`; and those loans."""
        starts = self.severities.starts
        return joined_runs(starts[owners], np.diff(starts)[owners])

    def keeping(self, kept: np.ndarray) -> "Book":
        """The same obligors, of which only those `kept` can still default, or lose anything."""
        most = self.severities.most * np.append(kept, True)
        loans = self.severities.loans
        loans = loans._replace(most=loans.most * (most > 0)[self.owner])
        return replace(
            self, pd=self.pd * kept, severities=Severities(self.severities.starts, most, loans)
        )

    def __len__(self) -> int:
        return len(self.pd)

    @cached_property
    def gains(self) -> float:
        return float(self.upside @ self.size)

    @cached_property
    def owner(self) -> Ints:
        """The obligor of each entry of `severities`."""
        return np.repeat(np.arange(len(self) + 1), np.diff(self.severities.starts))

    @cached_property
    def copies(self) -> Floats:
        """By loan: the members of its pool."""
        return np.asarray(np.append(self.size, 1.0)[self.owner])

    @property
    def expected_defaults(self) -> Floats:
        """By loan."""
        return np.asarray(np.append(self.pd * self.size, 1.0)[self.owner])

    @cached_property
    def members(self) -> int:
        """The number of obligors, with every pool written out."""
        return int(self.size.sum())

    @cached_property
    def sure_mean(self) -> float:
        """The mean of the part of L that is owed to sure defaults with a random LGD."""
        return float(self.severities.loans.mean[self.severities.starts[-2] :].sum())

    @cached_property
    def random_lgd(self) -> bool:
        """Whether L needs the loans' own severities, and not only `loss`."""
        return bool(self.severities.loans.a.any()) or self.sure_mean > 0

    @cached_property
    def largest(self) -> float:
        """L when all default once, and a random LGD is total."""
        return float(self.severities.most @ np.append(self.size, 1.0))

    @cached_property
    def reachable(self) -> float:
        """The largest mean of L that a finite tilt should be asked for."""
        least = self.amounts.most[:-1].min(initial=self.largest)
        margin = 1e-3 * least if self.random_lgd else 0.2 * least
        return min(self.largest - float(margin), self.largest * (1 - 1e-9))

    @cached_property
    def amounts(self) -> Amounts:
        """Each owner's severity as one amount: exact for a single loan, else matched in moments."""
        loans = self.severities.loans
        size = len(self) + 1
        variance = np.bincount(self.owner, loans.variance, size).astype(float)
        most = np.bincount(self.owner, loans.most, size).astype(float)
        return Amounts.matching(np.append(self.loss, self.sure_mean), variance, most)

    @cached_property
    def uncertain(self) -> Ints:
        """The owners whose severity has to be drawn."""
        return np.flatnonzero(np.bincount(self.owner, self.severities.loans.a > 0))

    @cached_property
    def kinds(self) -> tuple[Ints, Ints]:
        """Each obligor's kind of severity, numbered by rising mean; and one obligor of each."""
        if not self.random_lgd:
            return number_equal_rows(self.loss)
        starts = self.severities.starts[:-1]
        loans = self.severities.loans
        several = self.uncertain[np.append(np.diff(starts), 0)[self.uncertain] > 1]
        apart = np.zeros(len(self), dtype=np.int64)
        apart[several] = 1 + several
        return number_equal_rows(self.loss, apart, loans.a[starts[:-1]], loans.b[starts[:-1]])

    @cached_property
    def _least_stake(self) -> float:
        most = self.severities.loans.most
        return float(most.min(where=most > 0, initial=math.inf))

    def by_obligor(self, by_loan: Floats) -> Floats:
        """The sum over each obligor's loans."""
        return np.bincount(self.owner, by_loan, len(self) + 1)[:-1].astype(float)

    def by_loan(self, by_obligor: Floats, sure: float = 1.0) -> Floats:
        """Share a member's amount among its loans. Sure defaults get `sure` times their means."""
        shares = np.append(by_obligor * self.size / self.loss, sure)[self.owner]
        return np.asarray(shares * self.severities.loans.mean)

    def loan_covariances(self, of_defaults: Floats, jumps: Floats) -> Floats:
        """cov(L_k, L) by loan, where a default changes each loan's loss by `jumps` on average.

        `of_defaults` is the covariance of each obligor's default with the loss at mean LGDs.
        """
        own_lgd = self.expected_defaults * self.severities.loans.variance
        return np.asarray(np.append(of_defaults * self.size, 0.0)[self.owner] * jumps + own_lgd)

    def in_portfolio(self, by_loan: Floats) -> Floats:
        """Amounts of the book's loans, in money and in the portfolio's order."""
        money = np.bincount(self.loan_rows, by_loan * self.unit, len(self.certain_by_loan))
        return money.astype(float)
