"""Tell a totals row from a loan, which may itself be named Total."""

import re
from collections import Counter

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.portfolio.column_parsing import parse_column
from rarecredit.portfolio.faults import setting, shown
from rarecredit.portfolio.notation import is_number
from rarecredit.portfolio.table import Cells, Table

_NO_COINCIDENCE = 3  # From so many loans on, a row that adds them up is no accident.
_STEMS = ("tota", "sum", "gesamt", "somme", "razem", "итого", "合计", "合計")
_WORD = (
    r"(?:(?:grand |sub-? ?)?total[es]?|totaal|sum|suma|somme|(?:gesamt|zwischen)?summe|gesamt"
    r"|razem|итого|合计|合計)"
)
_TOTAL = re.compile(rf"{_WORD} ?:?", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"^{_WORD}\b|\b{_WORD}:?$", re.IGNORECASE)


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label) is not None


def without_totals(table: Table, exposure: int, risk: list[int], choice: str | None) -> Table:
    """Drop totals and subtotals. `risk` are the columns that give a pd; `choice` is `totals`.

    A row goes only if its label and its amount agree that it is a total. One with a pd of its own
    and an unrelated amount is a loan. Anything between is refused.
    """
    if choice == "keep":
        return table
    labels, last = _total_labels(table), len(table) - 1
    gaps = [
        column for column in table.columns if column[last] == "" and (column[:last] != "").all()
    ]
    if not labels and not gaps:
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
            or (adds_up and (is_total(label) or row - previous > 2))
            or (closes and (incomplete or _near(amount, sums, 0.05)))
        ):
            doubts[row] = f"{shown(label)} may be a loan or a total"
        else:
            in_named_loans += np.nan_to_num(amount)
            if is_total(label):
                table.notes.append(
                    f"Line {table.lines[row]}, {shown(label)}, was read as a loan: it has a pd, "
                    "and its exposure is no sum of the others."
                )
            continue
        previous, in_totals = row, so_far
    above = running[:, last - 1] + in_named_loans
    if last >= 2 and last not in labels and gaps and _near(amounts[:, last], above, 1e-9):
        has_name = any(_is_text(column[last]) for column in table.columns)
        if not has_name and any(_is_text(column[0]) for column in gaps):
            skipped[last] = True
        elif any(table.columns[index][last] for index in risk):
            doubts[last] = "has the sum of the exposures above it, so it may be a total"
    for row, doubt in doubts.items():
        skipped[row] = True
        if choice is None:
            remedy = f"Say which with {setting('totals', 'skip')}, or with keep."
            table.faults.add(int(table.lines[row]), None, f"{doubt}. {remedy}")
    return table.without(skipped, "the total")


def _amounts(cells: Cells) -> Floats:
    """(2, rows): the decimal mark is not settled yet, so a sum may come out right under either."""
    parsed = parse_column(cells)
    amounts = np.array([parsed.with_point, parsed.with_comma])
    amounts = np.where(np.isnan(amounts), amounts[::-1], amounts)
    return np.where(np.abs(amounts) < 1e100, amounts, np.nan)


def _total_labels(table: Table) -> dict[int, str]:
    labels: dict[int, str] = {}
    for column in table.columns:
        cells = column.tolist()
        lowered = "\n".join(cells).lower()
        if any(stem in lowered for stem in _STEMS):
            # A phrase that recurs, such as "Lump sum", describes loans.
            found = {
                cell
                for cell, count in Counter(cells).items()
                if is_total(cell) or (count == 1 and _MENTIONS_TOTAL.search(cell))
            }
            labels |= {row: cell for row, cell in enumerate(cells) if cell in found}
    return labels


def _near(amount: Floats, sums: Floats, tolerance: float) -> bool:
    """The tolerance allows for loans that were rounded after they were added up."""
    return bool((np.abs(sums - amount) <= tolerance * np.abs(amount)).any())


def _is_text(cell: str) -> bool:
    return cell != "" and not is_number(cell)
