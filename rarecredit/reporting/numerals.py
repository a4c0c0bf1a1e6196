"""The entries of a table for people. Each medium sets a number's parts in its own way."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from rarecredit.wording import EXACT_DIGITS, readable

SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))  # for amounts along an axis
_MOST_DIGITS = 6  # An amount that is longer keeps its whole units.
_SMALLEST_WRITTEN_OUT = 0.1


@dataclass(frozen=True)
class Numeral:
    """A number and its standard error, both rounded. A star says that it carries a warning."""

    value: str
    error: str = ""
    starred: bool = False

    def __str__(self) -> str:
        text = f"{self.value} ± {self.error}" if self.error else self.value
        return f"{text} *".lstrip() if self.starred else text


def entry(value: object, digits: int = 4) -> Numeral | str:
    """Any value as it stands in a table: text as text, and a number to `digits` digits."""
    if isinstance(value, Numeral):
        return value
    text = readable(value, digits)
    return Numeral(text) if isinstance(value, Real) and not isinstance(value, bool) else text


def exact_entry(value: object) -> Numeral | str:
    """A value that the user chose."""
    return entry(value, EXACT_DIGITS)


def estimated(value: float, std_error: float, starred: bool = False) -> Numeral:
    """Rounded to the error's second digit, but never longer than an exact value.

    An error that is too small to touch the last digit is left out.
    """
    if not (0 < std_error < math.inf and math.isfinite(value)):
        return Numeral(readable(value, _MOST_DIGITS), starred=starred)
    decimals = 1 - math.floor(math.log10(std_error))
    most = max(_MOST_DIGITS - 1 - math.floor(math.log10(abs(value) or std_error)), 0)
    if decimals < most:
        error = readable(round(std_error, decimals), digits=2)
        return Numeral(readable(round(value, decimals), digits=10), error, starred)
    if not round(std_error, most):
        return estimated(value, 0, starred)
    if abs(value) < _SMALLEST_WRITTEN_OUT:
        return Numeral(readable(value, _MOST_DIGITS), readable(round(std_error, most)), starred)
    return Numeral(f"{value:,.{most}f}", f"{std_error:,.{most}f}", starred)


def percent(share: float) -> Numeral:
    """Blank for NaN."""
    return Numeral("" if math.isnan(share) else f"{share:z.1%}")


def share_of(part: float, whole: float) -> float:
    """NaN unless the whole is above 0: a share of a gain would have its sign turned."""
    return part / whole if whole > 0 else math.nan


def holds_numbers(column: Iterable[Numeral | str]) -> bool:
    """Numbers read best when aligned on the right."""
    return all(isinstance(cell, Numeral) or not cell for cell in column)
