"""Sums over the dates before the horizon of tranches' expected losses, in one quadrature.

Undiscounted, a default in a period loses the same whichever later date one looks from. So the law
at the date t has the losses of the law at the horizon, and differs only in its chances: an obligor
that has not defaulted by t counts as surviving. With F_j its conditional chance of state j or a
worse one, and P(t) that of a default by t, the chance at t is min(F_j, P(t)).
"""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.cores import row_blocks
from rarecredit.integration.quadrature import expectation, reach_for
from rarecredit.limits import MAX_LOAN_PERIODS
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.questions import questions
from rarecredit.measures.records import Request
from rarecredit.methods.exact.latent_law import TINY, LatentLaw, LatticeLaw, mass_floor
from rarecredit.methods.exact.layout import choose_layout
from rarecredit.models.base import Model
from rarecredit.models.conditional.score import score_of
from rarecredit.models.kinds.normal_assets import FactorModel
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.numerics.links import probabilities


def summed_over_dates(
    model: Model, timeline: Timeline, request: Request, weights: Floats, size: Floats
) -> Floats | None:
    """(sums, tranches), for (sums, dates) `weights`. None if each date needs a law of its own.

    The `model` is that of undiscounted defaults up to the horizon, and `exact` serves it. Each sum
    is accurate relative to its `size`.
    """
    periods = len(timeline.ends)
    is_too_large = len(model.portfolio) * periods > MAX_LOAN_PERIODS
    if not isinstance(model, FactorModel) or periods == 1 or is_too_large:
        return None
    if model.smallest == model.largest or (cuts := _class_cuts(model, timeline)) is None:
        return None
    layout = choose_layout(model, request)
    if layout.bracket:
        return None
    (law,) = layout.laws()
    assert isinstance(law, LatentLaw)
    # Outcomes multiply with the states, so an early date has far fewer of them to enumerate.
    if not isinstance(law, LatticeLaw) and model.conditional.cuts.shape[1] > 1:
        return None
    paid = np.column_stack([_paid(each.payoff, law.losses) for each in questions(model, request)])
    blocks = row_blocks(len(cuts), law.cases_at_once)
    sums = [_sums(law, cuts[dates], weights[:, dates], paid, size) for dates in blocks]
    return np.asarray(np.sum(sums, axis=0))


def _class_cuts(model: FactorModel, timeline: Timeline) -> Floats | None:
    """(dates, classes): the cut of a default by each date before the horizon.

    None if the horizon's law lacks what an earlier date needs: the survival of an obligor that is
    sure to default later, or the difference between obligors that only end up alike.
    """
    pds = timeline.cumulative_pds()
    if ((pds[:, 0] < 1) & (pds[:, -1] == 1)).any():
        return None
    conditional = model.conditional
    cuts = model.cuts_at(pds[model.book.rows, :-1])
    by_class = cuts[conditional.classes.first]
    return by_class.T if np.array_equal(by_class[conditional.obligor_kinds], cuts) else None


def _paid(payoff: Payoff, losses: Floats) -> Floats:
    """The payoff at each loss, and then its slope beyond the last."""
    slope = sum(knot.slope for knot in payoff.knots if knot.loss <= losses[-1])
    return np.append(payoff(losses), slope)


def _sums(law: LatentLaw, cuts: Floats, weights: Floats, paid: Floats, size: Floats) -> Floats:
    """Over as many dates as the law takes at once."""
    model = law.model
    conditional = model.conditional
    classes = conditional.classes
    least = float(size.min(where=size > 0, initial=1.0))

    def given(points: Floats) -> Floats:
        """(points, sums x payoffs)."""
        scale, common = model.factors.at(points)
        terms = classes.slope, scale[:, None, None], common[:, None, classes.group]
        by_date, by_state = (
            probabilities(conditional.link, score_of(each, *terms))
            for each in (cuts, conditional.cuts[classes.first].T)
        )
        cdfs = np.minimum(by_date[..., None], by_state.transpose(0, 2, 1)[:, None])
        masses = law.masses_by_case(cdfs.reshape(-1, *cdfs.shape[2:]), mass_floor(least))
        means = (masses @ paid).reshape(len(points), len(cuts), -1)
        return (weights @ means).reshape(len(points), -1)

    def summed(nodes: Floats, densities: Floats) -> Floats:
        blocks = row_blocks(len(nodes), law.cases_at_once // len(cuts))
        return densities @ np.vstack([given(nodes[rows, None]) for rows in blocks])

    if not model.factors.dimension:
        return given(np.zeros((1, 0))).reshape(size.shape)
    return expectation(
        lambda point: given(point[None])[0],
        model.factors.dimension,
        np.maximum(size, TINY).ravel(),
        reach_for(least),
        steep=model.steep,
        summed=summed,
    ).reshape(size.shape)
