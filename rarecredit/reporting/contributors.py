"""The loans and groups that contribute most to ES."""

from typing import Any

import numpy as np

from rarecredit.config.views import View
from rarecredit.measures.records import Contributions, Outcome
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.reporting.numerals import Numeral, entry, estimated, exact_entry
from rarecredit.reporting.selection import one_row_a_cell, select
from rarecredit.reporting.summary import ERROR_NOTE, beside_cells, identify_cells
from rarecredit.reporting.tables import ReportTable
from rarecredit.running.findings import Findings
from rarecredit.running.loan_names import loan_ids, loan_labels, loan_rows
from rarecredit.wording import exactly

LARGEST = 10

_Line = tuple[dict[str, Any], dict[str, Any]]  # one row: for the file, and for people


def top_shares(findings: Findings, of_groups: bool) -> list[tuple[int, Contributions]]:
    """Each cell's contributions at its highest level, with the cell's position."""
    return [
        (position, part)
        for position, outcome in findings.outcomes.items()
        for part in outcome.contributions
        if (part.column is not None) == of_groups
        and part.level == max(other.level for other in outcome.contributions)
    ]


def contribution_warnings(outcome: Outcome) -> list[str]:
    return [
        f"contributions at level {exactly(part.level)}: {caveat}"
        for part in outcome.contributions
        for caveat in part.caveats
    ]


def window_notes(outcome: Outcome) -> list[str]:
    levels = dict.fromkeys(exactly(part.level) for part in outcome.contributions if part.window)
    if not levels:
        return []
    return [
        f"VaR contributions at {' and '.join(levels)} are means over a window of losses about VaR, "
        "scaled to add up. The column var_window gives its width."
    ]


def largest_first(part: Contributions, most: int) -> list[int]:
    return list(np.argsort(-part.values, kind="stable")[:most].tolist())


def contributors_table(findings: Findings, of_groups: bool) -> ReportTable | None:
    """The largest loans, or all the groups of each column."""
    shares = top_shares(findings, of_groups)
    if not shares:
        return None
    positions, frame, shown = [], [], []
    levels = {exactly(part.level) for _, part in shares}
    for position, part in shares:
        loans = findings.grid.cells[position].model.portfolio
        for numbers, entries in _group_lines(part) if of_groups else _loan_lines(part, loans):
            positions.append(position)
            frame.append({"level": part.level} | numbers)
            shown.append(
                entries if len(levels) == 1 else {"level": exact_entry(part.level)} | entries
            )
    top_levels = {position: part.level for position, part in shares}
    rows = one_row_a_cell(select(findings, View())).loc[list(top_levels)]
    rows = rows.assign(level=list(top_levels.values()))
    cells = identify_cells(findings, rows, ["level"]).loc[positions]
    subject = "Groups' contributions to ES" if of_groups else "Largest contributors to ES"
    at_level = f" at {levels.pop()}" if len(levels) == 1 else ""
    return beside_cells(f"{subject}{at_level} ({ERROR_NOTE})", cells, frame, shown)


def _group_lines(part: Contributions) -> list[_Line]:
    lines = []
    for at, (numbers, entries) in _amounts(part, len(part.groups)).items():
        who = {"column": part.column, "group": part.groups[at]}
        lines.append((who | numbers, {name: entry(text) for name, text in who.items()} | entries))
    return lines


def _loan_lines(part: Contributions, loans: Portfolio) -> list[_Line]:
    ids, labels, rows = loan_ids(loans), loan_labels(loans), loan_rows(loans)
    lines = []
    for at, (numbers, entries) in _amounts(part, LARGEST).items():
        exposure, pd = loans.exposure[at], loans.pd[at]
        numbers |= {"loan_exposure": exposure, "loan_pd": pd, "row": rows[at]}
        entries |= {"loan exposure": entry(exposure), "loan pd": entry(pd)}
        lines.append(({"id": ids[at]} | numbers, {"id": entry(labels[at])} | entries))
    return lines


def _amounts(part: Contributions, most: int) -> dict[int, _Line]:
    """The largest contributions and their shares, by their position."""
    total, amounts = float(part.values.sum()), {}
    for at in largest_first(part, most):
        value, error = float(part.values[at]), float(part.std_errors[at])
        share = value / total if total else np.nan
        amounts[at] = (
            {"es_contribution": value, "std_error": error, "share": share},
            {
                "contribution": estimated(value, error),
                "share": Numeral(f"{share:.1%}" if total else ""),
            },
        )
    return amounts
