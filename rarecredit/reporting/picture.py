"""A figure, once it is drawn."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes
