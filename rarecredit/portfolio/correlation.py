"""A correlation matrix from a file, square or in pairs. The model checks that it is one."""

from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from rarecredit.arrays import Floats
from rarecredit.errors import InputError
from rarecredit.limits import MAX_FACTORS
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Faults, listed, shown
from rarecredit.tables.formats.detection import readings
from rarecredit.tables.formats.reading import Reading, Row
from rarecredit.tables.formats.storage import within_memory
from rarecredit.tables.formats.text import Encoding
from rarecredit.tables.labels import label_key
from rarecredit.tables.layout.headers import header_words
from rarecredit.tables.layout.locating import HEADER_SEARCH_ROWS
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.notation import is_number, parse
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import Table, TableFile

Labelled = dict[str, dict[str, float]]

_MOST_CELLS = 4 * (MAX_FACTORS + HEADER_SEARCH_ROWS) ** 2
_CORRELATION_WORDS = {"correlation", "corr", "cor", "rho", "value"}
_ENTRY = Quantity("fraction", -1, 1, blank=np.nan, unit_in_header=False)


def read_correlation(
    path: Path, options: TableFile | None = None, acted: set[str] | None = None
) -> Labelled | list[list[float]]:
    """A matrix by its labels, or its rows if it has none. One triangle may be left empty.

    It borrows the encoding of `options`, and says so in `acted`. Its range settles its decimals.
    """
    encoding = Encoding(options.encoding, is_borrowed=True) if options else None
    candidates = []
    broken = []
    with within_memory(path):
        for reading in readings(path, None, encoding):
            if reading.obeys_encoding and acted is not None:
                acted.add("encoding")
            try:
                candidates.append((reading, _rows(reading)))
            except InputError as error:  # Quotes look broken under the wrong separator too.
                broken.append(error)
    if broken and not any(len(row) > 1 for _, rows in candidates for _, row in rows):
        raise broken[0]
    # The right separator, and the likeliest sheet, is the one that gives the most numbers.
    candidates.sort(key=lambda each: -sum(is_number(c) for _, row in each[1][:20] for c in row))
    found = {}
    refusals = []
    for rank, (reading, rows) in enumerate(candidates):
        if rank == 0 or reading.sheet is not None:
            try:
                found[str(reading.sheet)] = _matrix(rows, str(path), reading.separator)
            except InputError as refusal:
                refusals.append(refusal)
    if not found:
        raise refusals[0] if refusals else _not_square(str(path))
    if len(found) > 1:
        raise InputError.of(
            "ambiguous_sheet",
            f"{path}: the sheets {listed(found)} each hold a matrix. Name one after the file, as "
            f"in {path.name}#NAME.",
        )
    return found.popitem()[1]


def _rows(reading: Reading) -> list[Row]:
    """The rows that have text, without the columns that have none."""
    rows = []
    count = 0
    for line, cells in reading.rows():
        count += max(len(cells), 3)
        if count > _MOST_CELLS:
            return []
        trimmed = [cell.strip() for cell in cells]
        if any(trimmed) and not trimmed[0].startswith("```"):
            rows.append((line, trimmed))
    used = sorted({index for _, cells in rows for index, cell in enumerate(cells) if cell})
    return [(line, [c[i] if i < len(c) else "" for i in used]) for line, c in rows]


def _not_square(name: str) -> InputError:
    return InputError.of(
        "bad_matrix",
        f"{name}: holds no square matrix of at most {MAX_FACTORS:,} rows. Give one row and one "
        "column for each factor, with the same names above and to the left; or give rows of two "
        "names and their correlation.",
    )


def _matrix(rows: list[Row], name: str, separator: str | None) -> Labelled | list[list[float]]:
    while rows and (is_total(rows[-1][1][0]) or _is_remark(rows[-1][1])):
        rows = rows[:-1]
    if not rows:
        raise _not_square(name)
    if pairs := _pair_rows(_pair_columns(rows)):
        return _from_pairs(pairs, name, separator)
    rows = _names_first(rows)
    width = len(rows[0][1])
    # Names to the left and above. The count of rows tells, since sectors may be named 1, 2, 3.
    if 1 < width <= min(len(rows), MAX_FACTORS + 1):
        labels = rows[-width][1][1:]
        body = rows[-width + 1 :]
        order = {label_key(cells[0]): (line, cells) for line, cells in body}
        keys = [label_key(label) for label in labels]
        corner = parse(rows[-width][1][0])
        if sorted(keys) == sorted(order) and all(keys) and 1 not in corner[:2]:
            ordered = [(order[key][0], order[key][1][1:]) for key in keys]
            return _labelled(labels, _entries(ordered, labels, name, separator))
        if not any(is_number(cell) for cell in [*labels, *(cells[0] for _, cells in body)]):
            raise InputError.of(
                "bad_matrix",
                f"{name}: the columns are named {listed(labels)} and the rows "
                f"{listed(cells[0] for _, cells in body)}. Give each name once to both.",
            )
    if not width <= min(len(rows), MAX_FACTORS):
        raise _not_square(name)
    above = rows[:-width]
    body = rows[-width:]
    labels = above[-1][1] if above else []
    if labels and all(labels) and not any(map(is_number, labels)):
        if len(set(map(label_key, labels))) < width:
            raise _not_square(name)
        return _labelled(labels, _entries(body, labels, name, separator))
    if any(is_number(cell) for _, cells in above for cell in cells) or not is_number(body[0][1][0]):
        raise _not_square(name)
    entries = _entries(body, [str(index + 1) for index in range(width)], name, separator)
    return [row.tolist() for row in entries]


