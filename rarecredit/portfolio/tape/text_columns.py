"""The loans' ids, groups and other text."""

import re
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from pyarrow import compute

from rarecredit.arrays import Texts
from rarecredit.errors import InputError, Key
from rarecredit.portfolio.labels import as_texts
from rarecredit.portfolio.tape.columns import (
    ALSO_TEXT,
    GROUP_COLUMNS,
    RATE_COLUMNS,
    READ_AS_TEXT,
    TERM_COLUMNS,
    TEXT_COLUMNS,
)
from rarecredit.portfolio.tape.sources import Source
from rarecredit.portfolio.tape.values import Values
from rarecredit.portfolio.terms.names import TermOptions
from rarecredit.tables.column import Column, texts
from rarecredit.tables.faults import Parts, column_key, shown
from rarecredit.tables.labels import group_labels, refuse_formula_errors
from rarecredit.tables.layout.headers import header_key, header_words, is_identifier
from rarecredit.tables.numbers.column_parsing import parse_column
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

# "Number of loans" and "Phone number" name no loan, though they may differ from row to row.
_NO_IDS = {"of", "phone", "telephone", "tel", "fax", "zip", "postal", "house", "street"}
_SIGNS = {"percent": "%", "per mille": "‰", "basis points": "bp"}
_NUMBER_END = r"([0-9][.,]?)(\)?)$"  # Accountants write a negative number in brackets.
_IN_A_YEAR = {"months": 12, "month": 12, "days": 365, "day": 365}


def likely_id(loans: Source) -> int | None:
    """A column that is called a name or a number, and that tells the loans apart."""
    table = loans.table
    likely = [
        index
        for index in loans.unused
        if is_identifier(header := table.headers[index])
        and _NO_IDS.isdisjoint(header_words(header))
    ]
    likely.sort(key=lambda index: header_key(table.headers[index]) != "name")
    for index in likely:
        if table.columns[index].is_distinct():
            return index
    return None


class TextColumn(NamedTuple):
    """`place` is that of its source, and `column` its index there, unless it is one of ours."""

    labels: Texts | Column
    place: int
    column: int | None = None


def text_columns(
    sources: list[Source], values: list[Values], similar: str | None, terms: TermOptions
) -> dict[str, TextColumn]:
    """Ours by our names, and the others by their headers."""
    loans = sources[0]
    # Each loan may have a rate of its own, and a million need not become Python objects.
    rates = {
        name: _signed(loans.table.columns[loans.found[name]], values[0].units[name]).detached()
        for name in RATE_COLUMNS
        if name in loans.found and not any(name in source.found for source in sources[1:])
    }
    groups = {
        name: labels
        for name in (*GROUP_COLUMNS, *TERM_COLUMNS)
        if name not in rates and (labels := _groups(name, sources, values, similar)) is not None
    }
    ours: dict[str, Texts | Column] = {**groups, **rates}
    if "id" in loans.found:
        ours["id"] = _ids(loans.table, loans.found, groups.get("obligor"))
    elif loans.table.whole is not None:  # Numbers from 1 would not lead back to the file's rows.
        ours["id"] = np.array(list(map(loans.table.place, range(len(loans.table)))), dtype=object)
    first = {name: place for place, each in list(enumerate(sources))[::-1] for name in each.found}
    columns = {name: TextColumn(labels, first.get(name, 0)) for name, labels in ours.items()}
    for place, source in enumerate(sources):
        roles = {index: name for name, index in source.found.items()}
        kept = {*source.unused, *(i for i, name in roles.items() if name in ALSO_TEXT)}
        for index, header in enumerate(source.table.headers):
            if not (source.gives_text or (index in kept and terms.is_cumulative(header))):
                continue
            name = header.lower()
            role = roles.get(index, "")
            if index in kept or (role in READ_AS_TEXT and name not in READ_AS_TEXT):
                if name in columns or name in READ_AS_TEXT:
                    name = f"{name} ({source.title if place else f'column {index + 1}'})".lower()
                cells = ours[role] if role in TEXT_COLUMNS else _as_written(source, index)
                columns[name] = TextColumn(cells, place, index)
    return columns


