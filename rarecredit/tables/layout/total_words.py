"""The words that label a row of totals or averages."""

import re

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.tables.column import Column

# Every word contains one of these, and looking for them is much faster than matching.
_STEMS = ("tota", "sum", "gesamt", "somme", "razem", "итого", "合计", "合計", "average")

_WORD = (
    r"(?:(?:grand |sub-? ?)?total[es]?|totaal|sum|suma|somme|(?:gesamt|zwischen)?summe|gesamt"
    r"|razem|итого|合计|合計)"
)
_TOTAL = re.compile(rf"{_WORD} ?:?", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"^{_WORD}\b|\b{_WORD}:?$", re.IGNORECASE)
_AVERAGE = re.compile(r"(?:weighted )?average:?", re.IGNORECASE)


def rows_with_stems(cells: Column) -> Ints:
    """Quickly, all the rows of which one of the functions below may be true."""
    lowered = cells.run_together().decode().lower() if cells.has_letters() else ""
    # The search for one letter is far quicker than that for a word.
    if not any(all(letter in lowered for letter in stem) and stem in lowered for stem in _STEMS):
        return np.empty(0, np.int64)
    return np.flatnonzero(cells.matches(f"(?i){'|'.join(_STEMS)}"))


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label) is not None


def mentions_total(label: str) -> bool:
    """As "Retail total" does, and "Total SA" too."""
    return _MENTIONS_TOTAL.search(label) is not None


def is_average(label: str) -> bool:
    return _AVERAGE.fullmatch(label) is not None
