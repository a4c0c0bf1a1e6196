"""The entries of a table for people. Each medium sets a number's parts in its own way."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from rarecredit.wording import EXACT_DIGITS, readable

_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_MOST_DIGITS = 6  # An amount that is longer keeps its whole units.
_SMALLEST_WRITTEN_OUT = 0.1
_HEADLINE_DIGITS = 3  # already more than the pds and correlations behind a figure support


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


def headline(value: float, std_error: float = 0.0, starred: bool = False) -> Numeral:
    """An amount as people say it: 46.7m. Its error is shown only if it reaches the last digit."""
    if not (value and math.isfinite(value)):
        return estimated(value, std_error, starred)
    size = abs(float(f"{value:.{_HEADLINE_DIGITS}g}"))
    unit, suffix = _unit(size)
    if not 1e-3 <= size / unit < 1e3:
        error = f"{std_error:.2g}" if std_error >= size / 10**_HEADLINE_DIGITS else ""
        return Numeral(f"{value:.{_HEADLINE_DIGITS}g}", error, starred)
    decimals = _HEADLINE_DIGITS - 1 - math.floor(math.log10(size / unit))
    is_shown = std_error < math.inf and round(std_error / unit, decimals)
    if not (is_shown or suffix or value % 1):
        decimals = 0
    error = f"{std_error / unit:,.{decimals}f}{suffix}" if is_shown else ""
    return Numeral(f"{value / unit:.{decimals}f}{suffix}", error, starred)


def tick_label(amount: float) -> str:
    """A round amount on an axis: 500k, 1.5m."""
    unit, suffix = _unit(abs(amount))
    return f"{amount / unit:z.8g}{suffix}"


def _unit(size: float) -> tuple[float, str]:
    return next((each for each in _SUFFIXES if size >= each[0]), (1.0, ""))


def percent(share: float) -> Numeral:
    """Blank for NaN."""
    return Numeral("" if math.isnan(share) else f"{share:z.1%}")


def share_of(part: float, whole: float) -> float:
    """NaN unless the whole is above 0: a share of a gain would have its sign turned."""
    return part / whole if whole > 0 else math.nan


def holds_numbers(column: Iterable[Numeral | str]) -> bool:
    """Numbers read best when aligned on the right."""
    return all(isinstance(cell, Numeral) or not cell for cell in column)
