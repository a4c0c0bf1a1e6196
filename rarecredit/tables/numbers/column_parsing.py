"""`notation.parse` for a whole column, fast.

Most cells are bare numbers, which `bare_numbers` converts. This module reads the others.

Cells that differ only in their digits share a shape, such as "1,111.11 €", and a column has few
shapes. So `parse` sees each shape once. Where dropping the shape's decoration gives the value
that `parse` gave, the same is done to all its cells at once, and Arrow converts what is left.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import compute

from rarecredit.arrays import Floats, Ints
from rarecredit.cores import in_threads
from rarecredit.tables.column import Arrow, Column, characters
from rarecredit.tables.column import Mask as Mask
from rarecredit.tables.numbers.bare_numbers import bare_numbers
from rarecredit.tables.numbers.notation import Written, parse
from rarecredit.tables.stored_columns import StoredNumbers

# The bits of a cell's form: the decimal marks under which it is a number, and more.
_POINT = 1
_COMMA = 2
_TWO_WAYS = 4
_PERCENT = 8
_EITHER = _POINT | _COMMA
# A column whose first cells come so often is parsed by its distinct cells.
_FIRST_CELLS = 1024
_MANY_REPEATS = 4

Edits = tuple[tuple[str, str], ...]  # Each text, and what replaces it.


@dataclass(frozen=True)
class Parsed:
    """A column under both decimal marks. See `notation.Written`.

    `numbers` has each cell's value: with a decimal point if it can have one, and NaN if it is no
    number. `others` differs only where a cell reads two ways. If none does, it is the same array.
    """

    numbers: Floats
    others: Floats
    forms: NDArray[np.uint8]
    currencies: dict[str, int]  # The first row that has each.

    @property
    def with_point(self) -> Floats:
        return np.where(self.forms & _POINT, self.numbers, np.nan)

    @property
    def with_comma(self) -> Floats:
        return np.where(self.forms & _COMMA, self.others, np.nan)

    @property
    def percent(self) -> Mask:
        return self.forms >= _PERCENT

    @property
    def two_ways(self) -> Mask:
        return np.asarray(self.forms & _TWO_WAYS != 0)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest of `numbers`. Both are NaN if any is."""
        return float(self.numbers.min(initial=np.inf)), float(self.numbers.max(initial=-np.inf))

    def lies_within(self, low: float, high: float) -> bool:
        return low <= self.span[0] and self.span[1] <= high

    @property
    def is_bare(self) -> bool:
        """Whether no cell reads two ways, or has a unit or a currency."""
        return not self.currencies and bool(self.forms.max(initial=0) < _TWO_WAYS)

    @property
    def may_show_a_mark(self) -> bool:
        return not self.is_bare or bool(self.forms.min(initial=_EITHER) < _EITHER)

    def shows(self, mark: str) -> Mask:
        """The cells that are numbers under this decimal mark alone."""
        return np.asarray(self.forms & _EITHER == (_POINT if mark == "." else _COMMA))


def parse_column(cells: Column | NDArray[Any], power: int = 0) -> Parsed:
    """A column keeps the result, so its arrays must be left as they are."""
    column = cells if isinstance(cells, Column) else Column.of(cells.tolist())
    if power not in column.parsed:
        if isinstance(column, StoredNumbers) and not power:
            column.parsed[power] = _of_stored(column)
        else:
            column.parsed[power] = _of_text(column, power)
    parsed: Parsed = column.parsed[power]
    return parsed


def plain_numbers(cells: Sequence[str]) -> Floats:
    """A first look at cells: the smaller of two readings, and NaN for what is no number."""
    parsed = parse_column(Column.of(cells))
    return np.asarray(np.fmin(parsed.numbers, parsed.others))


def _of_stored(column: StoredNumbers) -> Parsed:
    """A stored number has no decimal mark."""
    numbers = column.numbers()
    parsed = Parsed(numbers, numbers, np.full(len(numbers), _EITHER, np.uint8), {})
    if np.isfinite(parsed.span).all():
        return parsed
    is_number = np.isfinite(numbers)
    numbers = np.where(is_number, numbers, np.nan)
    return Parsed(numbers, numbers, is_number * np.uint8(_EITHER), {})


def _of_text(column: Column, power: int) -> Parsed:
    numbers = others = np.empty(len(column))
    forms = np.empty(len(column), np.uint8)

    def fill(rows: slice) -> tuple[slice, Parsed]:
        parsed = _of_piece(column.piece_as_held(rows), power)
        np.add(parsed.numbers, 0.0, out=numbers[rows])  # Not -0.0.
        forms[rows] = parsed.forms
        return rows, parsed

    currencies: dict[str, int] = {}
    two_ways: list[tuple[slice, Floats]] = []
    for rows, parsed in in_threads(fill, column.piece_rows(), rows=len(column)):
        for name, row in parsed.currencies.items():
            currencies.setdefault(name, rows.start + row)
        if parsed.others is not parsed.numbers:
            two_ways.append((rows, parsed.others))
    if two_ways:
        others = numbers.copy()
        for rows, values in two_ways:
            others[rows] = values + 0.0
    return Parsed(numbers, others, forms, currencies)


