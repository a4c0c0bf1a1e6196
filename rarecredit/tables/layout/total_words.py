"""The words that label a row of totals or averages."""

import re

# Every word contains one of these, and looking for them is much faster than matching.
_STEMS = ("tota", "sum", "gesamt", "somme", "razem", "итого", "合计", "合計", "average")

_WORD = (
    r"(?:(?:grand |sub-? ?)?total[es]?|totaal|sum|suma|somme|(?:gesamt|zwischen)?summe|gesamt"
    r"|razem|итого|合计|合計)"
)
_TOTAL = re.compile(rf"{_WORD} ?:?", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"^{_WORD}\b|\b{_WORD}:?$", re.IGNORECASE)
_AVERAGE = re.compile(r"(?:weighted )?average:?", re.IGNORECASE)


def may_name_total(cells: list[str]) -> bool:
    """Quickly, and False only if none of the functions below is true of any cell."""
    lowered = "\n".join(cells).lower()
    return any(stem in lowered for stem in _STEMS)


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label) is not None


def mentions_total(label: str) -> bool:
    """As "Retail total" does, and "Total SA" too."""
    return _MENTIONS_TOTAL.search(label) is not None


def is_average(label: str) -> bool:
    return _AVERAGE.fullmatch(label) is not None
