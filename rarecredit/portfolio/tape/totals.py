"""Tell a totals row from a loan, which may itself be named Total."""

from collections import Counter
from dataclasses import replace
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Fault, Key
from rarecredit.portfolio.tape.sums import ROUNDING, closing_rows, sums_among
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Faults, line_list, shown
from rarecredit.tables.layout.headers import is_identifier
from rarecredit.tables.layout.total_words import (
    is_average,
    is_total,
    mentions_total,
    rows_with_stems,
)
from rarecredit.tables.numbers.column_parsing import Mask, parse_column
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.table import Table
from rarecredit.wording import Routine

_NO_COINCIDENCE = 3  # From so many loans on, a row that adds them up is no accident.
_ROUGHLY = 0.05  # A last row called Total may be stale by so much of its amount.
_POOLED_PD = 0.03  # A pooled pd is often rounded to two digits.
_HUGE = 1e100  # Sums of larger amounts might overflow.
_FIRST = 50  # Cells that show whether a column holds names.


def without_totals(
    table: Table, exposure: int | None, risk: list[int], choice: str | None, needs_pd: bool = True
) -> Table:
    """Drop totals and subtotals. `risk` are the columns that give a pd; `choice` is `totals`.

    Unless each loan `needs_pd` from those columns, a row that has none is no suspect for that.

    A row goes if its amount is a sum and more agrees: its label, or that it lacks what makes a
    loan. A row with a pd of its own and an unrelated amount is a loan. Anything between gets a
    question, or a warning.
    """
    if choice == "keep":
        trial = replace(table, notes=[], faults=Faults(table.name), warnings=[], acted=set())
        if len(without_totals(trial, exposure, risk, "skip", needs_pd)) < len(table):
            table.acted.add("totals")
        return table
    size = len(table)
    if exposure is None or not size:
        table = _without_labelled(table, None, risk, choice, np.empty((2, 0))) if size else table
    else:
        amounts = _amounts(table.columns[exposure])
        lines = table.lines

        def left(table: Table) -> Floats:
            return amounts if len(table) == size else amounts[:, np.isin(lines, table.lines)]

        table = table.without(_sure_totals(table, amounts, risk, needs_pd), "the total")
        table = _without_labelled(table, exposure, risk, choice, left(table))
        if len(table) and (doubtful := _possible_totals(table, left(table), risk)).any():
            if choice == "skip":
                table = table.without(doubtful, "the total")
            else:
                table.warnings.append(_warning(table, doubtful))
    if len(table) < size:
        table.acted.add("totals")
    return table


def _incomplete(table: Table, risk: list[int]) -> tuple[Mask, Mask]:
    """The rows that have no name, and those that have no pd nor a way to one.

    The names are in the column of text that tells most of the first rows apart.
    """
    finest = None
    most = 0
    for header, cells in zip(table.headers, table.columns, strict=True):
        first = cells.first_cells[:_FIRST]
        holds_names = is_identifier(header) or any(map(_is_text, first))
        if holds_names and 2 * first.count("") < len(first) and len(set(first)) > most:
            finest = cells
            most = len(set(first))
    unrated = [(table.columns[index] == "") | (table.columns[index] == "-") for index in risk]
    nowhere = np.zeros(len(table), dtype=bool)
    return (
        nowhere if finest is None else finest == "",
        reduce(np.logical_and, unrated) if unrated else nowhere,
    )


def _readings(amounts: Floats) -> Floats:
    """With 0 for what is no number."""
    gaps = np.isnan(amounts)
    return np.where(gaps, 0.0, amounts) if gaps.any() else amounts


def _sure_totals(table: Table, amounts: Floats, risk: list[int], needs_pd: bool) -> Mask:
    """Incomplete rows, if every one of them adds up a whole group, and chance is ruled out."""
    nameless, unrated = _incomplete(table, risk)
    if not (nameless | unrated).any():
        return nameless
    bare = nameless & unrated if risk else nameless
    for suspects, own in product((bare, nameless | (unrated & needs_pd)), _readings(amounts)):
        suspects = suspects & (own != 0)
        if 0 < suspects.sum() < len(table):
            loans, is_whole = sums_among(own, suspects)
            closes_book = unrated[suspects] & (loans >= max((~suspects).sum(), _NO_COINCIDENCE))
            is_telling = (loans > 1) & (bare[suspects] | closes_book)
            several = len(np.unique(own[suspects][loans > 1])) > 1
            if is_whole.all() and (several or is_telling.any()):
                return np.asarray(suspects)
    return np.zeros(len(table), dtype=bool)


def _possible_totals(table: Table, amounts: Floats, risk: list[int]) -> Mask:
    """Incomplete rows of which most are sums; or rows that part the book into groups and totals."""
    suspects = np.logical_or(*_incomplete(table, risk))
    found = np.zeros(len(table), dtype=bool)
    for own in _readings(amounts):
        if suspects.any() and not suspects.all():
            loans = sums_among(own, suspects).loans
            if 2 * (loans > 1).sum() >= len(loans):
                found[suspects] = loans > 0
                break
        rows = closing_rows(own)
        # One loan as large as many equal ones together is a textbook's case of concentration.
        if len(rows) > 1 or (rows and len(np.unique(own)) > _NO_COINCIDENCE):
            found[rows] = True
            break
    return found


def _warning(table: Table, rows: Mask) -> Fault:
    places = line_list(table.lines[rows].tolist(), table.faults.row_word)
    said = (
        f"{Path(table.name).name}: the exposure on {places} is the sum of those next to it. If "
        "such a row is a total, give "
    )
    keys = (
        Key("portfolio.totals", "skip"),
        ". If it is a loan, give ",
        Key("portfolio.totals", "keep"),
    )
    return Fault("possible_total", (said, *keys, "."))


