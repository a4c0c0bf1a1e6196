"""The portfolio as the estimators see it: the obligors whose loss is in doubt."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.lattice import common_unit
from rarecredit.numerics.severity import Severities
from rarecredit.portfolio.portfolio import Portfolio

# Lets three losses of 0.1 reach 0.3.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Book:
    """Obligors with 0 < pd < 1 and something to lose.

    The portfolio loses `certain + unit * L`, where L sums `loss` over defaults. On a lattice the
    losses are whole numbers, so sums of them are exact. `rows` gives each obligor's first loan.
    `loan_rows` gives the portfolio row of each entry of `severities`; its last owner, one past the
    obligors, holds the loans that surely default but have a random LGD.
    """

    pd: Floats
    loss: Floats
    rows: Ints
    unit: float
    on_lattice: bool
    certain_by_loan: Floats
    severities: Severities
    loan_rows: Ints

    @classmethod
    def of(cls, portfolio: Portfolio, pd: Floats) -> "Book":
        """Gather the loans by obligor. `pd` is by loan, and may differ from the portfolio's."""
        mean_loss = portfolio.exposure * portfolio.lgd
        settled = (pd == 1) & (portfolio.lgd_sd == 0)
        loans = np.flatnonzero((pd > 0) & (mean_loss > 0) & ~settled)
        owner = np.where(pd[loans] == 1, len(portfolio), portfolio.obligor_of[loans])
        order = np.argsort(owner, kind="stable")
        loans, owner = loans[order], owner[order]
        rows = np.unique(owner[owner < len(portfolio)])
        starts = np.append(np.searchsorted(owner, np.append(rows, len(portfolio))), len(loans))
        totals = np.bincount(owner, mean_loss[loans], len(portfolio) + 1)[rows]

        lgd, lgd_sd = portfolio.lgd[loans], portfolio.lgd_sd[loans]
        random = lgd_sd > 1e-9 * lgd
        span = None if random.any() or not rows.size else common_unit(totals)
        unit = span or 2.0 ** round(math.log2(mean_loss[loans].mean() if loans.size else 1))
        concentration = np.zeros(len(loans))
        concentration[random] = (lgd * (1 - lgd))[random] / lgd_sd[random] ** 2 - 1
        return cls(
            pd=pd[rows],
            loss=np.rint(totals / unit) if span else totals / unit,
            rows=rows,
            unit=unit,
            on_lattice=span is not None,
            certain_by_loan=np.where(settled, mean_loss, 0.0),
            severities=Severities(
                starts, mean_loss[loans] / unit, lgd * concentration, (1 - lgd) * concentration
            ),
            loan_rows=loans,
        )

    def banded(self, unit: float) -> "Book":
        """Round each loss up to whole units, and scale its pd to keep the expected loss."""
        exact = self.loss * self.unit / unit
        loss = np.ceil(exact * (1 - _ROUNDING))
        stretch = np.repeat(loss / self.loss, np.diff(self.severities.starts)[:-1])
        severities = self.severities._replace(mean=self.severities.mean * stretch)
        pd = self.pd * exact / loss
        return replace(self, pd=pd, loss=loss, unit=unit, on_lattice=True, severities=severities)

    def __len__(self) -> int:
        return len(self.pd)

    @cached_property
    def certain(self) -> float:
        return math.fsum(self.certain_by_loan[self.certain_by_loan > 0])

    @cached_property
    def owner(self) -> Ints:
        """The obligor of each entry of `severities`."""
        return np.repeat(np.arange(len(self) + 1), np.diff(self.severities.starts))

    @cached_property
    def sure_mean(self) -> float:
        """The mean of the part of L that is owed to sure defaults with a random LGD."""
        return float(self.severities.mean[self.severities.starts[-2] :].sum())

    @cached_property
    def random_lgd(self) -> bool:
        """Whether L needs the loans' own severities, and not only `loss`."""
        return bool(self.severities.a.any()) or self.sure_mean > 0

    @cached_property
    def mean(self) -> float:
        return float(self.pd @ self.loss) + self.sure_mean

    @cached_property
    def largest(self) -> float:
        """L when all default once, and a random LGD is total."""
        if not self.random_lgd:
            return float(self.loss.sum())
        _, mean, a, b = self.severities
        return float(mean @ np.divide(a + b, a, out=np.ones_like(a), where=a > 0))

    @cached_property
    def severity_variance(self) -> float:
        """What random LGD adds to the variance of L."""
        _, mean, a, b = self.severities
        relative = np.divide(b, a * (a + b + 1), out=np.zeros_like(a), where=a > 0)
        return float((np.append(self.pd, 1.0)[self.owner] * mean**2) @ relative)

    def target(self, threshold: float) -> float:
        """The least L at which the portfolio's loss counts as reaching `threshold`."""
        needed = min((threshold - abs(threshold) * _ROUNDING - self.certain) / self.unit, 1e300)
        return float(math.ceil(max(needed, 0))) if self.on_lattice else needed

    def money(self, loss: float) -> float:
        """The portfolio's loss, without the stray last digits of a decimal unit."""
        return float(f"{self.certain + self.unit * loss:.15g}")

    def by_loan(self, by_obligor: Floats) -> Floats:
        """Share amounts of L among each obligor's loans, in money and in portfolio order."""
        shares = np.append(by_obligor / self.loss, 1.0)[self.owner] * self.severities.mean
        return np.asarray(
            np.bincount(self.loan_rows, shares * self.unit, len(self.certain_by_loan))
        )
