"""A history from a file: long, with a row for each year and group, or wide, with one a year."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.calibration.history import MAX_COHORT_SIZE, ONLY_GROUP, History, check_size
from rarecredit.errors import InputError, suggest
from rarecredit.tables.faults import Parts, column_key, listed, shown
from rarecredit.tables.headers import (
    candidates,
    match_columns,
    missing_column,
    unknown_mapping,
)
from rarecredit.tables.labels import group_labels, label_key
from rarecredit.tables.notation import parse
from rarecredit.tables.numbers import NumberReader, Quantity
from rarecredit.tables.table import Header, Table, TableFile, read_table
from rarecredit.tables.total_words import is_total

_COUNTS = ("obligors", "defaults")
_ALIASES: dict[str, tuple[str, ...]] = {
    "year": ("period",),
    "group": ("rating", "grade"),
    **{name: (f"n_{name}", f"num_{name}", f"number_of_{name}") for name in _COUNTS},
}
_WIDE = re.compile(r"(.*?)(obligors|defaults)(.*)", re.IGNORECASE | re.DOTALL)
_COUNT = Quantity("count", 0, MAX_COHORT_SIZE, blank=np.nan)

Pairs = dict[str, tuple[int, int]]  # A group's columns of obligors and of defaults.


class HistoryFile(TableFile):
    """Yearly counts of obligors and defaults, from a file."""

    def build(self, base: Path) -> History:
        """Read and check the history. The path is relative to `base`."""
        mapped = {ours.lower(): theirs for ours, theirs in self.columns.items()}
        for ours in mapped.keys() - _ALIASES.keys():
            raise InputError(f"columns: a history has no {shown(ours)}. {suggest(ours, _ALIASES)}")
        table = read_table(base / self.file, _header(mapped), self)
        found = match_columns(table.name, table.headers, _ALIASES, mapped)
        pairs = _pairs(table, found)
        labels = [table.columns[found[ours]] for ours in ("year", "group") if ours in found]
        totals = np.array([any(map(is_total, row)) for row in zip(*labels, strict=True)])
        table = table.without(totals, "the total")
        if not len(table):
            raise InputError(f"{table.name}: has totals only. Give the counts year by year.")
        years = _years(table, found["year"])
        counts = _counts(table, pairs, self.decimal)
        if "group" in found:
            table.fault(
                found["group"], table.columns[found["group"]] == "", "is empty. Fill it in."
            )
            rows = group_labels(table, found["group"], self.similar_labels).tolist()
        else:
            rows = [ONLY_GROUP] * len(table)
        _refuse_repeats(table, found, years, rows)
        table.faults.raise_if_any()
        groups = list(dict.fromkeys(rows) if "group" in found else pairs)
        check_size(table.name, int(years.max()) + 1, len(groups))
        by_year = np.zeros((2, years.max() + 1, len(groups)))
        if "group" in found:
            by_year[:, years, [groups.index(group) for group in rows]] = counts[:, :, 0]
        else:
            by_year[:, years] = counts
        used = {*found.values(), *(index for pair in pairs.values() for index in pair)}
        if unused := [header for index, header in enumerate(table.headers) if index not in used]:
            table.notes.append(f"Not used: {listed(unused)}.")
        history = History.from_counts(by_year[0], by_year[1], groups)
        return replace(history, notes=tuple(table.notes))


def _header(mapped: Mapping[str, str | None]) -> Header:
    def lacking(cells: list[str]) -> list[str]:
        wide = {match[2].lower() for cell in cells if (match := _WIDE.fullmatch(cell))}
        found = {*candidates(cells, _ALIASES, mapped), *wide}
        return [ours for ours in ("year", *_COUNTS) if ours not in found]

    return Header(
        score=lambda cells: not lacking(cells),
        missing=lambda cells: (
            unknown_mapping(cells, mapped) or missing_column(cells, lacking(cells)[0])
        ),
    )


def _pairs(table: Table, found: Mapping[str, int]) -> Pairs:
    wide: dict[str, dict[str, int]] = {}
    names: dict[str, str] = {}
    for index, header in enumerate(table.headers):
        if (match := _WIDE.fullmatch(header)) and index not in found.values():
            name = f"{match[1].rstrip(' _.:')} {match[3].lstrip(' _.:-')}".strip(" ()[]")
            kinds = wide.setdefault(names.setdefault(label_key(name), name), {})
            if kinds.setdefault(match[2].lower(), index) != index:
                raise InputError(f"{table.name}: has the column {shown(header)} twice. Keep one.")
    if "group" in found or not any(len(kinds) == 2 for kinds in wide.values()):
        for ours in _COUNTS:
            if ours not in found:
                fault = missing_column(table.headers, ours)
                raise InputError.of(fault.code, f"{table.name}: ", *fault.parts)
        return {ONLY_GROUP: (found["obligors"], found["defaults"])}
    for name, kinds in wide.items():
        for absent in set(_COUNTS) - kinds.keys():
            raise InputError(
                f"{table.name}: has no column of {absent} for the group {shown(name)}. Add it, or "
                f"remove {shown(table.headers[next(iter(kinds.values()))])}."
            )
    parts = [name for name in wide if not is_total(name)] or list(wide)
    return {name: (wide[name]["obligors"], wide[name]["defaults"]) for name in parts}


def _years(table: Table, column: int) -> Ints:
    """Each row's year, numbered from 0: in rising order if they are numbers, else as they come."""
    cells = table.columns[column]
    table.fault(column, cells == "", "is empty. Give the year, or delete the row if it is a total.")
    numbers = np.array([parse(cell).with_point for cell in cells.tolist()])
    if np.isnan(numbers).mean() > 0.5:
        order: dict[str, int] = {}
        return np.array([order.setdefault(label_key(cell), len(order)) for cell in cells.tolist()])
    table.fault(column, np.isnan(numbers) & (cells != ""), "{cell} is no year. Delete the row.")
    # As text, 2020.1 and 2020.10 are two months.
    keys = [re.sub(r"[.,]0+$", "", cell) for cell in cells.tolist()]
    rising = dict.fromkeys(keys[row] for row in np.argsort(numbers, kind="stable"))
    ranks = {key: rank for rank, key in enumerate(rising)}
    return np.array([ranks[key] for key in keys])


