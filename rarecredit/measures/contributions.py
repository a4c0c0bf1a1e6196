"""The shares of ES and of VaR that belong to each loan, and to groups of loans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Contributions, Estimate, Request
from rarecredit.measures.rounding import OF_AMOUNTS, OF_SUMS, with_rounding, without_strays
from rarecredit.measures.var_window import split_in_window
from rarecredit.models.base import Model

Shares = tuple[Floats, Floats]
"""Values and their standard errors, in the book's units."""

_GOVERNED_SHARE = 0.95  # of ES, carried by the loans that `contribution_precision` applies to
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


def groups_of(model: Model, column: str) -> tuple[tuple[str, ...], Ints]:
    """A text column's groups in sorted order, and each portfolio row's group."""
    labels, index = model.portfolio.groups(column)
    names, places = np.unique(labels, return_inverse=True)
    return tuple(names.tolist()), places[index]


def label_matrix(model: Model, columns: Sequence[str]) -> sparse.csr_array:
    """(portfolio's rows, all columns' groups): 1 where the row is in the group."""
    count = len(model.portfolio)
    blocks = [
        sparse.csr_array((np.ones(count), index, np.arange(count + 1)), (count, len(names)))
        for names, index in (groups_of(model, column) for column in columns)
    ]
    return sparse.hstack([sparse.csr_array((count, 0)), *blocks], format="csr")


def group_matrix(model: Model, request: Request) -> sparse.csr_array:
    """The same for the book's loans, and the columns that are asked for."""
    return label_matrix(model, request.contributions_by)[model.book.loan_rows]


def in_money(
    model: Model,
    request: Request,
    level: float,
    es: Shares,
    var: Shares,
    window: float = 0.0,
    caveats: tuple[Caveat, ...] = (),
    *,
    are_net: bool = False,
) -> list[Contributions]:
    """The loans' record, then each column's, from shares of the book's loans and then groups.

    Shares count from each loan's best state, unless they `are_net` of its gain there.
    """
    book = model.book
    loans = len(book.loan_rows)
    certain = book.certain_by_loan
    added = certain.copy()
    if are_net:
        added[book.loan_rows] = np.maximum(certain[book.loan_rows], 0)
    rounding = OF_SUMS * np.maximum(-added, 0)

    def of_loans(shares: Shares) -> Shares:
        values, errors = (book.in_portfolio(each[:loans]) for each in shares)
        return with_rounding(values + added, errors, rounding)

    def of_groups(by_loan: Floats, index: Ints, errors: Floats | float = 0.0) -> Shares:
        """A group's loans may cancel each other."""
        lost = np.bincount(index, rounding + OF_AMOUNTS * np.abs(by_loan)).astype(float)
        return with_rounding(np.bincount(index, by_loan).astype(float), book.unit * errors, lost)

    whole = Contributions(
        level,
        *of_loans(es),
        *of_loans(var),
        expected=book.in_portfolio(model.conditional.loan_means) + certain,
        sd_values=book.in_portfolio(model.loan_covariances / (model.sd or 1)),
        window=book.unit * window,
        caveats=caveats,
    )
    found = [whole]
    start = loans
    for column in request.contributions_by:
        names, index = groups_of(model, column)
        part = slice(start, start := start + len(names))
        values, std_errors = of_groups(whole.values, index, es[1][part])
        var_values, var_std_errors = of_groups(whole.var_values, index, var[1][part])
        gains = np.bincount(index, np.maximum(-certain, 0)).astype(float)
        groups = replace(
            whole,
            column=column,
            groups=names,
            values=values,
            std_errors=std_errors,
            var_values=var_values,
            var_std_errors=var_std_errors,
            expected=without_strays(of_groups(whole.expected, index)[0], OF_SUMS * gains),
            sd_values=of_groups(whole.sd_values, index)[0],
        )
        found.append(groups)
    return found


