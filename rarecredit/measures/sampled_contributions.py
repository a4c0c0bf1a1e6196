"""Contributions from a sample: the sums that a batch leaves, and the estimates that they give."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.measures.contributions import group_matrix, in_money, with_factors
from rarecredit.measures.records import Contributions, Estimate, Request
from rarecredit.measures.var_window import split_in_window
from rarecredit.models.base import Model

_UNSEEN_HITS = 1.5  # with these in the error, a 95% interval holds after few hits or none


@dataclass(frozen=True)
class Attribution:
    """A batch's view of one payoff g: for each independent unit, w g(L) and w g(L) L_k.

    `by_loan` has a column for each of the book's loans. `one_hit` is what one more default would
    add to a unit, for each unit of loss. `by_factor` is w g(L) times each common factor.
    """

    total: Floats
    by_loan: sparse.csr_array | Floats
    one_hit: float = 0.0
    by_factor: Floats | None = None


@dataclass(frozen=True)
class ContributionSums:
    """Sums over units of a = w g L_k and b = w g, for ES's payoff and the two windows about VaR.

    For each of the three, the rows of `by_column` are a, a^2 and ab, and `totals` are b, b^2, and
    b times the size of one hit.
    """

    units: int
    by_column: Floats
    totals: Floats

    def __add__(self, other: "ContributionSums") -> "ContributionSums":
        return ContributionSums(
            self.units + other.units, self.by_column + other.by_column, self.totals + other.totals
        )


class ContributionColumns:
    """What is sampled: the mean of each set of interchangeable loans, then each group's sum.

    Equal loans thus get equal contributions, with less noise. Groups need columns of their own,
    because the errors of their loans are correlated. Any factors come last.
    """

    def __init__(self, model: Model, request: Request) -> None:
        self.model = model
        self.request = request
        alike = model.conditional.alike
        counts = np.bincount(alike)
        loans = np.arange(len(alike))
        members = sparse.csr_array((np.ones(len(alike)), (alike, loans)))
        self.averaging = sparse.csr_array((1 / counts[alike], (loans, alike)))
        groups = members @ group_matrix(model, request)
        self.summing = sparse.hstack([sparse.eye_array(len(counts)), groups], format="csr")
        self.reported = np.append(alike, len(counts) + np.arange(groups.shape[1]))
        typical = model.conditional.loan_stakes @ self.averaging
        # A group's sample can miss the default of any of its loans, as the loan's own can.
        one_default = typical / counts
        in_groups = sparse.diags_array(one_default) @ groups
        self.one_default = np.append(one_default, np.sqrt(in_groups.power(2).sum(axis=0)))
        self.members = np.append(counts, np.ones(groups.shape[1]))

    def tally(self, *parts: Attribution) -> ContributionSums:
        by_column = []
        totals = []
        for part in parts:
            a = part.by_loan @ self.averaging @ self.summing
            b = part.total
            blocks = [a] if part.by_factor is None else [a, part.by_factor]
            sums = [[a.sum(axis=0), (a * a).sum(axis=0), b @ a] for a in blocks]
            by_column.append(np.hstack(sums))
            totals.append([b.sum(), b @ b, b.sum() * part.one_hit])
        return ContributionSums(len(b), np.array(by_column), np.array(totals))

    def estimates(
        self, var: Estimate, sums: ContributionSums, window: float, is_lumpy: bool, unordered: float
    ) -> list[Contributions]:
        """Part of the tail may be a random one of VaR's bin, and so be `unordered` sds off."""
        book = self.model.book
        loans = len(self.model.book.loan_rows)
        factors = np.arange(len(self.members), sums.by_column.shape[-1])
        reported = np.append(self.reported, factors)
        shares = len(self.reported)
        size = np.append(self.one_default[self.reported], np.zeros(len(factors)))
        means = sums.by_column[..., reported] / sums.units
        totals = sums.totals / sums.units
        masses = np.where(totals[:, 0] > 0, totals[:, 0], np.inf)
        one_hit = np.outer(totals[:, 2] / masses / sums.units, size)

        def error(payoff: int, centre: Floats) -> Floats:
            """That of the mean of a - centre b."""
            (a, aa, ab) = means[payoff]
            (b, bb, _) = totals[payoff]
            variance = np.maximum(aa - 2 * centre * ab + centre**2 * bb - (a - centre * b) ** 2, 0)
            unseen = (_UNSEEN_HITS * one_hit[payoff]) ** 2
            return np.asarray(np.sqrt(variance / (sums.units - 1 or np.nan) + unseen))

        narrow, wide = means[1:, 0] / masses[1:, None]
        # VaR is estimated too, and moving it trades the tail's losses for those at VaR.
        centres = [narrow, wide]
        members = np.append(self.members[self.reported], np.ones(len(factors)))
        if is_lumpy:
            # Few atoms do not average out: the one that is traded holds a loan or does not.
            spread = np.sqrt(np.maximum(wide * (size - wide / members), 0))
            centres += [wide - spread, wide + spread]
        es = means[0, 0]
        es_errors = np.max([error(0, centre) for centre in centres], axis=0)
        noise = error(1, narrow) / masses[1]
        if unordered:
            sds = np.sqrt(np.maximum(narrow * (size - narrow / members), 0))
            # Many small loans together are what makes the losses in that window unlike.
            sds = np.maximum(sds, np.minimum(np.abs(narrow), window))
            sds[shares:] = 1.0  # of the factors
            moved = unordered * sds
            moved[shares:] = min(unordered, 1.0)  # A factor's tails are too thin for more.
            es_errors = np.hypot(es_errors, moved)
            noise = np.hypot(noise, sds)
        at_var = narrow[shares:], np.hypot(noise, narrow - wide)[shares:]
        of_var, caveats = split_in_window(
            book.in_units(var.estimate),
            var.std_error / book.unit,
            narrow[:shares],
            wide[:shares],
            noise[:shares],
            loans,
            is_lumpy=is_lumpy,
        )
        of_es = es[:shares], es_errors[:shares]
        parts = in_money(self.model, self.request, var.at, of_es, of_var, window, caveats)
        return with_factors(parts, (es[shares:], es_errors[shares:]), at_var)
