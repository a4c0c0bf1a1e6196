"""A portfolio's text columns."""

import json
from collections import UserDict
from collections.abc import Iterator, Mapping
from typing import Any

from rarecredit.arrays import Texts
from rarecredit.tables.column import Column, texts

_AS_IS = bytes(range(ord(" "), ord("~") + 1)).translate(None, b'"\\')  # What JSON does not escape.


class Labels(UserDict[str, Any]):
    """By name, read-only arrays of str. A file's column becomes one when it is first asked for.

    A million ids take 70 MB as Python objects, which the result files can do without.
    """

    def __init__(self, columns: Mapping[str, Column | Texts] | None = None) -> None:
        self.as_read: dict[str, Column] = {}
        super().__init__(columns)

    def __setitem__(self, name: str, cells: Column | Texts) -> None:
        self.data[name] = cells
        self.as_read = {key: each for key, each in self.as_read.items() if key != name}
        if isinstance(cells, Column):
            self.as_read[name] = cells

    def __getitem__(self, name: str) -> Texts:
        cells = self.data[name]
        if isinstance(cells, Column):
            cells = self.data[name] = cells.objects() if name == "id" else texts(cells)
        cells.flags.writeable = False
        labels: Texts = cells
        return labels

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (dict(self),)

    def __repr__(self) -> str:
        return repr(dict(self))


def as_held(columns: Mapping[str, Texts], name: str) -> Column | Texts:
    """For a caller that can do without Python objects."""
    if isinstance(columns, Labels) and name in columns.as_read:
        return columns.as_read[name]
    return columns[name]


def as_json(columns: Mapping[str, Texts]) -> Iterator[bytes]:
    """In pieces, what `json.dumps` writes for the columns as lists, in the order of their names."""
    yield b"{"
    for number, name in enumerate(sorted(columns)):
        yield f"{', ' * bool(number)}{json.dumps(name)}: ".encode()
        cells = as_held(columns, name)
        if isinstance(cells, Column) and not cells.run_together().translate(None, _AS_IS):
            yield from (b'["', cells.run_together('", "'), b'"]')
        else:
            yield json.dumps(cells.tolist(), default=str).encode()
    yield b"}"