def _counts(table: Table, pairs: Pairs, decimal: str | None) -> Floats:
    """Obligors and defaults, (2, rows, pairs). Two empty cells mean a year without the group."""
    wanted = {str(index): (index, _COUNT) for pair in pairs.values() for index in pair}
    reader = NumberReader(table, wanted, decimal)
    counts = np.array([[reader.read(str(index)) for index in pair] for pair in pairs.values()])
    for (obligors, defaults), pair in zip(counts, pairs.values(), strict=True):
        absent = (table.columns[pair[0]] == "") & (table.columns[pair[1]] == "")
        for index in pair:
            table.fault(index, (table.columns[index] == "") & ~absent, "is empty. Give the count.")
        table.fault(
            pair[1], defaults > obligors, "{cell} is more defaults than obligors. Correct one."
        )
        if absent.any():
            table.notes.append(
                f"Rows with empty counts in {shown(table.headers[pair[0]])} ({absent.sum():,}) "
                "were taken as years without that group."
            )
    return np.asarray(np.nan_to_num(counts.transpose(1, 2, 0)))


def _refuse_repeats(table: Table, found: Mapping[str, int], years: Ints, groups: list[str]) -> None:
    first: dict[tuple[int, str], int] = {}
    keys = enumerate(zip(years.tolist(), groups, strict=True))
    earlier = np.array([first.setdefault(key, row) for row, key in keys])
    remedy: Parts = ("Keep one row for each year and group.",)
    if "group" not in found:
        remedy = ("If a column tells them apart, name it with ", column_key("group"), ".")
    cells = table.columns[found["year"]]
    table.faults.add_rows(
        table.lines,
        np.flatnonzero((earlier != np.arange(len(table))) & (cells != "")),
        table.headers[found["year"]],
        lambda row: (f"{shown(cells[row])} repeats {table.place(earlier[row])}. ", *remedy),
    )
