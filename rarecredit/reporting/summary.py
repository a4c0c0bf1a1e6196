"""The tables of a run that declares none, and the risk figures of every run with levels."""

from typing import Any

import numpy as np
import pandas as pd

from rarecredit.config.views import View
from rarecredit.measures.records import Contributions
from rarecredit.reporting.selection import (
    RowKey,
    cell_columns,
    keys,
    one_row_a_cell,
    select,
    telling,
)
from rarecredit.reporting.tables import ReportTable
from rarecredit.running.findings import Findings
from rarecredit.wording import exactly, readable, with_error

LARGEST = 10
_ERROR_NOTE = "± one standard error"
NAN = float("nan")


def _identified(findings: Findings, rows: pd.DataFrame, given: list[str]) -> pd.DataFrame:
    """For each row, the columns that tell its cell from the others."""
    names = telling(rows, [*cell_columns(findings.grid), "replications"], given)
    return pd.DataFrame(keys(rows, names), index=rows.index, columns=names, dtype=object)


def _table(
    title: str, cells: pd.DataFrame, frame: Any, shown: Any, stars: bool = False
) -> ReportTable:
    cells = cells.reset_index(drop=True)
    whole = pd.concat([cells, pd.DataFrame(frame).reset_index(drop=True)], axis="columns")
    readable_cells = pd.concat([cells.map(exactly), pd.DataFrame(shown)], axis="columns")
    return ReportTable(title, whole, readable_cells, stars)


def _starred(text: str, warning: Any) -> str:
    return f"{text} *" if warning else text


def tail_table(findings: Findings) -> ReportTable | None:
    rows = select(findings, View(where={"measure": ["tail"]}))
    if rows.empty:
        return None
    place = ["sigma", "threshold"] if rows["sigma"].notna().any() else ["threshold"]
    numbers = ["estimate", "std_error", "ci_low", "ci_high", "relative_error", "warning"]
    shown = [
        {name: exactly(row[name]) for name in place}
        | {
            "P(L >= threshold)": _starred(_probability(row), row["warning"]),
            "95% interval": _interval(row),
            "relative error": readable(row["relative_error"], digits=2),
        }
        for row in rows[place + numbers].to_dict("records")
    ]
    cells = _identified(findings, rows, ["sigma" if rows["sigma"].notna().all() else "threshold"])
    title = f"Tail probabilities ({_ERROR_NOTE})"
    return _table(title, cells, rows[place + numbers], shown, any(rows["warning"]))


def _probability(row: Any) -> str:
    if row["estimate"] == 0 and row["warning"] and np.isnan(row["std_error"]):
        return "no hit"
    return with_error(row["estimate"], row["std_error"])


def _interval(row: Any) -> str:
    if row["std_error"] == 0 and row["ci_low"] == row["ci_high"]:
        return ""
    ends = [readable(row[end]) for end in ("ci_low", "ci_high")]
    return " to ".join(ends) if all(ends) else ""


def risk_table(findings: Findings) -> ReportTable | None:
    """Economic capital is VaR less the expected loss, which is exact, so it has VaR's error."""
    rows = select(findings, View(where={"measure": ["var", "es"]}))
    if rows.empty:
        return None
    found: dict[RowKey, dict[str, Any]] = {}
    for position, row in zip(rows.index, rows.to_dict("records"), strict=True):
        found.setdefault((position, row["level"]), {})[row["measure"]] = row
    frame, shown = [], []
    for (_, level), measures in found.items():
        expected = next(iter(measures.values()))["expected_loss"]
        absent = {"estimate": NAN, "std_error": NAN, "warning": ""}
        var, es = measures.get("var", absent), measures.get("es", absent)
        capital = var | {"estimate": var["estimate"] - expected}
        frame.append({"level": level, "expected_loss": expected})
        shown.append({"level": exactly(level), "expected loss": readable(expected, digits=6)})
        for name, heading, row in (
            ("var", "VaR", var),
            ("es", "ES", es),
            ("economic_capital", "economic capital", capital),
        ):
            frame[-1] |= {name: row["estimate"], f"{name}_std_error": row["std_error"]}
            text = with_error(row["estimate"], row["std_error"])
            shown[-1][heading] = _starred(text, row["warning"])
        warnings = dict.fromkeys(filter(None, (var["warning"], es["warning"])))
        frame[-1]["warning"] = "; ".join(warnings)
    first = rows[~rows.set_index("level", append=True).index.duplicated()]
    cells = _identified(findings, first, ["level"])
    title = f"Risk measures ({_ERROR_NOTE}; economic capital is VaR less expected loss)"
    return _table(title, cells, frame, shown, any(rows["warning"]))


def top_shares(findings: Findings, of_groups: bool) -> list[tuple[int, Contributions]]:
    """Each cell's contributions at its highest level, with the cell's position."""
    return [
        (position, part)
        for position, outcome in findings.outcomes.items()
        for part in outcome.contributions
        if (part.column is not None) == of_groups
        and part.level == max(other.level for other in outcome.contributions)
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
        loans, total = findings.grid.cells[position].model.portfolio, float(part.values.sum())
        ids = part.groups if of_groups else loans.ids
        for at in largest_first(part, len(ids) if of_groups else LARGEST):
            who = {"column": part.column, "group": ids[at]} if of_groups else {"id": ids[at]}
            terms = {} if of_groups else {"exposure": loans.exposure[at], "pd": loans.pd[at]}
            value, error = float(part.values[at]), float(part.std_errors[at])
            share = value / total if total else NAN
            positions.append(position)
            frame.append(
                {"level": part.level, **who}
                | {"es_contribution": value, "std_error": error, "share": share}
                | {f"loan_{name}": term for name, term in terms.items()}
            )
            shown.append(
                ({"level": exactly(part.level)} if len(levels) > 1 else {})
                | {name: readable(text) for name, text in who.items()}
                | {"contribution": with_error(value, error)}
                | {"share": f"{share:.1%}" if total else ""}
                | {f"loan {name}": readable(term) for name, term in terms.items()}
            )
    rows = one_row_a_cell(select(findings, View())).loc[list(dict.fromkeys(positions))]
    cells = _identified(findings, rows, ["level"]).loc[positions]
    subject = "Groups' contributions to ES" if of_groups else "Largest contributors to ES"
    at_level = f" at {levels.pop()}" if len(levels) == 1 else ""
    return _table(f"{subject}{at_level} ({_ERROR_NOTE})", cells, frame, shown)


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
            dict(zip(names, map(exactly, keys(group[:1], names)[0]), strict=True))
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
    return ReportTable(title, frame, frame.map(lambda value: readable(value, digits=3)))


def _median(values: "pd.Series[float]") -> float:
    return float(values.median()) if values.notna().any() else NAN
