"""Drawing the large exposures one at a time, and tilting the rest to the remaining loss.

One exponential tilt forces either too many large defaults or too few. So, given the factors, a
short recursion on a grid approximates g(v), the chance that the obligors still to come lose v, as
in the zero-variance methods. Each large obligor's state and LGD are drawn in proportion to it. A
constant added to g keeps a share of the scenarios unsteered, which bounds the weights.

With the remaining loss v, a state of chance p and loss c is thus drawn with a chance in proportion
to p (g(v - c) + constant).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.pilots import Aim
from rarecredit.methods.factors.exposures.rest_tail import RestTail
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.states import States, follow_pd, moved_share, scratch_copy
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    EXACT,
    LARGEST_EXPONENT,
    Severities,
    draw_amount,
    tilted_severities,
    tilted_severity,
)
from rarecredit.models.valuation.ladder import in_first_state
from rarecredit.numerics.jit import inlined, kernel, summing_kernel
from rarecredit.numerics.random import State, new_state, uniform

PLAIN_SHARE = 0.05  # of the scenarios, about, which are not steered
_LEAST_OWN_CHANCE = 0.02  # the share of its own chance that each state keeps
_LGD_CELLS = 12  # into which the guide cuts a random LGD
_TOP_SHARE = 0.1  # of the last cell's chance, which the guide also gives to its upper end
_LGD_TILTS = np.array([0, 0.3, 0.8, 2, 5, 14])  # over the severity's standard deviation
_WORK = 2**11  # steps of the recursion for one scenario, if the fewest points allow
_FEWEST_POINTS = 32
_MOST_POINTS = 128
_MOST_CELLS = 4096  # over all large obligors; any beyond are left to the tilt


class _LargeObligors(NamedTuple):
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
    def of(cls, conditional: ThresholdLoss, obligors: Ints, target: float) -> "_LargeObligors":
        book = conditional.book
        amounts = conditional.book.amounts.take(obligors)
        varies = amounts.a > 0
        sd = np.sqrt(amounts.variance)
        a, b = (np.where(varies, shape, 1.0)[:, None] for shape in (amounts.a, amounts.b))
        # Beyond the target, one cell serves.
        high = np.minimum(np.minimum(amounts.most, amounts.mean + 12 * sd), target)
        low = np.clip(amounts.mean - 3 * sd, 0, high)
        edges = np.linspace(low, high, _LGD_CELLS, axis=1)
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
        chance[~varies] = np.eye(_LGD_CELLS)[0]
        amount[~varies] = amounts.most[~varies, None]

        steepest = LARGEST_EXPONENT / book.severities.most[obligors, None]
        tilts = np.minimum(_LGD_TILTS * (varies / np.where(varies, sd, 1))[:, None], steepest)
        owners = np.repeat(obligors, len(_LGD_TILTS))
        log_growth = tilted_severities(book.severities, owners, tilts.ravel())[0].reshape(
            tilts.shape
        )
        tilt_shares = special.softmax(
            amount[..., None] * tilts[:, None] - log_growth[:, None], axis=2
        )
        kept = chance > 0
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        cells = chance[kept], amount[kept], tilt_shares[kept]
        exposure = book.by_obligor(conditional.states.exposure)[obligors]
        at_risk = _shares_at_risk(conditional, obligors)
        return cls(obligors, starts, *cells, tilts, log_growth, exposure, amounts.mean, at_risk)


def _shares_at_risk(conditional: ThresholdLoss, obligors: Ints) -> Floats:
    ladders = conditional.ladders
    shares = in_first_state((len(obligors), ladders.at_risk.shape[1]))
    if ladders.is_timed:
        means = ladders.at_risk * conditional.book.severities.loans.mean[:, None]
        whole = conditional.book.loss[obligors, None]
        np.divide(ladders.by_obligor(means)[obligors], whole, out=shares, where=whole > 0)
    return shares


class _LossSteps(NamedTuple):
    """Point j stands for the remaining loss j times `step`. See `Aim` for the `depth`."""

    target: float
    step: float
    depth: float


@inlined
def _add_move(moves: Floats, chance: float, steps: float) -> None:
    """`moves[j]` is the chance of losing j steps. A loss is split between its two neighbours,
    which keeps its mean. The last two entries sum longer moves' chances and steps."""
    points = len(moves) - 2
    whole = math.floor(steps + 1e-9)
    part = steps - whole if steps - whole > 1e-8 else 0.0
    for length, share in ((whole + 0.0, 1 - part), (whole + 1.0, part)):
        moves[int(min(length, points))] += chance * share
        moves[-1] += chance * share * length * (length >= points)


