"""Short positions, which gain whatever the same loan would lose."""

from dataclasses import replace

import numpy as np

from rarecredit.models.valuation.ladder import Ladder


def sold_short(held: Ladder, is_short: np.ndarray) -> Ladder:
    """The ladder once some of the loans are sold short instead of held.

    Their fixed losses change sign. In default a short of size E loses -E LGD. If that is known, it
    is one more fixed amount. If the LGD is random or linked, it is written

        -E LGD = -E + E (1 - LGD),

    since `at_default` cannot be a gain. Where the LGD is Beta(a, b), 1 - LGD is Beta(b, a).
    """
    exposure, lgd, lgd_sd = held.at_default
    varies = (lgd_sd > 0) | (held.lgd_shift != 0)
    sign = np.where(is_short, -1.0, 1.0)
    losses = sign[:, None] * held.losses
    losses -= (is_short * exposure * np.where(varies, 1.0, lgd))[:, None] * held.at_risk
    recovered = np.where(varies, 1 - lgd, 0.0)
    return replace(
        held,
        losses=losses,
        at_default=held.at_default._replace(lgd=np.where(is_short, recovered, lgd)),
        lgd_shift=sign * held.lgd_shift,
    )