def _as_written(source: Source, column: int) -> Texts | Column:
    cells = source.table.columns[column]
    return cells.detached() if source.has_a_row_a_loan else source.by_loan(texts(cells), "")


def _groups(
    name: str, sources: list[Source], values: list[Values], similar: str | None
) -> Texts | Column | None:
    labels: Texts | Column | None = None
    for source, own in zip(sources, values, strict=True):
        if name in source.found:
            column = source.found[name]
            given: Texts | Column
            if name in RATE_COLUMNS:
                given = texts(_signed(source.table.columns[column], own.units[name]))
            else:
                given = _labels(name, source.table, column, similar)
            if not source.has_a_row_a_loan:
                given = source.by_loan(as_texts(given), "")
            if labels is not None and source.lookup is None and (labels != "").all():
                raise InputError.of(
                    "unused_option",
                    f"{sources[0].table.name}: every loan has its own {name}, so ",
                    Key("portfolio.constants"),
                    " would go unused. Leave it out; or, to use it instead, give ",
                    column_key(name, ""),
                    ".",
                )
            if labels is not None:
                given = np.where(labels == "", as_texts(given), as_texts(labels))
            labels = given
    return labels


def _signed(rates: Column, unit: str) -> Column:
    """Bare numbers get the sign of their unit, which then holds beside another file's rates too."""
    if unit not in _SIGNS:
        return rates
    signed = compute.replace_substring_regex(rates.text, _NUMBER_END, rf"\1{_SIGNS[unit]}\2")
    return Column(signed)


def _labels(name: str, table: Table, column: int, similar: str | None) -> Texts | Column:
    if name not in TERM_COLUMNS:
        return group_labels(table, column, similar)
    cells = table.columns[column]
    header = table.headers[column]
    units = [word for word in re.findall("[a-z]+", header.lower()) if word in _IN_A_YEAR]
    if name not in ("maturity", "duration") or not units:
        return texts(cells)
    table.notes.append(Routine(f"Column {shown(header)} was converted to years, from {units[0]}."))
    parsed = parse_column(cells)
    # Of the two readings of 1,095, the larger is a count of days, and the smaller one of months.
    likelier = np.fmax if units[0].startswith("day") else np.fmin
    years = likelier(parsed.with_point, parsed.with_comma) / _IN_A_YEAR[units[0]]
    written = years.astype(StringDType())
    # In a file with decimal commas, 1.125 would later be taken for thousands, unlike 1.1250.
    written = np.where(parse_column(written).two_ways, np.strings.add(written, "0"), written)
    return texts(Column.of(np.where(np.isnan(years) | parsed.percent, cells, written).tolist()))


def _ids(table: Table, found: dict[str, int], obligors: Texts | Column | None) -> Texts | Column:
    cells = table.columns[found["id"]]
    blank = cells == ""
    if not blank.any() and (found["id"] == found.get("obligor") or cells.is_distinct()):
        return cells.detached()
    ids = cells.objects()
    if blank.any():
        ids[blank] = list(map(table.place, np.flatnonzero(blank).tolist()))
        table.notes.append(f"A loan without an id is named by its {table.faults.row_word}.")
    if found["id"] == found.get("obligor") or len(set(ids.tolist())) == len(ids):
        return ids
    # Some books number the loans within each obligor.
    keys = ids.tolist() if obligors is None else list(zip(obligors.tolist(), ids, strict=True))
    first: dict[object, int] = {}
    earlier = np.array([first.setdefault(key, row) for row, key in enumerate(keys)])
    repeats = np.flatnonzero(earlier != np.arange(len(ids)))
    if repeats.size:
        refuse_formula_errors(table, found["id"])
    header = table.headers[found["id"]]
    remedy: Parts = ("number the loans instead with ", column_key("id", ""))
    if obligors is None:
        remedy = ("join one borrower's loans with ", column_key("obligor", header))
    table.faults.add_rows(
        table.lines,
        repeats,
        header,
        lambda row: (
            f"{shown(ids[row])} is also on {table.place(earlier[row])}. Delete or rename one, or ",
            *remedy,
            ".",
        ),
        "repeated_key",
    )
    table.notes.append("Some loans of different obligors share an id.")
    return ids
