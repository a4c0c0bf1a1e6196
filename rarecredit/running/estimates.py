"""From the cells' outcomes to the rows of estimates.csv."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.grid.cell import Cell
from rarecredit.grid.columns import ESTIMATE_COLUMNS
from rarecredit.grid.planning import Grid
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.comparison import compare
from rarecredit.measures.records import Estimate, Outcome
from rarecredit.models.base import Model

NAN = float("nan")
_Quantity = tuple[int, str, float, float | None]  # the model, and what is estimated of it


@dataclass(frozen=True, eq=False)
class _Row:
    position: int
    cell: Cell
    estimate: Estimate
    sigma: float | None

    @property
    def quantity(self) -> _Quantity:
        return id(self.cell.model), *self.estimate.quantity


def estimates_frame(grid: Grid, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """One row for each cell and quantity. The index is the cell's position in the grid."""
    rows = list(_rows(grid, outcomes))
    best = _most_precise(rows)
    columns = [*grid.axes, *grid.extra_columns, *ESTIMATE_COLUMNS]
    parts = {name: None for problem in grid.problems for name in _loss_parts(problem.model)}
    after = columns.index("expected_loss") + 1
    columns[after:after] = parts
    records = [
        {**row.cell.parameters, **_measured(row), **_compared(row, best.get(row.quantity))}
        for row in rows
    ]
    frame = pd.DataFrame(records, index=[row.position for row in rows], columns=columns)
    for name in (*grid.axes, *grid.extra_columns):
        if frame[name].isna().any():  # else pandas would turn whole numbers into floats
            frame[name] = np.array([record.get(name) for record in records], dtype=object)
    # The frame's own `astype` would part its columns, and so slow every later choice of rows.
    frame["replications"] = frame["replications"].astype("Int64")
    return frame


def _rows(grid: Grid, outcomes: Mapping[str, Outcome]) -> Iterator[_Row]:
    for position, cell in enumerate(grid.cells):
        estimates = outcomes[cell.key].estimates if cell.key in outcomes else []
        tails = {estimate.at: estimate for estimate in estimates if estimate.measure == "tail"}
        for loss, sigma in cell.thresholds:
            if loss in tails:
                yield _Row(position, cell, tails[loss], sigma)
        yield from (_Row(position, cell, e, None) for e in estimates if e.measure != "tail")


def _most_precise(rows: list[_Row]) -> dict[_Quantity, _Row]:
    """For each quantity that several cells estimate, the row to compare the others with."""

    def rank(row: _Row) -> tuple[bool, float, int]:
        estimate = row.estimate
        # Relative, since an estimate that is far too low has a small absolute error too.
        error = estimate.std_error / (abs(estimate.estimate) or 1)
        # The effort breaks ties, such as between two sampled VaRs without spread.
        return math.isnan(estimate.reference), error, -(estimate.replications or 0)

    peers: dict[_Quantity, list[_Row]] = {}
    for row in rows:
        peers.setdefault(row.quantity, []).append(row)
    best = {}
    for quantity, group in peers.items():
        sound = [row for row in group if _is_sound(row.estimate)]
        if sound and len({row.cell.key for row in group}) > 1:
            best[quantity] = min(sound, key=rank)
    return best


def _is_sound(estimate: Estimate) -> bool:
    is_trusted = not (estimate.approximate or estimate.caveats)
    return math.isfinite(estimate.reference) or (is_trusted and math.isfinite(estimate.std_error))


def _loss_parts(model: Model) -> dict[str, float]:
    return {f"expected_{name}_loss": part for name, part in model.expected_loss_parts.items()}


def place_columns(estimate: Estimate) -> dict[str, float]:
    if estimate.detach is not None:
        return {"attach": estimate.at, "detach": estimate.detach}
    return {"threshold" if estimate.measure == "tail" else "level": estimate.at}


def _measured(row: _Row) -> dict[str, Any]:
    estimate = row.estimate
    model = row.cell.model
    relative_error = estimate.std_error / abs(estimate.estimate) if estimate.estimate else NAN
    return {
        "measure": estimate.measure,
        "sigma": NAN if row.sigma is None else row.sigma,
        **place_columns(estimate),
        "expected_loss": model.expected_loss,
        **_loss_parts(model),
        "loss_sd": model.loss_sd,
        "estimate": estimate.estimate,
        "std_error": estimate.std_error,
        "ci_low": estimate.ci_low,
        "ci_high": estimate.ci_high,
        "relative_error": relative_error,
        "cv": relative_error * math.sqrt(estimate.replications or NAN),
        "exact_cv": estimate.exact_cv,
        "variance_ratio": _variance_ratio(estimate),
        "variance_reduction": _variance_reduction(estimate),
        "replications": estimate.replications,
        "cpu_seconds": estimate.cpu_seconds,
        "setup_seconds": estimate.setup_seconds,
        "efficiency": relative_error * math.sqrt(estimate.cpu_seconds),
        "chosen": estimate.chosen,
    }


def _variance_ratio(estimate: Estimate) -> float:
    """The true variance of one replication over that of crude sampling, p (1 - p)."""
    probability = estimate.reference
    cv = estimate.exact_cv
    return cv * probability * cv / (1 - probability) if 0 < probability < 1 else NAN


def _variance_reduction(estimate: Estimate) -> float:
    """The variance of crude sampling, p (1 - p), over the sampled one, for as many replications."""
    if estimate.measure != "tail" or not (estimate.replications and estimate.std_error > 0):
        return NAN
    odds = max(1 - estimate.estimate, 0.0) / estimate.std_error
    return odds * (estimate.estimate / estimate.std_error) / estimate.replications


def _compared(row: _Row, best: _Row | None) -> dict[str, Any]:
    estimate = row.estimate
    reference = estimate.reference
    error = 0.0
    source = "exact"
    if math.isnan(reference) and best:
        reference = best.estimate.reference
        if math.isnan(reference):
            reference = best.estimate.estimate
            error = best.estimate.std_error
            names = best.cell.parameters
            source = f"most precise: {names['label'] or names['method']} {names['sorting']}".strip()
    is_own_reference = source != "exact" and best is not None and best.cell.key == row.cell.key
    t_value = NAN
    caveat = None
    if not math.isnan(reference) and not is_own_reference:
        t_value, caveat = compare(estimate, reference, error)
    caveats = [*estimate.caveats, caveat] if caveat else estimate.caveats
    return {
        "reference": reference,
        "reference_source": "" if math.isnan(reference) else source,
        "t_value": t_value,
        **warning_columns(caveats),
    }


def warning_columns(caveats: Sequence[Caveat]) -> dict[str, str]:
    return {
        "warning": "; ".join(dict.fromkeys(map(str, caveats))),
        "warning_codes": ";".join(dict.fromkeys(each.code for each in caveats)),
    }
