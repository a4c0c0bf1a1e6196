"""CSV files whose text stays text: in a spreadsheet, or else letter for letter, for programs.

Neither kind holds a live formula. Fields are quoted here because the csv module quotes only at its
own separator, while a spreadsheet may also split at a semicolon or a tab.
"""

import codecs
import re
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.settings import CsvText

# In English, and abbreviated as German, French and Spanish spreadsheets have them.
_MONTH = (
    "jan(?:uary?|v)?|feb(?:ruary?)?|mar(?:ch|s)?|apr(?:il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(?:ust)?"
    "|sep(?:t|tember)?|o[ck]t(?:ober)?|nov(?:ember)?|d[eé][cz](?:ember)?"
    "|märz?|mrz|févr|avr|juin|juil|août|ene|abr|ago|dic"
)
_WEEKDAY = "(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
# Numbers that a spreadsheet shows again digit for digit.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,10}|-?(?:0|[1-9][0-9]{0,5})\.[0-9]{0,5}[1-9]")
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r]")
# Of those, the ones that would really compute, with any apostrophes that already stand before them.
_LIVE_FORMULA = re.compile(r"'*(?![+-][0-9]+(?:\.[0-9]+)?\Z)(?:\s*[=+\-@]|[\t\r])")
# Text that it would turn into a number, a date, a time or a truth value: digits and signs, with
# at most one month among them, and the letters of a time or an exponent.
_FIGURES = r"[0-9\s.,:/%()$€£+-]*+"
_CONVERTED = re.compile(
    rf"(?=.*[0-9])(?:{_WEEKDAY},? )?{_FIGURES}(?:(?:{_MONTH}){_FIGURES})?"
    rf"(?:(?<=[0-9])t[0-9]{_FIGURES}z?|(?<=[0-9.])e[+-]?[0-9]+|(?<=[0-9 ])[ap]m)?|true|false",
    re.IGNORECASE,
)
_LONGEST_CONVERTED = 250  # a spreadsheet's limit on a text constant
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')
_ROWS_AT_ONCE = 65_536


def protect(value: object, style: CsvText = "spreadsheet") -> object:
    """A would-be formula gains an apostrophe. For a spreadsheet, `007` becomes `="007"`."""
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    if style == "plain":
        return "'" + value if _LIVE_FORMULA.match(value) else value
    if _FORMULA.match(value):
        return "'" + value
    if len(value) <= _LONGEST_CONVERTED and _CONVERTED.fullmatch(value):
        return f'="{value}"'
    return value


def restore(text: str, style: CsvText = "spreadsheet") -> str:
    """The inverse of `protect`."""
    if style == "plain":
        return text.removeprefix("'") if _LIVE_FORMULA.match(text) else text
    return text[2:-1] if text.startswith('="') else text.removeprefix("'")


def csv_bytes(frame: pd.DataFrame, style: CsvText = "spreadsheet") -> bytes:
    """The frame at full precision, without its index."""
    return b"".join(csv_pieces(frame, style))


def csv_pieces(frame: pd.DataFrame, style: CsvText) -> Iterator[bytes]:
    # Without a byte-order mark, Excel reads UTF-8 as the local code page. With one, R and the
    # csv module misread the first header.
    if style == "spreadsheet" and not _is_ascii(frame):
        yield codecs.BOM_UTF8
    for text in _blocks(frame, style):
        yield text.encode(errors="replace") + b"\n"


def _is_ascii(frame: pd.DataFrame) -> bool:
    texts = (c.unique() for _, c in frame.items() if not pd.api.types.is_numeric_dtype(c))
    return all(str(cell).isascii() for cell in chain(frame.columns, chain.from_iterable(texts)))


def _blocks(frame: pd.DataFrame, style: CsvText) -> Iterator[str]:
    yield ",".join(_field(str(name), style) for name in frame.columns)
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[first : first + _ROWS_AT_ONCE]
        columns = [_fields(column, style) for _, column in rows.items()]
        yield "\n".join(",".join(row) or '""' for row in zip(*columns, strict=True))


def _fields(column: "pd.Series[Any]", style: CsvText) -> list[str]:
    cells = column.to_numpy(dtype=object, na_value="").tolist()
    if pd.api.types.is_numeric_dtype(column):
        is_constant = cells.count(cells[0]) == len(cells)
        return [str(cells[0])] * len(cells) if is_constant else list(map(str, cells))
    written = {cell: _field(cell, style) for cell in set(cells) if isinstance(cell, str)}
    return [written[cell] if isinstance(cell, str) else str(cell) for cell in cells]


def _field(value: str, style: CsvText) -> str:
    text = str(protect(value, style))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_csv(
    path: Path, text_columns: Collection[str], style: CsvText = "spreadsheet"
) -> pd.DataFrame:
    """Read what `csv_bytes` gave. Every column that is not named holds numbers."""
    frame = pd.read_csv(path, dtype=object, na_filter=False, skip_blank_lines=False)
    frame = frame.rename(columns=lambda name: restore(name, style))
    for name in frame:
        cells = frame[name].tolist()
        if name in text_columns:
            frame[name] = [restore(cell, style) for cell in cells]
        else:
            frame[name] = [_number(cell) for cell in cells]
    return frame


def _number(text: str) -> float:
    return int(text) if text.removeprefix("-").isdigit() else float(text or "nan")
