"""Drawing the large exposures one at a time, and tilting the rest to the remaining loss.

One exponential tilt forces either too many large defaults or too few. So, given the factors, a
guide (`guide.py`) approximates g(v), the chance that the obligors still to come lose v, as
in the zero-variance methods. Each large obligor's state and LGD are drawn in proportion to it. A
constant added to g keeps a share of the scenarios unsteered, which bounds the weights.

With the remaining loss v, a state of chance p and loss c is thus drawn with a chance in proportion
to p (g(v - c) + constant).
"""

import math

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.pilots import Aim
from rarecredit.methods.factors.exposures.cells import (
    LGD_CELLS,
    LargeObligors,
    follow_pds,
    shares_at_risk,
)
from rarecredit.methods.factors.exposures.guide import LossSteps, fill_guide, guide_at
from rarecredit.methods.factors.exposures.rest_tail import RestTail
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.states import States, scratch_copy
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    EXACT,
    Severities,
    draw_amount,
    tilted_severity,
)
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.random import State, new_state, uniform

PLAIN_SHARE = 0.05  # of the scenarios, about, which are not steered
_LEAST_OWN_CHANCE = 0.02  # the share of its own chance that each state keeps
_WORK = 2**11  # steps of the recursion for one scenario, if the fewest points allow
_FEWEST_POINTS = 32
_MOST_POINTS = 128
_MOST_CELLS = 4096  # over all large obligors; any beyond are left to the tilt


@inlined
def _pick(shares: Floats, state: State) -> tuple[int, State]:
    u, state = uniform(state)
    index = 0
    while index < len(shares) - 1 and u > shares[index]:
        u = u - shares[index]
        index = index + 1
    while not shares[index]:  # Rounding may leave a little beyond the last share.
        index -= 1
    return index, state


@kernel
def _draw_large(
    large: LargeObligors,
    states: States,
    severities: Severities,
    grid: LossSteps,
    chances: Floats,
    scores: Floats,
    rest: Floats,
    count: int,
    state: State,
) -> tuple[tuple[Floats, Ints, Ints], Floats, Floats]:
    """A sparse matrix of losses by loan, the log-weights, and the plain share for the rest.

    The states' `chances`, the `scores` of default and `rest` are by scenario, or once for all.
    """
    size = len(large.obligors)
    first = severities.starts
    is_linked = states.lgd_shift.any()
    room = count * (first[large.obligors + 1] - first[large.obligors]).sum()
    amounts = np.empty(room)
    loans = np.empty(room, dtype=np.int64)
    starts = np.zeros(count + 1, dtype=np.int64)
    filled = 0
    log_weights = np.zeros(count)
    plain_shares = np.zeros(count)
    guide = np.empty((size + 1, rest.shape[1]))
    shares = np.empty(large.tilts.shape[1])
    values = np.empty((chances.shape[2], len(large.chance)))
    if_ends = np.empty(chances.shape[2])
    cell_amounts = large.amount.copy()
    steered = np.empty(chances.shape[2])
    for scenario in range(count):
        own = chances[min(scenario, len(chances) - 1)]
        if scenario < len(chances):
            if is_linked:
                follow_pds(large, states, scores[scenario], severities, cell_amounts)
            guide[size] = rest[scenario]
            fill_guide(large, states.losses, grid, own, cell_amounts, guide)
        remaining = grid.target
        plain = PLAIN_SHARE * guide[0, -1] + 1e-300
        log_weight = 0.0
        for k, obligor in enumerate(large.obligors):
            after = guide[k + 1]
            fixed = states.losses[obligor]
            cells = range(large.starts[k], large.starts[k + 1])
            total = 0.0
            for end in range(len(steered)):
                share = large.at_risk[k, end]
                if share:
                    if_ends[end] = 0.0
                    for cell in cells:
                        left = remaining - fixed[end] - share * cell_amounts[cell]
                        guided = guide_at(after, grid, left) + plain
                        values[end, cell] = large.chance[cell] * guided
                        if_ends[end] += values[end, cell]
                else:
                    if_ends[end] = guide_at(after, grid, remaining - fixed[end]) + plain
                steered[end] = own[k, end] * if_ends[end]
                total += steered[end]
            for end in range(len(steered)):
                steered[end] *= (1 - _LEAST_OWN_CHANCE) / total
                steered[end] += _LEAST_OWN_CHANCE * own[k, end]
            end, state = _pick(steered, state)
            ratio = steered[end] / own[k, end]
            tilt_index = 0
            drawn = 0.0
            lost = 0.0
            defaults = large.at_risk[k, end] > 0
            if defaults:
                shares[:] = 0.0
                shares[0] = _LEAST_OWN_CHANCE
                for cell in cells:
                    cell_share = (1 - _LEAST_OWN_CHANCE) * values[end, cell] / if_ends[end]
                    for each in range(len(shares)):
                        shares[each] += cell_share * large.tilt_shares[cell, each]
                tilt_index, state = _pick(shares, state)
            for loan in range(first[obligor], first[obligor + 1] * (defaults or fixed[end] > 0)):
                amount = 0.0
                if defaults:
                    amount, state = draw_amount(
                        severities.loans, loan, large.tilts[k, tilt_index], state
                    )
                drawn = drawn + amount
                amount *= states.at_risk[loan, end]
                amounts[filled] = amount + states.amounts[loan, end]
                loans[filled] = loan
                lost = lost + amount
                filled = filled + 1
            if defaults:
                density = 0.0
                for each, tilt in enumerate(large.tilts[k]):
                    log_growth = large.log_growth[k, each]
                    if is_linked:
                        log_growth = tilted_severity(severities, obligor, tilt, EXACT)[0]
                    density += shares[each] * math.exp(tilt * drawn - log_growth)
                ratio *= density
            remaining = remaining - lost - fixed[end]
            log_weight = log_weight - math.log(ratio)
        plain_shares[scenario] = max(
            plain / (guide_at(guide[size], grid, remaining) + plain), _LEAST_OWN_CHANCE
        )
        log_weights[scenario] = log_weight
        starts[scenario + 1] = filled
    return (amounts[:filled], loans[:filled], starts), log_weights, plain_shares


