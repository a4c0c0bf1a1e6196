"""Drawing the large exposures one at a time, and tilting the rest to what is still needed.

One exponential tilt forces either too many large defaults or too few. So, given the factors, a
short recursion on a grid approximates g(v), the chance that the obligors still to come lose v, as
in the zero-variance methods. Each large obligor's default and LGD are drawn in proportion to it. A
constant added to g keeps a share of the scenarios unsteered, which bounds the weights.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.pilots import Aim
from rarecredit.methods.factors.rest_tail import RestTail
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import (
    LARGEST_EXPONENT,
    Severities,
    draw_amount,
    tilted_severities,
)
from rarecredit.numerics.jit import inlined, kernel, summing_kernel
from rarecredit.numerics.random import State, new_state, uniform
from rarecredit.numerics.runs import number_equal_rows

PLAIN_SHARE = 0.05
_LEAST_OWN_CHANCE = 0.02  # the share of its own chance that a default or a survival keeps
_LGD_CELLS, _TOP_SHARE = 12, 0.1
_LGD_TILTS = np.array([0, 0.3, 0.8, 2, 5, 14])  # over the severity's standard deviation
_WORK = 2**11  # steps of the recursion for one scenario, if the fewest points allow
_FEWEST_POINTS, _MOST_POINTS = 32, 128
_MOST_CELLS = 4096  # over all large obligors; any beyond are left to the tilt


class _Large(NamedTuple):
    """Obligor k's severity is cut into the cells from starts[k] to starts[k + 1].

    A cell has a `chance`, and its mean `amount`. `claims` (cells, tilts) shares it among
    the obligor's `tilts`, which have the `log_growth` log E[exp(tilt x severity)].
    """

    obligors: Ints
    starts: Ints
    chance: Floats
    amount: Floats
    claims: Floats
    tilts: Floats
    log_growth: Floats

    @classmethod
    def of(cls, book: Book, obligors: Ints, target: float) -> "_Large":
        amounts = book.amounts.take(obligors)
        varies, sd = amounts.a > 0, np.sqrt(amounts.variance)
        a, b = (np.where(varies, shape, 1.0)[:, None] for shape in (amounts.a, amounts.b))
        # Beyond the target, one cell serves.
        high = np.minimum(np.minimum(amounts.most, amounts.mean + 12 * sd), target)
        low = np.clip(amounts.mean - 3 * sd, 0, high)
        edges = np.linspace(low, high, _LGD_CELLS, axis=1)
        edges[:, 0] = 0
        beyond = special.betainc(b, a, np.clip(1 - edges / amounts.most[:, None], 0, 1))
        chance = np.maximum(-np.diff(beyond, append=0.0), 0)
        moments = amounts.mean[:, None] * special.betainc(
            b, a + 1, np.clip(1 - edges / amounts.most[:, None], 0, 1)
        )
        uppers = np.column_stack([edges[:, 1:], amounts.most])
        amount = np.clip(-np.diff(moments, append=0.0) / np.maximum(chance, 1e-200), edges, uppers)
        # The top of the last cell must not look out of reach.
        is_empty = chance[:, -1] == 0
        chance[is_empty, -1], amount[is_empty, -1] = (
            _TOP_SHARE * chance[is_empty, -2],
            high[is_empty],
        )
        chance[~varies], amount[~varies] = np.eye(_LGD_CELLS)[0], amounts.most[~varies, None]

        steepest = LARGEST_EXPONENT / book.severities.most[obligors, None]
        tilts = np.minimum(_LGD_TILTS * (varies / np.where(varies, sd, 1))[:, None], steepest)
        owners = np.repeat(obligors, len(_LGD_TILTS))
        log_growth = tilted_severities(book.severities, owners, tilts.ravel())[0].reshape(
            tilts.shape
        )
        claims = special.softmax(amount[..., None] * tilts[:, None] - log_growth[:, None], axis=2)
        kept = chance > 0
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        return cls(obligors, starts, chance[kept], amount[kept], claims[kept], tilts, log_growth)


class _Grid(NamedTuple):
    """Point j stands for the need j times `step`. See `Aim` for the `depth`."""

    target: float
    step: float
    depth: float


class _Moves(NamedTuple):
    """A default lowers the need by `steps` with `chance`. Obligor k's run from starts[k].

    A cell is split between its two neighbours on the grid, which keeps its mean.
    """

    starts: Ints
    chance: Floats
    steps: Floats

    @classmethod
    def of(cls, large: _Large, step: float) -> "_Moves":
        whole, part = np.divmod(large.amount / step + 1e-9, 1)
        chance = np.append(large.chance * (1 - part), large.chance * part * (part > 1e-8))
        owner = np.tile(np.repeat(np.arange(len(large.obligors)), np.diff(large.starts)), 2)[
            chance > 0
        ]
        steps = np.append(whole, whole + 1)[chance > 0]
        move, one = number_equal_rows(owner, steps)
        starts = np.searchsorted(owner[one], np.arange(len(large.obligors) + 1))
        return cls(starts, np.bincount(move, chance[chance > 0]).astype(float), steps[one])


@summing_kernel
def _fill_guide(moves: _Moves, grid: _Grid, pds: Floats, guide: Floats) -> None:
    """Row k is for the obligors from k on, and the last row, which is given, for the rest.

    Below a need of 0, a row goes on as a straight line.
    """
    points, rise = guide.shape[1], grid.step / grid.depth
    for k in range(len(pds) - 1, -1, -1):
        row, after, reached = guide[k], guide[k + 1], guide[k + 1, 0]
        for j in range(points):
            row[j] = (1 - pds[k]) * after[j]
        for move in range(moves.starts[k], moves.starts[k + 1]):
            chance, steps = pds[k] * moves.chance[move], moves.steps[move]
            shift = int(min(steps, points))
            for j in range(shift):
                row[j] += chance * (reached + (steps - j) * rise)
            for j in range(np.uint64(points - shift)):
                row[j + np.uint64(shift)] += chance * after[j]


@inlined
def _value(row: Floats, grid: _Grid, need: float) -> float:
    if need <= 0:
        return float(row[0] - need / grid.depth)
    place = min(need / grid.step, len(row) - 1) * (1 - 1e-15)
    return float(row[int(place)] * (1 - place % 1) + row[int(place) + 1] * (place % 1))


@kernel
def _draw_large(
    large: _Large,
    moves: _Moves,
    severities: Severities,
    grid: _Grid,
    pds: Floats,
    rest: Floats,
    count: int,
    state: State,
) -> tuple[tuple[Floats, Ints, Ints], Floats, Floats]:
    """A sparse matrix of losses by loan, the log-weights, and the plain share for the rest.

    `pds` and `rest` have a row for each scenario, or one for all.
    """
    size, first = len(large.obligors), severities.starts
    room = count * (first[large.obligors + 1] - first[large.obligors]).sum()
    amounts, loans = np.empty(room), np.empty(room, dtype=np.int64)
    starts, filled = np.zeros(count + 1, dtype=np.int64), 0
    log_weights, plain_shares = np.zeros(count), np.zeros(count)
    guide, shares = np.empty((size + 1, rest.shape[1])), np.empty(large.tilts.shape[1])
    values = np.empty(len(large.chance))
    for scenario in range(count):
        own = pds[min(scenario, len(pds) - 1)]
        if scenario < len(pds):
            guide[size] = rest[scenario]
            _fill_guide(moves, grid, own, guide)
        need, plain, log_weight = grid.target, PLAIN_SHARE * guide[0, -1] + 1e-300, 0.0
        for k in range(size):
            pd, after, if_default = own[k], guide[k + 1], 0.0
            cells = range(large.starts[k], large.starts[k + 1])
            for cell in cells:
                values[cell] = large.chance[cell] * (
                    _value(after, grid, need - large.amount[cell]) + plain
                )
                if_default += values[cell]
            q = pd * if_default / (pd * if_default + (1 - pd) * (_value(after, grid, need) + plain))
            q += _LEAST_OWN_CHANCE * (pd - q)
            u, state = uniform(state)
            if u >= q:
                log_weight += math.log((1 - pd) / (1 - q))
                continue
            shares[:] = 0.0
            shares[0] = _LEAST_OWN_CHANCE
            for cell in cells:
                for rung in range(len(shares)):
                    shares[rung] += (
                        (1 - _LEAST_OWN_CHANCE)
                        * values[cell]
                        / if_default
                        * large.claims[cell, rung]
                    )
            u, state = uniform(state)
            rung, lost = 0, 0.0
            while rung < len(shares) - 1 and u > shares[rung]:
                u, rung = u - shares[rung], rung + 1
            for loan in range(first[large.obligors[k]], first[large.obligors[k] + 1]):
                amounts[filled], state = draw_amount(
                    severities.loans, loan, large.tilts[k, rung], state
                )
                loans[filled], lost, filled = loan, lost + amounts[filled], filled + 1
            ratio = 0.0
            for rung in range(len(shares)):
                ratio += shares[rung] * math.exp(
                    large.tilts[k, rung] * lost - large.log_growth[k, rung]
                )
            need, log_weight = need - lost, log_weight + math.log(pd / q / ratio)
        plain_shares[scenario] = max(
            plain / (_value(guide[size], grid, need) + plain), _LEAST_OWN_CHANCE
        )
        log_weights[scenario], starts[scenario + 1] = log_weight, filled
    return (amounts[:filled], loans[:filled], starts), log_weights, plain_shares


class GuidedDraw:
    """Draws scenarios given the factors. `obligors` are the large ones, from the largest down."""

    def __init__(self, conditional: ThresholdLoss, obligors: Ints, aim: Aim) -> None:
        book = conditional.book
        cells = np.cumsum(np.where(book.amounts.a[obligors] > 0, _LGD_CELLS, 1))
        obligors = obligors[cells <= _MOST_CELLS]
        self.conditional, self.large = conditional, _Large.of(book, obligors, aim.loss)
        points = int(np.clip(_WORK / len(self.large.chance), _FEWEST_POINTS, _MOST_POINTS))
        if book.on_lattice:
            points = min(points, math.ceil(aim.loss))
        self.grid = _Grid(aim.loss, aim.loss / points, aim.depth)
        self.moves = _Moves.of(self.large, self.grid.step)
        self.rest, self.rest_loans = conditional.subset(
            np.setdiff1d(np.arange(len(book)), obligors)
        )
        self.rest_tail = RestTail(self.rest, np.arange(points + 1.0) * self.grid.step, aim.depth)

    def __call__(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        book, count = self.conditional.book, len(conditions.scale)
        varies = np.ptp(conditions.scale) > 0 or np.ptp(conditions.common, axis=0).any()
        distinct = conditions if varies else Conditions(conditions.scale[:1], conditions.common[:1])
        pds = np.ascontiguousarray(self.conditional.pds(distinct, self.large.obligors))
        arrays, log_weights, plain_shares = _draw_large(
            self.large,
            self.moves,
            book.severities,
            self.grid,
            pds,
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
        needs = np.where(plain_shares < 1 - _LEAST_OWN_CHANCE, self.grid.target - losses, 0.0)
        rest = self.rest.draw_tilted(rng, conditions, needs, plain_shares)

        def by_loan() -> sparse.csr_array:
            part = sparse.csr_array(rest.by_loan())
            return large + sparse.csr_array(
                (part.data, self.rest_loans[part.indices], part.indptr), large.shape
            )

        return Scenarios(losses + rest.losses, log_weights + rest.log_weights, by_loan)
