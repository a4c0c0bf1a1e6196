"""The cells of a term's column, as text or as rates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Key
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.terms.names import CUMULATIVE, years_of
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Faults
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.numbers.reader import NumberReader, Quantity, Unit
from rarecredit.tables.table import Table

_UNITS: dict[str, Unit] = {"percent": "percent", "basis_points": "basis_points"}
_SECOND_OF_ITS_NAME = re.compile(r" \([^()]*\)$")  # as the reader tells two such columns apart


def term_columns(portfolio: Portfolio) -> dict[str, list[str]]:
    """By our names, the text columns that give a term. A loan takes the first that it fills."""
    origin = portfolio.origin
    found: dict[str, list[str]] = {}
    for column in portfolio.columns:
        headers = origin.header_of(column), _SECOND_OF_ITS_NAME.sub("", column)
        if ours := next(filter(None, map(origin.terms.name_of, headers)), None):
            found.setdefault(ours, []).append(column)
    return found


def distinct_texts(portfolio: Portfolio, columns: list[str]) -> tuple[list[str], Ints]:
    """The distinct cells, and each loan's place among them. Without a column, all are empty."""
    if not columns:
        return [""], np.zeros(len(portfolio), dtype=np.int64)
    cells = portfolio.columns[columns[0]]
    for column in columns[1:]:
        cells = np.where(cells == "", portfolio.columns[column], cells)
    index, values = pd.factorize(cells)
    return [str(value).strip() for value in values], index


def rates(portfolio: Portfolio, ours: str, quantity: Quantity, needed: Mask) -> Floats:
    """By loan, as fractions. NaN for an empty cell, and for a loan that is not `needed`."""
    values = np.full(len(portfolio), np.nan)
    for column in term_columns(portfolio).get(ours, ()):
        rows = np.flatnonzero(needed & np.isnan(values))
        if rows.size:
            values[rows] = _read(portfolio, ours, column, replace(quantity, blank=np.nan), rows)
    return values


def _read(portfolio: Portfolio, ours: str, column: str, quantity: Quantity, rows: Ints) -> Floats:
    """Each distinct cell is parsed once, and a bad one is named where it first stands."""
    origin = portfolio.origin
    index, cells = pd.factorize(portfolio.columns[column][rows])
    first = np.empty(len(cells), dtype=np.int64)
    first[index[::-1]] = rows[::-1]
    lines = first + 1 if portfolio.lines is None else portfolio.lines[first]
    faults = Faults(portfolio.name, "row" if portfolio.lines is None else origin.row_word)
    decimal, separator = origin.notation_of(column)
    texts = Column.of(str(cell).strip() for cell in cells)
    header = origin.header_of(column)
    table = Table(portfolio.name, [header], [texts], lines, separator, [], faults)
    is_cumulative = years_of(ours) is not None
    option = CUMULATIVE if is_cumulative and ours not in origin.terms.units else ours
    unit = origin.terms.units.get(option)
    units = {option: _UNITS.get(unit, "fraction")} if unit else {}
    reader = NumberReader(table, {option: (0, quantity)}, decimal, units)
    values = reader.read(option)
    if is_cumulative and not faults and not reader.has_unit(option) and (values > 0).any():
        # Small percentages pass for fractions. The pd's own unit shows that they may be.
        for use in origin.uses:
            if use.role == "pd" and use.unit in ("percent", "basis points"):
                key = Key("portfolio.units", use.unit.replace(" ", "_"), CUMULATIVE)
                said = f"may be in {use.unit}, as the pd is. Say so with "
                remedy = key, ", or with fraction."
                faults.add(int(lines[0]), header, said, *remedy, code="ambiguous_unit")
    faults.raise_if_any()
    return np.asarray(values[index])