class GuidedDraw:
    """Draws scenarios given the factors. `obligors` are the large ones, from the largest down."""

    def __init__(self, conditional: ThresholdLoss, obligors: Ints, aim: Aim) -> None:
        book = conditional.book
        is_at_risk = shares_at_risk(conditional, obligors) > 0
        lgd_cells = np.where(book.amounts.a[obligors] > 0, LGD_CELLS, 1)
        # The best state is the recursion's starting point, and costs nothing.
        cells = np.where(is_at_risk, lgd_cells[:, None], 1).sum(axis=1) - 1
        obligors = obligors[np.cumsum(cells) <= _MOST_CELLS]
        self.conditional = conditional
        self.large = LargeObligors.of(conditional, obligors, aim.loss)
        repeats = is_at_risk[: len(obligors)].sum(axis=1)
        others = is_at_risk.shape[1] - 1 - repeats
        moves = repeats @ np.diff(self.large.starts) + others.sum()
        points = int(np.clip(_WORK / moves, _FEWEST_POINTS, _MOST_POINTS))
        if book.on_lattice:
            points = min(points, math.ceil(aim.loss))
        self.grid = LossSteps(aim.loss, aim.loss / points, aim.depth)
        self.rest, self.rest_loans = conditional.subset(
            np.setdiff1d(np.arange(len(book)), obligors)
        )
        self.rest_tail = RestTail(self.rest, np.arange(points + 1.0) * self.grid.step, aim.depth)

    def __call__(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        book = self.conditional.book
        count = len(conditions.scale)
        varies = np.ptp(conditions.scale) > 0 or np.ptp(conditions.common, axis=0).any()
        distinct = conditions if varies else Conditions(conditions.scale[:1], conditions.common[:1])
        scores = self.conditional.scores(distinct, self.large.obligors)
        states = self.conditional.states
        arrays, log_weights, plain_shares = _draw_large(
            self.large,
            states,
            scratch_copy(states, book.severities),
            self.grid,
            np.ascontiguousarray(self.conditional.chances(scores)),
            np.ascontiguousarray(scores[..., 0]),
            self.rest_tail(distinct),
            count,
            new_state(rng),
        )
        large = sparse.csr_array(arrays, (count, len(book.loan_rows)))
        losses = large.sum(axis=1)
        if book.on_lattice:
            losses = np.rint(losses)
        if not len(self.rest_loans):
            return Scenarios(losses, log_weights, lambda: large)
        # A tilt that is hardly ever applied is not worth solving for.
        remaining = np.where(plain_shares < 1 - _LEAST_OWN_CHANCE, self.grid.target - losses, 0.0)
        rest = self.rest.draw_tilted(rng, conditions, remaining, plain_shares)

        def by_loan() -> sparse.csr_array:
            part = sparse.csr_array(rest.by_loan())
            return large + sparse.csr_array(
                (part.data, self.rest_loans[part.indices], part.indptr), large.shape
            )

        return Scenarios(losses + rest.losses, log_weights + rest.log_weights, by_loan)
