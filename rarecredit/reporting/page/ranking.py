"""The obligors and the loans that contribute most, for the page to sort and search."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.records import Contributions
from rarecredit.numerics.runs import largest_rows
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.running.contributions import doubts_es
from rarecredit.running.loan_names import loan_labels

MOST_ROWS = 1_000  # of each ranking, which keeps the page of any book under a megabyte
_MOST_GROUPINGS = 3
_LONGEST_NAME = 120
_DIGITS = 5  # of a column's largest amount


class Column(NamedTuple):
    """A column of numbers has `keys` to be sorted by."""

    heading: str
    texts: list[str]
    keys: list[str] | None = None


@dataclass(frozen=True)
class Ranking:
    """The first rows of `total`, by their contribution to ES."""

    noun: str
    columns: list[Column]
    total: int
    has_stars: bool


def rankings(loans: Portfolio, part: Contributions, groupings: Iterable[str]) -> list[Ranking]:
    """Obligors, if the loans name them, and then loans."""
    groups = [name for name in map(str.lower, groupings) if name not in ("obligor", "id")]
    groups = groups[:_MOST_GROUPINGS]
    owners = ["obligor"] if "obligor" in loans.columns else []
    order = largest_rows(part.values, MOST_ROWS)
    columns = [
        _text("loan", loan_labels(loans, order)),
        *_figures(loans, part, np.arange(len(loans)), order),
        *(_text(name, loans.columns[name][order]) for name in (*owners, *groups)),
    ]
    by_loan = Ranking("loan", columns, len(loans), bool(part.caveats))
    if not owners:
        return [by_loan]
    first = loans.obligor_of
    counts = np.bincount(first, minlength=len(loans))
    sums = np.where(counts > 0, np.bincount(first, part.values, len(loans)), -np.inf)
    order = largest_rows(sums, MOST_ROWS)
    order = order[counts[order] > 0]
    names = loans.columns["obligor"][order]
    columns = [
        _text("obligor", np.where(names == "", loan_labels(loans, order), names)),
        *_figures(loans, part, first, order),
        _numbers("loans", counts[order].astype(float), ",.0f"),
        *(_shared(name, loans, order) for name in groups),
    ]
    return [Ranking("obligor", columns, int(np.count_nonzero(counts)), by_loan.has_stars), by_loan]


def _figures(loans: Portfolio, part: Contributions, owner: Ints, order: Ints) -> list[Column]:
    """An obligor's loans default together, so their errors add up, or nearly."""

    def summed(values: Floats) -> Floats:
        return np.bincount(owner, values, len(owner))[order].astype(float)

    capital = part.var_values - part.expected
    es = summed(part.values)
    es_star = " *" if doubts_es(part) else ""
    capital_star = " *" if part.caveats else ""
    columns = [
        _amounts(f"ES contribution{es_star}", es),
        _amounts("±", summed(part.std_errors), like=es),
        _amounts(f"capital{capital_star}", summed(capital)),
    ]
    if capital.sum() > 0:
        shares = summed(capital) / capital.sum()
        columns.append(_numbers(f"share of capital{capital_star}", shares, "z.2%"))
    return [
        *columns,
        _amounts("exposure", summed(loans.exposure)),
        _numbers("pd", loans.pd[order], ".3g"),
        _amounts("expected loss", summed(part.expected)),
    ]


def _shared(name: str, loans: Portfolio, order: Ints) -> Column:
    """The obligor's group, where its loans agree."""
    labels = loans.columns[name]
    first = loans.obligor_of
    differs = np.bincount(first, labels != labels[first], len(loans))[order] > 0
    return _text(name, np.where(differs, "(several)", labels[order]))


def _text(heading: str, labels: Iterable[object]) -> Column:
    texts = map(str, labels)
    short = [text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}..." for text in texts]
    return Column(heading, short)


def _amounts(heading: str, values: Floats, like: Floats | None = None) -> Column:
    """All with the decimals that suit the largest of `like`, or else of themselves."""
    sizes = np.abs(values if like is None else like)
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1
    return _numbers(heading, values, f"z,.{max(_DIGITS - 1 - math.floor(math.log10(largest)), 0)}f")


def _numbers(heading: str, values: Floats, form: str) -> Column:
    known = [value if math.isfinite(value) else None for value in values.tolist()]
    texts = ["" if value is None else format(value, form) for value in known]
    return Column(heading, texts, [f"{value or 0:.7g}" for value in known])
