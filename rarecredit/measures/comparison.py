"""An estimate against a better value of the same quantity."""

import math

from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Estimate

_LARGEST_T = 4.0
# Quadrature and long products agree to about this, so a smaller gap says nothing.
_ROUNDING = 1e-9


def compare(
    estimate: Estimate, reference: float, reference_error: float = 0.0
) -> tuple[float, Caveat | None]:
    """The t-value, and a warning if the gap is too large for both errors together."""
    gap = estimate.estimate - reference
    error = estimate.std_error
    if math.isnan(gap) or math.isnan(error):
        return math.nan, None
    if abs(gap) <= _ROUNDING * abs(reference) and error <= _ROUNDING * abs(reference):
        return 0.0, None
    t_value = gap / error if error > 0 else math.nan
    combined = math.hypot(error, 0.0 if math.isnan(reference_error) else reference_error)
    # On a lattice, a quantile's interval is wider than its standard error suggests.
    if abs(gap) <= _LARGEST_T * combined or estimate.ci_low <= reference <= estimate.ci_high:
        return t_value, None
    if error > 0:
        return t_value, Caveat("far_from_reference", {"t_value": abs(t_value)})
    return t_value, Caveat("off_reference")
