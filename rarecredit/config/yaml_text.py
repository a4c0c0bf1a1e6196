"""YAML without surprises: `1e4` is a number, `NO` is text, and no key is lost in silence.

Values are built from the parser's events, so that size and depth are known before memory is spent.
"""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import yaml

from rarecredit.errors import InputError
from rarecredit.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES
from rarecredit.tables.formats.text import read_text

# A leading zero makes text, so that `010` and the `000` of `[1,000]` are never taken as numbers.
_NUMBER = re.compile(
    r"[-+]?(?:(?:0|[1-9][0-9]{0,40}(?:_[0-9]{3})*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TOO_DEEP = f"is nested more than {MAX_CONFIG_DEPTH} deep. Flatten it."
_TOO_LARGE = f"holds more than {MAX_CONFIG_VALUES:,} values. Split it, or move data to a file."


def load_yaml(path: Path) -> Any:
    try:
        too_large = path.is_file() and path.stat().st_size > MAX_CONFIG_BYTES
    except OSError as error:
        message = f"{path}: cannot be read ({error.strerror}). Check the path."
        raise InputError.of("unreadable_file", message) from None
    if too_large:
        raise InputError.of(
            "config_too_large",
            f"{path}: is over {MAX_CONFIG_BYTES:,} bytes, too large for a config. "
            "Keep loans and matrices in files of their own.",
        )
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """The one document in `text`, as dicts, lists and scalars. `source` names it in messages."""
    try:
        return _Builder(yaml.parse(text, Loader=yaml.BaseLoader), source).document()
    except yaml.MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        remedy = "Check the colons and brackets, and indent with spaces."
        if "\N{NO-BREAK SPACE}" in text:
            remedy = "It holds no-break spaces, as text copied from a page may. Retype them."
        message = f"{source}:{line} is not valid YAML ({error.problem}). {remedy}"
        raise InputError.of("bad_yaml", message) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        reason = str(error).splitlines()[0]
        message = f"{source}: is not valid YAML ({reason}). Save it as text."
        raise InputError.of("bad_yaml", message) from None


def as_plain(value: Any, depth: int = 0) -> Any:
    """A Python caller's config, in the types that `parse_yaml` gives."""
    if depth > MAX_CONFIG_DEPTH:
        raise InputError.of("config_too_large", f"config: {_TOO_DEEP}")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if len(value) > MAX_CONFIG_VALUES:
            raise InputError.of("config_too_large", f"config: {_TOO_LARGE}")
        return [as_plain(item, depth + 1) for item in value]
    if isinstance(value, Real) and not isinstance(value, Integral):
        return _whole_if_possible(float(value))
    if isinstance(value, date):
        return value.isoformat()
    return fspath(value) if isinstance(value, PathLike) else value


def _whole_if_possible(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) <= 2**53 else number


def _scalar(event: yaml.ScalarEvent) -> Any:
    text: str = event.value
    if event.style:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not _NUMBER.fullmatch(text):
        return text
    return int(text) if text.lstrip("+-").isdigit() else _whole_if_possible(float(text))


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], source: str) -> None:
        self._events = events
        self._source = source
        self._count = 0
        self._deepest = 0
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if value is not None and documents:
                    raise self._fault(event, "starts a second document. Use `experiments:`.")
                if value is not None:
                    documents.append(value)
        return documents[0] if documents else None

    def _fault(self, event: yaml.Event, message: str) -> InputError:
        line = event.start_mark.line + 1 if event.start_mark else 1
        return InputError.of("bad_yaml", f"{self._source}: line {line}: {message}")

    def _spend(self, event: yaml.Event, size: int, depth: int) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_CONFIG_DEPTH:
            raise self._fault(event, _TOO_DEEP)
        if self._count > MAX_CONFIG_VALUES:
            raise self._fault(event, _TOO_LARGE)

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._fault(event, f"*{event.anchor} needs a finished &{event.anchor} above.")
            value, size, height = self._anchors[event.anchor]
            self._spend(event, size, depth + height)
            return value
        if event.tag:
            raise self._fault(event, f"the tag '{event.tag}' is not supported. Remove it.")
        count = self._count
        deepest = self._deepest
        self._deepest = depth
        self._spend(event, 1, depth)
        if isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until_end()]
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth + 1)
        else:
            value = _scalar(event)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _until_end(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in self._until_end():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._fault(key, "a key must be plain text.")
            if key.value in mapping:
                raise self._fault(key, f"duplicate key '{key.value}'. Keep one of the two.")
            mapping[key.value] = self._value(next(self._events), depth)
            if key.value == "<<" and not isinstance(mapping["<<"], dict):
                raise self._fault(key, "`<<` merges one mapping. Give it one, such as *name.")
        merged: dict[str, Any] = mapping.pop("<<", {})
        return merged | mapping
