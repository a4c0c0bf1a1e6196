"""Convert columns of text to numbers, strictly.

Most cells read one way only, and so show the decimal mark. A cell such as 1.234 reads two ways.
It is settled by what its column can hold, else by the option `decimal`, else by the other cells of
its column, else by the other columns if they agree. Failing all that, it is refused.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.tables.column_parsing import Mask, parse_column
from rarecredit.tables.faults import entry, listed, setting, shown
from rarecredit.tables.headers import stated_unit
from rarecredit.tables.sheet_markup import UNCALCULATED
from rarecredit.tables.table import Table

Unit = Literal["fraction", "percent", "basis_points"]

_POWERS = {"fraction": 0, "percent": -2, "basis_points": -4}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Quantity:
    """What a column may hold. `blank` is the value of an empty cell; None refuses one."""

    kind: Literal["amount", "fraction", "count"] = "amount"
    low: float = -1e300
    high: float = 1e300
    blank: float | None = None
    unit_in_header: bool = True


class NumberReader:
    """The numeric columns of one table. Bad cells go to the table's faults, and read as NaN."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, tuple[int, Quantity]],
        decimal: str | None = None,
        units: Mapping[str, Unit] | None = None,
    ) -> None:
        """`units` is None for a file that has no such option."""
        self._table, self._columns, self._given_mark, self._units = table, columns, decimal, units
        self._parsed = {
            ours: parse_column(table.columns[index], _POWERS[self._unit(ours) or "fraction"])
            for ours, (index, _) in columns.items()
        }
        self._marks = {ours: self._marks_shown(ours) for ours in columns}

    @property
    def decimal(self) -> str | None:
        """The file's decimal mark, if it was given or nothing in the file contradicts it."""
        marks = set().union(*self._marks.values())
        if self._table.separator == ";" and marks == {"."}:
            marks.add(",")  # Semicolons come from places where 250.000 is a quarter million.
        return self._given_mark or (marks.pop() if len(marks) == 1 else None)

    def read(self, ours: str) -> Floats:
        table, (index, quantity), parsed = self._table, self._columns[ours], self._parsed[ours]
        cells = table.columns[index]
        values = np.fmax(parsed.with_point, parsed.with_comma)
        blank, uncalculated = cells == "", cells == UNCALCULATED
        if quantity.blank is None:
            table.fault(index, blank, "is empty. Fill it in, or delete the row.")
        table.fault(
            index,
            uncalculated,
            "is a formula with no stored result. Open the workbook in a spreadsheet and save it.",
        )
        unreadable = np.isnan(values) & ~blank & ~uncalculated
        table.fault(index, unreadable, "{cell} is not a number. Correct it, or delete the row.")
        self._refuse_mixed(ours)
        if parsed.two_ways.any():
            values[parsed.two_ways] = self._settle(ours)[parsed.two_ways]
        if quantity.kind == "fraction":
            self._check_unit(ours, values)
        self._check_range(ours, values)
        if quantity.blank is not None:
            values[blank] = quantity.blank
        return values + 0.0  # Not -0.0.

    def is_scaled(self, ours: str) -> bool:
        """Whether the column has bare numbers that stand for percent or basis points."""
        return self._unit(ours) not in {None, "fraction"} and not self._parsed[ours].percent.any()

    def has_unit(self, ours: str) -> bool:
        return self._unit(ours) is not None or bool(self._parsed[ours].percent.any())

    def _unit(self, ours: str) -> str | None:
        index, quantity = self._columns[ours]
        if quantity.kind != "fraction" or not quantity.unit_in_header:
            return None
        return (self._units or {}).get(ours) or stated_unit(self._table.headers[index])

    def _marks_shown(self, ours: str) -> dict[str, Mask]:
        parsed, (index, quantity) = self._parsed[ours], self._columns[ours]
        marks = {mark: parsed.shows(mark) for mark in ".,"}
        if quantity.kind == "count":  # 1,215 obligors are not 1.215.
            marks["."] |= parsed.two_ways & (parsed.with_comma != np.floor(parsed.with_comma))
            marks[","] |= parsed.two_ways & (parsed.with_point != np.floor(parsed.with_point))
        if self._table.separator is None:
            # A workbook's stored numbers say nothing of how its text cells were typed.
            marks["."] &= np.strings.find(self._table.columns[index], ",") >= 0
        return {mark: cells for mark, cells in marks.items() if cells.any()}

    def _refuse_mixed(self, ours: str) -> None:
        table, (index, quantity), parsed = self._table, self._columns[ours], self._parsed[ours]
        marks = self._marks[ours]
        # An amount such as 12,34 among decimal points may as well be a mistyped 12,345.
        if len(marks) == 2 and quantity.kind != "fraction":
            usual, odd = sorted(marks, key=lambda mark: -marks[mark].sum())
            table.fault(
                index,
                marks[odd],
                f"{{cell}} needs a decimal {_MARK_NAMES[odd]}, but line "
                f"{table.lines[marks[usual].argmax()]} has a decimal {_MARK_NAMES[usual]}. "
                "Write the column one way.",
            )
        if quantity.kind != "fraction":
            table.fault(index, parsed.percent, "{cell} is a percentage. Give the number itself.")
        if len(parsed.currencies) > (quantity.kind == "amount"):
            table.faults.add(
                int(table.lines[max(parsed.currencies.values())]),
                table.headers[index],
                f"has amounts in {listed(sorted(parsed.currencies))}. "
                + ("Convert them to one currency." if quantity.kind == "amount" else "Correct it."),
            )

    def _settle(self, ours: str) -> Floats:
        table, (index, quantity), parsed = self._table, self._columns[ours], self._parsed[ours]
        if quantity.kind == "fraction" and self._unit(ours) != "basis_points":
            signs = np.sign(parsed.with_point)
            return np.asarray(signs * np.fmin(abs(parsed.with_point), abs(parsed.with_comma)))
        row = int(parsed.two_ways.argmax())
        cell, own = table.columns[index][row], list(self._marks[ours])
        mark = self._given_mark or (own[0] if own else self.decimal)
        if not mark and table.separator == "," and "." in cell and not any(self._marks.values()):
            mark = "."
        if not mark:
            table.faults.add(
                int(table.lines[row]),
                table.headers[index],
                f"{shown(cell)} is {parsed.with_point[row]:g} with a decimal point and "
                f"{parsed.with_comma[row]:g} with a decimal comma. Say which with "
                f"{setting('decimal', '.')} or {setting('decimal', ',')}.",
            )
            return np.full(len(table), np.nan)
        values = parsed.with_point if mark == "." else parsed.with_comma
        if not self._given_mark and not own:
            table.notes.append(
                f"Column {shown(table.headers[index])} was read with a decimal "
                f"{_MARK_NAMES[mark]}, so {shown(cell)} is {values[row]:g}."
            )
        return values

    def _check_unit(self, ours: str, values: Floats) -> None:
        table, (index, _), parsed = self._table, self._columns[ours], self._parsed[ours]
        header, unit = table.headers[index], self._unit(ours)
        bare = ~parsed.percent & (np.abs(values) > 0)
        if not bare.any() or ours in (self._units or {}):
            return
        row = int(bare.argmax())
        # A workbook stores 1.5% as 0.015, so there the header's % may not apply to bare cells.
        if parsed.percent.any() and (unit is None or table.separator is None):
            doubt = "has no % sign, though other cells of the column have one"
        elif unit == "percent" and ours == "lgd" and np.nanmax(values) <= 0.01:
            doubt = "looks like a fraction, though the header says percent"
        else:
            if unit:
                words = unit.replace("_", " ")
                table.notes.append(f"Column {shown(header)} was read in {words}, as it says.")
            return
        remedy = "Write the column one way."
        if self._units is not None:
            remedy = f"Say what it is with {entry('units', ours, 'percent')}, or with fraction."
        cell = shown(table.columns[index][row])
        table.faults.add(int(table.lines[row]), header, f"{cell} {doubt}. {remedy}")

    def _check_range(self, ours: str, values: Floats) -> None:
        table, (index, quantity) = self._table, self._columns[ours]
        outside = (values < quantity.low) | (values > quantity.high)
        rule = f"{{cell}} must lie between {quantity.low:g} and {quantity.high:g}."
        if quantity.kind == "fraction" and not self.has_unit(ours):
            percent = outside & (values >= 100 * quantity.low) & (values <= 100 * quantity.high)
            remedy = "write (%) in its header" if quantity.unit_in_header else "add % signs"
            if self._units is not None:
                remedy = f"say so with {entry('units', ours, 'percent')}"
            table.fault(index, percent, f"{rule} If the column is in percent, {remedy}.")
            outside &= ~percent
        table.fault(index, outside, f"{rule} Correct it.")
        if quantity.kind == "count":
            table.fault(index, values > np.floor(values), "{cell} must be a whole number.")
