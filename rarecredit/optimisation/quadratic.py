"""A convex quadratic program whose Hessian is a diagonal plus squares of a few kinds of rows.

    minimise  c.z + (z' D z + |S z|^2 + sum over i of sign_i (u_i.z)^2) / 2
    within    low <= z <= high,  a.z = 0,  A z <= b

S and A are sparse, and the u_i are dense but few. This is Mehrotra's (1992) predictor-corrector
method, as in Nocedal and Wright (2006), section 16.6. Each square gets a multiplier, as each
constraint does, so that a Newton step solves for the multipliers alone and takes time in proportion
to the number of variables. SciPy has no such solver: its HiGHS takes only linear programs, and
SLSQP's dense steps grow with the cube of the variables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rarecredit.arrays import Floats

_TOLERANCE = 1e-12  # for each variable, where variables and costs are about 1
_MOST_ITERATIONS = 80  # a safeguard: 10 to 40 are usual
_TO_BOUNDARY = 0.995  # the share of the longest step that is taken
_RIDGE = 1e-13  # of a pivot, which rows that depend on each other would otherwise leave at 0

# Added to the diagonal in a step alone. A variable that nothing holds would swamp its rows' pivots.
_INERTIA = 1e-6


class Hessian(NamedTuple):
    """D, S, the rows u_i and their signs. Their sum must be positive definite."""

    diagonal: Floats
    sparse_rows: sparse.csr_array
    dense_rows: Floats
    signs: Floats

    @classmethod
    def of_diagonal(cls, diagonal: Floats) -> "Hessian":
        size = len(diagonal)
        return cls(diagonal, sparse.csr_array((0, size)), np.zeros((0, size)), np.zeros(0))

    def times(self, vectors: Floats) -> Floats:
        """The product with a vector, or with each row of a matrix."""
        of_sparse = (self.sparse_rows.T @ (self.sparse_rows @ vectors.T)).T
        of_dense = (vectors @ self.dense_rows.T * self.signs) @ self.dense_rows
        return np.asarray(self.diagonal * vectors + of_sparse + of_dense)


class Constraints(NamedTuple):
    """The bounds, which must differ, and a, A and b."""

    low: Floats
    high: Floats
    balance: Floats
    rows: sparse.csr_array
    room: Floats


def least_quadratic(costs: Floats, hessian: Hessian, constraints: Constraints) -> Floats:
    """The minimiser; or, if the method fails, its last point, which the caller has to check."""
    program = _Program(costs, hessian, constraints)
    state = program.start()
    for _ in range(_MOST_ITERATIONS):
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise"):
                if (better := program.improved(state)) is None:
                    break
        except (FloatingPointError, RuntimeError, np.linalg.LinAlgError):  # a singular system
            break
        state = better
    return np.clip(state.z, constraints.low, constraints.high)


@dataclass(frozen=True)
class _State:
    """A point, or a step. `slacks` and their `prices` run over low, high, and the rows of A.

    `multipliers` are those of the rows that have no slack: S, a, and the u_i.
    """

    z: Floats
    multipliers: Floats
    slacks: Floats
    prices: Floats

    def moved(self, step: "_State", length: float) -> "_State":
        return _State(*(own + length * getattr(step, name) for name, own in vars(self).items()))

    def longest(self, step: "_State") -> float:
        """The length at which a slack or a price would reach 0, up to 1."""
        fall = max((-step.slacks / self.slacks).max(), (-step.prices / self.prices).max())
        return 1 / max(float(fall), 1.0)


class _Program:
    """All rows stand in one matrix G, in the order A, S, a, u. Row i has the equation

        (G z)_i - softness_i multiplier_i + slack_i = b_i

    in which only a square has a softness, its sign, and only a row of A has a slack.
    """

    def __init__(self, costs: Floats, hessian: Hessian, constraints: Constraints) -> None:
        self._costs = costs
        self._diagonal = hessian.diagonal
        self._constraints = constraints
        blocks = [constraints.rows, hessian.sparse_rows, sparse.csr_array([constraints.balance])]
        rows = sparse.vstack(blocks, format="csr")
        # With the fullest rows last, their factors stay sparse.
        self._order = np.argsort(np.diff(rows.indptr), kind="stable")
        self._places = np.argsort(self._order)
        self._sparse = rows[self._order]
        self._transposed = self._sparse.T.tocsr()
        self._dense = hessian.dense_rows
        squares = np.ones(hessian.sparse_rows.shape[0])
        self._softness = np.concatenate([squares, [0.0], hessian.signs])
        self._are_constraints = np.append(np.ones(len(constraints.room), bool), self._softness == 0)
        # Slack times price is steered in proportion to each slack's own scale, so that a small
        # loan's limit and a limit on the whole book both get a price of about 1.
        # An upper bound that is far beyond the lower one says nothing of a variable's scale.
        low, high = constraints.low, constraints.high
        self._widths = np.minimum(high - low, np.where(low < 0, np.maximum(-2 * low, 1), np.inf))
        self._scales = abs(constraints.rows) @ self._widths + _TOLERANCE
        self._inertia = _INERTIA / np.maximum(high - low, 1)
        self._weights = np.concatenate([self._widths, self._widths, self._scales])

    def start(self) -> _State:
        low, high, _, rows, room = self._constraints
        z = np.clip(0, low + self._widths / 2, high - self._widths / 2)
        slacks = np.concatenate([z - low, high - z, np.maximum(room - rows @ z, self._scales / 2)])
        return _State(z, np.zeros(len(self._softness)), slacks, self._weights / slacks)

    def improved(self, state: _State) -> _State | None:
        """The next point, or None if this one is the minimiser."""
        size = len(state.z)
        of_costs, of_rows = self._residuals(state)
        products = state.slacks * state.prices
        gap = products.sum()
        is_feasible = np.abs(of_rows[self._are_constraints]).max() <= _TOLERANCE * size
        # Three steps on, rounding outweighs whatever more could be gained.
        if gap <= _TOLERANCE * size * (1 if is_feasible else (1 - _TO_BOUNDARY) ** 3):
            return None
        newton = self._newton(state, of_costs, of_rows)
        predictor = newton(-products)
        predicted = state.moved(predictor, state.longest(predictor))
        centring = (predicted.slacks @ predicted.prices / gap) ** 3
        aim = centring * gap * self._weights / self._weights.sum()
        step = newton(aim - products - predictor.slacks * predictor.prices)
        return state.moved(step, _TO_BOUNDARY * state.longest(step))

    def _rows_times(self, z: Floats) -> Floats:
        return np.append((self._sparse @ z)[self._places], self._dense @ z)

    def _times_rows(self, by_row: Floats) -> Floats:
        count = len(self._order)
        return np.asarray(self._transposed @ by_row[self._order] + by_row[count:] @ self._dense)

    def _residuals(self, state: _State) -> tuple[Floats, Floats]:
        """Of the gradient of the Lagrangian, and of the rows' equations."""
        size = len(state.z)
        at_low, at_high, of_rows = np.split(state.prices, [size, 2 * size])
        pull = self._times_rows(np.append(of_rows, state.multipliers))
        rest = state.slacks[2 * size :] - self._constraints.room
        return (
            self._costs + self._diagonal * state.z + pull - at_low + at_high,
            self._rows_times(state.z) + np.append(rest, -self._softness * state.multipliers),
        )

    def _newton(
        self, state: _State, of_costs: Floats, of_rows: Floats
    ) -> Callable[[Floats], _State]:
        """From the wanted changes in slack times price to the step that clears the residuals."""
        size = len(state.z)
        ends = [size, 2 * size]
        at_low, at_high, of_limits = np.split(state.prices / state.slacks, ends)
        freedom = 1 / (self._diagonal + self._inertia + at_low + at_high)
        solve = self._solver(freedom, np.append(1 / of_limits, self._softness))

        def step(changes: Floats) -> _State:
            low, high, limits = np.split(changes / state.slacks, ends)
            push = freedom * (low - high - of_costs)
            wanted = of_rows + self._rows_times(push)
            wanted[: len(limits)] += limits / of_limits
            by_row = solve(wanted)
            z = push - freedom * self._times_rows(by_row)
            prices, multipliers = np.split(by_row, [len(limits)])
            slacks = np.concatenate([z, -z, (limits - prices) / of_limits])
            return _State(z, multipliers, slacks, (changes - state.prices * slacks) / state.slacks)

        return step

    def _solver(self, freedom: Floats, softness: Floats) -> Callable[[Floats], Floats]:
        """Of (G diag(freedom) G' + diag(softness)) y = wanted, by a Schur complement."""
        count = len(self._order)
        scaled = self._sparse.copy()
        scaled.data *= freedom[scaled.indices]
        block = scaled @ self._transposed
        block += sparse.diags_array(softness[self._order] + _RIDGE * block.diagonal())
        # So sparse a matrix has no supernodes, and looking for them triples the time.
        factors = splu(
            block.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0, panel_size=1, relax=1
        )
        weighted = self._dense * freedom
        border = self._sparse @ weighted.T
        solved = factors.solve(border)
        complement = weighted @ self._dense.T + np.diag(softness[count:]) - border.T @ solved

        def solve(wanted: Floats) -> Floats:
            first = factors.solve(wanted[self._order])
            second = np.linalg.solve(complement, wanted[count:] - border.T @ first)
            return np.append((first - solved @ second)[self._places], second)

        return solve
