"""From the cells' outcomes to the rows of tables/sensitivities.csv."""

from collections.abc import Mapping

import pandas as pd

from rarecredit.measures.records import Outcome
from rarecredit.running.estimates import NAN, warning_columns


def sensitivities_frame(outcomes: Mapping[int, Outcome]) -> pd.DataFrame:
    """Indexed like the estimates, by the positions that are the keys of `outcomes`."""
    pairs = [(at, row) for at, outcome in outcomes.items() for row in outcome.elasticities]
    rows = [
        {
            "input": row.input,
            "measure": row.measure,
            "level": NAN if row.level is None else row.level,
            "elasticity": row.value,
            "std_error": row.std_error,
            **warning_columns(row.caveats),
        }
        for _, row in pairs
    ]
    return pd.DataFrame(rows, index=[at for at, _ in pairs])
