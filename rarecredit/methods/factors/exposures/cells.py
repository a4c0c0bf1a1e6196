"""The large obligors as the guide sees them: each random severity is cut into a few cells."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.states import States, follow_pd, moved_share
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.severity import (
    LARGEST_EXPONENT,
    Severities,
    tilted_severities,
)
from rarecredit.models.valuation.ladder import in_first_state
from rarecredit.numerics.jit import kernel

LGD_CELLS = 12  # into which the guide cuts a random LGD
# The cells are even from this many standard deviations below the mean, to this many above it.
_SDS_BELOW, _SDS_ABOVE = 3, 12
_TOP_SHARE = 0.1  # of the last cell's chance, which the guide also gives to its upper end
_LGD_TILTS = np.array([0, 0.3, 0.8, 2, 5, 14])  # over the severity's standard deviation


class LargeObligors(NamedTuple):
    """Obligor k's severity is cut into the cells from starts[k] to starts[k + 1].

    A cell has a `chance`, and its mean `amount`. `tilt_shares` (cells, tilts) shares it among
    the obligor's `tilts`, which have the `log_growth` log E[exp(tilt x severity)].
    All is at the obligor's `mean` severity, from which a linked LGD moves it within its `exposure`.
    `at_risk` (obligors, states) is the share of that mean which is lost in each state.
    """

    obligors: Ints
    starts: Ints
    chance: Floats
    amount: Floats
    tilt_shares: Floats
    tilts: Floats
    log_growth: Floats
    exposure: Floats
    mean: Floats
    at_risk: Floats

    @classmethod
    def of(cls, conditional: ThresholdLoss, obligors: Ints, target: float) -> "LargeObligors":
        book = conditional.book
        amounts = book.amounts.take(obligors)
        varies = amounts.a > 0
        sd = np.sqrt(amounts.variance)
        a, b = (np.where(varies, shape, 1.0)[:, None] for shape in (amounts.a, amounts.b))
        # Beyond the target, one cell serves.
        high = np.minimum(np.minimum(amounts.most, amounts.mean + _SDS_ABOVE * sd), target)
        low = np.clip(amounts.mean - _SDS_BELOW * sd, 0, high)
        edges = np.linspace(low, high, LGD_CELLS, axis=1)
        edges[:, 0] = 0
        above = np.clip(1 - edges / np.maximum(amounts.most, 1e-300)[:, None], 0, 1)
        beyond = special.betainc(b, a, above)
        chance = np.maximum(-np.diff(beyond, append=0.0), 0)
        moments = amounts.mean[:, None] * special.betainc(b, a + 1, above)
        uppers = np.column_stack([edges[:, 1:], amounts.most])
        amount = np.clip(-np.diff(moments, append=0.0) / np.maximum(chance, 1e-200), edges, uppers)
        # The top of the last cell must not look out of reach.
        is_empty = chance[:, -1] == 0
        chance[is_empty, -1] = _TOP_SHARE * chance[is_empty, -2]
        amount[is_empty, -1] = high[is_empty]
        chance[~varies] = np.eye(LGD_CELLS)[0]
        amount[~varies] = amounts.most[~varies, None]

        steepest = LARGEST_EXPONENT / book.severities.most[obligors, None]
        tilts = np.minimum(_LGD_TILTS * (varies / np.where(varies, sd, 1))[:, None], steepest)
        owners = np.repeat(obligors, len(_LGD_TILTS))
        log_growth, _ = tilted_severities(book.severities, owners, tilts.ravel())
        log_growth = log_growth.reshape(tilts.shape)
        tilt_shares = special.softmax(
            amount[..., None] * tilts[:, None] - log_growth[:, None], axis=2
        )
        kept = chance > 0
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        cells = chance[kept], amount[kept], tilt_shares[kept]
        exposure = book.by_obligor(conditional.states.exposure)[obligors]
        at_risk = shares_at_risk(conditional, obligors)
        return cls(obligors, starts, *cells, tilts, log_growth, exposure, amounts.mean, at_risk)


def shares_at_risk(conditional: ThresholdLoss, obligors: Ints) -> Floats:
    """(obligors, states): the share of each one's mean severity that is lost in each state."""
    ladders = conditional.ladders
    shares = in_first_state((len(obligors), ladders.at_risk.shape[1]))
    if ladders.is_timed:
        means = ladders.at_risk * conditional.book.severities.loans.mean[:, None]
        whole = conditional.book.loss[obligors, None]
        np.divide(ladders.by_obligor(means)[obligors], whole, out=shares, where=whole > 0)
    return shares


@kernel
def follow_pds(
    large: LargeObligors, states: States, scores: Floats, severities: Severities, amounts: Floats
) -> None:
    """Bring the linked loans, and roughly their obligors' cells, to these scores of default."""
    for k, obligor in enumerate(large.obligors):
        follow_pd(states, obligor, scores[k], severities)
        first = severities.starts
        mean = severities.loans.mean[first[obligor] : first[obligor + 1]].sum()
        most = large.exposure[k]
        for cell in range(large.starts[k], large.starts[k + 1] * (0 < large.mean[k] < most)):
            share = min(large.amount[cell] / most, 1.0)
            amounts[cell] = most * moved_share(share, large.mean[k] / most, mean / most)
