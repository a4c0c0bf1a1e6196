"""The tables that a config declares: pivots of the estimates, and moments."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rarecredit.config.views import TableSpec
from rarecredit.grid.columns import QUANTITY_COLUMNS, SAMPLED_COLUMNS
from rarecredit.reporting.numerals import Numeral, entry, exact_entry
from rarecredit.reporting.selection import (
    RowKey,
    captions,
    describe,
    keys,
    one_row_a_cell,
    row_columns,
    select,
    telling,
)
from rarecredit.running.findings import Findings
from rarecredit.wording import readable

_STARRED_COLUMNS = (*SAMPLED_COLUMNS, "t_value", "efficiency", "variance_reduction")
_RATIOS = ("t_value", "cv", "exact_cv", "variance_ratio", "variance_reduction")
_MOST_PIVOT_ENTRIES = 5_000_000
STAR_NOTE = "* Not to be trusted: see the run's warnings."


class NothingToShow(Exception):
    """A table or figure that these results cannot fill. The message says why."""


@dataclass(frozen=True)
class ReportTable:
    """`frame` holds numbers at full precision for the file, and `shown` entries for people."""

    title: str
    frame: pd.DataFrame
    shown: pd.DataFrame
    has_stars: bool = False


def make_table(findings: Findings, name: str, spec: TableSpec) -> ReportTable:
    rows = select(findings, spec)
    if rows.empty:
        raise NothingToShow("no estimate matches its `where`")
    make = _moments if spec.data == "moments" else _pivot
    return make(findings, rows, spec, spec.title or name)


def _pivot(findings: Findings, rows: pd.DataFrame, spec: TableSpec, title: str) -> ReportTable:
    rows, down, across = _sides(findings, rows, spec)
    places = list(zip(keys(rows, down), keys(rows, across), strict=True))
    lines = _in_order([line for line, _ in places])
    heads = _in_order([head for _, head in places])
    if len(lines) * len(heads) * len(spec.values) > _MOST_PIVOT_ENTRIES:
        raise NothingToShow(f"it would have over {_MOST_PIVOT_ENTRIES:,} entries")
    warned = {place for place, warning in zip(places, rows["warning"], strict=True) if warning}
    frame: dict[str, Any] = {name: [line[at] for line in lines] for at, name in enumerate(down)}
    shown = {name: list(map(exact_entry, values)) for name, values in frame.items()}
    frame = {name: pd.Series(values, dtype=object) for name, values in frame.items()}
    starred: dict[RowKey, list[str]] = {}
    for value in spec.values:
        entries = dict(zip(places, (key[0] for key in keys(rows, [value])), strict=True))
        for head in heads:
            needs_value = len(spec.values) > 1 or not across
            words = [value if needs_value else "", describe(across, head)]
            heading = ": ".join(filter(None, words)) or "other"
            while heading in frame:  # a label may spell the name of another column
                heading += "_"
            frame[heading] = [entries.get((line, head)) for line in lines]
            stars = [value in _STARRED_COLUMNS and (line, head) in warned for line in lines]
            shown[heading] = [
                _pivoted(value, number, star)
                for number, star in zip(frame[heading], stars, strict=True)
            ]
            for line in (line for line, star in zip(lines, stars, strict=True) if star):
                starred.setdefault(line, []).append(heading)
    if starred:  # a star within the file would turn its numbers into text
        frame["unreliable"] = ["; ".join(starred.get(line, [])) for line in lines]
    return ReportTable(title, pd.DataFrame(frame), pd.DataFrame(shown), bool(starred))


def _sides(
    findings: Findings, rows: pd.DataFrame, spec: TableSpec
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The columns that run down and across, with as many more as keep each estimate apart."""
    down, across = list(spec.rows), list(spec.columns)
    candidates = [name for name in row_columns(findings.grid) if name not in spec.values]
    for name in telling(rows, candidates, down + across):
        beside_method = "method" in across and name in findings.grid.method_columns
        (across if beside_method else down).append(name)
    seen: dict[RowKey, int] = {}
    entries = []
    for place in keys(rows, down + across):
        seen[place] = seen.get(place, 0) + 1
        entries.append(seen[place])
    if len(seen) < len(rows):
        return rows.assign(entry=entries), [*down, "entry"], across
    return rows, down, across


def _in_order(found: list[RowKey]) -> list[RowKey]:
    """Distinct keys, grouped by their first value, then by their second, as the config has them."""
    ranks = [
        {value: rank for rank, value in enumerate(dict.fromkeys(values))}
        for values in zip(*found, strict=True)
    ]
    return sorted(set(found), key=lambda key: [r[v] for r, v in zip(ranks, key, strict=True)])


def _pivoted(column: str, value: Any, starred: bool) -> Numeral | str:
    if column == "t_value" and value is not None and abs(value) < 1000:
        return Numeral(f"{value:.2f}", starred=starred)
    if column in _RATIOS and value is not None:
        return Numeral(f"{value:.4g}", starred=starred)
    if starred:
        return Numeral(readable(value), starred=True)
    return exact_entry(value) if column in QUANTITY_COLUMNS else entry(value)


def _moments(findings: Findings, rows: pd.DataFrame, spec: TableSpec, title: str) -> ReportTable:
    """One block for each portfolio and model, whichever of its cells gave it."""
    first: dict[int, int] = {}
    for position in rows.index:
        if "moments" in findings.outcomes[position].details:
            first.setdefault(id(findings.grid.cells[position].model), position)
    if not first:
        raise NothingToShow("its cells give no moments")
    blocks = [pd.DataFrame(findings.outcomes[at].details["moments"]) for at in first.values()]
    if len(blocks) > 1:
        cases = captions(one_row_a_cell(rows).loc[list(first.values())], row_columns(findings.grid))
        for block, case in zip(blocks, cases, strict=True):
            block.insert(0, "case", case)
    frame = pd.concat(blocks, ignore_index=True)
    return ReportTable(title, frame, frame.map(lambda value: entry(value, digits=6)))
