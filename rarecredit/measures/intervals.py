"""95% intervals, and the warnings that go with too little evidence."""

import math

from scipy import special

from rarecredit.measures.caveats import Caveat

NORMAL_CRITICAL = 1.96  # standard errors in half of a 95% interval, given ample evidence
# At this relative error a weighted sample is worth about 20 plain hits.
_LARGEST_TRUSTED_ERROR = 0.22
_FEWEST_UNITS = 5


def critical_value(units: int) -> float:
    """The half-width of an interval in standard errors, from `units` independent observations."""
    return float(special.stdtrit(units - 1, 0.975)) if units > 1 else math.nan


def evidence_caveats(relative_error: float, units: int) -> tuple[Caveat, ...]:
    if units < _FEWEST_UNITS:
        return (Caveat("few_replications"),)
    if relative_error > _LARGEST_TRUSTED_ERROR:
        effective = max(relative_error**-2, 1)
        return (Caveat("few_effective_samples", {"count": effective}),)
    return ()
