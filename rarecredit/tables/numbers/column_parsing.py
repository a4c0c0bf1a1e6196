"""`notation.parse` for a whole column, fast.

Cells that differ only in their digits share a shape, such as "1,111.11 €", and a column has few
shapes. So `parse` sees each shape once. Where dropping the shape's decoration gives the value
that `parse` gave, the same is done to all its cells at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, count
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from rarecredit.arrays import Floats
from rarecredit.tables.numbers.notation import parse

Cells = NDArray[Any]  # StringDType, which takes a quarter of the memory of str objects.
Mask = NDArray[np.bool_]

_CHUNK = 20_000
_DECORATION = {
    mark: bytes(set(range(256)) - set(f"0123456789{mark}-eE%\n".encode())) for mark in ".,"
}


@dataclass(frozen=True)
class Parsed:
    """A column under both decimal marks. See `notation.Written`."""

    with_point: Floats
    with_comma: Floats
    percent: Mask
    currencies: dict[str, int]  # The first row that has each.

    def shows(self, mark: str) -> Mask:
        """The cells that are numbers under this decimal mark alone."""
        point, comma = np.isnan(self.with_point), np.isnan(self.with_comma)
        return comma & ~point if mark == "." else point & ~comma

    @property
    def two_ways(self) -> Mask:
        return (self.with_point < self.with_comma) | (self.with_point > self.with_comma)


def parse_column(cells: Cells, power: int = 0) -> Parsed:
    values = np.full((2, len(cells)), np.nan)
    percent = np.zeros(len(cells), dtype=bool)
    currencies: dict[str, int] = {}
    for start in range(0, len(cells), _CHUNK):
        texts = cells[start : start + _CHUNK].tolist()
        joined = "\n".join(texts).encode()
        if joined.count(b"\n") >= len(texts):
            joined = "\n".join(text.replace("\n", "?") for text in texts).encode()
        shapes = _shapes(joined)
        numbered: defaultdict[bytes, int] = defaultdict(count().__next__)
        shape_of = np.fromiter(map(numbered.__getitem__, shapes), np.intp, len(shapes))
        written = [parse(shape.decode(), power) for shape in numbered]
        percent[start : start + _CHUNK] = np.array([each.percent for each in written])[shape_of]
        for number, each in enumerate(written):
            if each.currency and each.currency not in currencies:
                currencies[each.currency] = start + int((shape_of == number).argmax())
        for side, mark in enumerate(".,"):
            found = values[side, start : start + _CHUNK]
            right = np.array([each[side] for each in written])
            quick = right == list(map(_float, _bare(b"\n".join(numbered), mark, power)))
            if (rows := quick[shape_of]).any():
                bare = _bare(joined, mark, power)
                wanted = bare if rows.all() else compress(bare, rows.tolist())
                found[rows] = np.fromiter(map(float, wanted), float)
            for row in np.flatnonzero((~quick & ~np.isnan(right))[shape_of]):
                found[row] = parse(texts[row], power)[side]
    return Parsed(values[0], values[1], percent, currencies)


def plain_numbers(cells: Sequence[str]) -> Floats:
    """A first look at cells: the smaller of two readings, and NaN for what is no number."""
    parsed = parse_column(np.array(cells, dtype=StringDType()))
    return np.asarray(np.fmin(parsed.with_point, parsed.with_comma))


def _shapes(joined: bytes) -> list[bytes]:
    """Every digit becomes 1, except a leading 0, which rules out a group of thousands."""
    codes = np.frombuffer(joined, dtype=np.uint8).copy()
    digit = (codes >= ord("0")) & (codes <= ord("9"))
    leading = np.diff(digit, prepend=False)
    codes[digit & ~(leading & (codes == ord("0")))] = ord("1")
    return codes.tobytes().split(b"\n")


def _bare(joined: bytes, mark: str, power: int) -> list[bytes]:
    text = joined.replace(b"EUR", b"").translate(bytes.maketrans(b",", b"."), _DECORATION[mark])
    if power:
        text = (text + b"\n").replace(b"\n", b"e%d\n" % power)[:-1].replace(b"%e-2", b"%")
    return text.replace(b"%", b"e-2").split(b"\n")


def _float(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
