"""The shares of ES and of VaR that belong to each loan, and to groups of loans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Contributions, Request
from rarecredit.measures.rounding import OF_AMOUNTS, OF_SUMS, with_rounding, without_strays
from rarecredit.models.base import Model

Shares = tuple[Floats, Floats]
"""Values and their standard errors, in the book's units."""

_GOVERNED_SHARE = 0.95  # of ES, carried by the loans that `contribution_precision` applies to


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
