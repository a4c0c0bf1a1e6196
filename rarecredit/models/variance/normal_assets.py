"""The covariances of a Gaussian or t model, by the law of total covariance:

    cov(L_l, L) = cov(E[L_l | Z], E[L | Z]) + E[cov(L_l, L | Z)].

Given the factors Z, a loan covaries only with its own obligor's loss.
"""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.integration.nodes import Nodes
from rarecredit.integration.quadrature import reach_for
from rarecredit.models.conditional.states import States, scratch_copy, settle
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions, NormalFactors
from rarecredit.models.factors.slices import Slices
from rarecredit.models.severity import Severities
from rarecredit.models.variance.mehler import event_covariances
from rarecredit.numerics.jit import inlined, kernel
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
    pieces = np.array_split(nodes, min(len(nodes) * loans // 2**20 + 1, len(nodes)))
    severities = scratch_copy(loss.states, book.severities)

    def given(scale: float, shift: Floats) -> Floats:
        found = np.zeros(loans)
        for piece in pieces:
            conditions = Conditions(np.full(len(piece), scale), shift + np.outer(piece, slices.sd))
            covariances = _covariances_given(loss.states, severities, conditions)
            found += step * normal_density(piece) @ covariances
        found *= book.copies
        return np.append(found.sum(), found)

    # Only the sum, which comes first, steers the quadrature. Under an extreme shock it is all
    # rounding, which no rule would ever resolve relative to itself.
    size = np.append(_LEAST_SIZE * alone, np.full(loans, 1e200))
    return slices.mean(given, size, reach)[1:]


@inlined
def _variance(mean: float, a: float, b: float) -> float:
    return mean * mean * b / (a * (a + b + 1)) if a else 0.0


@kernel
def _covariances_given(states: States, severities: Severities, conditions: Conditions) -> Floats:
    """(points, loans): the covariance of a loan's loss with its obligor's, given the factors."""
    starts, _, (mean, _, a, b), _ = severities
    size, count = states.losses.shape
    found = np.zeros((len(conditions.scale), len(mean)))
    chances = np.empty((size, count))
    totals = np.empty(count)
    for point in range(len(conditions.scale)):
        settle(states, severities, conditions.scale[point], conditions.common[point], chances)
        for k in range(size):
            expected = 0.0
            for end in range(count):
                totals[end] = states.losses[k, end]
                for loan in range(starts[k], starts[k + 1]):
                    totals[end] += states.at_risk[loan, end] * mean[loan]
                expected += chances[k, end] * totals[end]
            for loan in range(starts[k], starts[k + 1]):
                variance = _variance(mean[loan], a[loan], b[loan])
                covariance = 0.0
                for end in range(count):
                    share = states.at_risk[loan, end]
                    amount = states.amounts[loan, end] + share * mean[loan]
                    own = share * share * variance
                    covariance += chances[k, end] * ((totals[end] - expected) * amount + own)
                found[point, loan] = covariance
        # The last owner holds the sure defaults, which have no states.
        for loan in range(starts[size], starts[size + 1]):
            found[point, loan] = _variance(mean[loan], a[loan], b[loan])
    return found
