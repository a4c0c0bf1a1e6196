"""The loans and groups that contribute most to ES, with their shares of VaR and capital."""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.config.views import View
from rarecredit.measures.records import Contributions, Outcome
from rarecredit.numerics.runs import largest_rows
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.reporting.numerals import entry, estimated, exact_entry, percent, share_of
from rarecredit.reporting.selection import one_row_a_cell, select
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import ERROR_NOTE, beside_cells, identify_cells
from rarecredit.running.contributions import contribution_columns, doubts_es
from rarecredit.running.findings import Findings
from rarecredit.running.loan_names import loan_ids, loan_labels, loan_rows
from rarecredit.running.returns import group_places
from rarecredit.wording import exactly

LARGEST = 10
_OF_VAR = ("var_contribution", "var_std_error", "capital_contribution", "var_window", "warning")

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


def contributors_table(findings: Findings, of_groups: bool) -> ReportTable | None:
    """The largest loans, or all the groups of each column."""
    shares = top_shares(findings, of_groups)
    if not shares:
        return None
    positions, frame, shown = [], [], []
    levels = {exactly(part.level) for _, part in shares}
    for position, part in shares:
        loans = findings.grid.cells[position].model.portfolio
        order = largest_rows(part.values, len(part.groups) if of_groups else LARGEST)
        lines = _group_lines(part, order) if of_groups else _loan_lines(part, order, loans)
        pieces = [lines, _var_lines(part, order)]
        if of_groups:
            pieces.append(_share_lines(part, order, loans))
        for numbers, entries in map(_joined, *pieces):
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
    title = f"{subject}{at_level} ({ERROR_NOTE}; capital is VaR's share less expected loss)"
    return beside_cells(title, cells, frame, shown, any(part.caveats for _, part in shares))


def _joined(*pieces: _Line) -> _Line:
    numbers, entries = zip(*pieces, strict=True)
    return reduce(or_, numbers), reduce(or_, entries)


def _group_lines(part: Contributions, order: Ints) -> Iterator[_Line]:
    for at, amounts in zip(order, _es_lines(part, order), strict=True):
        who = {"column": part.column, "group": part.groups[at]}
        yield _joined((who, {name: entry(text) for name, text in who.items()}), amounts)


def group_shares(part: Contributions, loans: Portfolio) -> tuple[Floats, Floats]:
    """Each group's share of economic capital, and of the long exposure."""
    assert part.column is not None
    places = group_places(loans, part.column, part.groups)
    exposure = np.bincount(places, loans.long_exposure).astype(float)
    capital = part.var_values - part.expected
    return capital * share_of(1, capital.sum()), exposure * share_of(1, exposure.sum())


def _share_lines(part: Contributions, order: Ints, loans: Portfolio) -> Iterator[_Line]:
    capital, exposure = group_shares(part, loans)
    for at in order:
        yield (
            {"capital_share": capital[at], "exposure_share": exposure[at]},
            {"capital share": percent(capital[at]), "exposure share": percent(exposure[at])},
        )


def _loan_lines(part: Contributions, order: Ints, loans: Portfolio) -> Iterator[_Line]:
    rows = loan_rows(loans)
    names = loan_ids(loans, order), loan_labels(loans, order)
    for at, id_, label, amounts in zip(order, *names, _es_lines(part, order), strict=True):
        exposure = loans.exposure[at]
        chance = loans.pd[at]
        terms = (
            {"loan_exposure": exposure, "loan_pd": chance, "row": rows[at]},
            {"loan exposure": entry(exposure), "loan pd": entry(chance)},
        )
        yield _joined(({"id": id_}, {"id": entry(label)}), amounts, terms)


def _es_lines(part: Contributions, order: Ints) -> Iterator[_Line]:
    total = float(part.values.sum())
    is_doubted = doubts_es(part)
    for value, error in zip(part.values[order], part.std_errors[order], strict=True):
        share = value / total if total else np.nan
        yield (
            {"es_contribution": value, "std_error": error, "share": share},
            {
                "ES contribution": estimated(float(value), float(error), is_doubted),
                "share": percent(share),
            },
        )


def _var_lines(part: Contributions, order: Ints) -> Iterator[_Line]:
    """The expected loss is exact, so capital has the error of VaR's share."""
    columns = contribution_columns(part)
    is_doubted = bool(part.caveats)
    headings = {"VaR contribution": "var_contribution", "capital": "capital_contribution"}
    for at in order:
        numbers = {n: columns[n][at] if np.ndim(columns[n]) else columns[n] for n in _OF_VAR}
        entries = {
            heading: estimated(float(numbers[name]), float(part.var_std_errors[at]), is_doubted)
            for heading, name in headings.items()
        }
        yield numbers, entries
