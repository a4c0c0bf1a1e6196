"""Dates in the usual spellings.

pandas and dateutil settle the order of day and month cell by cell, and in silence. Here a whole
column has one order, which must be shown by some cell or be given.
"""

import re
from datetime import date
from typing import NamedTuple

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME = re.compile(r"[ t:]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|2[01])\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,9})"
_GAP = r"[-/., ]"
_IN_WORDS = [
    re.compile(rf"{_DAY}{_GAP}*{_MONTH}{_GAP}*(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}}){_GAP}*{_MONTH}{_GAP}*{_DAY}"),
]
_YEARS_BACK = 20  # A year of two digits lies in the century that starts so long before today.


class Readings(NamedTuple):
    """A cell's date if days come before months, and if months do. None where that gives none.

    Most spellings leave no doubt, and have the same date for both.
    """

    dmy: date | None
    mdy: date | None

    @property
    def is_ambiguous(self) -> bool:
        return bool(self.dmy and self.mdy and self.dmy != self.mdy)


def readings(cell: str, today: date) -> Readings | None:
    """None if the cell does not look like a date."""
    text = _TIME.sub("", cell.strip().lower()[:60])

    def day_of(year: str, month: int, day: int) -> date | None:
        earliest = today.year - _YEARS_BACK
        full = int(year) if len(year) == 4 else earliest + (int(year) - earliest) % 100
        try:
            return date(full, month, day)
        except ValueError:
            return None

    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
        found = day_of(year, int(month), int(day))
        return Readings(found, found)
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = match.groups()
        found = day_of(year, int(second), int(first))
        # Those who write dates with points put the day first.
        return Readings(found, found if mark == "." else day_of(year, int(first), int(second)))
    for match in filter(None, (pattern.fullmatch(text) for pattern in _IN_WORDS)):
        for number, name in enumerate(_MONTHS, 1):
            if name.startswith(match["month"]):
                found = day_of(match["year"], number, int(match["day"]))
                return Readings(found, found)
    return None


def iso_day(value: object) -> str:
    """The option `as_of` as text, from a date or from one that is spelt beyond doubt."""
    if isinstance(value, date):
        value = value.isoformat()
    text = str(value)
    found = readings(text, date(2000, 1, 1)) if re.search(r"\d{4}", text) else None
    day = found and not found.is_ambiguous and (found.dmy or found.mdy)
    if not day:
        raise ValueError("must be a date, written as in 2026-12-31")
    return day.isoformat()
