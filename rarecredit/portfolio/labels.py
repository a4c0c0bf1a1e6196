"""A portfolio's text columns."""

import json
from collections import UserDict
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.arrays import Ints, Texts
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


def as_texts(cells: Column | Texts) -> Texts:
    return texts(cells) if isinstance(cells, Column) else cells


def grouped(labels: Column | Texts) -> tuple[tuple[str, ...], Ints]:
    """The distinct labels in order of first appearance, and each loan's index among them."""
    if isinstance(labels, Column):
        names, places = labels.encoded()
    else:
        if pd.api.types.infer_dtype(labels) != "string":
            labels = labels.astype(str).astype(object)
        places, names = pd.factorize(labels)
    index = places.astype(np.int64)
    index.flags.writeable = False
    return tuple(map(str, names)), index


def first_loans(obligors: Column | Texts) -> Ints:
    """For each loan, the first loan of the same obligor. A blank obligor stands alone."""
    size = len(obligors)
    if isinstance(obligors, Column):
        places = obligors.coding.places
        # Places are given out in order, so each new obligor raises the highest so far.
        highest = np.maximum.accumulate(places)
        firsts = np.flatnonzero(np.append(True, highest[1:] != highest[:-1]))
        rows = firsts.take(places)
        alone = np.flatnonzero(obligors == "")
    else:
        first: dict[str, int] = {}
        rows = np.fromiter(map(first.setdefault, obligors.tolist(), count()), np.int64, size)
        alone = np.flatnonzero(rows == first.get("", -1))
    rows[alone] = alone
    return rows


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
