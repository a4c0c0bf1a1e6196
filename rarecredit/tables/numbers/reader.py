"""Convert columns of text to numbers, strictly.

Most cells read one way only, and so show the decimal mark. A cell such as 1.234 reads two ways.
It is settled by what its column can hold, else by the option `decimal`, else by the other cells of
its column, else by the other columns if they agree. Failing all that, it is refused.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.tables.faults import Parts, listed, shown
from rarecredit.tables.formats.reading import UNCALCULATED
from rarecredit.tables.layout.headers import stated_unit
from rarecredit.tables.numbers.column_parsing import Mask, Parsed, parse_column
from rarecredit.tables.numbers.notation import POWERS
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

Unit = Literal["fraction", "percent", "basis_points"]

_MARK_NAMES = {".": "point", ",": "comma"}
_RANGE = "out_of_range"
_FEW = 0.1  # The share of a column up to which cells out of range look like exceptions.


@dataclass(frozen=True)
class Quantity:
    """What a column may hold. `blank` is the value of an empty cell; None refuses one.

    `above_one_percent` is whether some cell of a real column is. `if_above` is a sentence on a
    second cause, besides percent, of a value that is too high.
    """

    kind: Literal["amount", "fraction", "count"] = "amount"
    low: float = -1e300
    high: float = 1e300
    blank: float | None = None
    unit_in_header: bool = True
    above_one_percent: bool = False
    if_above: Parts = ()


class NumberReader:
    """The numeric columns of one table. Bad cells go to the table's faults, and read as NaN."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, tuple[int, Quantity]],
        decimal: str | None = None,
        units: Mapping[str, Unit] | None = None,
        *,
        takes_unit: Container[str] | None = None,
        last_resort: str | None = None,
    ) -> None:
        """`takes_unit` are the columns that the option `units` can name: all, unless it is None.

        `last_resort` is a decimal mark for cells that nothing in the table settles.
        """
        self._table = table
        self._columns = columns
        self._given_mark = decimal
        self._units = units or {}
        self._last_resort = last_resort
        if takes_unit is None:
            takes_unit = () if units is None else columns
        self._takes_unit = takes_unit
        self._parsed = self._parse(table)
        # Rows that were not selected still show the decimal mark and the unit.
        self._whole = whole = table.whole or table
        self._all_parsed = self._parsed
        if whole is not table:
            self._all_parsed = self._parse(whole)
        self._marks = {
            ours: self._marks_shown(whole, ours, parsed)
            for ours, parsed in self._all_parsed.items()
        }
        shown_marks = set().union(*self._marks.values())
        if decimal and (decimal in shown_marks or not shown_marks):
            table.acted.add("decimal")

    def _parse(self, table: Table) -> dict[str, Parsed]:
        return {
            ours: parse_column(table.columns[index], POWERS[self._unit(ours) or "fraction"])
            for ours, (index, _) in self._columns.items()
        }

    @property
    def decimal(self) -> str | None:
        """The file's decimal mark, if it was given or nothing in the file contradicts it."""
        marks = set().union(*self._marks.values())
        if self._table.separator == ";" and marks == {"."}:
            marks.add(",")  # Semicolons come from places where 250.000 is a quarter million.
        return self._given_mark or (marks.pop() if len(marks) == 1 else None)

    def read(self, ours: str) -> Floats:
        """The caller may fill in what is NaN. An array without NaN may be read-only."""
        table = self._table
        index, quantity = self._columns[ours]
        parsed = self._parsed[ours]
        if self._is_plain(ours):
            return parsed.numbers
        cells = table.columns[index]
        values = parsed.numbers
        unreadable = blank = uncalculated = parsed.forms == 0
        if unreadable.any() or parsed.two_ways.any():
            values = values.copy()
            blank = cells == ""
            unreadable = unreadable & ~blank
            uncalculated = cells == UNCALCULATED if unreadable.any() else unreadable
        if quantity.blank is None:
            table.fault(index, blank, "is empty. Fill it in, or delete the row.")
        if uncalculated.any():
            table.refuse_uncalculated(index)
        if quantity.kind != "fraction" and index in table.merged:
            copies = np.isin(table.lines, table.merged[index]) & ~blank
            table.fault(index, copies, "is merged with the cell above. Give each row its own part.")
        unreadable = unreadable & ~uncalculated
        table.fault(index, unreadable, "{cell} is not a number. Correct it, or delete the row.")
        self._refuse_mixed(ours)
        if parsed.two_ways.any():
            values[parsed.two_ways] = self._settle(ours)[parsed.two_ways]
        if quantity.kind == "fraction":
            self._check_unit(ours, values)
            if parsed.percent.any() and "b" in cells[parsed.percent.argmax()].lower():
                header = shown(table.headers[index])
                said = f"Column {header} was read in basis points, as its cells show."
                table.notes.append(Routine(said))
        self._check_range(ours, values)
        if quantity.blank is not None and blank.any():
            values[blank] = quantity.blank
        return values

    def _is_plain(self, ours: str) -> bool:
        """Whether every cell is a bare number in range, so that no check below could object."""
        index, quantity = self._columns[ours]
        parsed = self._parsed[ours]
        return (
            parsed.is_bare
            and parsed.lies_within(quantity.low, quantity.high)
            and quantity.kind != "count"
            and len(self._marks[ours]) < 2
            and self._unit(ours) is None
            and self._whole is self._table
            and index not in self._table.merged
        )

    def plain_span(self, ours: str) -> tuple[float, float] | None:
        """The least and the greatest value, if the column has nothing but bare numbers in range."""
        return self._parsed[ours].span if self._is_plain(ours) else None

    def is_scaled(self, ours: str) -> bool:
        """Whether the column has bare numbers that stand for percent or basis points."""
        return self._unit(ours) not in {None, "fraction"} and not self._has_signs(ours)

    def has_unit(self, ours: str) -> bool:
        return self._unit(ours) is not None or self._has_signs(ours)

    def unit_read(self, ours: str) -> str:
        """In words, the unit in which the column's cells were taken."""
        index, quantity = self._columns[ours]
        parsed = self._parsed[ours]
        if quantity.kind != "fraction":
            return " ".join([quantity.kind, *(f"in {name}" for name in parsed.currencies)])
        if parsed.percent.any():
            sign = self._table.columns[index][parsed.percent.argmax()][-1]
            return {"%": "percent", "‰": "per mille"}.get(sign, "basis points")
        return (self._unit(ours) or "fraction").replace("_", " ")

    def _has_signs(self, ours: str) -> bool:
        return bool(self._all_parsed[ours].percent.any())

    def _unit(self, ours: str) -> str | None:
        index, quantity = self._columns[ours]
        if quantity.kind != "fraction":
            return None
        stated = stated_unit(self._table.headers[index]) if quantity.unit_in_header else None
        return self._units.get(ours) or stated

    def _marks_shown(self, table: Table, ours: str, parsed: Parsed) -> dict[str, Mask]:
        if not parsed.may_show_a_mark:
            return {}
        index, quantity = self._columns[ours]
        marks = {mark: parsed.shows(mark) for mark in ".,"}
        if quantity.kind == "count":  # A count of 1,215 is not 1.215.
            marks["."] |= parsed.two_ways & (parsed.with_comma != np.floor(parsed.with_comma))
            marks[","] |= parsed.two_ways & (parsed.with_point != np.floor(parsed.with_point))
        if table.separator is None and marks["."].any():
            # A workbook's stored numbers say nothing of how its text cells were typed.
            marks["."] &= table.columns[index].matches(",")
        return {mark: cells for mark, cells in marks.items() if cells.any()}

    def _refuse_mixed(self, ours: str) -> None:
        table = self._table
        index, quantity = self._columns[ours]
        parsed = self._parsed[ours]
        marks = self._marks_shown(table, ours, parsed)
        # An amount such as 12,34 among decimal points may as well be a mistyped 12,345.
        if len(marks) == 2 and quantity.kind != "fraction":
            usual, odd = sorted(marks, key=lambda mark: -marks[mark].sum())
            table.fault(
                index,
                marks[odd],
                f"{{cell}} needs a decimal {_MARK_NAMES[odd]}, but "
                f"{table.place(int(marks[usual].argmax()))} has a decimal {_MARK_NAMES[usual]}. "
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
        table = self._table
        index, quantity = self._columns[ours]
        parsed = self._parsed[ours]
        if quantity.kind == "fraction" and self._unit(ours) != "basis_points":
            signs = np.sign(parsed.with_point)
            return np.asarray(signs * np.fmin(abs(parsed.with_point), abs(parsed.with_comma)))
        row = int(parsed.two_ways.argmax())
        cell = table.columns[index][row]
        own = list(self._marks_shown(table, ours, parsed))
        if not own and len(self._marks[ours]) == 1:
            own = list(self._marks[ours])
        mark = self._given_mark or (own[0] if own else self.decimal)
        if not mark and table.separator == "," and "." in cell and not any(self._marks.values()):
            mark = "."
        if self._given_mark or (self._last_resort and not mark):
            table.acted.add("decimal")
        mark = mark or self._last_resort
        if not mark:
            table.faults.add(
                int(table.lines[row]),
                table.headers[index],
                f"{shown(cell)} is {parsed.with_point[row]:g} with a decimal point and "
                f"{parsed.with_comma[row]:g} with a decimal comma. Say which with ",
                *(Key("decimal", "."), " or ", Key("decimal", ","), "."),
                code="ambiguous_decimal",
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
        table = self._table
        index, quantity = self._columns[ours]
        parsed = self._parsed[ours]
        header = table.headers[index]
        unit = self._unit(ours)
        if unit is None and not self._has_signs(ours):
            return
        bare = ~parsed.percent & ((values > 0) | (values < 0))
        if ours in self._units and (
            bare.any() or self.unit_read(ours) == str(unit).replace("_", " ")
        ):
            table.acted.add(f"units.{ours.lower()}")
        if not bare.any() or ours in self._units:
            return
        row = int(bare.argmax())
        # A workbook stores 1.5% as 0.015, so there the header's % may not apply to bare cells.
        if self._has_signs(ours) and (unit is None or table.separator is None):
            doubt = "has no % sign, though other cells of the column have one"
        elif unit == "percent" and quantity.above_one_percent and np.nanmax(values) <= 0.01:
            doubt = "looks like a fraction, though the header says percent"
        else:
            if unit:
                words = unit.replace("_", " ")
                said = f"Column {shown(header)} was read in {words}, as it says."
                table.notes.append(Routine(said))
            return
        remedy: Parts = ("Write the column one way.",)
        if ours in self._takes_unit:
            remedy = ("Say what it is with ", Key("units", "percent", ours), ", or with fraction.")
        said = f"{shown(table.columns[index][row])} {doubt}. "
        table.faults.add(int(table.lines[row]), header, said, *remedy, code="ambiguous_unit")

    def _check_range(self, ours: str, values: Floats) -> None:
        table = self._table
        index, quantity = self._columns[ours]
        outside = (values < quantity.low) | (values > quantity.high)
        rule = f"must lie between {quantity.low:g} and {quantity.high:g}."
        may_be_outside = outside.any() or self._whole is not table
        if may_be_outside and quantity.kind == "fraction" and not self.has_unit(ours):
            outside &= ~self._refuse_percentages(ours, values, rule)
        if quantity.if_above and not self.has_unit(ours):
            above = outside & (values > quantity.high)
            table.fault(
                index, above, f"{{cell}} {rule} Correct it. ", *quantity.if_above, code=_RANGE
            )
            outside &= ~above
        table.fault(index, outside, f"{{cell}} {rule} Correct it.", code=_RANGE)
        if quantity.kind == "count":
            table.fault(index, values > np.floor(values), "{cell} must be a whole number.")

    def _refuse_percentages(self, ours: str, values: Floats, rule: str) -> Mask:
        """Refuse, and return, the cells that are out of range but would fit as percentages."""
        table = self._table
        whole = self._whole
        index, quantity = self._columns[ours]

        def fit(numbers: Floats) -> Mask:
            outside = (numbers < quantity.low) | (numbers > quantity.high)
            return outside & (numbers >= 100 * quantity.low) & (numbers <= 100 * quantity.high)

        parsed = self._all_parsed[ours]
        everywhere = fit(np.fmin(parsed.numbers, parsed.others))
        here = fit(values)
        count = max(int(everywhere.sum()), int(here.sum()))
        if not count:
            return here
        remedy: Parts = ("write (%) in its header" if quantity.unit_in_header else "add % signs",)
        if ours in self._takes_unit:
            remedy = ("say so with ", Key("units", "percent", ours))
        fitting = np.flatnonzero((values > 0) & (values <= quantity.high))
        advice: Parts = ("If the column is in percent, ", *remedy, ".")
        if count <= _FEW * len(whole) and fitting.size:
            cell = table.columns[index][fitting[0]]
            advice = (
                f"Only {count:,} of {len(whole):,} rows {'is' if count == 1 else 'are'} above "
                f"{quantity.high:g}. ",
                *((*quantity.if_above, " ") if quantity.if_above else ()),
                f"If it is in percent, correct it; only if all are, so that {cell} on "
                f"{table.place(fitting[0])} means {cell}%, ",
                *remedy,
                ".",
            )
        elif quantity.if_above:
            advice = (*advice, " ", *quantity.if_above)
        if here.any():
            first = here & (np.cumsum(here) == 1)
            table.fault(index, first, f"{{cell}} {rule} ", *advice, code=_RANGE)
            table.fault(index, here & ~first, f"{{cell}} {rule}", code=_RANGE)
        elif fitting.size and count > _FEW * len(whole):
            row = int(everywhere.argmax())
            said = f"{shown(whole.columns[index][row])} is not used, but {rule} "
            table.faults.add(
                int(whole.lines[row]), table.headers[index], said, *advice, code="ambiguous_unit"
            )
        return here
