"""An LGD that rises with the conditional pd (Frye and Jacobs, 2012).

At a conditional pd d the mean LGD is F(F^-1(d) - k) / d, with F the normal cdf. The loan then loses
as much, given the factors, as one of pd x lgd that loses all. So its expected loss is kept.
"""

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.models.valuation.ladder import Ladder

NOTE = (
    "LGDs rise with the conditional pd, after Frye and Jacobs. Each lgd is the mean over all of "
    "the loan's defaults, so the expected loss is unchanged."
)


def lgd_shifts(ladder: Ladder, own_share: Floats) -> Floats:
    """By loan, k = (F^-1(pd) - F^-1(pd x lgd)) / `own_share`; or 0 where the LGD cannot move."""
    pd = ladder.pd
    exposure, lgd, _ = ladder.at_default
    moves = (pd < 1) & (pd * lgd > 0) & (own_share < 1) & (exposure > 0)
    shifts = np.zeros(len(pd))
    shifts[moves] = special.ndtri(pd[moves]) - special.ndtri((pd * lgd)[moves])
    return shifts / own_share
