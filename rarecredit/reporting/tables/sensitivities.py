"""The table of elasticities: what each figure rests on."""

import math
from typing import Any

import pandas as pd

from rarecredit.measures.records import Input, SensitiveMeasure
from rarecredit.reporting.numerals import Numeral, exact_entry
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import beside_cells, cell_names
from rarecredit.running.findings import Findings
from rarecredit.running.sensitivities import sensitivities_frame

INPUT_NAMES: dict[Input, str] = {
    "pd": "PDs",
    "lgd": "LGDs",
    "asset_correlation": "asset correlations",
    "factor_correlation": "factor correlations",
}
MEASURE_NAMES: dict[SensitiveMeasure, str] = {
    "expected_loss": "expected loss",
    "var": "VaR",
    "es": "ES",
    "economic_capital": "economic capital",
}
_DECIMALS = 3


def sensitivity_table(findings: Findings) -> ReportTable | None:
    """For people, a line for each input and level. The file ends in what tells the cells apart."""
    rows = sensitivities_frame(findings.outcomes)
    if rows.empty:
        return None
    cells = cell_names(findings, list(dict.fromkeys(rows.index)))
    of_expected_loss: dict[tuple[int, str], Numeral] = {}
    lines: dict[tuple[int, float, str], dict[str, Any]] = {}
    for position, row in zip(rows.index, rows.to_dict("records"), strict=True):
        figure = _figure(row["elasticity"], row["std_error"])
        if row["measure"] == "expected_loss":
            of_expected_loss[position, row["input"]] = figure
            continue
        first = {
            "level": exact_entry(row["level"]),
            "input": INPUT_NAMES[row["input"]],
            MEASURE_NAMES["expected_loss"]: of_expected_loss[position, row["input"]],
        }
        line = lines.setdefault((position, row["level"], row["input"]), first)
        line[MEASURE_NAMES[row["measure"]]] = figure
    order = sorted(lines, key=lambda key: key[:2])
    title = "Elasticities (the percent that 1% more of an input, for all loans, adds to a figure)"
    owners = cells.loc[[position for position, _, _ in order]]
    shown = beside_cells(title, owners, {}, [lines[key] for key in order]).shown
    frame = pd.concat([rows, cells.loc[rows.index]], axis="columns").reset_index(drop=True)
    # A method that has a cell for each level gives the expected loss's rows in each.
    frame = frame.drop_duplicates(["input", "measure", "level", *cells.columns], ignore_index=True)
    return ReportTable(title, frame, shown)


def _figure(value: float, std_error: float) -> Numeral:
    if math.isnan(value):
        return Numeral("none")
    error = f"{std_error:.{_DECIMALS}f}" if round(std_error, _DECIMALS) else ""
    return Numeral(f"{value:z.{_DECIMALS}f}", error)
