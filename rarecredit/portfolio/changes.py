"""A portfolio after a change: some loans scaled or sold, or more of them added."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from rarecredit.arrays import Floats, Ints, Texts
from rarecredit.errors import InputError, suggest
from rarecredit.portfolio.checks import check_loans
from rarecredit.portfolio.portfolio import PdScaling, Portfolio
from rarecredit.portfolio.tape.columns import TEXT_COLUMNS
from rarecredit.tables.column import Mask as Mask
from rarecredit.tables.faults import nearest, shown
from rarecredit.tables.labels import label_key, lookup_key
from rarecredit.tables.numbers.column_parsing import Parsed, parse_column

_ROUNDING = 1 + 1e-12  # lets 0.8 times 1.25 be 1
_CAP = "Lower the factor, narrow `where`, or add `cap: true`."


def matching(portfolio: Portfolio, where: Mapping[str, Any]) -> Mask:
    """The loans that have one of the wanted labels in each column, in any letter case."""
    chosen = np.ones(len(portfolio), dtype=bool)
    for column, given in where.items():
        labels = (portfolio.ids if column.lower() == "id" else portfolio.labels(column)).tolist()
        present = {label: lookup_key(str(label)) for label in dict.fromkeys(labels)}
        choices = given if isinstance(given, list) else [given]
        wanted = {lookup_key(str(each)): each for each in choices}
        for loose in wanted.keys() - present.values():
            raise InputError.of(
                "no_rows",
                f"no loan has {shown(str(wanted[loose]))} in the column {shown(column)}. ",
                nearest(str(wanted[loose]), map(str, present)),
            )
        chosen &= np.array([present[label] in wanted for label in labels])
    if not chosen.any():
        raise InputError.of("no_rows", "no loan meets all of these conditions. Loosen them.")
    return chosen


def scaled(
    portfolio: Portfolio, chosen: Mask, pd: float, lgd: float, cap: bool, deal: Portfolio | None
) -> Portfolio:
    """A loan in default stays there. An LGD keeps its sd, unless `cap` must make room for it.

    The last loans are those of the `deal`, if there is one, and a refusal of them names its file.
    """
    is_poisson = portfolio.expected_defaults
    growth = np.where(chosen & (is_poisson | (portfolio.pd < 1)), pd, 1.0)
    pds = portfolio.pd * growth
    lgds = portfolio.lgd * np.where(chosen, lgd, 1.0)
    highest = np.inf if is_poisson else 1.0
    held_pds = np.minimum(pds, highest)
    held_lgds = np.minimum(lgds, 1.0)
    room = held_lgds * (1 - held_lgds)
    is_tight = (portfolio.lgd_sd**2 >= room) & (portfolio.lgd_sd > 0)
    faults = {
        "`where` picks only some of the obligor's loans, which share one pd. Pick them all.": (
            pds != pds[portfolio.obligor_of]
        )
    }
    if not cap:
        faults |= {
            f"the pd times {pd:g} is past 1. {_CAP}": pds > highest * _ROUNDING,
            f"the lgd times {lgd:g} is past 1. {_CAP}": lgds > _ROUNDING,
            f"the lgd times {lgd:g} leaves no room for its lgd_sd. {_CAP}": (
                is_tight & (lgds <= _ROUNDING) & (lgds > 0)
            ),
        }
    own = len(portfolio) - len(deal or ())
    portfolio.refuse({said: loans[:own] for said, loans in faults.items()}, "out_of_range")
    if deal:
        deal.refuse({said: loans[own:] for said, loans in faults.items()}, "out_of_range")
    # Where the sd no longer fits, the beta law keeps its a + b instead.
    before = np.where(is_tight, portfolio.lgd * (1 - portfolio.lgd), 1.0)
    return replace(
        portfolio,
        pd=held_pds,
        pd_scaling=_scaling(portfolio, growth, cap),
        lgd=held_lgds,
        lgd_sd=portfolio.lgd_sd * np.where(is_tight, np.sqrt(room / before), 1.0),
        pd_sd=None if portfolio.pd_sd is None else portfolio.pd_sd * growth,
        # The LGDs now count as given, so that no model fills in one that has reached 1.
        origin=replace(portfolio.origin, headers={"lgd": "lgd", **portfolio.origin.headers}),
    )


def _scaling(portfolio: Portfolio, growth: Floats, cap: bool) -> PdScaling:
    earlier = portfolio.pd_scaling
    if earlier is None:
        return PdScaling(portfolio.pd, growth, cap)
    return PdScaling(earlier.before, earlier.factor * growth, earlier.is_capped or cap)


def sold(portfolio: Portfolio, chosen: Mask) -> Portfolio:
    """The loans keep their rows, but worthless, so that the sectors keep their order."""
    worthless = {
        name: np.where(chosen, "0", cells)
        for name, cells in portfolio.columns.items()
        if name.startswith(("value_", "value "))
    }
    exposure = np.where(chosen, 0.0, portfolio.exposure)
    return replace(portfolio, exposure=exposure, columns={**portfolio.columns, **worthless})


def joined(book: Portfolio, deal: Portfolio) -> Portfolio:
    """The book's loans and then the deal's. It takes the deal's name, for any fault is there."""
    _check_alike(book, deal)
    both: dict[str, Any] = {}
    for name in (each.name for each in fields(book)):
        pair = [(getattr(part, name), len(part)) for part in (book, deal)]
        if any(isinstance(values, np.ndarray) and values.ndim == 1 for values, _ in pair):
            both[name] = np.concatenate([np.zeros(n) if v is None else v for v, n in pair])
    both |= {
        "lines": np.concatenate([_rows(book), _rows(deal)]),
        "loadings": np.vstack(
            [book.loadings, _in_order(deal.loadings, deal.factors, book.factors)]
        ),
        "weights": np.vstack([book.weights, _in_order(deal.weights, deal.sectors, book.sectors)]),
        "columns": _joined_columns(book, deal),
        "origin": replace(book.origin, acted=book.origin.acted | deal.origin.acted),
    }
    portfolio = replace(book, name=deal.name, **both)
    first = portfolio.obligor_of
    differs = (portfolio.pd != portfolio.pd[first]) & (first < len(book))
    said = (
        f"the obligor has another pd in {book.name}. Its loans default together, so give it that."
    )
    portfolio.refuse({said: differs})
    check_loans(portfolio)
    return portfolio


