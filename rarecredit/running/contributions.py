"""From the cells' outcomes to the rows of contributions.csv and group_contributions.csv."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.arrays import Floats
from rarecredit.grid.columns import LATER_CONTRIBUTION_COLUMNS, SENSITIVITY_COLUMNS
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Contributions, Outcome
from rarecredit.portfolio.changes import Mask
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.running.estimates import warning_columns
from rarecredit.running.loan_names import id_column, loan_rows
from rarecredit.running.returns import Earnings

# The caveats that leave the split of ES in no doubt.
OF_VAR_ALONE = frozenset({"var_split_erratic"})


def doubts_es(part: Contributions) -> bool:
    """Whether a caveat concerns the split of ES. Every caveat concerns that of VaR."""
    return any(caveat.code not in OF_VAR_ALONE for caveat in part.caveats)


def contribution_columns(part: Contributions) -> dict[str, Any]:
    """An array for each column that differs from loan to loan, and one value for the others."""
    return {
        "es_contribution": part.values,
        "std_error": part.std_errors,
        "el_contribution": part.expected,
        "sd_contribution": part.sd_values,
        "var_contribution": part.var_values,
        "var_std_error": part.var_std_errors,
        "capital_contribution": part.var_values - part.expected,
        "var_window": float(part.window),
        **_warnings_by_row(part),
    }


def _warnings_by_row(part: Contributions) -> dict[str, Any]:
    """A caveat that quotes a relative error concerns only the rows `beyond` it."""
    of_rough = warning_columns(part.caveats)
    bounds = [caveat.figures["beyond"] for caveat in part.caveats if "beyond" in caveat.figures]
    if not bounds:
        return of_rough
    of_all = warning_columns([each for each in part.caveats if "beyond" not in each.figures])
    is_sure = part.std_errors <= min(bounds) * np.abs(part.values)
    return {
        name: pd.Series([of_rough[name], of_all[name]]).array.take(is_sure.astype(np.int64))
        for name in of_all
    }


def _sensitivity_columns(part: Contributions) -> dict[str, Floats]:
    """Those that are known."""
    known = part.pd_sensitivities, part.correlation_sensitivities
    return {name: own for name, own in zip(SENSITIVITY_COLUMNS, known, strict=True) if len(own)}


def contribution_frames(
    grid: Grid, outcomes: Mapping[str, Outcome], earnings: Earnings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The loans' contributions and the groups' sums, indexed like the estimates."""
    loans: list[pd.DataFrame] = []
    groups: list[pd.DataFrame] = []
    removed = {p.model: p.change.removed for p in grid.problems if p.change}
    ids_of = cache(id_column)
    repeated = cache(_repeated)
    for position, cell in enumerate(grid.cells):
        for part in outcomes[cell.key].contributions if cell.key in outcomes else []:
            first = contribution_columns(part)
            last = {name: first.pop(name) for name in LATER_CONTRIBUTION_COLUMNS}
            last |= earnings.columns(position, part)
            last |= _sensitivity_columns(part)
            axes = {name: cell.parameters.get(name) for name in grid.axes}
            shared = {"level": part.level, **first, **axes}
            if part.column is None:
                book = cell.model.portfolio
                columns = {"id": ids_of(book), **shared, "row": loan_rows(book)}
            else:
                columns = {"column": part.column, "group": list(part.groups), **shared}
            count = len(part.values)
            columns = {
                name: repeated(value, count) if isinstance(value, str) else value
                for name, value in (columns | last).items()
            }
            frame = pd.DataFrame(columns, index=np.full(count, position), copy=False)
            if (sold := removed.get(cell.model)) is not None:
                frame = frame[_kept(cell.model.portfolio, part, ~sold)]
            (groups if part.column else loans).append(frame)
    return _joined(loans), _joined(groups)


def _repeated(text: str, count: int) -> Any:
    """pandas would make a Python object for each row of a single text."""
    return pd.Series([text]).array.take(np.zeros(count, dtype=np.int64))


def _kept(portfolio: Portfolio, part: Contributions, loans: Mask) -> Mask:
    """The loans that a scenario keeps, or the groups that keep any."""
    if part.column is None:
        return loans
    return np.isin(part.groups, portfolio.labels(part.column)[loans].astype(str))


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """With arrays of its own."""
    if len(frames) == 1:
        return frames[0].copy()
    return pd.concat(frames) if frames else pd.DataFrame()
