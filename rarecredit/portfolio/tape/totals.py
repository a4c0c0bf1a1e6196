"""Tell a totals row from a loan, which may itself be named Total."""

from collections import Counter

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.tables.faults import shown
from rarecredit.tables.layout.total_words import (
    is_average,
    is_total,
    may_name_total,
    mentions_total,
)
from rarecredit.tables.numbers.column_parsing import Cells, Mask, parse_column
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.table import Table

_NO_COINCIDENCE = 3  # From so many loans on, a row that adds them up is no accident.


def without_totals(
    table: Table, exposure: int | None, risk: list[int], choice: str | None
) -> Table:
    """Drop totals and subtotals. `risk` are the columns that give a pd; `choice` is `totals`.

    A row goes only if its label and its amount agree that it is a total. One with a pd of its own
    and an unrelated amount is a loan. Anything between is refused.
    """
    if choice == "keep":
        return table
    labels, last = _total_labels(table), len(table) - 1
    if exposure is None:  # Then there is no sum to check, and only the word can tell.
        named = [row for row, label in labels.items() if is_total(label)]
        doubtful = {row: f"{shown(labels[row])} may be a loan or a total" for row in named}
        return _without_doubtful(table, np.zeros(len(table), dtype=bool), doubtful, choice)
    gaps = [
        column for column in table.columns if column[last] == "" and (column[:last] != "").all()
    ]
    # Parsing a long column twice is spared if its last amount is less than its first hundred.
    first, final = (
        _amounts(table.columns[exposure][:last][:100]),
        _amounts(table.columns[exposure][last:]),
    )
    if not labels and not (final[:, 0] >= 0.999 * np.nansum(first, axis=1)).any():
        return table
    amounts = _amounts(table.columns[exposure])
    unlabelled = np.nan_to_num(amounts)
    unlabelled[:, list(labels)] = 0
    running = np.cumsum(unlabelled, axis=1)
    skipped, doubts = np.zeros(len(table), dtype=bool), {}
    previous, in_totals, in_named_loans = -1, np.zeros(2), np.zeros(2)
    for row, label in sorted(labels.items()):
        amount, so_far = amounts[:, row], running[:, row] + in_named_loans
        sums = np.array([so_far - in_totals, running[:, -1] + in_named_loans])
        adds_up = _near(amount, sums, 1e-4)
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
            or (closes and (incomplete or _near(amount, sums, 0.05)))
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
        previous, in_totals = row, so_far
    above = running[:, last - 1] + in_named_loans
    if last >= 2 and last not in labels and _near(amounts[:, last], above, 1e-9):
        has_name = any(_is_text(column[last]) for column in table.columns)
        if not has_name and any(_is_text(column[0]) for column in gaps):
            skipped[last] = True
        elif not risk or any(table.columns[index][last] for index in risk):
            place, doubt = table.place(last).capitalize(), "has the sum of the exposures above it"
            pds = [table.columns[index] for index in risk[:1]]
            if gaps or (last >= _NO_COINCIDENCE and all(_pools(each, amounts) for each in pds)):
                doubts[last] = f"{doubt}, so it may be a total"
            else:
                table.notes.append(f"{place} {doubt}, and was read as a loan.")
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


def _amounts(cells: Cells) -> Floats:
    """(2, rows): the decimal mark is not settled yet, so a sum may come out right under either."""
    parsed = parse_column(cells)
    amounts = np.array([parsed.with_point, parsed.with_comma])
    amounts = np.where(np.isnan(amounts), amounts[::-1], amounts)
    return np.where(np.abs(amounts) < 1e100, amounts, np.nan)


def _pools(pd_cells: Cells, amounts: Floats) -> bool:
    """Whether the last pd is the sum or a mean of the unequal pds above it."""
    pds, weights = np.nan_to_num(_amounts(pd_cells)[0]), np.nan_to_num(amounts[:, :-1])
    weighted = weights @ pds[:-1] / np.maximum(weights.sum(axis=1), 1e-100)
    pooled = np.array([pds[:-1].sum(), pds[:-1].mean(), *weighted])
    return bool(np.ptp(pds[:-1])) and _near(pds[-1:], pooled, 0.03)


def _total_labels(table: Table) -> dict[int, str]:
    labels: dict[int, str] = {}
    for column in table.columns if table.may_have_totals else []:
        if may_name_total(cells := column.tolist()):
            # A phrase that recurs, such as "Lump sum", describes loans.
            found = {
                cell
                for cell, count in Counter(cells).items()
                if is_total(cell) or (count == 1 and (mentions_total(cell) or is_average(cell)))
            }
            labels |= {row: cell for row, cell in enumerate(cells) if cell in found}
    return labels


def _near(amount: Floats, sums: Floats, tolerance: float) -> bool:
    """The tolerance allows for loans that were rounded after they were added up."""
    return bool((np.abs(sums - amount) <= tolerance * np.abs(amount)).any())


def _is_text(cell: str) -> bool:
    return cell != "" and not is_number(cell)