def _rows(portfolio: Portfolio) -> Ints:
    return np.arange(1, len(portfolio) + 1) if portfolio.lines is None else portfolio.lines


def _check_alike(book: Portfolio, deal: Portfolio) -> None:
    """What the book says of each loan, the deal must say too, and in the same words."""

    def given(portfolio: Portfolio) -> dict[str, bool]:
        return {
            "an lgd": bool({"lgd", "recovery"} & portfolio.origin.headers.keys()),
            "loadings": bool(portfolio.factors),
            "sector weights": bool(portfolio.sectors),
            "an idiosyncratic weight": portfolio.idiosyncratic is not None,
        }

    def refusal(code: str, trouble: str) -> InputError:
        return InputError.of(code, f"{deal.name}: {trouble}")

    for (what, in_book), in_deal in zip(given(book).items(), given(deal).values(), strict=True):
        if in_book and not in_deal:
            raise refusal("missing_column", f"needs {what}, as {book.name} has. Add the column.")
        if in_deal and not in_book and what != "an lgd":
            raise refusal("conflict", f"has {what}, unlike {book.name}. Remove the column.")
    for ours, theirs in ((book.factors, deal.factors), (book.sectors, deal.sectors)):
        for name in (name for name in theirs if name not in ours):
            trouble = f"{book.name} has no factor {shown(name)}. {suggest(name, ours)}"
            raise refusal("unknown_name", trouble)
    if book.expected_defaults != deal.expected_defaults:
        raise refusal("conflict", f"its pds need the unit of those of {book.name}.")
    for column in (c for c in ("obligor", "sector") if c in book.columns and c in deal.columns):
        known = set(book.columns[column].tolist())
        spellings = {label_key(str(label)): label for label in known}
        for label in (each for each in deal.columns[column].tolist() if each not in known):
            if twin := spellings.get(label_key(str(label))):
                trouble = f"has {shown(label)}, where {book.name} has {shown(twin)}. Spell it so."
                raise refusal("conflict", trouble)


def _in_order(values: Floats, names: tuple[str, ...], order: tuple[str, ...]) -> Floats:
    ordered = np.zeros((len(values), len(order)))
    ordered[:, [order.index(name) for name in names]] = values
    return ordered


def _joined_columns(book: Portfolio, deal: Portfolio) -> dict[str, Texts]:
    """A column that one of them lacks is blank there, but every loan keeps an id."""
    named = [f"{PurePath(deal.name).name} row {row}" for row in _rows(deal).tolist()]
    ids = book.ids, deal.columns.get("id", np.array(named, dtype=object))
    columns = {"id": np.concatenate(ids)}
    for name in (name for name in {**book.columns, **deal.columns} if name != "id"):
        ours, theirs = (
            p.columns.get(name, np.full(len(p), "", dtype=object)) for p in (book, deal)
        )
        if name in book.columns and name in deal.columns and name not in TEXT_COLUMNS:
            theirs = _in_notation_of(book, deal, name)
        columns[name] = np.concatenate([ours, theirs])
    return columns


def _in_notation_of(book: Portfolio, deal: Portfolio, name: str) -> Texts:
    """A text column may yet be read as numbers, and then with the book's decimal mark."""
    cells = deal.columns[name]
    parsed = _parsed(deal, name)
    mark = _decimal_mark(deal, name)
    numbers = parsed.two_ways | parsed.shows(mark or ".")
    if not (mark and numbers.any()) or mark == (wanted := _decimal_mark(book, name)):
        return cells
    marks = str.maketrans(mark, wanted or ".", "," if mark == "." else ".")
    return np.where(numbers, np.array([str(c).translate(marks) for c in cells], object), cells)


def _decimal_mark(portfolio: Portfolio, name: str) -> str | None:
    """That of its file, or else the one that the column shows."""
    if mark := portfolio.origin.notation_of(name).decimal:
        return mark
    parsed = _parsed(portfolio, name)
    return next((mark for mark in ".," if parsed.shows(mark).any()), None)


def _parsed(portfolio: Portfolio, name: str) -> Parsed:
    cells = [str(cell).strip() for cell in portfolio.columns[name]]
    return parse_column(np.array(cells, dtype=StringDType()))
