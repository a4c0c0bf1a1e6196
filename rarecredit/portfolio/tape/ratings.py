"""What is special about looking up ratings: notches, and a transition matrix for a table."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from rarecredit.errors import InputError
from rarecredit.tables.faults import shown
from rarecredit.tables.headers import header_key
from rarecredit.tables.labels import label_key
from rarecredit.tables.notation import is_number
from rarecredit.tables.numbers import NumberReader, Quantity
from rarecredit.tables.table import Table
from rarecredit.tables.total_words import is_total

RATING_WORDS = frozenset({"rating", "grade", "ratings"})

_DEFAULT_HEADERS = {"d", "def", "default", "defaulted", "sd/d", "d/sd"}
# A sign as S&P and Fitch write it, a digit as Moody's does, or a word as DBRS does.
_NOTCH = re.compile(r"(\w+?) ?[-+\u2212\u2013]|([ABC]a{0,2})[123]|(\w+) ?\((?:high|low)\)", re.I)
_LOWEST_GRADES = re.compile(r"CCC ?[/\u2013-] ?C|Caa ?[/\u2013-] ?C", re.IGNORECASE)
_MOST_STATES = 200
# Published rows miss 1 by rounding, and by up to a fifth where withdrawn ratings are left out.
_ROW_SUM = (0.8, 1.02)


def without_notch(rating: str, scale: Iterable[str]) -> str:
    """BBB for BBB+, and Baa for Baa1. CCC, CC and C go to a row CCC/C, if the scale has one."""
    match = _NOTCH.fullmatch(rating)
    grade = next(filter(None, match.groups())) if match else rating
    if grade.lower() in {"ccc", "cc", "c", "caa", "ca"}:
        return next(filter(_LOWEST_GRADES.fullmatch, scale), grade)
    return grade


def default_column(headers: list[str]) -> int | None:
    """The default state's column, if these may be the headers of a transition matrix."""
    columns = [i for i, header in enumerate(headers) if header_key(header) in _DEFAULT_HEADERS]
    return columns[0] if len(columns) == 1 and sum(map(bool, headers)) > 2 else None


def default_probabilities(matrix: Table, default: int) -> Table:
    """A table of ratings and pds from a transition matrix. Its row sums tell its unit."""
    states = {label_key(header) for header in matrix.headers}
    named = [sum(label_key(cell) in states for cell in cells[:200]) for cells in matrix.columns]
    labels = int(np.argmax(named))
    if not named[labels] or labels == default:
        raise InputError.of(
            "bad_matrix",
            f"{matrix.name}: has neither a pd column nor the rows of a transition matrix. Start "
            "each row with its rating, spelt as in the header.",
        )
    numbers = [
        index
        for index, header in enumerate(matrix.headers)
        if index != labels and not is_total(header)
        if index == default or any(map(is_number, matrix.columns[index][:200]))
    ]
    if len(numbers) > _MOST_STATES or len(matrix) > 10 * _MOST_STATES:
        said = (
            f"{matrix.name}: is too large for a transition matrix. Give the columns rating and pd."
        )
        raise InputError.of("too_large", said)
    for index in numbers:  # Published matrices leave out, or strike out, what never happens.
        matrix.columns[index][matrix.columns[index] == "-"] = ""
    matrix = matrix.without(np.all([matrix.columns[i] == "" for i in numbers], axis=0), "the title")
    matrix = matrix.without(
        np.array(list(map(is_total, matrix.columns[labels])), bool), "the total"
    )
    share = Quantity("fraction", 0, 100, blank=0, unit_in_header=False)
    reader = NumberReader(matrix, {str(index): (index, share) for index in numbers})
    entries = np.array([reader.read(str(index)) for index in numbers])
    matrix.faults.raise_if_any()
    sums = entries.sum(axis=0)
    in_percent = bool(len(matrix)) and np.median(sums) > 10
    pds = entries[numbers.index(default)]
    if in_percent:
        sums, pds = sums / 100, np.array([float(f"{pd / 100:.15g}") for pd in pds])
    if not pds[pds < 1].any():
        raise InputError.of(
            "bad_matrix",
            f"{matrix.name}: no rating ever moves to {shown(matrix.headers[default])}. Give a row "
            "for each rating today, and a column for each rating a year on.",
        )
    matrix.faults.add_rows(
        matrix.lines,
        np.flatnonzero((sums < _ROW_SUM[0]) | (sums > _ROW_SUM[1])),
        None,
        lambda row: f"adds up to {sums[row]:.1%}. Give transition probabilities that add up to 1.",
        "bad_matrix",
    )
    matrix.faults.raise_if_any()
    matrix.notes.append(
        f"Read as a transition matrix{', in percent' if in_percent else ''}. Its column "
        f"{shown(matrix.headers[default])} gives the pds as it stands."
    )
    columns = [matrix.columns[labels], np.array(list(map(repr, pds.tolist())), dtype=StringDType())]
    return replace(matrix, headers=["rating", "pd"], columns=columns, separator=None, merged={})
