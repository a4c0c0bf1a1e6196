"""Unused columns that together look like weights or loadings."""

import re
from itertools import groupby

import numpy as np

from rarecredit.errors import Key
from rarecredit.portfolio.hints.unused import UnusedColumn
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.tape.columns import numbered_weights
from rarecredit.tables.faults import Parts, column_key
from rarecredit.tables.numbers.column_parsing import parse_column

_WEIGHT = re.compile(r"(?:w|wt|weights?|loadings|beta|factor)(?:[ _.]|(?=\d))(.+)", re.IGNORECASE)


def as_weights(columns: list[UnusedColumn], portfolio: Portfolio) -> tuple[list[str], Parts]:
    """Fractions that are called weights, or that stand together and add up to 1 in every row."""
    if portfolio.factors or portfolio.sectors:
        return [], ()
    named = [each for each in columns if _WEIGHT.fullmatch(each.header) and each.numbers.size]
    if numbered := numbered_weights([column.header for column in named]):
        said = "If they are factor weights as MATLAB has them, the last one idiosyncratic, give "
        return list(numbered.values()), (said, Key("portfolio.weights", "matlab"))
    if len(named) > 1 and all(np.nanmax(np.abs(each.numbers)) <= 1 for each in named):
        sums = np.nansum([each.numbers for each in named], axis=0)
        if named[0].header[0] in "wW" and all(map(_may_be_weight, named)) and sums.max() < 1 + 1e-9:
            return _as_family(named, "weight", "")
        return _as_family(named, "loading", "")
    for is_fraction, neighbours in groupby(columns, _may_be_weight):
        run = list(neighbours)
        if is_fraction and len(run) > 1:
            sums = np.nansum([column.numbers for column in run], axis=0)
            if np.allclose(sums, 1, atol=0.011):  # Rounded weights may miss it.
                return _as_family(run, "weight", "They add up to 1. ")
    return [], ()


def _as_family(columns: list[UnusedColumn], family: str, sign: str) -> tuple[list[str], Parts]:
    headers = [column.header for column in columns]
    matches = map(_WEIGHT.fullmatch, headers)
    names = [match[1] if match else header for match, header in zip(matches, headers, strict=True)]
    keys = map(column_key, (f"{family}_{name}" for name in names), headers)
    spaced = [part for key in keys for part in (" ", key)]
    if family == "loading":
        return headers, (f"{sign}If they are loadings on factors, give", *spaced)
    model = Key("model.kind", "creditrisk_plus")
    return headers, (f"{sign}If they are CreditRisk+ sector weights, give", *spaced, " and ", model)


def _may_be_weight(column: UnusedColumn) -> bool:
    """A few cells tell most columns from weights, which spares parsing a wide file's samples."""
    few = parse_column(column.source.table.columns[column.index][:5])
    if (np.fmin(few.with_point, few.with_comma) > 1).any() or column.words & {"is", "has", "flag"}:
        return False
    numbers = column.numbers[np.isfinite(column.numbers)]
    return bool(numbers.size) and numbers.min() >= 0 and numbers.max() <= 1