def computed_contributions(
    model: Model,
    request: Request,
    level: float,
    es: Shares,
    var: Shares,
    window: float = 0.0,
    caveats: tuple[Caveat, ...] = (),
    *,
    are_net: bool = False,
) -> list[Contributions]:
    """Shares of the book's loans that were found without sampling. Their errors add up."""
    groups = group_matrix(model, request)
    es, var = ((np.append(v, v @ groups), np.append(e, e @ groups)) for v, e in (es, var))
    return in_money(model, request, level, es, var, window, caveats, are_net=are_net)


def with_factors(parts: list[Contributions], es: Shares, var: Shares) -> list[Contributions]:
    """One level's records, with the factors' means over the losses of ES and at VaR."""
    loans = replace(
        parts[0],
        factor_values=es[0],
        factor_std_errors=es[1],
        factor_var_values=var[0],
        factor_var_std_errors=var[1],
    )
    return [loans, *parts[1:]]


def main_contributors(shares: Floats) -> Ints:
    """The loans that carry nearly all of ES."""
    falling = np.sort(shares)[::-1]
    before = np.cumsum(falling) - falling
    carried = falling[(before < _GOVERNED_SHARE * shares.sum()) & (falling > 0)]
    return np.flatnonzero(shares >= carried.min(initial=np.inf))


def worst_share_error(shares: Floats, errors: Floats) -> float:
    """The largest relative error among the main contributors."""
    main = main_contributors(shares)
    return float(np.nan_to_num(errors[main] / shares[main], nan=np.inf).max(initial=0))


def worst_contribution_error(parts: list[Contributions]) -> float:
    by_loan = (part for part in parts if part.column is None)
    return max((worst_share_error(part.values, part.std_errors) for part in by_loan), default=0.0)


class ContributionColumns:
    """What is sampled: the mean of each set of interchangeable loans, then each group's sum.

    Equal loans thus get equal contributions, with less noise. Groups need columns of their own,
    because the errors of their loans are correlated. Any factors come last.
    """

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request, alike = model, request, model.conditional.alike
        counts, loans = np.bincount(alike), np.arange(len(alike))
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
        by_column, totals = [], []
        for part in parts:
            a, b = part.by_loan @ self.averaging @ self.summing, part.total
            blocks = [a] if part.by_factor is None else [a, part.by_factor]
            sums = [[a.sum(axis=0), (a * a).sum(axis=0), b @ a] for a in blocks]
            by_column.append(np.hstack(sums))
            totals.append([b.sum(), b @ b, b.sum() * part.one_hit])
        return ContributionSums(len(b), np.array(by_column), np.array(totals))

    def estimates(
        self, var: Estimate, sums: ContributionSums, window: float, is_lumpy: bool, unordered: float
    ) -> list[Contributions]:
        """An `unordered` share of the tail was taken at random from the losses about VaR."""
        book, loans = self.model.book, len(self.model.book.loan_rows)
        factors = np.arange(len(self.members), sums.by_column.shape[-1])
        reported, shares = np.append(self.reported, factors), len(self.reported)
        size = np.append(self.one_default[self.reported], np.zeros(len(factors)))
        means, totals = sums.by_column[..., reported] / sums.units, sums.totals / sums.units
        masses = np.where(totals[:, 0] > 0, totals[:, 0], np.inf)
        one_hit = np.outer(totals[:, 2] / masses / sums.units, size)

        def error(payoff: int, centre: Floats) -> Floats:
            """That of the mean of a - centre b."""
            (a, aa, ab), (b, bb, _) = means[payoff], totals[payoff]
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
        es, es_errors = means[0, 0], np.max([error(0, centre) for centre in centres], axis=0)
        if unordered:
            sds = np.sqrt(np.maximum(narrow * (size - narrow / members), 0))
            # Many small loans together are what makes the losses in that window unlike.
            sds = np.maximum(sds, np.minimum(np.abs(narrow), window))
            sds[shares:] = 1.0  # of the factors
            es_errors = np.hypot(es_errors, unordered * sds)
        noise = error(1, narrow) / masses[1]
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
