"""Each rating's forward zero curve, and the file that holds them."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rarecredit.errors import Fault, InputError
from rarecredit.options import Options
from rarecredit.portfolio.ratings.scale import is_default, is_withdrawn
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.joins import Index
from rarecredit.tables.layout.headers import folded, without_unit
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.numbers.reader import NumberReader, Quantity, Unit
from rarecredit.tables.table import Table, TableFile, read_table

_RATE = Quantity("fraction", -0.2, 1, blank=np.nan)
_YEARS = re.compile(
    r"(?:years?|yr|y)?[ _]?(\d{1,3}(?:[.,]\d{1,9})?)[ _]?(?:years?|yrs?|y|(m|months?))?"
)


class Curves(Options):
    """Forward zero rates, compounded yearly. A curve is linear between dates, and flat outside."""

    years: list[Annotated[float, Field(ge=0)]] = Field(
        min_length=1, description="After the horizon, rising"
    )
    rates: dict[str, list[Annotated[float, Field(ge=_RATE.low, le=_RATE.high)]]] = Field(
        description="For each rating, its rate at each of the years"
    )

    @model_validator(mode="after")
    def _in_shape(self) -> Self:
        if (np.diff(self.years) <= 0).any():
            raise InputError.of("bad_curves", "its years must rise, each given once.")
        for rating, rates in self.rates.items():
            if len(rates) != len(self.years):
                said = f"{shown(rating)} needs a rate for each of the {len(self.years)} years."
                raise InputError.of("bad_curves", said)
        return self


def read_curves(path: Path, options: TableFile, unit: Unit | None) -> tuple[dict[str, Any], Table]:
    """The fields of `Curves`, and the table with its notes. A gap is read off its own curve."""
    table = read_table(path, Header(_score, _missing), options, is_secondary=True)
    dated = {at: _years(cell) for at, cell in enumerate(table.headers) if _years(cell) >= 0}
    undated = [at for at in range(len(table.headers)) if at not in dated]
    if len(undated) != 1 or len(set(dated.values())) < len(dated):
        raise InputError.of("bad_curves", f"{table.name}: ", *_missing(table.headers).parts)
    (labels,) = undated
    ratings = table.columns[labels].tolist()
    is_empty = np.all([table.columns[at] == "" for at in dated], axis=0)
    is_no_grade = np.array([is_default(each) or is_withdrawn(each) for each in ratings], dtype=bool)
    table = table.without(is_empty & is_no_grade, "what is no rating")
    order = sorted(dated, key=dated.__getitem__)
    years = np.array([dated[at] for at in order])
    columns = []
    for at in order:
        units = {"curves": unit} if unit else {}
        reader = NumberReader(
            table, {"curves": (at, _RATE)}, None, units, last_resort=options.decimal
        )
        columns.append(reader.read("curves"))
    table.fault(labels, table.columns[labels] == "", "is empty. Fill it in, or delete the row.")
    index = Index(table, labels)
    index.check_repeats(np.arange(len(table)), order)
    table.faults.raise_if_any()
    rates = np.column_stack(columns)
    given = ~np.isnan(rates)
    curves = {
        rating: np.interp(years, years[given[row]], rates[row, given[row]]).tolist()
        for rating, row in index.rows.items()
        if given[row].any()
    }
    return {"years": years.tolist(), "rates": curves}, table


def _years(header: str) -> float:
    """Or -1, for a header that is no time."""
    match = _YEARS.fullmatch(without_unit(folded(header)))
    return float(match[1].replace(",", ".")) / (12 if match[2] else 1) if match else -1.0


def _score(cells: list[str]) -> int:
    """A row of rates has a label and numbers too, but these rise, and are mostly whole."""
    years = [each for each in map(_years, cells) if each >= 0]
    is_header = len(years) < len(cells) and any(each >= 1 and each % 1 == 0 for each in years)
    return int(
        is_header or any(cell[-1:].lower() in ("m", "y") and _years(cell) > 0 for cell in cells)
    )


def _missing(cells: list[str]) -> Fault:
    said = (
        "needs one column of ratings, and one for each date, headed by its years after the "
        f"horizon, as in rating,1,2,3. It has {listed(filter(None, cells)) or 'no header'}."
    )
    return Fault("missing_column", (said,))
