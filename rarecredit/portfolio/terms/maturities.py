"""The years that each loan has left, from a number or a date."""

from datetime import date
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Key
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.terms.cells import distinct_texts, term_columns
from rarecredit.portfolio.terms.dates import Readings, readings
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Parts, shown
from rarecredit.tables.numbers.column_parsing import Mask, parse_column

LONGEST = 100.0  # years. A larger number is in months or days, or is a calendar year
_DAYS_A_YEAR = 365
_ANY_DAY = date(2000, 1, 1)  # for a century, where a cell need only be known for a date


class Maturities(NamedTuple):
    """By loan, `years` is infinite without a maturity, and NaN where one of the `faults` holds."""

    years: Floats
    faults: dict[Parts, Mask]


def maturity_columns(portfolio: Portfolio) -> list[str]:
    if "maturity" in portfolio.columns:
        return ["maturity"]
    return term_columns(portfolio).get("maturity_date", [])


def years_left(portfolio: Portfolio) -> Floats:
    """For a run that cannot do without them."""
    years, faults = read_maturities(portfolio)
    portfolio.refuse(faults, "bad_maturity")
    return years


def read_maturities(portfolio: Portfolio) -> Maturities:
    cells, index = distinct_texts(portfolio, maturity_columns(portfolio))
    column = Column.of(cells)
    parsed = parse_column(column)
    # A maturity of 1.250 is a year and a quarter under either decimal mark.
    years = np.where(parsed.percent, np.nan, np.fmin(parsed.with_point, parsed.with_comma))
    years[column == ""] = np.inf
    no_years = np.flatnonzero(~(np.abs(years) <= LONGEST) & (column != "")).tolist()
    years[no_years] = np.nan
    as_of = portfolio.origin.terms.as_of
    dated = {at: found for at in no_years if (found := readings(cells[at], as_of or _ANY_DAY))}
    faults = _Faults(cells, index)
    faults.add(
        [at for at in no_years if at not in dated],
        f"is neither a date nor a number of years up to {LONGEST:g}. Correct it.",
    )
    if as_of is None:
        remedy = "Give the day from which it counts, as in ", Key("portfolio.as_of", "2026-12-31")
        faults.add(list(dated), "is a date. ", *remedy, ".")
    else:
        for at, day in _settled(dated, portfolio.origin.terms.date_order, faults).items():
            years[at] = (day - as_of).days / _DAYS_A_YEAR
    return Maturities(years[index], faults.found)


class _Faults:
    def __init__(self, cells: list[str], index: Ints) -> None:
        self._cells = cells
        self._index = index
        self.found: dict[Parts, Mask] = {}

    def add(self, places: list[int], *trouble: str | Key) -> None:
        if places:
            example = f"the maturity, as in {shown(self._cells[places[0]])}, "
            self.found[example, *trouble] = np.isin(self._index, places)


def _settled(dated: dict[int, Readings], order: str | None, faults: _Faults) -> dict[int, date]:
    """The column has one order of day and month: the given one, or the one that its cells show."""
    impossible = [at for at, each in dated.items() if not any(each)]
    faults.add(impossible, "is no day of the calendar. Correct it.")
    only = {
        "dmy": [at for at, each in dated.items() if each.dmy and not each.mdy],
        "mdy": [at for at, each in dated.items() if each.mdy and not each.dmy],
    }
    if not order and any(only.values()):
        order = max(only, key=lambda name: len(only[name]))
    if not order:
        keys = Key("portfolio.date_order", "dmy"), " or ", Key("portfolio.date_order", "mdy")
        faults.add(
            [at for at, each in dated.items() if each.is_ambiguous],
            "has a day and a month that could be swapped. Say which comes first with ",
            *keys,
            ".",
        )
        return {at: each.dmy for at, each in dated.items() if each.dmy and not each.is_ambiguous}
    usual, odd = ("day", "mdy") if order == "dmy" else ("month", "dmy")
    faults.add(only[odd], f"cannot have the {usual} first, as the column has. Write it one way.")
    return {at: day for at, each in dated.items() if (day := getattr(each, order))}
