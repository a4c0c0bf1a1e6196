"""The one error that means "the input is wrong", and help with wording it."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

_BLOCKS = ("portfolio", "model")  # whose keys are flags and keywords in their own right
_BARE_IN_YAML = re.compile(r"(?!(?i:true|false|null)$)[^\W\d][\w.-]*")


@dataclass(frozen=True)
class Key:
    """A setting that a message names, by its dotted key in a config.

    With a `value` it reads as what to type. `entry` names one entry of a mapping.

        Key("model.dof")                        model.dof           --dof
        Key("portfolio.decimal", ",")           decimal: ","        --decimal ,
        Key("portfolio.columns", "X", "pd")     columns: {pd: X}    --column pd=X
        Key("portfolio.columns", "", "pd")      columns: {pd: null} --column pd=
        Key("model.repair_correlation", True)   ...: true           --repair-correlation
    """

    path: str
    value: Any = None
    entry: str | None = None

    @property
    def steps(self) -> list[str]:
        """The path within its block. The block's kind goes by the block's name."""
        block, *rest = self.path.split(".")
        if block not in _BLOCKS:
            return [block, *rest]
        return [block] if rest in ([], ["kind"]) else rest

    @property
    def setting(self) -> Any:
        """All that the key is to be given, or None if it is only named."""
        if self.entry is None:
            return self.value
        return {self.entry: None if self.value == "" else self.value}


Spelling = Callable[[Key], str]


def as_config_key(key: Key) -> str:
    if key.setting is None:
        return key.path
    return f"{'.'.join(key.steps)}: {_in_yaml(key.setting)}"


def as_keyword(key: Key) -> str:
    """As an argument of a Python function."""
    name = ".".join(key.steps)
    return name if key.setting is None else f"{name}={key.setting!r}"


def _in_yaml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_in_yaml(name)}: {_in_yaml(item)}" for name, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_in_yaml, value))}]"
    is_bare = isinstance(value, str) and _BARE_IN_YAML.fullmatch(value)
    return str(value) if is_bare else json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong with the input, or may be: a refusal's line, or a warning.

    Its keys are spelt at the edge, as keys, flags or keywords.
    """

    code: str
    parts: tuple[str | Key, ...]

    def worded(self, spell: Spelling = as_config_key) -> str:
        return "".join(part if isinstance(part, str) else spell(part) for part in self.parts)

    def __str__(self) -> str:
        return self.worded()


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the remedy.

    `faults` holds each line of it as a record with a `code`.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.faults = tuple(Fault("bad_input", (line,)) for line in str(self).split("\n"))

    @classmethod
    def of(cls, code: str, *parts: str | Key) -> "InputError":
        return cls.listing([Fault(code, parts)])

    @classmethod
    def listing(cls, faults: Iterable[Fault], spell: Spelling = as_config_key) -> "InputError":
        found = tuple(faults)
        error = cls("\n".join(fault.worded(spell) for fault in found))
        error.faults = found
        return error


@contextmanager
def spelt(spell: Spelling) -> Iterator[None]:
    """Word the refusals that are raised within, for one kind of caller."""
    try:
        yield
    except InputError as error:
        raise InputError.listing(error.faults, spell) from None


@contextmanager
def located(place: str | Key) -> Iterator[None]:
    """Put `place`, unless it is empty, before each line of a refusal."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        faults = (replace(fault, parts=(place, ": ", *fault.parts)) for fault in error.faults)
        raise InputError.listing(faults) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    nearest = get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
