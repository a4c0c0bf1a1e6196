"""What the header and the cells of an unused column show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.portfolio.tape.sources import Source
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Parts, column_key
from rarecredit.tables.layout.headers import header_words, stated_unit
from rarecredit.tables.numbers.column_parsing import parse_column

_SAMPLE = 2_000  # Rows that are looked at, spread over the table.
_NO_RATE = {"band", "bucket", "class", "grade", "date", "id", "flag", "floor", "cap", "year", "lag"}


@dataclass(frozen=True)
class UnusedColumn:
    """A column that gave no loan a value."""

    source: Source
    index: int

    @property
    def header(self) -> str:
        return self.source.table.headers[self.index]

    @cached_property
    def words(self) -> set[str]:
        """Those of a header of two lines too."""
        above = self.source.table.above.get(self.header)
        return {*header_words(self.header), *(header_words(above) if above else ())}

    @property
    def is_filter(self) -> bool:
        return self.index in self.source.filters

    def follows(self, ours: str) -> bool:
        return self.source.found.get(ours) == self.index - 1

    @cached_property
    def sample(self) -> Column:
        return self.source.table.columns[self.index][:: len(self.source.table) // _SAMPLE + 1]

    @cached_property
    def numbers(self) -> Floats:
        """The sample's numbers, with NaN for the rest. Empty unless most cells are numbers."""
        parsed = parse_column(self.sample)
        numbers = np.fmin(parsed.with_point, parsed.with_comma)
        is_numeric = 2 * np.isfinite(numbers).sum() > (self.sample != "").sum()
        return numbers if is_numeric else np.empty(0)

    @cached_property
    def scale(self) -> int | None:
        """1 if it holds fractions, 100 if bare percentages, and None if it holds neither."""
        numbers = self.numbers[np.isfinite(self.numbers)]
        if not numbers.any() or numbers.min() < 0 or numbers.max() > 100 or self.words & _NO_RATE:
            return None
        has_signs = self.sample.matches("%$").any()
        in_percent = numbers.max() > 1 or stated_unit(self.header) == "percent"
        return 100 if in_percent and not has_signs else 1

    def differs_from(self, used: Floats) -> bool:
        rows = self.source.rows
        matched = self.source.rows >= 0
        by_row = np.full(len(self.source.table), np.nan)
        by_row[rows[matched]] = used[matched]
        own = self.numbers / (self.scale or 1)
        return bool((np.abs(own - by_row[:: len(by_row) // _SAMPLE + 1]) > 1e-3 * own + 1e-9).any())

    def use_as(self, ours: str) -> Parts:
        """The options that read it as this column of ours."""
        if self.scale == 100 and ours != "pool_size" and not stated_unit(self.header):
            return column_key(ours, self.header), " and ", Key("portfolio.units", "percent", ours)
        return (column_key(ours, self.header),)
