"""The rows of a JSON file: an array of records, a record on each line, or an object of columns."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from rarecredit.errors import InputError
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.formats.reading import MAX_COLUMNS, ROW_NAME, Reading, Row, stored_number

_PREAMBLE = re.compile(r"(?:\s*+(?:```|//)[^\r\n]*+)*+")  # A code fence, or comments.
_START = re.compile(_PREAMBLE.pattern + r'\s*(?:\[\s*(?:\]\s*\Z|\{\s*["}])|\{\s*")')
_NESTED = re.compile(r'\s*\{\s*"[^"]*"\s*:\s*\{')
_SPACE = re.compile(r"\s*")
_SURROGATE = re.compile("[\ud800-\udfff]")

Record = dict[str, Any]


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def json_readings(text: str, name: str, notes: list[str]) -> list[Reading]:
    """An object of objects holds columns, or else records by their names."""
    # Their line ends stay, so that a fault keeps its line number.
    text = _PREAMBLE.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)
    records = partial(_records, text.rstrip().removesuffix("```"), name)

    def reading(by_row: bool) -> Reading:
        own = partial(records, by_row)
        headers = cache(partial(_headers, own, name))
        return Reading(lambda: _rows(own, headers()), notes, hidden=by_row, row_word="record")

    return [reading(False), reading(True)] if _NESTED.match(text) else [reading(False)]


def _headers(records: Callable[[], Iterator[Record]], name: str) -> list[str]:
    """Records may differ in their keys, so the header takes a pass of its own."""
    headers: dict[str, None] = {}
    for record in records():
        headers |= dict.fromkeys(record)
        if len(headers) > MAX_COLUMNS:
            raise InputError.of(
                "too_large", f"{name}: has more than {MAX_COLUMNS:,} keys. Remove unused ones."
            )
    return list(headers)


def _rows(records: Callable[[], Iterator[Record]], headers: list[str]) -> Iterator[Row]:
    yield 0, list(map(_text, headers))
    for number, record in enumerate(records(), 1):
        yield number, [_text(record.get(header)) for header in headers]


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = text.rstrip("\0")  # Fixed-width exports pad with NUL.
    return text if text.isascii() else unicodedata.normalize("NFC", _SURROGATE.sub("\ufffd", text))


def _records(text: str, name: str, by_row: bool) -> Iterator[Record]:
    try:
        for value, is_whole_file in _values(text, name):
            for record in _within(value, name, by_row) if is_whole_file else [value]:
                if not isinstance(record, dict):
                    raise InputError.of(
                        "bad_json", f"{name}: {shown(_text(record))} is no record. Remove it."
                    )
                yield record
    except json.JSONDecodeError as error:
        raise InputError.of(
            "bad_json", f"{name}: line {error.lineno} is not valid JSON ({error.msg}). Correct it."
        ) from None
    except RecursionError:
        raise InputError.of("bad_json", f"{name}: is nested too deep. Flatten it.") from None


def _values(text: str, name: str) -> Iterator[tuple[Any, bool]]:
    """One at a time, since a whole file of dicts takes ten times its size."""

    def unique(pairs: list[tuple[str, Any]]) -> Record:
        if len(record := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(
                key for key, kept in zip(keys, [*record, None], strict=False) if key != kept
            )
            raise InputError.of("bad_json", f"{name}: a record has {shown(twice)} twice. Keep one.")
        return record

    def after_space(at: int) -> int:
        return space.end() if (space := _SPACE.match(text, at)) else at

    # Numbers stay text, so that a long id keeps its digits.
    decode = json.JSONDecoder(
        parse_float=stored_number,
        parse_int=str,
        parse_constant=lambda word: "" if word == "NaN" else word,
        object_pairs_hook=unique,
    ).raw_decode
    first = at = after_space(0)
    if text[at] == "{":
        while at < len(text):
            value, end = decode(text, at)
            yield value, at == first and after_space(end) == len(text)
            at = after_space(end)
        return
    at = after_space(at + 1)
    while not text.startswith("]", at):
        value, at = decode(text, at)
        yield value, False
        if text.startswith(",", at := after_space(at)):
            at = after_space(at + 1)
        elif not text.startswith("]", at):
            raise json.JSONDecodeError("Expecting ',' or ']'", text, at)
    if after_space(at + 1) < len(text):
        raise json.JSONDecodeError("Extra data", text, at + 1)


def _within(whole: Record, name: str, by_row: bool) -> list[Any]:
    """The records of a file that is one object, in the forms that services and pandas write."""
    lists = {key: value for key, value in whole.items() if isinstance(value, list)}
    tables = [key for key, items in lists.items() if items and isinstance(items[0], dict)]
    if len(tables) > 1:
        raise InputError.of("bad_json", f"{name}: {listed(tables)} each hold records. Keep one.")
    if tables:
        return lists[tables[0]]
    try:
        if {"columns", "data"} <= lists.keys():
            headers = list(map(_text, lists["columns"]))
            rows = [dict(zip(headers, row, strict=True)) for row in lists["data"]]
            return _named(lists["index"], rows) if "index" in lists else rows
        if len(lists) == len(whole):
            return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    except (TypeError, ValueError):
        raise InputError.of(
            "bad_json", f"{name}: its columns differ in length. Export it as records."
        ) from None
    if not all(isinstance(column, dict) for column in whole.values()):
        return [whole]
    if by_row:
        return _named(list(whole), list(whole.values()))
    by_index: dict[str, Record] = {}
    for header, column in whole.items():
        for index, value in column.items():
            by_index.setdefault(index, {})[header] = value
    return _named(list(by_index), list(by_index.values()))


def _named(index: list[Any], records: list[Record]) -> list[Record]:
    """An index names the rows, unless it only counts them."""
    names = list(map(_text, index))
    if all(name.isdigit() and name == (name.lstrip("0") or "0") for name in names):
        return records
    return [{ROW_NAME: name} | record for name, record in zip(names, records, strict=True)]
