"""Why a history cannot support an estimate, or only a rough one."""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.calibration.rows import Row

_FEW_DEFAULTS = 20
ALL_OR_NONE = "In each year all obligors defaulted or none did, so the likelihood has no maximum."
_LEAST_VARIATION = 1e-4  # of rates, in proportion; below it the correlation is lost in rounding


def count_obstacle(obligors: Floats, defaults: Floats) -> str | None:
    """Why nothing but the pd can be estimated."""
    if (obligors > 1).sum() < 2:
        return "Fewer than two years have two obligors, so no correlation can be estimated."
    if not defaults.any():
        bound = -np.expm1(np.log(0.05) / obligors.sum())
        return (
            f"No obligor defaulted, so no correlation can be estimated. If defaults are "
            f"independent, the pd is below {bound:.2g} with 95% confidence."
        )
    if (defaults == obligors).all():
        return "Every obligor defaulted, so no correlation can be estimated."
    return None


def warned_of_few(row: Row, defaults: float) -> Row:
    if row.warning or not 0 < defaults < _FEW_DEFAULTS:
        return row
    return row._replace(
        warning=f"With so few defaults ({defaults:.0f}), the correlation and the standard errors "
        "are rough."
    )


def is_all_or_none(obligors: Floats, defaults: Floats) -> bool:
    return not ((defaults > 0) & (defaults < obligors)).any()


def rate_obstacle(rates: Floats) -> str | None:
    """Why the likelihood has no maximum."""
    if len(rates) < 2:
        return "Fewer than two years have a rate, so no correlation can be estimated."
    for bound in (0, 1):
        if count := np.count_nonzero(rates == bound):
            return (
                f"The rate is {bound} in {count} of {len(rates)} years, which cannot happen in the "
                "very large portfolio that a fit to rates assumes. Give counts of obligors and "
                "defaults instead. Leaving those years out would bias the pd and the correlation."
            )
    if rates.std() <= _LEAST_VARIATION * rates.mean():
        return "The rate is the same in every year, so the correlation is 0 and nothing is fitted."
    return None