def _without_labelled(
    table: Table, exposure: int | None, risk: list[int], choice: str | None, amounts: Floats
) -> Table:
    """Rows that a word calls a total, and a last row that has the sum of all."""
    labels = _total_labels(table)
    last = len(table) - 1
    if exposure is None:  # Then there is no sum to check, and only the word can tell.
        named = [row for row, label in labels.items() if is_total(label)]
        doubtful = {row: f"{shown(labels[row])} may be a loan or a total" for row in named}
        return _without_doubtful(table, np.zeros(len(table), dtype=bool), doubtful, choice)
    gaps = [
        column for column in table.columns if column[last] == "" and (column[:last] != "").all()
    ]
    unlabelled = _readings(amounts)
    if labels:
        unlabelled = np.where(np.isin(np.arange(len(table)), list(labels)), 0.0, unlabelled)
        running = np.cumsum(unlabelled, axis=1)
    skipped = np.zeros(len(table), dtype=bool)
    doubts = {}
    previous = -1
    in_totals = np.zeros(2)
    in_named_loans = np.zeros(2)
    for row, label in sorted(labels.items()):
        amount = amounts[:, row]
        so_far = running[:, row] + in_named_loans
        sums = np.array([so_far - in_totals, running[:, -1] + in_named_loans])
        adds_up = _near(amount, sums, ROUNDING)
        has_risk = any(table.columns[index][row] not in {"", "-", label} for index in risk)
        incomplete = not has_risk or (row == last and bool(gaps))
        closes = row == last and is_total(label)
        is_bare = is_total(label) and not has_risk and np.isnan(amount).all()
        if is_bare or (adds_up and (incomplete or (closes and last >= _NO_COINCIDENCE))):
            skipped[row] = True
        elif (
            not has_risk
            or (is_average(label) and row >= last - 1)
            or (adds_up and (is_total(label) or row - previous > 2))
            or (closes and (incomplete or _near(amount, sums, _ROUGHLY)))
        ):
            doubts[row] = f"{shown(label)} may be a loan or a total"
        else:
            in_named_loans += np.nan_to_num(amount)
            if is_total(label):
                table.notes.append(
                    f"{table.place(row).capitalize()}, {shown(label)}, was read as a loan: it has "
                    "a pd, and its exposure is no sum of the others."
                )
            continue
        previous = row
        in_totals = so_far
    above = unlabelled[:, :last].sum(axis=1) + in_named_loans
    if last >= 2 and last not in labels and _near(amounts[:, last], above, 1e-9):
        has_name = any(_is_text(column[last]) for column in table.columns)
        if not has_name and any(_is_text(column[0]) for column in gaps):
            skipped[last] = True
        elif not risk or any(table.columns[index][last] for index in risk):
            place = table.place(last).capitalize()
            doubt = "has the sum of the exposures above it"
            pds = [table.columns[index] for index in risk[:1]]
            if gaps or (last >= _NO_COINCIDENCE and all(_pools(each, amounts) for each in pds)):
                doubts[last] = f"{doubt}, so it may be a total"
            else:
                said = f"{place} {doubt}, and was read as a loan."
                table.notes.append(said if last >= _NO_COINCIDENCE else Routine(said))
    return _without_doubtful(table, skipped, doubts, choice)


def _without_doubtful(
    table: Table, skipped: Mask, doubts: dict[int, str], choice: str | None
) -> Table:
    for row, doubt in doubts.items():
        skipped[row] = True
        if choice is None:
            remedy = f"{doubt}. Say which with ", Key("portfolio.totals", "skip"), ", or with keep."
            table.faults.add(int(table.lines[row]), None, *remedy, code="ambiguous_total")
    return table.without(skipped, "the total")


def _amounts(cells: Column) -> Floats:
    """(readings, rows): the decimal mark is not settled yet, so a sum may be right under either."""
    parsed = parse_column(cells)
    reads_one_way = parsed.others is parsed.numbers
    amounts = parsed.numbers[None] if reads_one_way else np.array([parsed.numbers, parsed.others])
    if reads_one_way and parsed.lies_within(-_HUGE, _HUGE):
        return amounts
    return np.where(np.abs(amounts) > _HUGE, np.nan, amounts)


def _pools(pd_cells: Column, amounts: Floats) -> bool:
    """Whether the last pd is the sum or a mean of the unequal pds above it."""
    pds = np.nan_to_num(_amounts(pd_cells)[0])
    weights = np.nan_to_num(amounts[:, :-1])
    weighted = weights @ pds[:-1] / np.maximum(weights.sum(axis=1), 1e-100)
    pooled = np.array([pds[:-1].sum(), pds[:-1].mean(), *weighted])
    return bool(np.ptp(pds[:-1])) and _near(pds[-1:], pooled, _POOLED_PD)


def _total_labels(table: Table) -> dict[int, str]:
    labels: dict[int, str] = {}
    for column in table.columns:
        rows = rows_with_stems(column)
        cells = column[rows].tolist() if rows.size else []
        # A phrase that recurs, such as "Lump sum", describes loans.
        found = {
            cell
            for cell, count in Counter(cells).items()
            if is_total(cell) or (count == 1 and (mentions_total(cell) or is_average(cell)))
        }
        labels |= {row: c for row, c in zip(rows.tolist(), cells, strict=True) if c in found}
    return labels


def _near(amount: Floats, sums: Floats, tolerance: float) -> bool:
    return bool((np.abs(sums - amount) <= tolerance * np.abs(amount)).any())


def _is_text(cell: str) -> bool:
    return cell != "" and not is_number(cell)
