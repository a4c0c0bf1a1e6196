"""The ways in which people write one number."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# Only known currencies: in "5 MIO" or "2k" the letters change the amount.
CURRENCY = (
    r"(?:(?:US|AU|CA|NZ|HK|[ACRS])?\$|[£¥\u20a0-\u20bf]|kr\.?|zł|Kč|Ft|Fr\.|EUR|USD|GBP|CHF|JPY|CNY"
    r"|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|INR|BRL|MXN|ZAR|SGD|HKD|KRW|TRY|RUB|AED|SAR|ILS)"
)
_CELL = re.compile(
    rf"(?P<sign>[-+]?)(?:(?P<before>{CURRENCY}) ?(?P<inner_sign>-?))?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?"
    rf" ?(?:(?P<percent>%|‰|[bB][pP][sS]?)|(?P<after>{CURRENCY}))?"
)
_SAME_CURRENCY = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY"}
POWERS = {"fraction": 0, "percent": -2, "per_mille": -3, "basis_points": -4}  # Of ten, by unit.
_UNIT_OF_SIGN = {"%": "percent", "‰": "per_mille", "bp": "basis_points", "bps": "basis_points"}
LONGEST_NUMBER = 100


def _digits(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"(?:\d+|{thousands}|{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+")


_WITH_POINT = _digits(".", ",")
_WITH_COMMA = _digits(",", ".")
_FROM_POINT = str.maketrans("", "", ",' ")
_FROM_COMMA = str.maketrans(",", ".", ".' ")
_NAN = float("nan")


class Notation(NamedTuple):
    """How a file writes numbers: its decimal mark (None if unknown), and a `Table.separator`."""

    decimal: str | None = "."
    separator: str | None = ","


class Written(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; NaN if it cannot be.

    `percent` is whether it has a unit such as % of its own.
    """

    with_point: float = _NAN
    with_comma: float = _NAN
    percent: bool = False
    currency: str = ""


def parse(cell: str, power: int = 0) -> Written:
    """Read a cell, times 10**power unless it has a unit of its own: %, ‰ or bp.

    The power goes into the text, so that 0.07% is the very float that 0.0007 is.
    """
    if not cell.isascii():
        # Full NFKC would turn 10² into 102.
        cell = "".join(
            unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell
        )
        cell = cell.replace("\u2212", "-").replace("\u2019", "'")
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1]}"
    match = _CELL.fullmatch(cell) if len(cell) <= LONGEST_NUMBER else None
    if not match:
        return Written()
    sign, before, inner_sign, digits, exponent, percent, after = match.groups("")
    if (before and (after or percent)) or (sign and inner_sign):
        return Written()
    if percent:
        power = POWERS[_UNIT_OF_SIGN[percent.lower()]]
    form = f"{sign}{inner_sign}{{}}e{int(exponent or 0) + power}"
    point = comma = _NAN
    # No one groups thousands before an exponent.
    if _WITH_POINT.fullmatch(digits) and not (exponent and "," in digits):
        point = float(form.format(digits.translate(_FROM_POINT)))
    if _WITH_COMMA.fullmatch(digits) and not (exponent and "." in digits):
        comma = float(form.format(digits.translate(_FROM_COMMA)))
    currency = before or after
    return Written(point, comma, bool(percent), _SAME_CURRENCY.get(currency, currency))


@lru_cache(maxsize=4096)  # The first rows are asked about again and again.
def is_number(cell: str) -> bool:
    return not all(map(math.isnan, parse(cell)[:2]))