@summing_kernel
def _fill_guide(
    large: _LargeObligors,
    losses: Floats,
    grid: _LossSteps,
    chances: Floats,
    amounts: Floats,
    guide: Floats,
) -> None:
    """Row k is for the obligors from k on, and the last row, which is given, for the rest.

    Below a remaining loss of 0, a row goes on as a straight line.
    """
    points = guide.shape[1]
    rise = grid.step / grid.depth
    moves = np.empty(points + 2)
    for k in range(len(chances) - 1, -1, -1):
        row = guide[k]
        after = guide[k + 1]
        reached = guide[k + 1, 0]
        fixed = losses[large.obligors[k]]
        moves[:] = 0.0
        for end in range(len(fixed)):
            share = large.at_risk[k, end]
            if not share:
                _add_move(moves, chances[k, end], fixed[end] / grid.step)
                continue
            for cell in range(large.starts[k], large.starts[k + 1]):
                lost = fixed[end] + share * amounts[cell]
                _add_move(moves, chances[k, end] * large.chance[cell], lost / grid.step)
        for j in range(points):
            row[j] = moves[-2] * (reached - j * rise) + moves[-1] * rise
        for shift in range(points):
            chance = moves[shift]
            if chance:
                for j in range(shift):
                    row[j] += chance * (reached + (shift - j) * rise)
                for j in range(np.uint64(points - shift)):
                    row[j + np.uint64(shift)] += chance * after[j]


@kernel
def _follow_pds(
    large: _LargeObligors, states: States, scores: Floats, severities: Severities, amounts: Floats
) -> None:
    """Bring the linked loans, and roughly their obligors' cells, to these scores of default."""
    for k, obligor in enumerate(large.obligors):
        follow_pd(states, obligor, scores[k], severities)
        mean = severities.loans.mean[
            severities.starts[obligor] : severities.starts[obligor + 1]
        ].sum()
        most = large.exposure[k]
        for cell in range(large.starts[k], large.starts[k + 1] * (0 < large.mean[k] < most)):
            share = min(large.amount[cell] / most, 1.0)
            amounts[cell] = most * moved_share(share, large.mean[k] / most, mean / most)


@inlined
def _value(row: Floats, grid: _LossSteps, remaining: float) -> float:
    if remaining <= 0:
        return float(row[0] - remaining / grid.depth)
    place = min(remaining / grid.step, len(row) - 1) * (1 - 1e-15)
    return float(row[int(place)] * (1 - place % 1) + row[int(place) + 1] * (place % 1))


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
    large: _LargeObligors,
    states: States,
    severities: Severities,
    grid: _LossSteps,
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
                _follow_pds(large, states, scores[scenario], severities, cell_amounts)
            guide[size] = rest[scenario]
            _fill_guide(large, states.losses, grid, own, cell_amounts, guide)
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
                        values[end, cell] = large.chance[cell] * (_value(after, grid, left) + plain)
                        if_ends[end] += values[end, cell]
                else:
                    if_ends[end] = _value(after, grid, remaining - fixed[end]) + plain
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
            plain / (_value(guide[size], grid, remaining) + plain), _LEAST_OWN_CHANCE
        )
        log_weights[scenario] = log_weight
        starts[scenario + 1] = filled
    return (amounts[:filled], loans[:filled], starts), log_weights, plain_shares


class GuidedDraw:
    """Draws scenarios given the factors. `obligors` are the large ones, from the largest down."""

    def __init__(self, conditional: ThresholdLoss, obligors: Ints, aim: Aim) -> None:
        book = conditional.book
        is_at_risk = _shares_at_risk(conditional, obligors) > 0
        lgd_cells = np.where(book.amounts.a[obligors] > 0, _LGD_CELLS, 1)
        # The best state is the recursion's starting point, and costs nothing.
        cells = np.where(is_at_risk, lgd_cells[:, None], 1).sum(axis=1) - 1
        obligors = obligors[np.cumsum(cells) <= _MOST_CELLS]
        self.conditional = conditional
        self.large = _LargeObligors.of(conditional, obligors, aim.loss)
        repeats = is_at_risk[: len(obligors)].sum(axis=1)
        others = is_at_risk.shape[1] - 1 - repeats
        moves = repeats @ np.diff(self.large.starts) + others.sum()
        points = int(np.clip(_WORK / moves, _FEWEST_POINTS, _MOST_POINTS))
        if book.on_lattice:
            points = min(points, math.ceil(aim.loss))
        self.grid = _LossSteps(aim.loss, aim.loss / points, aim.depth)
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
