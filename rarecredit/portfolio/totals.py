"""Tell a totals row from a loan, which may itself be named Total."""

import re
from collections import Counter

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.portfolio.faults import setting, shown
from rarecredit.portfolio.notation import parse
from rarecredit.portfolio.numbers import parse_column
from rarecredit.portfolio.table import Table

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
    labels = _total_labels(table)
    last = len(table) - 1
    blank_last = [column[last] == "" and (column[:last] != "").all() for column in table.columns]
    if not labels and not (last >= 2 and any(blank_last)):
        return table
    parsed = parse_column(table.columns[exposure])
    # The decimal mark is not settled yet, so a sum may come out right under either.
    amounts = np.array([parsed.with_point, parsed.with_comma])
    amounts = np.where(np.isnan(amounts), amounts[::-1], amounts)
    amounts[np.abs(amounts) > 1e100] = np.nan
    loans = np.ones(len(table), dtype=bool)
    loans[list(labels)] = False
    running = np.cumsum(np.where(loans, np.nan_to_num(amounts), 0), axis=1)
    skipped, doubtful = np.zeros(len(table), dtype=bool), {}
    previous = -1
    for row, label in sorted(labels.items()):
        section = running[:, row] - (running[:, previous] if previous >= 0 else 0)
        sums = np.array([section, running[:, -1]])
        adds_up = _near(amounts[:, row], sums, 1e-4)
        has_risk = any(table.columns[index][row] not in {"", "-", label} for index in risk)
        incomplete = any(blank_last) if row == last else not has_risk
        closes = row == last and loans.sum() >= 2
        bare_label = is_total(label) and not has_risk and np.isnan(amounts[:, row]).all()
        if bare_label or (adds_up and (not has_risk or incomplete or (closes and is_total(label)))):
            skipped[row] = True
        elif (
            not has_risk
            or (adds_up and (is_total(label) or row - previous > 2))
            or (closes and is_total(label) and (incomplete or _near(amounts[:, row], sums, 0.05)))
        ):
            doubtful[row] = f"{shown(label)} may be a loan or a total"
        elif is_total(label):
            table.notes.append(
                f"Line {table.lines[row]}, {shown(label)}, was read as a loan: it has a pd, and "
                "its exposure is no sum of the others."
            )
        previous = row
    above = running[:, last - 1]
    if last >= 2 and loans[last] and any(blank_last) and _near(amounts[:, last], above, 1e-9):
        if _is_nameless(table, blank_last):
            skipped[last] = True
        elif any(table.columns[index][last] for index in risk):
            doubtful[last] = "has the sum of the exposures above it, so it may be a total"
    for row, doubt in doubtful.items():
        skipped[row] = True
        if choice is None:
            remedy = f"Say which with {setting('totals', 'skip')}, or with keep."
            table.faults.add(int(table.lines[row]), None, f"{doubt}. {remedy}")
    return table.without(skipped, "the total")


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


def _is_nameless(table: Table, blank_last: list[bool]) -> bool:
    """Whether the last row is only numbers, and lacks a name that every other row has."""

    def is_text(cell: str) -> bool:
        return cell != "" and bool(np.isnan(parse(cell)[:2]).all())

    lacks_name = any(
        blank and is_text(column[0])
        for blank, column in zip(blank_last, table.columns, strict=True)
    )
    return lacks_name and not any(is_text(column[-1]) for column in table.columns)
