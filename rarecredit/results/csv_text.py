"""CSV files whose text stays text: in a spreadsheet, or else letter for letter, for programs.

Neither kind holds a live formula. Fields are quoted here because the csv module quotes only at its
own separator, while a spreadsheet may also split at a semicolon or a tab. Arrow writes the cells
that need no care, and joins the rows. A float is written as Python's `repr` writes it.
"""

import codecs
import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv
from numpy.typing import NDArray
from pyarrow import compute

from rarecredit.config.settings import CsvText
from rarecredit.cores import in_threads, row_blocks
from rarecredit.tables.column import Arrow, Column, Mask, as_mask, characters
from rarecredit.tables.formats.stored_text import PLAIN_FLOATS

# In English, and abbreviated as German, French and Spanish spreadsheets have them.
_MONTH = (
    "jan(?:uary?|v)?|feb(?:ruary?)?|mar(?:ch|s)?|apr(?:il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(?:ust)?"
    "|sep(?:t|tember)?|o[ck]t(?:ober)?|nov(?:ember)?|d[eé][cz](?:ember)?"
    "|märz?|mrz|févr|avr|juin|juil|août|ene|abr|ago|dic"
)
_WEEKDAY = "(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
# Numbers that a spreadsheet shows again digit for digit.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,10}|-?(?:0|[1-9][0-9]{0,5})\.[0-9]{0,5}[1-9]")
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r]")
# Of those, the ones that would really compute, with any apostrophes that already stand before them.
_LIVE_FORMULA = re.compile(r"'*(?![+-][0-9]+(?:\.[0-9]+)?\Z)(?:\s*[=+\-@]|[\t\r])")
# Text that it would turn into a number, a date, a time or a truth value: digits and signs, with
# at most one month among them, and the letters of a time or an exponent.
_FIGURES = r"[0-9\s.,:/%()$€£+-]*+"
_CONVERTED = re.compile(
    rf"(?=.*[0-9])(?:{_WEEKDAY},? )?{_FIGURES}(?:(?:{_MONTH}){_FIGURES})?"
    rf"(?:(?<=[0-9])t[0-9]{_FIGURES}z?|(?<=[0-9.])e[+-]?[0-9]+|(?<=[0-9 ])[ap]m)?|true|false",
    re.IGNORECASE,
)
_LONGEST_CONVERTED = 250  # a spreadsheet's limit on a text constant
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')
# In RE2's syntax, which cannot look around: all text that the patterns above may change, and more.
_SPACE = r"\s\pZ\x0b\x1c-\x1f\x85"
_SIGNS = rf"[0-9{_SPACE}.,:/%()$€£+-]*"
_MAY_NEED_CARE = (
    rf"""(?i)^[{_SPACE}=+@'-]|[,;\t"\r\n\x{{130}}\x{{131}}]|^(?:true|false)$"""
    rf"|^(?:{_WEEKDAY} )?{_SIGNS}(?:(?:{_MONTH}){_SIGNS})?(?:t{_SIGNS}z?|e{_SIGNS}|[ap]m)?$"
)
_FEW_ROWS = 500  # Python has written them before RE2 has compiled its pattern.
_ROWS_AT_ONCE = 16_384
_READ_BYTES = 2**24  # No row may be longer.
_TEXT = pyarrow.large_string()


def protect(value: object, style: CsvText = "spreadsheet") -> object:
    """A would-be formula gains an apostrophe. For a spreadsheet, `007` becomes `="007"`."""
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    if style == "plain":
        return "'" + value if _LIVE_FORMULA.match(value) else value
    if _FORMULA.match(value):
        return "'" + value
    if len(value) <= _LONGEST_CONVERTED and _CONVERTED.fullmatch(value):
        return f'="{value}"'
    return value


def restore(text: str, style: CsvText = "spreadsheet") -> str:
    """The inverse of `protect`."""
    if style == "plain":
        return text.removeprefix("'") if _LIVE_FORMULA.match(text) else text
    return text[2:-1] if text.startswith('="') else text.removeprefix("'")


def csv_bytes(frame: pd.DataFrame, style: CsvText = "spreadsheet") -> bytes:
    """The frame at full precision, without its index."""
    return b"".join(csv_pieces(frame, style))


def csv_pieces(frame: pd.DataFrame, style: CsvText) -> Iterator[bytes]:
    # Without a byte-order mark, Excel reads UTF-8 as the local code page. With one, R and the
    # csv module misread the first header.
    if style == "spreadsheet" and not _is_ascii(frame):
        yield codecs.BOM_UTF8
    header = ",".join(_field(str(name), style) for name in frame.columns)
    yield header.encode(errors="replace") + b"\n"
    writers = [_writer(column, style) for _, column in frame.items()]

    def lines(rows: slice) -> bytes:
        fields = [write(rows) for write in writers]
        if len(fields) == 1:  # An empty line would be skipped.
            fields = [compute.if_else(compute.equal(fields[0], ""), _scalar('""'), fields[0])]
        fields[-1] = compute.binary_join_element_wise(fields[-1], _scalar(""), _scalar("\n"))
        text = compute.binary_join_element_wise(*fields, _scalar(","))
        if isinstance(text, pyarrow.Scalar):
            return b"".join([text.as_buffer()] * (rows.stop - rows.start))
        return bytes(characters(text)[0].data)

    blocks = row_blocks(len(frame), _ROWS_AT_ONCE) if writers else []
    yield from in_threads(lines, blocks, rows=len(frame))


