"""The tables of a run that declares none, and the risk figures of every run with levels."""

from typing import Any

import numpy as np
import pandas as pd

from rarecredit.config.views import View
from rarecredit.grid.columns import TRANCHE_COLUMNS
from rarecredit.reporting.numerals import Numeral, entry, estimated, exact_entry
from rarecredit.reporting.selection import (
    RowKey,
    cell_columns,
    keys,
    one_row_a_cell,
    select,
    telling,
)
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.running.findings import Findings
from rarecredit.wording import readable

ERROR_NOTE = "± one standard error"
NAN = float("nan")
_INTERVAL_DIGITS = (4, 5, 6)
_RISK_HEADINGS = {"var": "VaR", "es": "ES", "economic_capital": "economic capital"}


def identify_cells(findings: Findings, rows: pd.DataFrame, given: list[str]) -> pd.DataFrame:
    """For each row, the columns that tell its cell from the others."""
    names = telling(rows, [*cell_columns(findings.grid), "replications"], given)
    return pd.DataFrame(keys(rows, names), index=rows.index, columns=names, dtype=object)


def single_case(findings: Findings, measures: list[str]) -> pd.DataFrame:
    """These measures' rows at the highest level. None of them, if they compare several cases."""
    rows = select(findings, View(where={"measure": [*measures]}))
    if len(identify_cells(findings, rows, ["level"]).columns):
        return rows[:0]
    return rows[rows["level"].eq(rows["level"].max())]


def cell_names(findings: Findings, positions: list[int]) -> pd.DataFrame:
    """For each of these cells, the columns that tell it from the others among them."""
    rows = one_row_a_cell(select(findings, View())).loc[positions]
    return identify_cells(findings, rows, [])


def beside_cells(
    title: str, cells: pd.DataFrame, frame: Any, shown: Any, stars: bool = False
) -> ReportTable:
    """The numbers and their entries, each after the columns that identify their cells."""
    whole = pd.DataFrame(frame).reset_index(drop=True)
    readable_cells = pd.DataFrame(shown).fillna("")
    if len(cells.columns):
        cells = cells.reset_index(drop=True)
        whole = pd.concat([cells, whole], axis="columns")
        readable_cells = pd.concat([cells.map(exact_entry), readable_cells], axis="columns")
    return ReportTable(title, whole, readable_cells, stars)


def tail_table(findings: Findings) -> ReportTable | None:
    rows = select(findings, View(where={"measure": ["tail"]}))
    if rows.empty:
        return None
    place = ["sigma", "threshold"] if rows["sigma"].notna().any() else ["threshold"]
    cells = identify_cells(
        findings, rows, ["sigma" if rows["sigma"].notna().all() else "threshold"]
    )
    return _mean_table(
        f"Tail probabilities ({ERROR_NOTE})", cells, rows, place, "P(L >= threshold)"
    )


def tranche_table(findings: Findings) -> ReportTable | None:
    rows = select(findings, View(where={"measure": ["tranche_loss"]}))
    place = list(TRANCHE_COLUMNS)
    title = f"Tranches' expected losses, as shares of their width ({ERROR_NOTE})"
    return _mean_table(title, identify_cells(findings, rows, place), rows, place, "tranche loss")


def spread_table(findings: Findings) -> ReportTable | None:
    rows = select(findings, View(where={"measure": ["tranche_spread"]}))
    place = list(TRANCHE_COLUMNS)
    title = f"Tranches' fair yearly spreads, as fractions: 0.01 is 100 bp ({ERROR_NOTE})"
    return _mean_table(title, identify_cells(findings, rows, place), rows, place, "spread")


def _mean_table(
    title: str, cells: pd.DataFrame, rows: pd.DataFrame, place: list[str], heading: str
) -> ReportTable | None:
    """One measure with its interval, at each value of the columns `place`."""
    if rows.empty:
        return None
    frame = rows[
        [*place, "estimate", "std_error", "ci_low", "ci_high", "relative_error", "warning"]
    ]
    shown = [
        {name: exact_entry(row[name]) for name in place}
        | {
            heading: _mean(row),
            "95% interval": _interval(row),
            "relative error": entry(row["relative_error"], digits=2),
        }
        for row in frame.to_dict("records")
    ]
    return beside_cells(title, cells, frame, shown, any(rows["warning"]))


