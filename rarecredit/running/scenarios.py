"""From the cells' outcomes to the rows of tables/scenarios.csv: each scenario beside its base."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rarecredit.grid.cell import Cell
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Change, Estimate, Outcome, Quantity
from rarecredit.measures.rounding import OF_MEANS, with_rounding
from rarecredit.running.estimates import NAN, place_columns, warning_columns

_TARGET_COLUMNS = ("threshold", "attach", "detach")
_COLUMNS = (
    *("scenario", "measure", "level", "estimate", "change", "std_error"),
    *(*_TARGET_COLUMNS, "warning", "warning_codes"),
)


def scenarios_frame(grid: Grid, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """Indexed like the estimates. Empty without scenarios."""
    if "scenario" not in grid.axes:
        return pd.DataFrame()
    axes = [name for name in grid.axes if name != "scenario"]
    base_of = {p.model: (p.base or p).model for p in grid.problems}
    finished = [(at, cell) for at, cell in enumerate(grid.cells) if cell.key in outcomes]

    def family(cell: Cell) -> tuple[Any, ...]:
        return base_of[cell.model], cell.job.stream, cell.job.effort

    bases: dict[tuple[Any, ...], dict[Quantity, Estimate]] = {}
    for _, cell in finished:
        if base_of[cell.model] is cell.model:
            rows = outcomes[cell.key].estimates
            bases.setdefault(family(cell), {}).update({row.quantity: row for row in rows})
    records: dict[tuple[Any, ...], tuple[int, dict[str, Any]]] = {}
    for position, cell in finished:
        named = {name: cell.parameters.get(name) for name in grid.axes}
        mean = cell.model.expected_loss
        base_mean = base_of[cell.model].expected_loss
        rows = outcomes[cell.key].estimates
        before = bases.get(family(cell), {})
        is_base = base_of[cell.model] is cell.model
        for record in _records(rows, before, is_base, mean, base_mean):
            # A method with a cell for each target has the expected loss once.
            place = (record.get(name) for name in ("measure", "level", *_TARGET_COLUMNS))
            records.setdefault((*named.values(), *place), (position, named | record))
    index = [position for position, _ in records.values()]
    return pd.DataFrame([r for _, r in records.values()], index=index, columns=[*_COLUMNS, *axes])


def _records(
    rows: list[Estimate],
    before: dict[Quantity, Estimate],
    is_base: bool,
    mean: float,
    base_mean: float,
) -> Iterator[dict[str, Any]]:
    mean_change, error = _change(mean - base_mean, 0.0, mean)
    yield {
        "measure": "expected_loss",
        "estimate": mean,
        "change": mean_change,
        "std_error": error,
        **warning_columns(()),
    }
    for row in rows:
        record = _compared(replace(row, change=0.0, change_error=0.0) if is_base else row, before)
        yield record
        if row.measure == "var":
            size = abs(row.estimate) + abs(mean)
            change, error = _change(record["change"] - mean_change, record["std_error"], size)
            yield record | {
                "measure": "economic_capital",
                "estimate": record["estimate"] - mean,
                "change": change,
                "std_error": error,
            }


def _change(change: float, error: float, size: float) -> Change:
    """A difference of two figures of this size, with an error that holds its rounding."""
    return Change(*map(float, with_rounding(change, error, OF_MEANS * abs(size))))


def _compared(row: Estimate, before: dict[Quantity, Estimate]) -> dict[str, Any]:
    """Without a change of its own, a row's errors add to the base's as if they were independent."""
    base = before.get(row.quantity)
    estimate = row.estimate
    change = NAN
    error = NAN
    if base and row.change is not None and row.change_error is not None:
        estimate = base.estimate + row.change
        change = row.change
        error = row.change_error
    elif base:
        error = math.hypot(row.std_error, base.std_error)
        change, error = _change(row.estimate - base.estimate, error, row.estimate)
    return {
        "measure": row.measure,
        **place_columns(row),
        "estimate": estimate,
        "change": change,
        "std_error": error,
        **warning_columns([*row.caveats, *(base.caveats if base else ())]),
    }
