"""The tables of scenarios, and of where the factors stand when the loss is large."""

from dataclasses import replace
from typing import Any

import pandas as pd

from rarecredit.config.scenarios import BASE
from rarecredit.reporting.numerals import Numeral, entry, estimated, exact_entry
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import ERROR_NOTE, beside_cells, cell_names, identify_cells
from rarecredit.running.findings import Findings

_HEADINGS = {"var": "VaR", "es": "ES"}
_PLACES = ["measure", "threshold", "attach", "detach"]


def base_case(findings: Findings) -> Findings:
    """The estimates, factors and outcomes of the portfolios as they are, without the scenarios."""
    cells = findings.grid.cells
    outcomes = {
        position: outcome
        for position, outcome in findings.outcomes.items()
        if cells[position].parameters.get("scenario", BASE) == BASE
    }
    estimates, factors = (f[f.index.isin(outcomes)] for f in (findings.estimates, findings.factors))
    kept = Findings(findings.grid, estimates, outcomes=outcomes, factors=factors)
    return replace(kept, earnings=findings.earnings)


def scenario_table(findings: Findings) -> ReportTable | None:
    """For people, a line for each scenario and level; without levels, for each quantity."""
    changes = findings.scenarios
    if changes.empty:
        return None
    title = f"Scenarios, and their changes from the base ({ERROR_NOTE})"
    at_levels = changes[changes["measure"].isin(["var", "es"])]
    shown = _by_level(findings, at_levels) if len(at_levels) else _by_quantity(findings, changes)
    return ReportTable(title, changes.reset_index(drop=True), shown, any(changes["warning"]))


def _by_level(findings: Findings, changes: pd.DataFrame) -> pd.DataFrame:
    estimates = findings.estimates[findings.estimates["measure"].isin(["var", "es"])]
    known = {(at, row["level"], row["measure"]): row for at, row in _records(estimates)}
    lines: dict[tuple[int, float], dict[str, Any]] = {}
    for position, row in _records(changes):
        own = known[position, row["level"], row["measure"]]
        line = lines.setdefault(
            (position, row["level"]),
            {"level": exact_entry(row["level"]), "expected loss": entry(own["expected_loss"], 6)},
        )
        heading = _HEADINGS[row["measure"]]
        figure = estimated(row["estimate"], own["std_error"], bool(own["warning"]))
        line[heading] = replace(figure, error="")
        line[f"change in {heading}"] = _change(row)
    order = sorted(lines, key=lambda key: key[1])
    first = estimates[~estimates.index.duplicated()].loc[[position for position, _ in order]]
    cells = identify_cells(findings, first.assign(level=[level for _, level in order]), ["level"])
    return beside_cells("", cells, {}, [lines[key] for key in order]).shown


def _by_quantity(findings: Findings, changes: pd.DataFrame) -> pd.DataFrame:
    places = [name for name in _PLACES if changes[name].notna().any()]
    shown = [
        {name: exact_entry(row[name]) for name in places}
        | {"estimate": entry(row["estimate"]), "change": _change(row)}
        for _, row in _records(changes)
    ]
    return beside_cells("", _cells(findings, changes), {}, shown).shown


def _change(row: dict[Any, Any]) -> Numeral:
    if row["scenario"] == BASE:
        return Numeral("")
    change = estimated(row["change"], row["std_error"], bool(row["warning"]))
    return replace(change, value=f"+{change.value}") if row["change"] > 0 else change


def factor_table(findings: Findings) -> ReportTable | None:
    """Reverse stress, at each cell's highest level."""
    rows = findings.factors
    if rows.empty:
        return None
    rows = rows[rows["level"] == rows.groupby(level=0)["level"].transform("max")]
    shown = [
        {
            "factor": entry(row["factor"]),
            "level": exact_entry(row["level"]),
            "mean at VaR": _factor_mean(row["mean_at_var"], row["var_std_error"]),
            "mean beyond VaR": _factor_mean(row["mean_in_tail"], row["std_error"]),
        }
        for _, row in _records(rows)
    ]
    title = f"Reverse stress: where the factors stand when the loss is large ({ERROR_NOTE})"
    return beside_cells(title, _cells(findings, rows), rows, shown)


def _factor_mean(value: float, std_error: float) -> Numeral:
    return estimated(value, std_error) if std_error >= 1e-3 else Numeral(f"{value:z.3f}")


def _cells(findings: Findings, rows: pd.DataFrame) -> pd.DataFrame:
    return cell_names(findings, list(dict.fromkeys(rows.index))).loc[rows.index]


def _records(frame: pd.DataFrame) -> list[tuple[int, dict[Any, Any]]]:
    return list(zip(frame.index.tolist(), frame.to_dict("records"), strict=True))
