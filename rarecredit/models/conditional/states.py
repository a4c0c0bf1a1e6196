"""A ladder as kernels read it, and how an LGD can follow the conditional pd."""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.score import score
from rarecredit.models.severity import Amounts, Severities
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.links import link_cdf, normal_cdf

NEVER = 1e150  # a cut that no asset value passes. Infinity would not bear a scale of 0
_LEAST_LGD = 1e-9  # and as far below 1, so that a beta LGD keeps both of its shapes


class States(NamedTuple):
    """Obligor k ends in the first state whose cut its own risk is below, or else in the last.

    The own risk has the cdf `link`, and each cut is the offset of a score. State 0 is default, so
    `cuts` (obligors, states - 1) start with the pd's offset, and rise. In state j, loan l loses the
    fixed `amounts[l, j]`, and the share `at_risk[l, j]` of its severity, which is drawn once.
    `losses` sums the amounts by obligor. None is below 0: a gain is counted from the loan's best
    state. A sure default has all of its severity at risk in state 0.

    A loan with an `lgd_shift` k > 0 has the mean LGD F(score - k) / F(score) on its `exposure`,
    where F is the normal cdf and F(score) its conditional pd. With the shift -k it has 1 less that,
    as a short position needs.
    """

    cuts: Floats
    slope: Floats
    group: Ints
    amounts: Floats
    losses: Floats
    lgd_shift: Floats
    exposure: Floats
    link: int
    at_risk: Floats

    def take(self, obligors: Ints | slice, loans: Ints | slice) -> "States":
        return States(
            self.cuts[obligors],
            self.slope[obligors],
            self.group[obligors],
            self.amounts[loans],
            self.losses[obligors],
            self.lgd_shift[loans],
            self.exposure[loans],
            self.link,
            self.at_risk[loans],
        )


@inlined
def fill_chances(
    link: int, cuts: Floats, slope: float, scale: float, common: float, out: Floats
) -> None:
    """One obligor's chance of each state."""
    below = 0.0
    for state in range(len(cuts)):
        reached = below
        if not state or cuts[state] > cuts[state - 1]:  # A short ladder repeats its last cut.
            reached = max(link_cdf(link, score(cuts[state], slope, scale, common)), below)
        out[state] = reached - below
        below = reached
    out[len(cuts)] = max(1 - below, 0.0)


@inlined
def linked_lgd(default_score: float, shift: float) -> float:
    pd = normal_cdf(default_score)
    lgd = normal_cdf(default_score - abs(shift)) / pd if pd > 0 else 0.0
    lgd = min(max(lgd, _LEAST_LGD), 1 - _LEAST_LGD)
    return 1 - lgd if shift < 0 else lgd


@inlined
def moved_share(share: float, usual_lgd: float, lgd: float) -> float:
    """Roughly where a share of the exposure goes as the mean LGD moves: its odds move alike."""
    moved = share * lgd * (1 - usual_lgd)
    return moved / (moved + (1 - share) * usual_lgd * (1 - lgd)) if moved > 0 else share


@inlined
def set_lgd(amounts: Amounts, k: int, exposure: float, lgd: float) -> None:
    """Give an amount this mean LGD. A beta keeps the sum of its shapes."""
    amounts.mean[k] = exposure * lgd
    if amounts.a[k]:
        total = amounts.a[k] + amounts.b[k]
        amounts.a[k] = total * lgd
        amounts.b[k] = total * (1 - lgd)
    else:
        amounts.most[k] = exposure * lgd


@inlined
def follow_pd(states: States, obligor: int, default_score: float, severities: Severities) -> None:
    """Change the obligor's linked loans in `severities`, which must be a `scratch_copy`."""
    for loan in range(severities.starts[obligor], severities.starts[obligor + 1]):
        if states.lgd_shift[loan]:
            lgd = linked_lgd(default_score, states.lgd_shift[loan])
            set_lgd(severities.loans, loan, states.exposure[loan], lgd)


@kernel
def settle(
    states: States, severities: Severities, scale: float, common: Floats, chances: Floats
) -> None:
    """Bring the (obligors, states) chances and the linked LGDs to these conditions."""
    for k in range(len(states.cuts)):
        slope = states.slope[k]
        shared = common[states.group[k]]
        fill_chances(states.link, states.cuts[k], slope, scale, shared, chances[k])
        follow_pd(states, k, score(states.cuts[k, 0], slope, scale, shared), severities)


def scratch_copy(states: States, severities: Severities) -> Severities:
    """Severities that `follow_pd` may change."""
    if not states.lgd_shift.any():
        return severities
    return severities._replace(loans=Amounts(*map(np.copy, severities.loans)))
