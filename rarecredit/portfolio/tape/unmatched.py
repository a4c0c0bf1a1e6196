"""Loans that find no row in a joined table."""

import numpy as np

from rarecredit.errors import Fault, Key
from rarecredit.portfolio.ratings.scale import without_notch
from rarecredit.portfolio.tape.columns import STANDS_FOR, TEXT_COLUMNS
from rarecredit.portfolio.tape.sources import Source
from rarecredit.tables.faults import Parts, listed, nearest, shown
from rarecredit.tables.joins import Index
from rarecredit.tables.numbers.column_parsing import Mask


def list_unmatched(source: Source, loans: Source, lacking: dict[str, Mask]) -> list[Fault]:
    """A loan without a row is a fault if it thereby lacks a column, and else a warning.

    `lacking` marks, for each numeric column, the loans that no source gives a value.
    """
    assert source.lookup is not None and source.keys is not None
    lookup = source.lookup
    keys = source.keys
    unmatched = source.rows < 0
    if not unmatched.any():
        return []
    needs = {
        name: lacking[ours]
        for name in source.found
        if (ours := STANDS_FOR.get(name, name)) in lacking
    }
    for name in source.found.keys() & set(TEXT_COLUMNS):
        own = loans.found.get(name)
        needs[name] = unmatched if own is None else loans.table.columns[own] == ""
    refused = unmatched & (bool(source.filters) | np.any(list(needs.values()), axis=0))
    warnings = []
    if (spared := unmatched & ~refused).any() and not lookup.is_ratings:
        said = (
            f"{source.title} has no row for {spared.sum():,} loans, which take nothing from it: "
            f"{listed(dict.fromkeys(keys[spared]))}. Add their rows."
        )
        warnings.append(Fault("unmatched_key", (said,)))
    index = Index(source.table.whole or source.table, lookup.key)
    first: dict[str, int] = {}
    for row in np.flatnonzero(refused).tolist():
        first.setdefault(keys[row], row)

    def message(row: int) -> Parts:
        key = keys[row]
        count = int((refused & (keys == keys[row])).sum())
        others = f", here and in {count - 1:,} more rows" if count > 1 else ""
        if not key:
            gives = ", ".join(name for name, lacks in needs.items() if lacks[row]) or "row"
            return (f"is empty{others}, so {source.title} gives no {gives}. Fill it in.",)
        said = f"{shown(key)} is not in {source.title}{others}. "
        grade = without_notch(key, index.rows)
        if lookup.is_by_rating and index.match([grade]).rows[0] >= 0:
            notches = Key("portfolio.notches", "ignore")
            return (said, f"Add it, or match it with {shown(grade)} by ", notches, ".")
        return (
            said,
            f"Add it, or correct it. {nearest(key, index.rows) if index.rows else ''}".strip(),
        )

    rows = np.array(list(first.values()), dtype=np.int64)
    loans.table.faults.add_rows(loans.table.lines, rows, lookup.join.on, message, "unmatched_key")
    return warnings
