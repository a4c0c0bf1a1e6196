"""An unused column that names the borrower, told by its header or by its cells alone."""

import re

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.errors import Key
from rarecredit.portfolio.hints.unused import UnusedColumn
from rarecredit.portfolio.labels import first_loans
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.column import texts
from rarecredit.tables.faults import Parts, column_key

_BORROWERS = {"borrower", "counterparty", "cpty", "customer", "client", "debtor", "issuer"}
_BORROWERS |= {"obligor"}
_NAMING = {"id", "name", "no", "nr", "num", "number", "code", "key", "ref", "lei", "group"}
_NAMING |= {"parent"}
# Where all loans have one pd, the cells cannot tell these from borrowers. A header that is
# missing here costs a needless warning, and never a wrong figure.
_CLASSES = {"sector", "industry", "segment", "region", "zone", "country", "state", "city", "branch"}
_CLASSES |= {"rating", "grade", "score", "class", "type", "category", "product", "purpose"}
_CLASSES |= {"status", "collateral", "seniority", "currency", "lender", "bank", "date", "year"}
_NO_NAME = re.compile(r"\d+[.,:/-][\d.,:/ -]*\d|.*%")  # Amounts, rates and dates.

_FIRST_ROWS = 2_000  # They rule out most columns, at no cost.
_FEWEST_REPEATS = 0.05  # Of the loans. Fewer may be namesakes.
_FEWEST_PLAIN_NAMES = 6  # Fewer single words are more likely countries or products.
_MOST_GRADES, _LONGEST_GRADE = 30, 4  # Few labels as short as BBB+ are ratings, or codes.


def as_borrower(columns: list[UnusedColumn], portfolio: Portfolio) -> tuple[str, Parts] | None:
    """The likeliest column's header, and the advice."""
    if "obligor" in portfolio.columns:
        return None
    found = []
    for column in (each for each in columns if each.source.gives_text):
        is_so_called = bool(column.words & _BORROWERS) and column.words <= _BORROWERS | _NAMING
        if is_so_called or _may_name_borrowers(column, portfolio):
            first = _first_loans(column)
            groups = int((first == np.arange(len(first))).sum())
            if groups < len(first) and (is_so_called or _are_borrowers(column, first, portfolio)):
                found.append((is_so_called, groups, column.header, first))
    if not found:
        return None
    _, _, header, first = max(found, key=lambda each: each[:2])
    advice: Parts = (
        "Each loan defaults on its own. If it names the borrower, join its loans with ",
        column_key("obligor", header),
    )
    if (portfolio.pd != portfolio.pd[first]).any():
        advice += (" and, since their pds differ, ", Key("portfolio.obligor_pd", "weighted"))
    return header, advice


def _first_loans(column: UnusedColumn, most: int | None = None) -> Ints:
    source = column.source
    cells = source.table.columns[column.index]
    if source.has_a_row_a_loan:
        return first_loans(cells[:most] if most else cells)
    rows = source.rows[:most]
    return first_loans(np.where(rows < 0, "", texts(cells[rows])))


def _may_name_borrowers(column: UnusedColumn, portfolio: Portfolio) -> bool:
    if column.words & _CLASSES or column.is_filter or (portfolio.pool_size > 1).any():
        return False
    if any(map(_NO_NAME.fullmatch, column.sample[:20].tolist())):
        return False
    pds = portfolio.pd[:_FIRST_ROWS]
    return bool((pds == pds[_first_loans(column, _FIRST_ROWS)]).all())


def _are_borrowers(column: UnusedColumn, first: Ints, portfolio: Portfolio) -> bool:
    """Many small groups, within which the pd, the rating and the sector never change.

    A class, such as a region, has few large groups: fewer than it has loans in each.
    """
    labels = set(column.source.table.columns[column.index].encoded()[0]) - {""}
    groups = len(labels)
    repeats = int((first != np.arange(len(first))).sum())
    if groups < 3 or 2 * groups**2 < len(first) or repeats < max(2, _FEWEST_REPEATS * len(first)):
        return False
    known = [portfolio.columns[name] for name in ("rating", "sector") if name in portfolio.columns]
    if any((values != values[first]).any() for values in (portfolio.pd, *known)):
        return False
    if any(np.array_equal(first_loans(values), first) for values in known):
        return False
    pds = len(np.unique(portfolio.pd))
    if all(map(str.isdigit, labels)):  # Amounts and scores are whole numbers too.
        is_amount = (portfolio.exposure == portfolio.exposure[first]).all()
        return pds > 1 and not is_amount and (pds < groups or groups > _MOST_GRADES)
    are_codes = groups <= _MOST_GRADES and max(map(len, labels)) <= _LONGEST_GRADE
    are_few_words = groups < _FEWEST_PLAIN_NAMES and all(map(str.isalpha, labels))
    # Groups that share some pds, but not all, are neither grades nor chance.
    return 1 < pds < groups or not (are_codes or are_few_words)
