"""The words that label a row of totals or averages."""

import re
from functools import cache, reduce
from itertools import product

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.tables.column import Arrow, Column, Mask, characters

# Every word contains one of these, and looking for them is much faster than matching.
_STEMS = ("tota", "sum", "gesamt", "somme", "razem", "итого", "合计", "合計", "average")
_LEAST_LETTER = min(max(stem.upper()) for stem in _STEMS)  # Each has it, or a later one.
_LOWER_CASE = np.uint8(0x20)  # The bit that makes an ASCII letter small.
# A stem's first four bytes with that bit set, whichever of its first two letters are capitals.
_STEM_STARTS = sorted(
    {
        bytes(byte | _LOWER_CASE for byte in f"{first}{second}{stem[2:]}".encode()[:4])
        for stem in _STEMS
        for first, second in product(*({letter, letter.upper()} for letter in stem[:2]))
    }
)

_WORD = (
    r"(?:(?:grand |sub-? ?)?total[es]?|totaal|sum|suma|somme|(?:gesamt|zwischen)?summe|gesamt"
    r"|razem|итого|合计|合計)"
)
_TOTAL = re.compile(rf"{_WORD} ?:?", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"^{_WORD}\b|\b{_WORD}:?$", re.IGNORECASE)
_AVERAGE = re.compile(r"(?:weighted )?average:?", re.IGNORECASE)


def rows_with_stems(cells: Column) -> Ints:
    """Quickly, all the rows of which one of the functions below may be true."""
    if not cells.may_have_letter(_LEAST_LETTER):
        return np.empty(0, np.int64)
    return np.flatnonzero(cells.where(_may_have_stem))


def _may_have_stem(cells: Column) -> Mask:
    found = np.zeros(len(cells), dtype=bool)
    for rows in cells.piece_rows():
        found[rows][_stem_rows(cells.piece_as_held(rows))] = True
    return found


def _stem_rows(piece: Arrow) -> Ints:
    """Each stem is sought by its first bytes, in the piece's text as a whole."""
    data, starts = characters(piece)
    lowered = data | _LOWER_CASE
    has_byte = cache(lowered.tobytes().__contains__)  # Far quicker than the search for a word.
    places = [np.empty(0, np.int64)]
    for start in _STEM_STARTS:
        if len(data) >= len(start) and all(map(has_byte, start)):
            size = len(data) - len(start) + 1
            agree = (lowered[at : at + size] == byte for at, byte in enumerate(start))
            places.append(np.flatnonzero(reduce(np.logical_and, agree)))
    found = np.concatenate(places).astype(starts.dtype)
    return np.searchsorted(starts, found, side="right") - 1


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label) is not None


def mentions_total(label: str) -> bool:
    """As "Retail total" does, and "Total SA" too."""
    return _MENTIONS_TOTAL.search(label) is not None


def is_average(label: str) -> bool:
    return _AVERAGE.fullmatch(label) is not None
