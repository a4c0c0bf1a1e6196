"""ES contributions of loans and of groups of loans."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.records import Contributions, Request
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel, runs_of_equal_rows


@dataclass(frozen=True)
class Attribution:
    """A batch's view of one payoff g: for each independent unit, w g(L) and w g(L) L_k.

    `by_loan` has one column for each entry of the book's severities.
    """

    total: Floats
    by_loan: sparse.csr_array | Floats


@dataclass(frozen=True)
class ContributionSums:
    """Sums over units. With a = w g L_k and b = w g for ES's payoff, and a', b' for the window's,
    the rows of `by_column` are a, a^2, ab and a', and `totals` are b, b^2 and b'."""

    units: int
    by_column: Floats
    totals: Floats

    def __add__(self, other: "ContributionSums") -> "ContributionSums":
        return ContributionSums(
            self.units + other.units, self.by_column + other.by_column, self.totals + other.totals
        )


def _groups(model: Model, column: str) -> tuple[tuple[str, ...], Ints]:
    names, index = np.unique(model.portfolio.labels(column).astype(str), return_inverse=True)
    return tuple(names.tolist()), index


def _alike(model: Model) -> Ints:
    """For each entry of the severities, a number shared by the loans that are interchangeable."""
    book, owner = model.book, model.book.owner
    if isinstance(model, LatentModel):
        kind = model.by_obligor(np.arange(len(model.classes.loss), dtype=float))
    else:
        kind = np.arange(len(book), dtype=float)
    alone = np.diff(book.severities.starts)[owner] == 1
    key = np.where(alone, np.append(kind, -1)[owner], -2 - owner)
    order, starts = runs_of_equal_rows(key, *book.severities[1:])
    numbers = np.empty(len(owner), dtype=np.int64)
    numbers[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return numbers


class ContributionColumns:
    """What is estimated: the mean of each set of interchangeable loans, then each group's sum.

    Equal loans thus get equal contributions, with less noise. Groups need columns of their own,
    because the errors of their loans are correlated.
    """

    def __init__(self, model: Model, request: Request) -> None:
        self.book, self.alike = model.book, _alike(model)
        counts, entries = np.bincount(self.alike), np.arange(len(self.alike))
        self.averaging = sparse.csr_array((1 / counts[self.alike], (entries, self.alike)))
        self.groups = {column: _groups(model, column) for column in request.contributions_by}
        blocks = [sparse.eye_array(len(counts))]
        for names, index in self.groups.values():
            cells = (np.ones(len(entries)), (self.alike, index[self.book.loan_rows]))
            blocks.append(sparse.csr_array(cells, (len(counts), len(names))))
        self.summing = sparse.hstack(blocks, format="csr")

    def tally(self, shortfall: Attribution, window: Attribution) -> ContributionSums:
        a, near = (part.by_loan @ self.averaging @ self.summing for part in (shortfall, window))
        b = shortfall.total
        by_column = np.array([a.sum(axis=0), (a * a).sum(axis=0), b @ a, near.sum(axis=0)])
        return ContributionSums(len(b), by_column, np.array([b.sum(), b @ b, window.total.sum()]))

    def estimates(self, level: float, sums: ContributionSums) -> list[Contributions]:
        """The error is that of a - m b, with m = E[L_k given L = VaR]: VaR is estimated too."""
        a, aa, ab, near = sums.by_column / sums.units
        b, bb, window = sums.totals / sums.units
        at_var = near / window if window > 0 else np.zeros_like(near)
        variance = np.maximum(aa - 2 * at_var * ab + at_var**2 * bb - (a - at_var * b) ** 2, 0)
        values = self.book.unit * a
        # A loan that never defaulted in the sampled tail has an unknown error, not a zero one.
        errors = np.where(
            a > 0, self.book.unit * np.sqrt(variance / (sums.units - 1 or np.nan)), np.nan
        )

        certain = self.book.certain_by_loan
        by_loan, loan_errors = certain.copy(), np.zeros_like(certain)
        by_loan[self.book.loan_rows] = values[self.alike]
        loan_errors[self.book.loan_rows] = errors[self.alike]
        found, start = [Contributions(level, by_loan, loan_errors)], self.averaging.shape[1]
        for column, (names, index) in self.groups.items():
            part = slice(start, start + len(names))
            at_risk = np.bincount(index[self.book.loan_rows], minlength=len(names)) > 0
            summed = values[part] + np.bincount(index, certain)
            found.append(
                Contributions(level, summed, np.where(at_risk, errors[part], 0), column, names)
            )
            start = part.stop
        return found


def computed_contributions(
    model: Model, request: Request, level: float, by_obligor: Floats, errors: Floats
) -> list[Contributions]:
    """Contributions found without sampling. Their `errors` are bounds, and so add up."""
    book = model.book
    values = book.by_loan(by_obligor) + book.certain_by_loan
    errors = book.by_loan(errors) - book.by_loan(np.zeros(len(book)))
    found = [Contributions(level, values, errors)]
    for column in request.contributions_by:
        names, index = _groups(model, column)
        summed, bound = (np.bincount(index, part).astype(float) for part in (values, errors))
        found.append(Contributions(level, summed, bound, column, names))
    return found