def _scalar(text: str) -> Arrow:
    return pyarrow.scalar(text, _TEXT)


def _is_ascii(frame: pd.DataFrame) -> bool:
    def holds_ascii(column: "pd.Series[Any]") -> bool:
        if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage != "python":
            return Column(as_text(column)).is_ascii()
        is_numeric = pd.api.types.is_numeric_dtype(column)
        return is_numeric or all(str(cell).isascii() for cell in column.unique())

    return all(str(name).isascii() and holds_ascii(column) for name, column in frame.items())


def as_text(column: "pd.Series[Any]") -> Arrow:
    """Each cell as `str` writes it, and a missing one as empty."""
    if pd.api.types.infer_dtype(column) in ("string", "empty"):
        with suppress(UnicodeError, pyarrow.ArrowException):
            return pyarrow.array(column, _TEXT, from_pandas=True).fill_null("")
    return _array(map(str, column.to_numpy(dtype=object, na_value="")))


def _array(texts: Iterable[str]) -> Arrow:
    return pyarrow.array([text.encode(errors="replace") for text in texts], _TEXT)


def _writer(column: "pd.Series[Any]", style: CsvText) -> Callable[[slice], Arrow]:
    """It gives some rows' fields as an array, or as one scalar if they are all the same."""
    if len(column) > _FEW_ROWS:
        if column.dtype in (np.float64, np.int64):
            numbers = column.to_numpy()
            return lambda rows: _number_fields(numbers[rows])
        if pd.api.types.infer_dtype(column) in ("string", "empty"):
            texts = Column(as_text(column))
            return lambda rows: _text_fields(texts.piece(rows), style)
    cells = column.to_numpy(dtype=object, na_value="")
    return lambda rows: _array(
        _field(cell, style) if isinstance(cell, str) else str(cell) for cell in cells[rows].tolist()
    )


def _number_fields(numbers: NDArray[Any]) -> Arrow:
    bits = numbers.view(np.int64)
    if len(numbers) > 1 and (bits == bits[0]).all():
        return _number_fields(numbers[:1])[0]
    fields = pyarrow.array(numbers, from_pandas=True).cast(_TEXT)
    if numbers.dtype == np.int64:
        return fields
    sizes = np.abs(numbers)
    if (is_whole := sizes == np.floor(sizes)).any():
        endings = pyarrow.array(["", ".0"], _TEXT).take(is_whole.view(np.uint8))
        fields = compute.binary_join_element_wise(fields, endings, _scalar(""))
    has_exponent = ((sizes > 0) & (sizes < PLAIN_FLOATS[0])) | (sizes >= PLAIN_FLOATS[1])
    return _replaced(fields.fill_null(""), has_exponent, map(repr, numbers[has_exponent].tolist()))


def _text_fields(texts: Arrow, style: CsvText) -> Arrow:
    if texts[0] == texts[-1] and compute.all(compute.equal(texts, texts[0])).as_py():
        return _scalar(_field(texts[0].as_py(), style))
    is_odd = as_mask(compute.match_substring_regex(texts, _MAY_NEED_CARE))
    if is_odd.any():
        is_plain = compute.match_substring_regex(texts, f"^(?:{_PLAIN_NUMBER.pattern})$")
        is_odd &= ~as_mask(is_plain)
    odd = texts.filter(is_odd).to_pylist()
    written = {cell: _field(cell, style) for cell in set(odd)}
    return _replaced(texts, is_odd, map(written.__getitem__, odd))


def _replaced(fields: Arrow, rows: Mask, others: Iterable[str]) -> Arrow:
    if not rows.any():
        return fields
    return compute.replace_with_mask(fields, rows, pyarrow.array(list(others), _TEXT))


def _field(value: str, style: CsvText) -> str:
    text = str(protect(value, style))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_csv(
    path: Path, text_columns: Collection[str], style: CsvText = "spreadsheet"
) -> pd.DataFrame:
    """Read what `csv_bytes` gave. Every column that is not named holds numbers."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        headers = next(csv.reader(file), [])
    table = pyarrow.csv.read_csv(
        pyarrow.BufferReader(path.read_bytes()),
        pyarrow.csv.ReadOptions(block_size=_READ_BYTES),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(headers, pyarrow.string())),
    )
    columns = {}
    for header, cells in zip(table.column_names, table.columns, strict=True):
        name = restore(header, style)
        columns[name] = _restored(cells, style) if name in text_columns else _numbers(cells)
    return pd.DataFrame(columns)


def _restored(cells: Arrow, style: CsvText) -> "pd.Series[Any]":
    texts = cells.cast(_TEXT).combine_chunks()
    is_marked = as_mask(compute.match_substring_regex(texts, "^['=]"))
    marked = texts.filter(is_marked).to_pylist()
    restored = _replaced(texts, is_marked, (restore(cell, style) for cell in marked))
    return pd.Series(restored.to_pandas())


def _numbers(cells: Arrow) -> Any:
    """Integers if all are written as such."""
    if compute.all(compute.ascii_is_decimal(compute.ascii_ltrim(cells, "-"))).as_py():
        try:
            return cells.cast(pyarrow.int64()).to_numpy()
        except pyarrow.ArrowInvalid:  # A seed may be of any size.
            return list(map(int, cells.to_pylist()))
    filled = compute.if_else(compute.equal(cells, ""), "nan", cells)
    return filled.cast(pyarrow.float64()).to_numpy()
