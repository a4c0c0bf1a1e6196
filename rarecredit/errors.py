"""The one error that means "the input is wrong", and help with wording it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Key:
    """A setting that a message names, by its dotted key in a config."""

    path: str


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong. Its keys are spelt at the edge, as keys, flags or keywords."""

    code: str
    parts: tuple[str | Key, ...]

    def worded(self, spell: Callable[[Key], str] = lambda key: key.path) -> str:
        return "".join(part if isinstance(part, str) else spell(part) for part in self.parts)


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the remedy."""

    faults: tuple[Fault, ...] = ()

    @classmethod
    def of(cls, code: str, *parts: str | Key) -> "InputError":
        return cls.listing([Fault(code, parts)])

    @classmethod
    def listing(cls, faults: Iterable[Fault]) -> "InputError":
        found = tuple(faults)
        error = cls("\n".join(fault.worded() for fault in found))
        error.faults = found
        return error


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    nearest = get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
