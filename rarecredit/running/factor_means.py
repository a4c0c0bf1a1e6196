"""From the cells' outcomes to the rows of factors.csv: where the factors stand in a large loss."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rarecredit.grid.planning import Grid
from rarecredit.measures.records import LEVEL_MEASURES, Outcome

_LAST_DIGITS = 1e-14  # of an amount of money, which is kept to fifteen


def factors_frame(grid: Grid, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """A row for each cell, level and factor, indexed like the estimates."""
    frames = []
    # Splitting's option `factor` may be an axis, but here the word is for a common factor.
    axes = {"method_factor" if name == "factor" else name: name for name in grid.axes}
    for position, cell in enumerate(grid.cells):
        outcome = outcomes.get(cell.key) or Outcome([])
        for part in (part for part in outcome.contributions if len(part.factor_values)):
            share, error = _share_of_es(outcome, part.level)
            gap = part.factor_values - part.factor_var_values
            own = share * part.factor_std_errors + (1 - share) * part.factor_var_std_errors
            columns = {
                "factor": list(cell.model.factors.common_names),
                "level": part.level,
                "mean_in_tail": part.factor_values - (1 - share) * gap,
                "mean_at_var": part.factor_var_values,
                "std_error": np.hypot(own, error * gap),
                "var_std_error": part.factor_var_std_errors,
                **{header: cell.parameters.get(name) for header, name in axes.items()},
            }
            frames.append(pd.DataFrame(columns, index=np.full(len(gap), position)))
    return pd.concat(frames) if frames else pd.DataFrame()


def _share_of_es(outcome: Outcome, level: float) -> tuple[float, float]:
    """(1 - level) / P(L >= VaR), and its error. The rest of that tail is the atom at VaR."""
    rows = {row.quantity: row for row in outcome.estimates}
    var, es, mean = (rows[measure, level, None] for measure in LEVEL_MEASURES)
    excess = es.estimate - var.estimate
    if not excess > 0:
        return 0.0, 0.0
    of_atom = math.sqrt(max(np.nan_to_num(mean.std_error**2 - es.std_error**2), 0))
    if excess < 1e-6 * abs(es.estimate):
        # Beside a giant that defaults in all of the tail, the three differ in few digits.
        of_atom += _LAST_DIGITS * abs(es.estimate)
    return float(np.clip((mean.estimate - var.estimate) / excess, 0, 1)), min(of_atom / excess, 0.5)
