"""Whether estimates are as precise as was asked, and what to say if they are not."""

import math
from collections.abc import Mapping
from dataclasses import replace

from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.records import LEVEL_MEASURES, Contributions, Effort, Estimate
from rarecredit.models.base import Model

# Where the loss has a density, VaR's relative error is at most about that of the tail there. So
# if the tail is this many times more precise than was asked and VaR is not, the quantile jumps.
JUMP_RATIO = 5


def relative_error(model: Model, row: Estimate) -> float:
    """Where loans can gain, VaR and ES may pass through 0, so the sd is their least size."""
    size = abs(row.estimate)
    if model.book.gains and row.measure in LEVEL_MEASURES:
        size = max(size, model.loss_sd)
    error = row.std_error / size if size else row.std_error
    return math.inf if math.isnan(error) or (error and not size) else error


def _gain(
    model: Model, row: Estimate, tail_errors: Mapping[float, float], precision: float
) -> float:
    error = relative_error(model, row)
    if row.measure in ("var", "tail_mean") and not math.isnan(row.std_error):
        error = min(error, JUMP_RATIO * tail_errors[row.at])
    return error / precision


def needed_gain(
    model: Model, rows: list[Estimate], tail_errors: Mapping[float, float], precision: float | None
) -> float:
    """The factor by which errors must still fall. `tail_errors` are relative, at each VaR."""
    return max(_gain(model, row, tail_errors, precision) for row in rows) if precision else 0.0


def with_precision_caveats(
    model: Model,
    rows: list[Estimate],
    contributions: list[Contributions],
    tail_errors: Mapping[float, float],
    effort: Effort,
    unreached: Caveat,
) -> tuple[list[Estimate], list[Contributions]]:
    """Flag all that is less precise than was asked."""
    var_at = {row.at: row for row in rows if row.measure == "var"}

    def flagged(row: Estimate, precision: float) -> Estimate:
        if _gain(model, row, tail_errors, precision) > 1:
            return replace(row, caveats=(*row.caveats, unreached))
        if relative_error(model, row) <= precision:
            return row
        gap = {"low": var_at[row.at].ci_low, "high": var_at[row.at].ci_high}
        return replace(row, caveats=(*row.caveats, Caveat("var_at_jump", gap)))

    if effort.precision:
        rows = [flagged(row, effort.precision) for row in rows]
    allowed = effort.contribution_precision or math.inf
    missed = {part.level for part in contributions if worst_contribution_error([part]) > allowed}
    return rows, [
        replace(part, caveats=(*part.caveats, unreached)) if part.level in missed else part
        for part in contributions
    ]
