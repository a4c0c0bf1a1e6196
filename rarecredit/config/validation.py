"""Checking one block of a config, with messages that name the key and the remedy."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from rarecredit.errors import InputError, suggest
from rarecredit.options import Options

Block = TypeVar("Block", bound=Options)
_FAULTS_LISTED = 10


def shown(value: Any) -> str:
    """A short form of the user's value."""
    return "nothing" if value is None else reprlib.repr(value)


def check_keys(given: Iterable[str], known: Iterable[str], prefix: str = "") -> None:
    choices = list(known)
    for key in given:
        if key not in choices:
            hint = suggest(key, choices) if choices else "Remove it."
            raise InputError(f"{prefix}{key[:100]}: unknown key. {hint}")


def check_choice(value: Any, known: Iterable[str], key: str) -> str:
    """The value, if it is one of the known names."""
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        hint = suggest(value[:100] if isinstance(value, str) else "", choices)
        raise InputError(f"{key}: unknown name {shown(value)}. {hint}")
    return value


def validate(kind: type[Block], values: Any, key: str = "") -> Block:
    """`values` as a block of this kind. `key` is where the block stands in the config."""
    if not isinstance(values, dict):
        raise InputError(f"{key}: needs keys such as {', '.join(kind.model_fields)}.")
    check_keys(values, kind.model_fields, f"{key}." if key else "")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
        for fault in error.errors():
            faults.setdefault(_path(values, fault), []).append(fault)
        # Of a value that fits no member of a union, the deepest fault is the one that was meant.
        enclosing = {path[:length] for path in faults for length in range(1, len(path))}
        lines = [
            ".".join(filter(None, (key, *path))) + ": " + _message(found)
            for path, found in faults.items()
            if path not in enclosing
        ]
        raise InputError("\n".join(lines[:_FAULTS_LISTED]).removeprefix(": ")) from None


def _path(values: Any, fault: Mapping[str, Any]) -> tuple[str, ...]:
    """The fault's keys, without the names of union members that pydantic puts among them."""
    path = []
    for step in fault["loc"]:
        if (isinstance(values, dict) and step in values) or (
            isinstance(values, list) and isinstance(step, int)
        ):
            values = values[step]
            path.append(str(step))
    return (*path, str(fault["loc"][-1])) if fault["type"] == "missing" else tuple(path)


def _message(faults: list[Mapping[str, Any]]) -> str:
    """One sentence for all the ways in which one value failed."""
    given = faults[0]["input"]
    for fault in faults:
        if fault["type"] == "missing":
            return "is missing. Add it."
        if fault["type"] == "extra_forbidden":
            return "unknown key. Remove it."
        if fault["type"] == "value_error":
            return str(fault["msg"]).removeprefix("Value error, ")
        if fault["type"] == "literal_error" and isinstance(given, str):
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            return f"unknown name {shown(given)}. {suggest(given[:100], choices)}"
    of_right_type = [fault for fault in faults if not fault["type"].endswith("_type")]
    wanted = dict.fromkeys(
        re.sub(r"^\w+ should (be )?", "", fault["msg"]).replace("valid ", "")
        for fault in of_right_type or faults
    )
    demand = " or ".join(wanted).replace("a integer", "a whole number")
    verb = "must" if demand.startswith(("have", "match")) else "must be"
    return f"{verb} {demand}, not {shown(given)}.{_hint(given, demand)}"


def _hint(given: Any, demand: str) -> str:
    if isinstance(given, str) and "number" in demand and re.search(r"[0-9]", given):
        return " Write numbers as 0.015 or 10000, without quotes, commas or units."
    if "string" in demand and isinstance(given, int | float):
        return " Put it in quotes."
    return " Write true or false." if "boolean" in demand else ""
