"""An LGD that rises with the conditional pd (Frye and Jacobs, 2012).

At a conditional pd d the mean LGD is F(F^-1(d) - k) / d, with F the normal cdf. The loan then loses
as much, given the factors, as one of pd x lgd that loses all. So its expected loss is kept.
"""

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.portfolio.portfolio import Portfolio

NOTE = (
    "LGDs rise with the conditional pd, after Frye and Jacobs. Each lgd is the mean over all of "
    "the loan's defaults, so the expected loss is unchanged."
)


def lgd_shifts(portfolio: Portfolio, own_share: Floats) -> Floats:
    """By loan, k; or 0 where the LGD cannot move. `own_share` is the root of 1 - rho."""
    pd, lgd, shifts = portfolio.pd, portfolio.lgd, np.zeros(len(portfolio))
    moves = (pd < 1) & (pd * lgd > 0) & (own_share < 1) & (portfolio.exposure > 0)
    shifts[moves] = special.ndtri(pd[moves]) - special.ndtri((pd * lgd)[moves])
    return shifts / own_share
