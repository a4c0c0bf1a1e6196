"""The columns that only the regulator's formulas use: asset class, maturity and sales.

They are text in the portfolio. A cell that cannot be used takes a default and gives a warning,
since files have such columns for other ends too: a maturity may be a date.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import Fault, Key
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.terms.maturities import read_maturities
from rarecredit.tables.faults import listed
from rarecredit.tables.layout.headers import header_key
from rarecredit.tables.numbers.column_parsing import Mask, parse_column
from rarecredit.wording import counted

ASSET_CLASSES = (
    *("corporate", "bank", "sovereign", "sme", "financial", "hvcre"),
    *("mortgage", "revolving", "other_retail"),
)
CORPORATE, BANK, SOVEREIGN, SME, FINANCIAL, HVCRE, MORTGAGE, REVOLVING, OTHER_RETAIL = range(9)
RETAIL = (MORTGAGE, REVOLVING, OTHER_RETAIL)
DEFAULT_MATURITY = 2.5
LARGEST_SME = 50.0  # sales, in millions of euros

_CLASS_OF = {name: number for number, name in enumerate(ASSET_CLASSES)} | {
    "residential_mortgage": MORTGAGE,
    "institution": BANK,
    "qrre": REVOLVING,
    "retail_other": OTHER_RETAIL,
}
# Basel's limits on what one borrower owes, in euros. Beyond them a firm's loan is corporate.
_LARGEST_RETAIL = {REVOLVING: 100_000, OTHER_RETAIL: 1_000_000}
# Few companies borrow for longer than the first, and no whole book for longer than the second.
# Both suggest months, days or a calendar year.
_LONGEST_MATURITY = 50
_LONGEST_MEDIAN_MATURITY = 20

_Values = TypeVar("_Values", Floats, Ints)


@dataclass(frozen=True)
class Term(Generic[_Values]):
    """A value for each loan, with what was assumed for it and what looks wrong."""

    values: _Values
    notes: list[str] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)


def asset_classes(portfolio: Portfolio) -> Term[Ints]:
    """Each loan's place in `ASSET_CLASSES`."""
    if "asset_class" not in portfolio.columns:
        note = "There is no asset_class column, so IRB capital takes every loan as corporate."
        return Term(np.full(len(portfolio), CORPORATE), [note])
    cells, index = _distinct(portfolio, "asset_class")
    keys = map(header_key, cells)
    known = np.array([_CLASS_OF.get(key, _CLASS_OF.get(key.removesuffix("s"), -1)) for key in keys])
    classes = known[index]
    blank = (cells == "")[index]
    term: Term[Ints] = Term(np.where(classes < 0, CORPORATE, classes))
    if blank.any():
        term.notes.append(f"Loans with an empty asset_class ({blank.sum():,}) count as corporate.")
    if (unknown := (classes < 0) & ~blank).any():
        said = (
            f"The asset_class of {_loans(unknown)} is unknown, and counts as corporate: "
            f"{_examples(cells, index, unknown)}. Write one of {', '.join(ASSET_CLASSES)}, "
            "where financial is only for unregulated firms and the largest banks; or leave the "
            "column unused with "
        )
        term.warnings.append(Fault("unknown_asset_class", (said, _unused("asset_class"), ".")))
    term.warnings.extend(_too_large_for_retail(portfolio, classes))
    return term


def _too_large_for_retail(portfolio: Portfolio, classes: Ints) -> Iterator[Fault]:
    """A company's revolving credit facility is no credit card, and has three times its weight."""
    for retail, limit in _LARGEST_RETAIL.items():
        if not (of_class := classes == retail).any():
            continue
        each = of_class * portfolio.long_exposure / portfolio.pool_size
        owed = np.bincount(portfolio.obligor_of, each)[portfolio.obligor_of]
        if (large := of_class & (owed > limit)).any():
            said = (
                f"The asset_class of {_loans(large)} is {ASSET_CLASSES[retail]}, a retail class "
                f"that Basel limits to {limit:,} euros a borrower, but they owe up to "
                f"{owed.max():,.0f}. If they are companies, write corporate. If a row is many "
                "borrowers, give it a pool_size."
            )
            yield Fault("too_large_for_retail", (said,))


