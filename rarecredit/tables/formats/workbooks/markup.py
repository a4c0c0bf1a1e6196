"""What a sheet shows that its cells' values do not tell.

The library that reads the values gives an error, or a formula that was never calculated, as an
empty cell, and drops the formats that make 0.015 read "1.5%" and 7 read "007".
"""

import operator
import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from rarecredit.errors import InputError
from rarecredit.tables.faults import shown
from rarecredit.tables.formats.reading import stored_number

MAX_SHEET_CELLS = 50_000_000
# Beyond this span, a sheet must have a value in one of every so many cells.
_SMALL_SHEET_CELLS = 5_000_000
_MOST_EMPTINESS = 100
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"} | dict.fromkeys([*range(14, 23), 45, 46, 47], "yy")
BINARY_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}

Cell = tuple[int, int]  # Row and column, counted from 1.

_LITERAL = r'"[^"]*"|\\.|\[[^]]*]|[_*].'
_SECTION = re.compile(rf"(?:^|;)((?:{_LITERAL}|[^;])*)")
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d*\.?\d+(?:[eE][-+]?\d+)?)]")
_COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, "=": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "<>": operator.ne},
}
_UNIT = re.compile(r"%|‰|(?<![a-z])bps?(?![a-z])", re.IGNORECASE)


@dataclass
class Markup:
    """`formats` are spreadsheet format codes, and `merged` each range's first cell and last row."""

    errors: dict[Cell, str] = field(default_factory=dict)
    formats: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, int]] = field(default_factory=list)
    impossible_date: Cell | None = None
    hidden_rows: int = 0
    height: int = 0
    width: int = 0
    filled: int = 0

    def reach(self, row: int, column: int, cells: int = 1) -> None:
        self.height = max(self.height, row)
        self.width = max(self.width, column)
        self.filled += cells

    def check_span(self, name: str, sheet: str) -> None:
        """The library allocates the whole rectangle, at 32 bytes a cell, however empty it is."""
        most = min(MAX_SHEET_CELLS, max(_SMALL_SHEET_CELLS, _MOST_EMPTINESS * self.filled))
        if self.height * self.width > most:
            raise InputError.of(
                "too_large",
                f"{name}: sheet {shown(sheet)} spans more than {most:,} cells: it reaches to line "
                f"{self.height:,} and column {self.width:,}. Clear stray cells far from the table, "
                "or save the table as CSV.",
            )


class _Section(NamedTuple):
    """A part of a format, and the values that it applies to."""

    comparison: str
    bound: float
    has_digits: bool
    scaled: bool = False
    unit: str = ""
    zeros: int = 0


@lru_cache(1024)
def _sections(code: str) -> list[_Section]:
    texts = _SECTION.findall(code)[:3]
    # Without conditions they are for positive numbers, negative ones and zero.
    by_sign = {1: [], 2: [">="], 3: [">", "<"]}[len(texts)]
    if _CONDITION.search(code):
        by_sign = by_sign if len(texts) == 3 else []
    sections = []
    for index, text in enumerate(texts):
        comparison = by_sign[index] if index < len(by_sign) else ""
        bound = 0.0
        if condition := _CONDITION.search(text):
            comparison = condition[1]
            bound = float(condition[2])
        bare = re.sub(_LITERAL, "", text)
        unit = _UNIT.search(re.sub(r'\[[^]]*]|[_*].|["\\]', "", text))
        has_digits = re.search("[0#?]|general", bare, re.IGNORECASE) is not None
        zeros = len(bare) if re.fullmatch("00+", text) else 0
        sections.append(
            _Section(comparison, bound, has_digits, "%" in bare, unit[0] if unit else "", zeros)
        )
    return sections


def changes_meaning(code: str) -> bool:
    return any(each.has_digits and (each.unit or each.zeros) for each in _sections(code))


def is_date(code: str) -> bool:
    bare = re.sub(rf"{_LITERAL}|general", "", code, flags=re.IGNORECASE)
    return re.search("[dmyhs]", bare, re.IGNORECASE) is not None


def number_text(value: float, code: str | None) -> str:
    """All of a number's digits, with the unit or the leading zeros that its format shows."""
    text = repr(value).removesuffix(".0")
    if code:
        sections = _sections(code)
        applying = (
            each
            for each in sections
            if not each.comparison or _COMPARISONS[each.comparison](value, each.bound)
        )
        section = next(applying, sections[-1])
        if not section.has_digits:  # Fixed text, such as "<0.01%", says nothing of the unit.
            section = next((each for each in sections if each.has_digits), section)
        if section.scaled:
            return f"{Decimal(text).scaleb(2):f}%"
        if section.unit:
            return stored_number(text) + section.unit
        if text.isdigit():
            return text.zfill(section.zeros)
    return stored_number(text)
