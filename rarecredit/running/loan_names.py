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


def loan_labels(portfolio: Portfolio) -> Texts:
    """For people: each loan's id, or else its row, which says that it is one."""
    if "id" in portfolio.columns:
        return portfolio.ids
    return np.array([f"row {row}" for row in loan_rows(portfolio).tolist()], dtype=object)


def loan_ids(portfolio: Portfolio) -> Texts:
    """For files: the portfolio's ids, unless its numbering would pass for the user's own."""
    ids = portfolio.ids
    if "id" not in portfolio.columns and any(_rivals(c, ids) for c in portfolio.columns.values()):
        return loan_labels(portfolio)
    return ids


def id_column(portfolio: Portfolio) -> Any:
    """`loan_ids` as an array of pandas, which several frames can share."""
    ids = as_held(portfolio.columns, "id") if "id" in portfolio.columns else loan_ids(portfolio)
    return (ids.text.to_pandas() if isinstance(ids, Column) else pd.Series(ids, copy=True)).array


def _rivals(column: Texts, numbering: Texts) -> bool:
    """Whether the column tells the loans apart, and gives one of the numbers to another loan."""
    names = set(column.tolist())
    is_key = len(names) == len(column)
    return is_key and not names.isdisjoint(numbering[column != numbering].tolist())
