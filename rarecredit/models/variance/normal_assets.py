"""The covariances of a Gaussian or t model, by the law of total covariance:

    cov(L_l, L) = cov(E[L_l | Z], E[L | Z]) + E[cov(L_l, L | Z)].

Given the factors Z, a loan covaries only with its own obligor's loss.
"""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.quadrature import reach_for
from rarecredit.models.conditional.score import score
from rarecredit.models.conditional.states import States, fill_chances, follow_pd, scratch_copy
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import NormalFactors
from rarecredit.models.factors.slices import Slices
from rarecredit.models.severity import Severities
from rarecredit.models.variance.mehler import event_covariances
from rarecredit.numerics.jit import inlined, summing_kernel
from rarecredit.numerics.links import normal_density

_FINEST_STEP = 0.004
_LEAST_SIZE = 1e-3  # of the variance, below which a part of it needs no more digits


def default_covariances(factors: NormalFactors, loss: ThresholdLoss) -> Floats:
    """Of each obligor's default with L, for two states. Both terms then have a closed form."""
    jump = loss.default_jumps[0]
    stake = loss.book.size * jump
    scores = loss.offset, loss.slope, loss.group
    with_all, itself = event_covariances(factors, scores, loss.book.pd, stake, stake * jump)
    return with_all + jump * itself


def ladder_covariances(factors: NormalFactors, loss: ThresholdLoss) -> Floats:
    """Of each loan's loss with L, for any ladder."""
    terms = loss.mean_terms
    stake = terms.weights.sum(axis=0)
    squares = stake**2 / loss.book.size[terms.obligor]
    scores = terms.offset, terms.slope, terms.group
    with_all, _ = event_covariances(factors, scores, terms.chance, stake, squares)
    alone = float(squares @ (terms.chance * (1 - terms.chance)))
    return np.asarray(terms.weights @ with_all + _own_covariances(factors, loss, alone))


def _own_covariances(factors: NormalFactors, loss: ThresholdLoss, alone: float) -> Floats:
    """A loan meets only its own group's common term, so one normal can stand for every group's.

    `alone` is about the variance that L would have with independent obligors.
    """
    book = loss.book
    loans = len(book.loan_rows)
    slices = Slices(factors)
    reach = reach_for(book.pd.min() * 1e4)
    # The trapezoid rule's error for a squared normal cdf of this slope is then about 1e-7.
    steepest = np.abs(loss.slope * slices.sd[loss.group]).max()
    step = max(1.1 / math.hypot(1, 2**0.5 * steepest), _FINEST_STEP)
    nodes = Nodes(step, reach).scores
    masses = step * normal_density(nodes)
    severities = scratch_copy(loss.states, book.severities)

    def given(scale: float, shift: Floats) -> Floats:
        found = _mean_covariances(loss.states, severities, scale, shift, slices.sd, nodes, masses)
        found *= book.copies
        return np.append(found.sum(), found)

    # Only the sum, which comes first, steers the quadrature. Under an extreme shock it is all
    # rounding, which no rule would ever resolve relative to itself.
    size = np.append(_LEAST_SIZE * alone, np.full(loans, 1e200))
    return slices.mean(given, size, reach)[1:]


@inlined
def _variance(mean: float, a: float, b: float) -> float:
    return mean * mean * b / (a * (a + b + 1)) if a else 0.0


@summing_kernel
def _mean_covariances(
    states: States,
    severities: Severities,
    scale: float,
    shifts: Floats,
    sds: Floats,
    nodes: Floats,
    masses: Floats,
) -> Floats:
    """By loan: the mean over the nodes of its loss's covariance with its obligor's, given the node.

    A group's common term is its shift, plus its sd times the node. Obligors are the outer loop, so
    that each one's ladder stays in cache.
    """
    starts, _, (mean, _, a, b), _ = severities
    cuts, amounts, at_risk, losses = states.cuts, states.amounts, states.at_risk, states.losses
    size, count = losses.shape
    found = np.zeros(len(mean))
    chances = np.empty(count)
    totals = np.empty(count)
    for k in range(size):
        own_cuts, slope, group = cuts[k], states.slope[k], states.group[k]
        is_linked = states.lgd_shift[starts[k] : starts[k + 1]].any()
        for point in range(len(nodes)):
            common = shifts[group] + sds[group] * nodes[point]
            fill_chances(states.link, own_cuts, slope, scale, common, chances)
            if is_linked:
                follow_pd(states, k, score(own_cuts[0], slope, scale, common), severities)
            if is_linked or not point:
                for end in range(count):
                    totals[end] = losses[k, end]
                    for loan in range(starts[k], starts[k + 1]):
                        totals[end] += at_risk[loan, end] * mean[loan]
            expected = 0.0
            for end in range(count):
                expected += chances[end] * totals[end]
            for loan in range(starts[k], starts[k + 1]):
                severity, variance = mean[loan], _variance(mean[loan], a[loan], b[loan])
                covariance = 0.0
                for end in range(count):
                    share = at_risk[loan, end]
                    amount = amounts[loan, end] + share * severity
                    own = share * share * variance
                    covariance += chances[end] * ((totals[end] - expected) * amount + own)
                found[loan] += masses[point] * covariance
    # The last owner holds the sure defaults, which have no states.
    for loan in range(starts[size], starts[size + 1]):
        found[loan] = _variance(mean[loan], a[loan], b[loan])
    return found
