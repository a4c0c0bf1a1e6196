"""Tables that show how a loan file was read: for `inspect`, and the map of columns on the page."""

import numpy as np
import pandas as pd

from rarecredit.arrays import Ints, Texts
from rarecredit.portfolio.labels import as_held
from rarecredit.portfolio.origin import ColumnUse
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.reporting.numerals import entry, exact_entry
from rarecredit.tables.column import Column
from rarecredit.tables.faults import listed
from rarecredit.tables.numbers.column_parsing import plain_numbers
from rarecredit.tables.table import Table
from rarecredit.wording import counted, readable

_ROWS_SHOWN = 5
_MOST_FACTORS_SHOWN = 4
_LABELS = ("obligor", "sector", "rating")
_MOST_PARSED = 20_000  # different cells of a column. Parsing more would only slow a large run.
_LONGEST_CELL = 30


def column_map(loans: Portfolio, most: int | None = None) -> pd.DataFrame:
    """A row for each column of each table that was read. Empty for loans from no file."""
    uses = loans.origin.uses[:most]
    names = (use.kept_as or "" for use in uses)
    held = (as_held(loans.columns, name) if name in loans.columns else None for name in names)
    rows = list(map(_column_row, uses, held))
    frame = pd.DataFrame(rows)
    if len({use.file for use in uses}) > 1:
        frame.insert(0, "table", [entry(use.file) for use in uses])
    return frame


def _column_row(use: ColumnUse, cells: Column | Texts | None) -> dict[str, object]:
    if use.span:
        content = _span(*use.span)
    else:
        content = "" if cells is None else _content(cells, is_label=use.role in ("id", *_LABELS))
    return {
        "column": entry(_short(use.header)),
        "role": entry(use.role or "unused"),
        "unit": use.unit,
        "values": entry(content),
    }


def _span(low: float, high: float) -> str:
    ends = readable(low), readable(high)
    return f"all {ends[0]}" if low == high else " to ".join(ends)


def _content(cells: Column | Texts, is_label: bool) -> str:
    empty = np.count_nonzero(cells == "")
    if (
        isinstance(cells, Column)
        and len(cells) > _MOST_PARSED
        and not empty
        and cells.is_distinct()
    ):
        return _first_of(cells[:2].tolist(), len(cells))
    labels = cells.encoded()[0] if isinstance(cells, Column) else pd.unique(cells)
    distinct = [str(cell) for cell in labels if cell != ""]
    gaps = f"; {empty:,} empty" if empty else ""
    if not distinct:
        return "empty"
    if not is_label and len(distinct) <= _MOST_PARSED:
        numbers = plain_numbers(distinct)
        if np.isfinite(numbers).all():
            # As they are written, since nothing has settled their unit or their decimal mark.
            low, high = distinct[numbers.argmin()], distinct[numbers.argmax()]
            return f"all {low}{gaps}" if len(distinct) == 1 else f"{low} to {high}{gaps}"
    return _first_of(distinct[:2], len(distinct)) + gaps


def _first_of(first: list[str], count: int) -> str:
    named = listed(map(_short, first))
    return f"{named} and {count - len(first):,} more" if count > len(first) else named


def _short(text: object) -> str:
    whole = str(text)
    return whole if len(whole) <= _LONGEST_CELL else f"{whole[: _LONGEST_CELL - 3]}..."


def loan_tables(loans: Portfolio) -> dict[str, pd.DataFrame]:
    """By their titles."""
    largest = np.argsort(-np.abs(loans.exposure), kind="stable")[:_ROWS_SHOWN]
    return {
        f"Columns of {loans.name} (rates are shown as fractions)": column_map(loans),
        "First rows, as understood": _loan_rows(loans, np.arange(min(len(loans), _ROWS_SHOWN))),
        "Largest loans": _loan_rows(loans, largest),
        "Totals": _totals(loans),
    }


def _loan_rows(loans: Portfolio, rows: Ints) -> pd.DataFrame:
    texts = {"id": loans.ids} | {k: loans.columns[k] for k in _LABELS if k in loans.columns}
    numbers = {"exposure": loans.exposure, "pd": loans.pd, "lgd": loans.lgd}
    if loans.lgd_sd.any():
        numbers["lgd_sd"] = loans.lgd_sd
    if loans.pd_sd is not None:
        numbers["pd_sd"] = loans.pd_sd
    if (loans.pool_size > 1).any():
        numbers["pool_size"] = loans.pool_size.astype(float)
    families = ("loading", loans.factors, loans.loadings), ("weight", loans.sectors, loans.weights)
    for family, names, values in families:
        shown = enumerate(names[:_MOST_FACTORS_SHOWN])
        numbers |= {f"{family}_{name}": values[:, index] for index, name in shown}
    columns: dict[str, list[object]] = {}
    if loans.lines is not None:
        columns[loans.origin.row_word] = list(map(exact_entry, loans.lines[rows].tolist()))
    columns |= {name: [entry(_short(cell)) for cell in own[rows]] for name, own in texts.items()}
    columns |= {name: [entry(each, 6) for each in own[rows]] for name, own in numbers.items()}
    return pd.DataFrame(columns)


def _totals(loans: Portfolio) -> pd.DataFrame:
    is_first = loans.obligor_of == np.arange(len(loans))
    long = loans.long_exposure.sum()
    totals = {"loans": len(loans), "obligors": int(loans.pool_size[is_first].sum())}
    amounts = {"exposure": long}
    if loans.has_shorts:
        amounts = {"long exposure": long, "short exposure": long - loans.exposure.sum()}
    amounts["exposure x pd x lgd"] = (loans.exposure * loans.pd * loans.lgd).sum()
    return pd.DataFrame([{name: entry(each, 6) for name, each in (totals | amounts).items()}])


def preview_tables(table: Table, found: dict[str, int]) -> dict[str, pd.DataFrame]:
    """For a file that was refused."""
    roles = {index: ours for ours, index in found.items()}
    uses = [ColumnUse(table.name, text, roles.get(at, "")) for at, text in enumerate(table.headers)]
    columns = pd.DataFrame(map(_column_row, uses, table.columns)).drop(columns="unit")
    first = [[entry(_short(cell)) for cell in cells[:_ROWS_SHOWN]] for cells in table.columns]
    rows = pd.DataFrame(zip(*first, strict=True), columns=list(map(_short, table.headers)))
    return {
        f"Columns of {table.name}, in {counted(len(table), 'row')}": columns,
        "First rows, as they stand": rows,
    }
