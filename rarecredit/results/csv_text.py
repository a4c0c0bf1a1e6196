"""CSV files whose text is still the same text after a spreadsheet has opened them."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
# Numbers that a spreadsheet shows again digit for digit.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,10}|-?(?:0|[1-9][0-9]{0,5})\.[0-9]{0,5}[1-9]")
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r]")
# Text that it would turn into a number, a date, a time or a truth value.
_CONVERTED = re.compile(
    r"(?=.*[0-9])[0-9\s.,:/%()$€£+-]+(?:e[+-]?[0-9]+| ?[ap]m)?|true|false"
    rf"|{_MONTH}[ /-]?[0-9]{{1,4}}|[0-9]{{1,2}}[ /-]?{_MONTH}(?:[ /-]?[0-9]{{2,4}})?",
    re.IGNORECASE,
)
_LONGEST_CONVERTED = 250  # a spreadsheet's limit on a text constant


def protect(value: object) -> object:
    """A would-be formula gains an apostrophe, and `007` becomes the text constant `="007"`."""
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    if _FORMULA.match(value):
        return "'" + value
    if len(value) <= _LONGEST_CONVERTED and _CONVERTED.fullmatch(value):
        return f'="{value}"'
    return value


def restore(text: str) -> str:
    """The inverse of `protect`."""
    return text[2:-1] if text.startswith('="') else text.removeprefix("'")


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """The frame at full precision, without its index."""
    safe = frame.set_axis(range(frame.shape[1]), axis="columns")
    for position, column in safe.items():
        if not pd.api.types.is_numeric_dtype(column):
            safe[position] = pd.Series(map(protect, column.tolist()), column.index, dtype=object)
    header = [str(protect(str(name))) for name in frame.columns]
    # With these line ends the csv module quotes every field that holds a CR or an LF.
    quoted = safe.to_csv(index=False, header=header, lineterminator="\r\n").split('"')
    quoted[::2] = [outside.replace("\r\n", "\n") for outside in quoted[::2]]
    text = '"'.join(quoted)
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def read_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """Read what `csv_bytes` gave. Every column that is not named holds numbers."""
    frame = pd.read_csv(path, dtype=object, na_filter=False, skip_blank_lines=False)
    frame = frame.rename(columns=restore)
    for name in frame:
        cells = frame[name].tolist()
        if name in text_columns:
            frame[name] = [restore(cell) for cell in cells]
        else:
            frame[name] = [_number(cell) for cell in cells]
    return frame


def _number(text: str) -> float:
    return int(text) if text.removeprefix("-").isdigit() else float(text or "nan")
