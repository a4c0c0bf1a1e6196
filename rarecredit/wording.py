"""Numbers and users' text as people read them, on the terminal, in figures and on the page."""

import math
import unicodedata
from numbers import Integral, Real

EXACT_DIGITS = 12  # all that anyone types, and none of a float's rounding
_UNSHOWN = {"Cc", "Cs", "Zl", "Zp"}
_BIDIRECTIONAL_OVERRIDES = {"LRE", "RLE", "LRO", "RLO", "LRI", "RLI", "FSI"}


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNSHOWN
        or unicodedata.bidirectional(character) in _BIDIRECTIONAL_OVERRIDES
        else character
        for character in text
    )


def readable(value: object, digits: int = 4) -> str:
    """Text as it is, a blank for a missing value, and a number to at least `digits` digits."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return printable(str(value))
    if isinstance(value, Integral):
        return f"{int(value):,}"
    number = float(value)
    if math.isnan(number):
        return ""
    if 10 ** (digits - 1) <= abs(number) < 1e15 or (1e3 <= abs(number) < 1e15 and number % 1 == 0):
        return f"{number:,.0f}"
    return f"{number + 0.0:,.{digits}g}"


def exactly(value: object) -> str:
    """A value that the user chose, such as a level of 0.99995, which rounding would falsify."""
    return readable(value, EXACT_DIGITS)


def counted(count: int, noun: str) -> str:
    """`1 cell`, `128 cells`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


class Routine(str):
    """An assumption that only confirms what the input says, or that cannot change the answer.

    The results keep it like any other, but a run does not print it.
    """

    __slots__ = ()


def prefixed(prefix: str, note: str) -> str:
    """The note after a prefix, and still routine if it was."""
    return Routine(prefix + note) if isinstance(note, Routine) else prefix + note
