"""How results point at a loan, so that it is found again in its file."""

from typing import Any

import numpy as np
import pandas as pd

from rarecredit.arrays import Ints, Texts
from rarecredit.portfolio.labels import as_held
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.column import Column


def loan_rows(portfolio: Portfolio) -> Ints:
    """Where each loan stands in its file, header included. Without a file, its number from 1."""
    return np.arange(1, len(portfolio) + 1) if portfolio.lines is None else portfolio.lines


def loan_labels(portfolio: Portfolio, chosen: Ints) -> Texts:
    """For people: each chosen loan's id, or else its row, which says that it is one."""
    if "id" not in portfolio.columns:
        rows = loan_rows(portfolio)[chosen].tolist()
        return np.array([f"row {row}" for row in rows], dtype=object)
    ids = as_held(portfolio.columns, "id")[chosen]
    return ids.objects() if isinstance(ids, Column) else ids


def loan_ids(portfolio: Portfolio, chosen: Ints) -> Texts:
    """For files: the chosen loans' ids, unless the numbering would pass for the user's own."""
    if "id" not in portfolio.columns:
        numbering = portfolio.ids
        if not any(_rivals(column, numbering) for column in portfolio.columns.values()):
            return numbering[chosen]
    return loan_labels(portfolio, chosen)


def id_column(portfolio: Portfolio) -> Any:
    """All `loan_ids` as an array of pandas, which several frames can share."""
    if "id" not in portfolio.columns:
        return pd.Series(loan_ids(portfolio, np.arange(len(portfolio)))).array
    ids = as_held(portfolio.columns, "id")
    return (ids.text.to_pandas() if isinstance(ids, Column) else pd.Series(ids, copy=True)).array


def _rivals(column: Texts, numbering: Texts) -> bool:
    """Whether the column tells the loans apart, and gives one of the numbers to another loan."""
    names = set(column.tolist())
    is_key = len(names) == len(column)
    return is_key and not names.isdisjoint(numbering[column != numbering].tolist())