def _mean(row: Any) -> Numeral:
    if row["estimate"] == 0 and row["warning"] and np.isnan(row["std_error"]):
        return Numeral("no hit", starred=True)
    return estimated(row["estimate"], row["std_error"], bool(row["warning"]))


def _interval(row: Any) -> str:
    """With the digits that tell its ends apart. Blank if they agree in all that are shown."""
    for digits in _INTERVAL_DIGITS:
        low, high = (readable(row[end], digits) for end in ("ci_low", "ci_high"))
        if low and high and low != high:
            return f"{low} to {high}"
    return ""


def risk_table(findings: Findings) -> ReportTable | None:
    """Economic capital is VaR less the expected loss, which is exact, so it has VaR's error."""
    rows = select(findings, View(where={"measure": ["var", "es"]}))
    if rows.empty:
        return None
    found: dict[RowKey, dict[str, Any]] = {}
    for position, row in zip(rows.index, rows.to_dict("records"), strict=True):
        found.setdefault((position, row["level"]), {})[row["measure"]] = row
    frame: list[dict[str, Any]] = []
    shown: list[dict[str, Any]] = []
    for (position, level), measures in found.items():
        parts = findings.grid.cells[position].model.expected_loss_parts
        expected = next(iter(measures.values()))["expected_loss"]
        absent = {"estimate": NAN, "std_error": NAN, "warning": ""}
        var, es = measures.get("var", absent), measures.get("es", absent)
        capital = var | {"estimate": var["estimate"] - expected}
        frame.append({"level": level, "expected_loss": expected})
        shown.append({"level": exact_entry(level), "expected loss": entry(expected, digits=6)})
        shown[-1] |= {f"from {cause}": entry(part, digits=6) for cause, part in parts.items()}
        for (name, heading), row in zip(_RISK_HEADINGS.items(), (var, es, capital), strict=True):
            frame[-1] |= {name: row["estimate"], f"{name}_std_error": row["std_error"]}
            shown[-1][heading] = estimated(row["estimate"], row["std_error"], bool(row["warning"]))
        warnings = dict.fromkeys(filter(None, (var["warning"], es["warning"])))
        frame[-1]["warning"] = "; ".join(warnings)
        frame[-1] |= {f"expected_{cause}_loss": part for cause, part in parts.items()}
    first = rows[~rows.set_index("level", append=True).index.duplicated()]
    cells = identify_cells(findings, first, ["level"])
    title = f"Risk measures ({ERROR_NOTE}; economic capital is VaR less expected loss)"
    return beside_cells(title, cells, frame, shown, any(rows["warning"]))


def comparison_table(findings: Findings) -> ReportTable | None:
    """How each method did, over all its rows."""
    rows = select(findings, View())
    if rows.empty:
        return None
    options = [name for name in findings.grid.axes if name in findings.grid.method_columns]
    names = ["method", *telling(rows, options, ["method"])]
    if rows["chosen"].ne(findings.estimates["method"]).any():
        names.append("chosen")
    lines = []
    for _, group in rows.groupby(names, sort=False, dropna=False):
        lines.append(
            dict(zip(names, map(exact_entry, keys(group[:1], names)[0]), strict=True))
            | {
                "estimates": len(group),
                "with a warning": int(group["warning"].ne("").sum()),
                "median relative error": _median(group["relative_error"]),
                "median efficiency": _median(group["efficiency"]),
                "CPU seconds": one_row_a_cell(group)["cpu_seconds"].sum(),
            }
        )
    frame = pd.DataFrame(lines)
    title = "Methods (efficiency is relative error times the root of CPU seconds; lower is better)"
    return ReportTable(title, frame, frame.map(lambda value: entry(value, digits=3)))


def _median(values: "pd.Series[float]") -> float:
    return float(values.median()) if values.notna().any() else NAN
