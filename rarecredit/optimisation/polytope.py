"""The trades that the limits allow, and the best of them under a linear or a quadratic cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import lsqr

from rarecredit.arrays import Floats
from rarecredit.optimisation.quadratic import Constraints, Hessian, least_quadratic

_SLACK = 1e-10  # of the total exposure, by which rounding may break a limit
_NEAR = 1e-5  # of a position: a trade that is this near to none, or to a bound, is taken to be it
_MENDING = {"atol": 1e-14, "btol": 1e-14, "iter_lim": 200}  # to rounding, or else it is not used


class Cheapest(NamedTuple):
    """No allowed trades cost less than `bound`, however roughly the solver has worked."""

    trades: Floats
    bound: float


@dataclass(frozen=True, eq=False)
class Polytope:
    """Changes t to positions of these `sizes`, whose mean is 1, such that

        low <= t <= high,  sum of t = 0,  rows t <= room,  sum of max(-t, 0) <= most_sold.

    The bounds allow t = 0, but the rows may not.
    """

    sizes: Floats
    low: Floats
    high: Floats
    rows: sparse.csr_array
    room: Floats
    most_sold: float = math.inf

    def holds(self, trades: Floats) -> bool:
        slack = _SLACK * len(trades)
        return bool(
            abs(trades.sum()) <= slack
            and (self.rows @ trades <= self.room + slack).all()
            and np.maximum(-trades, 0).sum() <= self.most_sold + slack
        )

    def _in_parts(self) -> tuple[Constraints, sparse.csr_array]:
        """For a linear program; and its variables' trades. Turnover needs purchases and sales."""
        same = sparse.eye_array(len(self.sizes), format="csr")
        if self.most_sold == math.inf:
            return self._in_trades(), same
        to_trades = sparse.hstack([same, -same], format="csr")
        balance = to_trades.sum(axis=0)
        sales = sparse.csr_array([balance < 0], dtype=float)
        rows = sparse.vstack([self.rows @ to_trades, sales], format="csr")
        high = np.append(self.high, -self.low)
        room = np.append(self.room, self.most_sold)
        return Constraints(np.zeros(len(high)), high, balance, rows, room), to_trades

    def _in_trades(self) -> Constraints:
        """For a quadratic program. Under a turnover, a bound on each sale follows the trades."""
        size = len(self.sizes)
        if self.most_sold == math.inf:
            return Constraints(self.low, self.high, np.ones(size), self.rows, self.room)
        same = sparse.eye_array(size)
        blocks = [[self.rows, None], [-same, -same], [None, sparse.csr_array(np.ones((1, size)))]]
        return Constraints(
            np.append(self.low, np.zeros(size)),
            np.append(self.high, -2 * self.low),  # which never binds, unlike -low
            np.repeat([1.0, 0.0], size),
            sparse.block_array(blocks, format="csr"),
            np.concatenate([self.room, np.zeros(size), [self.most_sold]]),
        )

    def cheapest(self, costs: Floats) -> Cheapest | None:
        """The linear program, by HiGHS; None if no trades are allowed.

        The bound is the least of the Lagrangian at its multipliers, so it holds by weak duality.
        """
        (low, high, balance, rows, room), to_trades = self._in_parts()
        scale = float(np.abs(costs).max()) or 1.0
        costs = costs @ to_trades / scale
        found = optimize.linprog(
            costs,
            A_ub=rows,
            b_ub=room,
            A_eq=sparse.csr_array([balance]),
            b_eq=[0],
            bounds=np.column_stack([low, high]),
            options={"presolve": False, "primal_feasibility_tolerance": _SLACK},
        )
        if not found.success:
            return None
        prices = np.maximum(-found.ineqlin.marginals, 0)
        reduced = costs + prices @ rows - found.eqlin.marginals[0] * balance
        bound = np.minimum(reduced * low, reduced * high).sum() - prices @ room
        trades = np.clip(to_trades @ found.x, self.low, self.high)
        return Cheapest(trades, scale * float(bound))

    def best(self, centre: Floats, gradient: Floats, hessian: Hessian) -> Floats:
        """The least of the quadratic that has this gradient and Hessian at the trades `centre`.

        Should that program fail, the linear one still gives a direction of descent.
        """
        if not (self.low.any() and self.high.any() and self.most_sold):
            return np.zeros(len(centre))
        costs = gradient - hessian.times(centre)
        scale = float(np.abs(gradient) @ self.sizes) / len(costs) or 1.0
        constraints = self._in_trades()
        padded = sparse.eye_array(len(costs), len(constraints.low), format="csr")
        in_variables = Hessian(
            hessian.diagonal @ padded / scale,
            hessian.sparse_rows @ padded / math.sqrt(scale),
            np.ascontiguousarray(hessian.dense_rows @ padded) / math.sqrt(scale),
            hessian.signs,
        )
        trades = least_quadratic(costs @ padded / scale, in_variables, constraints)[: len(costs)]
        if self.holds(trades) and (gradient @ (trades - centre) <= 0 or not self.holds(centre)):
            return trades
        cheapest = self.cheapest(gradient)
        return cheapest.trades if cheapest else centre

    def nearest(self, trades: Floats) -> Floats:
        """Allowed trades, with the least change to the positions' multiples."""
        if self.holds(trades):
            return trades
        return self.best(trades, np.zeros(len(trades)), Hessian.of_diagonal(1 / self.sizes))

    def tidied(self, trades: Floats) -> Floats:
        """The interior-point method stops just short of each bound, which would leave stray sums.

        Those trades are rounded, and the others move a little to keep the limits that bind.
        """
        tidy = trades.copy()
        is_free = np.ones(len(trades), dtype=bool)
        for mark in (self.low, self.high, np.zeros(len(trades))):
            is_near = np.abs(trades - mark) <= _NEAR * self.sizes + _SLACK
            tidy[is_near] = mark[is_near]
            is_free &= ~is_near
        sums = sparse.csr_array([np.ones(len(tidy)), np.minimum(np.sign(tidy), 0)])
        rows = sparse.vstack([sums, self.rows], format="csr")
        spare = np.concatenate([[0, self.most_sold], self.room]) - rows @ tidy
        is_kept = spare <= _NEAR * (abs(rows) @ np.abs(trades))
        is_kept[0] = True
        reach = np.sqrt(self.sizes) * is_free
        moves = lsqr(rows[is_kept] * reach, spare[is_kept], **_MENDING)[0]
        mended = np.clip(tidy + reach * moves, self.low, self.high)
        return next((each for each in (mended, tidy) if self.holds(each)), trades)