def _names_first(rows: list[Row]) -> list[Row]:
    """Of the columns that have no number, keep the one that repeats the header, in front."""
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    words = [index for index, cells in enumerate(columns) if not any(map(is_number, cells))]
    others = [index for index in range(len(columns)) if index not in words]
    above = {label_key(cell) for i in others for cell in columns[i][:HEADER_SEARCH_ROWS] if cell}
    for index in words:
        if len(above.intersection(map(label_key, columns[index]))) > 1:
            return [(line, [cells[i] for i in (index, *others)]) for line, cells in rows]
    return rows


def _pair_columns(rows: list[Row]) -> list[Row]:
    """If a header names one column as the correlation: it, after the two that share most names."""
    width = len(rows[0][1])
    for at, (_, header) in enumerate(rows[:HEADER_SEARCH_ROWS] if 3 <= width <= 20 else []):
        named = [i for i in range(width) if _CORRELATION_WORDS & set(header_words(header[i]))]
        if len(named) == 1 and all(header) and not any(map(is_number, header)):
            names = {i: {cells[i] for _, cells in rows[at + 1 :]} for i in range(width)}
            pairs = combinations((i for i in range(width) if i != named[0]), 2)
            best = max(pairs, key=lambda pair: len(names[pair[0]] & names[pair[1]]))
            is_square = any(set(header) - {header[i]} <= names[i] for i in range(width))
            if not is_square:
                return [(line, [cells[i] for i in (*best, *named)]) for line, cells in rows[at:]]
    return rows


def _pair_rows(rows: list[Row]) -> list[Row]:
    """The rows below the header, if they are a list of pairs and no small square."""
    if len(rows[0][1]) != 3:
        return []
    start = next((at for at, (_, cells) in enumerate(rows) if is_number(cells[2])), len(rows))
    body = rows[start:]
    header = rows[start - 1][1] if start else ["", "", ""]
    has_names = sum(bool(cells[1]) and not is_number(cells[1]) for _, cells in body) > len(body) / 2
    # Sectors may be named 1, 2, 3. Then only the header tells.
    says_so = bool(header[0]) and not _CORRELATION_WORDS.isdisjoint(header_words(header[2]))
    is_square = sorted(map(label_key, header[1:])) == sorted(label_key(c[0]) for _, c in body)
    has_all_names = all(cells[0] and cells[1] for _, cells in body[:3])
    is_list = (has_names and has_all_names) or says_so
    return body if is_list and not is_square else []


def _from_pairs(rows: list[Row], name: str, separator: str | None) -> Labelled:
    """A pair may be given either way round. The diagonal is 1 unless it is given."""
    cells = np.array([texts for _, texts in rows], dtype=StringDType())
    lines = np.array([line for line, _ in rows])
    headers = ["first", "second", "correlation"]
    if np.strings.endswith(cells[:, 2], "%").any():
        cells[cells[:, 2] == "1", 2] = "100%"
    table = Table(name, headers, list(map(Column.of, cells.T)), lines, separator, [], Faults(name))
    values = NumberReader(table, {"correlation": (2, _ENTRY)}).read("correlation")
    for column in range(3):
        table.fault(column, cells[:, column] == "", "is empty. Fill it in, or delete the row.")
    table.faults.raise_if_any()
    spelling: dict[str, str] = {}
    matrix: Labelled = {}
    for (line, texts), value in zip(rows, values.tolist(), strict=True):
        one, other = (spelling.setdefault(label_key(text), text) for text in texts[:2])
        if len(spelling) > MAX_FACTORS:
            raise _not_square(name)
        matrix.setdefault(other, {}).setdefault(one, value)
        if abs(matrix.setdefault(one, {}).setdefault(other, value) - value) > 1e-9:
            said = f"{shown(one)} and {shown(other)} have another correlation above. Keep one."
            table.faults.add(line, None, said, code="repeated_key")
    table.faults.raise_if_any()
    return {label: {label: 1.0} | row for label, row in matrix.items()}


def _is_remark(cells: list[str]) -> bool:
    return len(cells) > 1 and not any(cells[1:]) and len(cells[0].split()) > 2


def _labelled(labels: list[str], entries: Floats) -> Labelled:
    rows = zip(labels, entries.tolist(), strict=True)
    return {label: dict(zip(labels, row, strict=True)) for label, row in rows}


def _entries(rows: list[Row], headers: list[str], name: str, separator: str | None) -> Floats:
    cells = np.array([texts for _, texts in rows], dtype=StringDType())
    lines = np.array([line for line, _ in rows])
    # A diagonal of 1 among percentages is as plain as 100%.
    if np.strings.endswith(cells, "%").any():
        np.fill_diagonal(cells, np.where(cells.diagonal() == "1", "100%", cells.diagonal()))
    table = Table(name, headers, list(map(Column.of, cells.T)), lines, separator, [], Faults(name))
    reader = NumberReader(table, {key: (index, _ENTRY) for index, key in enumerate(headers)})
    entries = np.array([reader.read(key) for key in headers]).T
    for column, empty in enumerate((cells == "") & (cells.T == "")):
        table.fault(column, empty, "is empty. Fill it in.")
    table.faults.raise_if_any()
    return np.where(np.isnan(entries), entries.T, entries)
