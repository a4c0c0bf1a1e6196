"""Columns that name a group only in its first row, as pivot tables and reports do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecredit.arrays import Texts
from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.tape.columns import column_named
from rarecredit.tables.column import Column
from rarecredit.tables.faults import nearest, shown
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

_FEWEST_GAPS = 0.25  # Of the rows. Fewer look like labels that are simply missing.


def columns_to_fill(table: Table, found: dict[str, int], names: Sequence[str]) -> list[int]:
    """The columns that `fill_down` names."""
    columns = []
    for name in names:
        if (column := column_named(table.headers, found, name)) is None:
            said = f": {table.name} has no column {shown(name)}. {nearest(name, table.headers)}"
            raise InputError.of("missing_column", Key("portfolio.fill_down"), said)
        columns.append(column)
    return columns


def filled_down(table: Table, columns: list[int]) -> Table:
    filled = list(table.columns)
    for column in columns:
        cells = filled[column]
        filled[column] = cells[_last_labelled(cells != "")]
        if count := int((filled[column] != cells).sum()):
            header = shown(table.headers[column])
            table.notes.append(
                Routine(f"Empty cells ({count:,}) of {header} take the value above.")
            )
            table.acted.add("fill_down")
    return replace(table, columns=filled)


def _last_labelled(is_labelled: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.where(is_labelled, np.arange(len(is_labelled)), 0))


def first_rows_only(header: str, labels: Texts | Column) -> list[Fault]:
    """A warning, if the column starts with a label, has many gaps, and hardly repeats a label."""
    is_labelled = labels != ""
    gaps = len(labels) - np.count_nonzero(is_labelled)
    if not is_labelled[0] or gaps < max(1, _FEWEST_GAPS * len(labels)):
        return []
    # Within another group a label may come again, but never twice running.
    cells = np.asarray(labels, dtype=object)
    if (is_labelled[1:] & (cells[1:] == cells[:-1])).any():
        return []
    given = cells[is_labelled].tolist()
    if sum(map(str.__eq__, map(str, given), map(str, given[1:]))) > len(given) / 10:
        return []
    said = (
        f"Column {shown(header)} is empty in {gaps:,} of {len(labels):,} rows, which belong to no "
        "group. If it names each group in its first row only, give "
    )
    return [Fault("empty_labels", (said, Key("portfolio.fill_down", [header]), "."))]
