"""Unused columns that together look like weights or loadings."""

import re
from functools import partial
from itertools import groupby

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.errors import Key
from rarecredit.portfolio.hints.unused import UnusedColumn
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.tape.columns import numbered_weights
from rarecredit.tables.faults import Parts, column_key
from rarecredit.tables.numbers.column_parsing import parse_column

_WEIGHT = re.compile(r"(?:w|wt|weights?|loadings|beta|factor)(?:[ _.]|(?=\d))(.+)", re.IGNORECASE)
_ROUNDING = 0.011  # By which rounded weights may miss their sum.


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
    for whole in (1, 100):
        for is_share, neighbours in groupby(columns, partial(_may_be_weight, whole=whole)):
            if is_share and (parts := _parts(list(neighbours), whole)):
                return _as_family(parts, "weight", "They add up to a whole. ", whole == 100)
    return [], ()


def _parts(run: list[UnusedColumn], whole: int) -> list[UnusedColumn]:
    """The longest stretch that adds up to the whole in every row, or to the column after it."""
    shares = np.nan_to_num([column.numbers for column in run]) / whole
    running = np.vstack([np.zeros(shares.shape[1]), np.cumsum(shares, axis=0)])
    # Small rates, such as a base rate and a margin, have a sum too, but are no weights.
    can_be_total = np.append(shares.mean(axis=1) > 0.5, False)
    totals = np.vstack([shares, np.zeros(shares.shape[1])])
    used = np.append(0, np.cumsum(shares.any(axis=1)))

    def fitting(start: int, ends: Ints, rows: slice) -> Ints:
        sums = running[ends, rows] - running[start, rows]
        is_whole = np.abs(sums - 1).max(axis=1, initial=0) <= _ROUNDING
        has_total = np.abs(sums - totals[ends, rows]).max(axis=1, initial=0) <= _ROUNDING
        is_split = used[ends] - used[start] > 1
        return np.asarray(ends[(is_whole | (has_total & can_be_total[ends])) & is_split])

    best = slice(0, 0)
    for start in range(len(run) - 1):
        longer = np.arange(start + best.stop - best.start + 1, len(run) + 1)
        # The first rows rule out nearly all stretches.
        if (ends := fitting(start, fitting(start, longer, slice(10)), slice(None))).size:
            best = slice(start, ends[-1])
    return run[best]


def _as_family(
    columns: list[UnusedColumn], family: str, sign: str, in_percent: bool = False
) -> tuple[list[str], Parts]:
    headers = [column.header for column in columns]
    matches = map(_WEIGHT.fullmatch, headers)
    names = [match[1] if match else header for match, header in zip(matches, headers, strict=True)]
    ours = [f"{family}_{name}" for name in names]
    keys = list(map(column_key, ours, headers))
    keys += [Key("portfolio.units", "percent", name) for name in ours if in_percent]
    spaced = [part for key in keys for part in (" ", key)]
    if family == "loading":
        return headers, (f"{sign}If they are loadings on factors, give", *spaced)
    model = Key("model.kind", "creditrisk_plus")
    return headers, (f"{sign}If they are CreditRisk+ sector weights, give", *spaced, " and ", model)


def _may_be_weight(column: UnusedColumn, whole: int = 1) -> bool:
    """A few cells tell most columns from weights, which spares parsing a wide file's samples."""
    few = parse_column(column.source.table.columns[column.index][:5])
    is_flag = column.words & {"is", "has", "flag"}
    if is_flag or (np.fmin(few.with_point, few.with_comma) > whole).any():
        return False
    numbers = column.numbers[np.isfinite(column.numbers)]
    return bool(numbers.size) and numbers.min() >= 0 and numbers.max() <= whole
