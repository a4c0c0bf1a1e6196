"""A history from a file: long, with a row for each year and group, or wide, with one a year."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats, Ints
from rarecredit.calibration.history import (
    MAX_COHORT_SIZE,
    History,
    RateHistory,
    SectorHistory,
    check_size,
)
from rarecredit.calibration.history_columns import (
    RATES,
    HistoryColumns,
    checked_mapping,
    history_header,
)
from rarecredit.errors import InputError, Key
from rarecredit.tables.faults import Parts, column_key, listed, shown
from rarecredit.tables.formats.frames import frame_reading
from rarecredit.tables.formats.reading import Reading
from rarecredit.tables.labels import group_labels, label_key
from rarecredit.tables.layout.headers import header_key
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.numbers.notation import parse
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import Table, TableFile, read_table
from rarecredit.wording import counted

_COUNT = Quantity("count", 0, MAX_COHORT_SIZE, blank=np.nan)
_RATE = Quantity("fraction", 0, 1, blank=np.nan)
_ROW_LABELS = ("year", "sector", "group")
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_CALENDAR = 1900, 2099  # the years that `_YEAR` finds
_MOST_PERIODS_A_YEAR = 1.5  # on average, since a change of the financial year may put two in one


class _Cohorts(NamedTuple):
    """`numbers` is (a form's numbers, years, cohorts), and `labels` each cohort's sector and group.

    The sector is None if no column gives it.
    """

    numbers: Floats
    labels: list[tuple[str | None, str]]
    has_rates: bool
    notes: tuple[str, ...]

    def history(self, sector: str | None) -> History | RateHistory:
        own = [at for at, (label, _) in enumerate(self.labels) if label == sector]
        groups = [self.labels[at][1] for at in own]
        if self.has_rates:
            rates = RateHistory.from_rates(self.numbers[0][:, own], groups)
            return replace(rates, notes=(*self.notes, *rates.notes))
        obligors, defaults = np.nan_to_num(self.numbers[:, :, own])
        return replace(History.from_counts(obligors, defaults, groups), notes=self.notes)


class HistoryFile(TableFile):
    """Yearly counts of obligors and defaults, or yearly default rates, from a file."""

    def build(self, base: Path) -> History | RateHistory:
        """Read and check the history. The path is relative to `base`."""
        return self._read(base, by_sector=False).history(None)

    def build_by_sector(self, base: Path) -> SectorHistory:
        """The same for each sector. Without a column of sectors, they are the groups."""
        cohorts = self._read(base, by_sector=True)
        names = dict.fromkeys(sector for sector, _ in cohorts.labels if sector is not None)
        if not names:
            return SectorHistory.of_groups(cohorts.history(None))
        sectors = {sector: cohorts.history(sector) for sector in names}
        return SectorHistory(sectors, next(iter(sectors.values())).notes)

    def _read(self, base: Path, by_sector: bool) -> _Cohorts:
        mapped = checked_mapping(self.columns, by_sector)
        table = read_table(base / self.file, history_header(mapped), self)
        columns = HistoryColumns.of(table, mapped, by_sector)
        found = columns.found
        labels = [table.columns[found[ours]] for ours in _ROW_LABELS if ours in found]
        totals = np.array([any(map(is_total, row)) for row in zip(*labels, strict=True)])
        table = table.without(totals, "the total")
        if not len(table):
            said = f"{table.name}: has totals only. Give the history year by year."
            raise InputError.of("history_too_short", said)
        years = _years(table, found["year"])
        numbers = _numbers(table, columns, self.decimal)
        sectors, groups = (self._labels(table, found.get(ours)) for ours in ("sector", "group"))
        rows = list(zip(sectors, groups, strict=True))
        _refuse_repeats(table, found, years, rows)
        table.faults.raise_if_any()
        # A row of a wide file holds a cohort for each group, and a row of a long file one.
        kinds = {row: at for at, row in enumerate(dict.fromkeys(rows))}
        cohorts = [(sector, group or wide) for sector, group in kinds for wide in columns.numbers]
        year_count = int(years.max()) + 1
        sizes = Counter(sector for sector, _ in cohorts)
        check_size(table.name, year_count, max(len(sizes), *sizes.values()), len(cohorts))
        by_year = np.full((len(numbers), year_count, len(kinds), len(columns.numbers)), np.nan)
        by_year[:, years, [kinds[row] for row in rows]] = numbers
        used = columns.used
        if unused := [header for index, header in enumerate(table.headers) if index not in used]:
            table.notes.append(f"Not used: {listed(unused)}.")
        by_cohort = by_year.reshape(len(numbers), year_count, len(cohorts))
        return _Cohorts(by_cohort, cohorts, columns.form is RATES, tuple(table.notes))

    def _labels(self, table: Table, column: int | None) -> list[str | None]:
        if column is None:
            return [None] * len(table)
        table.fault(column, table.columns[column] == "", "is empty. Fill it in.")
        return list(group_labels(table, column, self.similar_labels).tolist())


class HistoryFrame(HistoryFile):
    """A DataFrame with a history's columns. `file` only names it in messages."""

    frame: Any = Field(exclude=True, repr=False)

    @property
    def in_memory(self) -> Reading:
        return frame_reading(self.frame)


def _years(table: Table, column: int) -> Ints:
    """Each row's year, numbered from 0: rising if the labels tell the order, else as they come."""
    cells = table.columns[column]
    table.fault(column, cells == "", "is empty. Give the year, or delete the row if it is a total.")
    numbers = np.array([parse(cell).with_point for cell in cells.tolist()])
    if np.isnan(numbers).mean() > 0.5:
        keys = list(map(label_key, cells.tolist()))
        numbers, is_other = _years_within(keys)
    else:
        # As text, 2020.1 and 2020.10 are two months.
        keys = [re.sub(r"[.,]0+$", "", cell) for cell in cells.tolist()]
        is_other = np.isnan(numbers)
    table.fault(column, is_other & (cells != ""), "{cell} is no year. Delete the row.")
    rising = dict.fromkeys(keys[row] for row in np.argsort(numbers, kind="stable"))
    _note_short_periods(table, len(rising), numbers)
    ranks = {key: rank for rank, key in enumerate(rising)}
    return np.array([ranks[key] for key in keys])


def _note_short_periods(table: Table, periods: int, years: Floats) -> None:
    """Quarters and months can be fitted too, but their pd is not that of a year."""
    first, last = _CALENDAR
    if not ((years >= first) & (years < last + 1)).all():
        return
    count = len(np.unique(np.floor(years)))
    if periods > _MOST_PERIODS_A_YEAR * count:
        table.notes.append(
            f"Its {periods:,} periods lie in {counted(count, 'year')}. Each was taken for a year "
            "of its own, so the pds are those of one period. For yearly pds, give yearly rows."
        )


def _years_within(labels: list[str]) -> tuple[Floats, Mask]:
    """The year in labels such as FY2020 or a date, if each has one; and the labels that are none.

    Published tables close with rows such as "Mean" or "Average 1981-2000". Those hold fewer or more
    numbers than the labels of the periods do.
    """
    counts = np.array([len(re.findall(r"\d+", label)) for label in labels])
    usual = np.bincount(counts).argmax()
    found = [_YEAR.search(label) for label in labels]
    years = [float(match[0]) for match in found if match] if all(found) else [0.0] * len(labels)
    return np.array(years), (counts != usual) & (usual > 0)


def _numbers(table: Table, columns: HistoryColumns, decimal: str | None) -> Floats:
    """(numbers, rows, groups). Where all of a group's cells are empty, the year is without it."""
    has_rates = columns.form is RATES
    groups = columns.numbers.values()
    quantity = _RATE if has_rates else _COUNT
    wanted = {str(index): (index, quantity) for own in groups for index in own}
    reader = NumberReader(table, wanted, decimal)
    numbers = np.array([[reader.read(str(index)) for index in own] for own in groups])
    for values, own in zip(numbers, groups, strict=True):
        absent = np.all([table.columns[index] == "" for index in own], axis=0)
        for index in own:
            table.fault(index, (table.columns[index] == "") & ~absent, "is empty. Give the count.")
        if not has_rates:
            too_many = values[1] > values[0]
            table.fault(own[1], too_many, "{cell} is more defaults than obligors. Correct one.")
        if absent.any():
            table.notes.append(
                f"Rows with nothing in {shown(table.headers[own[0]])} ({absent.sum():,}) "
                "were taken as years without that group."
            )
    return np.asarray(numbers.transpose(1, 2, 0))


def _refuse_repeats(
    table: Table, found: Mapping[str, int], years: Ints, groups: Sequence[Hashable]
) -> None:
    first: dict[tuple[int, Hashable], int] = {}
    keys = enumerate(zip(years.tolist(), groups, strict=True))
    earlier = np.array([first.setdefault(key, row) for row, key in keys])
    remedy: Parts = ("Keep one row for each year and group.",)
    if "group" not in found:
        remedy = ("If a column tells them apart, name it with ", column_key("group"), ".")
    if "sector" not in found and "sector" in map(header_key, table.headers):
        remedy = (*remedy, " To fit each sector, add ", Key("sectors", True), ".")
    cells = table.columns[found["year"]]
    table.faults.add_rows(
        table.lines,
        np.flatnonzero((earlier != np.arange(len(table))) & (cells != "")),
        table.headers[found["year"]],
        lambda row: (f"{shown(cells[row])} repeats {table.place(earlier[row])}. ", *remedy),
        "repeated_year",
    )
