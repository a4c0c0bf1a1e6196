"""Checking one block of a config, with messages that name the key and the remedy."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from rarecredit.errors import Fault, InputError, Key, suggest
from rarecredit.options import Options

Block = TypeVar("Block", bound=Options)
_FAULTS_LISTED = 10


def shown(value: Any) -> str:
    """A short form of the user's value."""
    return "nothing" if value is None else reprlib.repr(value)


def refusal(code: str, key: str, *parts: str | Key) -> InputError:
    """What is wrong with the dotted `key`, and the remedy."""
    return InputError.of(code, Key(key), ": ", *parts)


def check_keys(given: Iterable[str], known: Iterable[str], prefix: str = "") -> None:
    choices = list(known)
    for key in given:
        if key not in choices:
            hint = suggest(key, choices) if choices else "Remove it."
            raise refusal("unknown_key", prefix + key[:100], f"unknown key. {hint}")


def check_choice(value: Any, known: Iterable[str], key: str) -> str:
    """The value, if it is one of the known names."""
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise refusal("unknown_name", key, _unknown_name(value, choices))
    return value


def _unknown_name(value: Any, choices: list[str]) -> str:
    hint = suggest(value[:100] if isinstance(value, str) else "", choices)
    return f"unknown name {shown(value)}. {hint}"


def validate(kind: type[Block], values: Any, key: str = "") -> Block:
    """`values` as a block of this kind. `key` is where the block stands in the config."""
    if not isinstance(values, dict):
        raise refusal("bad_value", key, f"needs keys such as {', '.join(kind.model_fields)}.")
    check_keys(values, kind.model_fields, f"{key}." if key else "")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        by_path: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
        for detail in error.errors():
            by_path.setdefault(_path(values, detail), []).append(detail)
        # Of a value that fits no member of a union, the deepest fault is the one that was meant.
        enclosing = {path[:length] for path in by_path for length in range(1, len(path))}
        faults = [
            _placed(_fault(details), ".".join(filter(None, (key, *path))))
            for path, details in by_path.items()
            if path not in enclosing
        ]
        raise InputError.listing(faults[:_FAULTS_LISTED]) from None


def _placed(fault: Fault, key: str) -> Fault:
    """A validator that opens with a key of its own has placed its fault already."""
    if not key or isinstance(fault.parts[0], Key):
        return fault
    return Fault(fault.code, (Key(key), ": ", *fault.parts))


def _path(values: Any, detail: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys at fault, without the names of union members that pydantic puts among them."""
    path = []
    for step in detail["loc"]:
        if (isinstance(values, dict) and step in values) or (
            isinstance(values, list) and isinstance(step, int)
        ):
            values = values[step]
            path.append(str(step))
    return (*path, str(detail["loc"][-1])) if detail["type"] == "missing" else tuple(path)


def _fault(details: list[Mapping[str, Any]]) -> Fault:
    """One sentence for all the ways in which one value failed."""
    given = details[0]["input"]
    for detail in details:
        if detail["type"] == "missing":
            return Fault("missing_key", ("is missing. Add it.",))
        if detail["type"] == "extra_forbidden":
            return Fault("unknown_key", ("unknown key. Remove it.",))
        if detail["type"] == "value_error":
            error = detail["ctx"]["error"]
            is_ours = isinstance(error, InputError)
            return error.faults[0] if is_ours else Fault("bad_value", (str(error),))
        if detail["type"] == "literal_error" and isinstance(given, str):
            # pydantic hands over the choices, and the demands below, as text only.
            choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
            return Fault("unknown_name", (_unknown_name(given, choices),))
    of_right_type = [detail for detail in details if not detail["type"].endswith("_type")]
    failed = of_right_type or details
    wanted = dict.fromkeys(
        re.sub(r"^\w+ should (be )?", "", detail["msg"]).replace("valid ", "") for detail in failed
    )
    demand = " or ".join(wanted).replace("a integer", "a whole number")
    verb = "must" if demand.startswith(("have", "match")) else "must be"
    hint = _hint(given, {detail["type"] for detail in failed})
    return Fault("bad_value", (f"{verb} {demand}, not {shown(given)}.{hint}",))


def _hint(given: Any, failures: set[str]) -> str:
    is_number_wanted = bool(failures & {"int_type", "float_type"})
    if is_number_wanted and isinstance(given, str) and re.search(r"[0-9]", given):
        return " Write numbers as 0.015 or 10000, without quotes, commas or units."
    if "string_type" in failures and isinstance(given, int | float):
        return " Put it in quotes."
    return " Write true or false." if "bool_type" in failures else ""