def _of_piece(cells: Arrow, power: int) -> Parsed:
    if power or (bare := bare_numbers(cells)) is None:
        return _of_written(cells, power)
    forms = np.uint8(_EITHER) - bare.has_point * np.uint8(_COMMA)
    rows = bare.others
    if not rows.size:
        return Parsed(bare.numbers, bare.numbers, forms, {})
    rest = _of_written(cells.take(rows), power)
    forms[rows] = rest.forms
    numbers = others = bare.numbers.copy()
    numbers[rows] = rest.numbers
    if rest.others is not rest.numbers:
        others = numbers.copy()
        others[rows] = rest.others
    return Parsed(
        numbers, others, forms, {name: int(rows[at]) for name, at in rest.currencies.items()}
    )


def _of_written(cells: Arrow, power: int) -> Parsed:
    if len(cells[:_FIRST_CELLS].unique()) * _MANY_REPEATS > _FIRST_CELLS:
        return _by_shape(cells, power)
    distinct, places = _encoded(cells)
    parsed = _by_shape(distinct, power)
    numbers = parsed.numbers.take(places)
    others = numbers if parsed.others is parsed.numbers else parsed.others.take(places)
    currencies = {name: int((places == at).argmax()) for name, at in parsed.currencies.items()}
    return Parsed(numbers, others, parsed.forms.take(places), currencies)


def _encoded(cells: Arrow) -> tuple[Arrow, Ints]:
    encoded = cells.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)


class _Recipe(NamedTuple):
    """How the cells of a shape are read under one decimal mark.

    `edits` and then `ending` make them bare numbers. Without edits, each cell needs `parse`.
    """

    side: int  # of `Written`
    edits: Edits | None
    ending: str = ""


class _Shape(NamedTuple):
    form: int
    currency: str
    first: _Recipe | None
    second: _Recipe | None


def _by_shape(cells: Arrow, power: int) -> Parsed:
    distinct, shape_of = _encoded(_shapes(cells))
    shapes = [_shape(text, power) for text in distinct.to_pylist()]
    currencies: dict[str, int] = {}
    for number, shape in enumerate(shapes):
        if shape.currency and shape.currency not in currencies:
            currencies[shape.currency] = int((shape_of == number).argmax())

    def read(recipes: list[_Recipe | None], values: Floats) -> Floats:
        for recipe in filter(None, set(recipes)):
            has_it = np.array([each == recipe for each in recipes])
            if has_it.all():
                return _converted(cells, recipe, power)
            rows = np.flatnonzero(has_it[shape_of])
            values[rows] = _converted(cells.take(rows), recipe, power)
        return values

    numbers = others = read([shape.first for shape in shapes], np.full(len(cells), np.nan))
    if any(shape.second for shape in shapes):
        others = read([shape.second for shape in shapes], numbers.copy())
    forms = np.array([shape.form for shape in shapes], np.uint8)
    return Parsed(numbers, others, forms.take(shape_of), currencies)


def _shapes(cells: Arrow) -> Arrow:
    """Every digit becomes 1, except a leading 0, which rules out a group of thousands."""
    data, starts = characters(cells)
    is_digit = data - np.uint8(ord("0")) < 10
    follows_digit = np.append(False, is_digit)
    follows_digit[starts] = False
    becomes_one = is_digit & (follows_digit[:-1] | (data != ord("0")))
    shapes = data - becomes_one * (data - np.uint8(ord("1")))
    buffers = [None, pyarrow.py_buffer(starts), pyarrow.py_buffer(shapes)]
    return pyarrow.Array.from_buffers(cells.type, len(cells), buffers)


@lru_cache(maxsize=4096)
def _shape(text: str, power: int) -> _Shape:
    written = parse(text, power)
    sides = [side for side in (0, 1) if not math.isnan(written[side])]  # type: ignore[arg-type]
    form = sum((_POINT, _COMMA)[side] for side in sides) + _PERCENT * written.percent
    first = _recipe(text, written, sides[0], power) if sides else None
    if len(sides) < 2 or written.with_point == written.with_comma:
        return _Shape(form, written.currency, first, None)
    return _Shape(form + _TWO_WAYS, written.currency, first, _recipe(text, written, 1, power))


def _recipe(shape: str, written: Written, side: int, power: int) -> _Recipe:
    mark = ".,"[side]
    decoration = sorted(set(re.findall(f"EUR|[^0-9{mark}eE-]", shape)))
    edits = [(text, "") for text in decoration]
    if mark == "," and mark in shape:
        edits.append((",", "."))
    exponent = -2 if "%" in shape else power
    ending = f"e{exponent}" if exponent else ""
    bare = shape
    for old, new in edits:
        bare = bare.replace(old, new)
    is_right = _float(bare + ending) == written[side]
    return _Recipe(side, tuple(edits), ending) if is_right else _Recipe(side, None)


def _converted(cells: Arrow, recipe: _Recipe, power: int) -> Floats:
    if recipe.edits is None:
        return np.array([parse(cell, power)[recipe.side] for cell in cells.to_pylist()], float)
    for old, new in recipe.edits:
        cells = compute.replace_substring(cells, old, new)
    if recipe.ending:
        ending, glue = pyarrow.array([recipe.ending, ""], cells.type)
        cells = compute.binary_join_element_wise(cells, ending, glue)
    try:
        return np.asarray(cells.cast(pyarrow.float64()).to_numpy())
    except pyarrow.ArrowInvalid:  # Some versions refuse what is beyond the range of floats.
        return np.array(list(map(_float, cells.to_pylist())))


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
