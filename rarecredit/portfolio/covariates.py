"""A text column of a portfolio, read as numbers."""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Faults
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import Table


def column_numbers(portfolio: Portfolio, name: str) -> Floats:
    """A column of the portfolio as numbers, under the conventions of the file that it came from."""
    if name.lower() in {"pd", "exposure", "lgd", "lgd_sd"}:
        return np.array(getattr(portfolio, name.lower()))
    cells = Column.of(str(cell).strip() for cell in portfolio.labels(name))
    lines = np.arange(1, len(cells) + 1) if portfolio.lines is None else portfolio.lines
    faults = Faults(portfolio.name, portfolio.origin.row_word)
    decimal, separator = portfolio.origin.notation_of(name.lower())
    table = Table(portfolio.name, [name], [cells], lines, separator, [], faults)
    # With percent signs the column holds ratios, which may well exceed 1.
    quantity = Quantity("fraction" if cells.matches("%$").any() else "amount")
    values = NumberReader(table, {name: (0, quantity)}, decimal).read(name)
    faults.raise_if_any()
    return values