def maturities(portfolio: Portfolio, needed: Mask) -> Term[Floats]:
    """In years. Only the loans that are `needed` are remarked on."""
    cells, index = _distinct(portfolio, "maturity")
    # A maturity of 1.250 is a year and a quarter under either decimal mark.
    years = _numbers(cells, None)[index]
    blank = (cells == "")[index]
    if portfolio.origin.terms.as_of:
        dated = read_maturities(portfolio).years
        # A date is beyond doubt, however far off or long past.
        is_date = np.isfinite(dated) & (dated != years)
        years = np.where(is_date, np.clip(dated, 0, _LONGEST_MEDIAN_MATURITY), years)
        blank &= ~is_date
    term = Term(np.where(np.isnan(years), DEFAULT_MATURITY, years))
    if (unstated := needed & blank).any():
        default = f"{DEFAULT_MATURITY:g} years"
        term.notes.append(f"Loans without a maturity ({unstated.sum():,}) take {default}.")

    def warn(loans: Mask, trouble: str) -> None:
        said = (
            f"The maturity of {_loans(loans)} {trouble}: {_examples(cells, index, loans)}. Give "
            "the years that remain, or leave the column unused with "
        )
        term.warnings.append(Fault("implausible_maturity", (said, _unused("maturity"), ".")))

    if (unread := needed & ~blank & np.isnan(years)).any():
        warn(unread, f"is no number, and counts as {DEFAULT_MATURITY:g} years")
    given = needed & ~np.isnan(years)
    are_long = given.any() and np.median(years[given]) > _LONGEST_MEDIAN_MATURITY
    longest = _LONGEST_MEDIAN_MATURITY if are_long else _LONGEST_MATURITY
    if (odd := given & ((years < 0) | (years > longest))).any():
        warn(odd, "is implausible in years, and is held to between 1 and 5 like any other")
    return term


def sales(portfolio: Portfolio, needed: Mask) -> Term[Floats]:
    """In millions of euros. A firm of unknown size gets no relief for being small."""
    cells, index = _distinct(portfolio, "sales")
    millions = _numbers(cells, portfolio.origin.notation_of("sales").decimal)[index]
    term = Term(np.where(millions >= 0, millions, LARGEST_SME))
    effect = "so they get the corporate asset correlation"
    if (unknown := needed & ~(millions >= 0)).any():
        said = (
            f"Loans of the class sme ({unknown.sum():,}) have no figure for their sales, {effect}. "
            "Give the sales in millions of euros, in a column sales or with "
        )
        constant = Key("portfolio.constants", "X", "sales")
        term.warnings.append(Fault("missing_sales", (said, constant, ".")))
    if (large := needed & (millions > LARGEST_SME)).any():
        said = (
            f"Loans of the class sme ({large.sum():,}) have sales above {LARGEST_SME:g}, {effect}: "
            f"{_examples(cells, index, large)}. Give the sales in millions of euros."
        )
        term.warnings.append(Fault("implausible_sales", (said,)))
    return term


def _distinct(portfolio: Portfolio, column: str) -> tuple[np.ndarray, Ints]:
    """A column's distinct cells, and each loan's place among them. Without it, all are empty."""
    if column not in portfolio.columns:
        return np.array([""], dtype=StringDType()), np.zeros(len(portfolio), dtype=np.int64)
    index, values = pd.factorize(portfolio.columns[column])
    return np.array([str(value).strip() for value in values], dtype=StringDType()), index


def _numbers(cells: np.ndarray, decimal: str | None) -> Floats:
    """NaN for what is no plain number. Without a `decimal` mark, the smaller of two readings."""
    parsed = parse_column(cells)
    numbers = np.fmin(parsed.with_point, parsed.with_comma)
    if decimal:
        marked = parsed.with_point if decimal == "." else parsed.with_comma
        numbers = np.where(parsed.two_ways, marked, numbers)
    return np.where(parsed.percent, np.nan, numbers)


def _examples(cells: np.ndarray, index: Ints, loans: Mask) -> str:
    return listed(cells[np.unique(index[loans])].tolist(), 4)


def _loans(loans: Mask) -> str:
    return counted(int(loans.sum()), "loan")


def _unused(column: str) -> Key:
    return Key("portfolio.columns", "", column)
