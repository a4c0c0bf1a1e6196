"""Choosing rows of the estimates, and finding the few words that tell them apart."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.config.views import View
from rarecredit.grid.columns import QUANTITY_COLUMNS
from rarecredit.grid.planning import Grid
from rarecredit.running.findings import Findings
from rarecredit.wording import exactly

RowKey = tuple[Any, ...]
# Values that need no column name before them.
_SELF_EXPLAINING = ("method", "sorting", "model", "portfolio", "measure", "label", "file")


def select(findings: Findings, view: View) -> pd.DataFrame:
    """The view's rows, with each method under its label where it has one."""
    rows = findings.estimates
    for name, wanted in view.where.items():
        rows = rows[np.array([value in wanted for value in _values(rows, name)], dtype=bool)]
    if "label" in rows:
        pairs = zip(_values(rows, "label"), rows["method"], strict=True)
        rows = rows.assign(method=[label or method for label, method in pairs])
    return rows


def _values(rows: pd.DataFrame, name: str) -> list[Any]:
    values = rows[name].tolist()
    missing = rows[name].isna().tolist()
    return [None if gap or v == "" else v for v, gap in zip(values, missing, strict=True)]


def keys(rows: pd.DataFrame, names: Sequence[str]) -> list[RowKey]:
    """Each row's values in these columns, with None for a blank."""
    columns = [_values(rows, name) for name in names]
    return list(zip(*columns, strict=True)) if columns else [()] * len(rows)


def cell_columns(grid: Grid) -> list[str]:
    """The columns that identify a cell, the most telling first."""
    last = ("sorting", "seed")
    return [*(name for name in grid.axes if name not in (*last, "label")), *last]


def row_columns(grid: Grid) -> list[str]:
    """The columns that identify a row."""
    return [*cell_columns(grid), *QUANTITY_COLUMNS, "replications"]


def telling(rows: pd.DataFrame, candidates: Iterable[str], given: Sequence[str] = ()) -> list[str]:
    """The candidates that tell apart rows which `given` and earlier candidates do not."""
    found: list[str] = []
    distinct = len(set(keys(rows, given)))
    for name in candidates:
        if distinct == len(rows):
            break
        finer = len(set(keys(rows, [*given, *found, name])))
        if finer > distinct:
            found.append(name)
            distinct = finer
    return found


def describe(names: Sequence[str], key: RowKey) -> str:
    """Such as `basic, pd_desc, sigma 4`."""
    return ", ".join(
        exactly(value) if name in _SELF_EXPLAINING else f"{name} {exactly(value)}"
        for name, value in zip(names, key, strict=True)
        if value is not None and value != ""
    )


def captions(rows: pd.DataFrame, candidates: Iterable[str]) -> list[str]:
    """For each row, what sets it apart from the others."""
    names = telling(rows, candidates)
    return [describe(names, key) for key in keys(rows, names)]


def one_row_a_cell(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[~rows.index.duplicated()]
