"""The sampler: visit the obligors in turn, and default each with the rule's probability."""

import math
from collections.abc import Sequence

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.measures.histogram import Bins
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.records import Columns, Detail, Request
from rarecredit.measures.scores import ScoreSums
from rarecredit.methods.guided.rule import Rule, propose
from rarecredit.models.base import Model
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import State, new_state, uniform

_EXACT_CV_STATES = 3e7
_PATHS_SHOWN = 200
_CORNERS_SHOWN = 200
_NOTHING = np.empty((0, 0))


@kernel
def _tabulate(rule: Rule) -> Floats:
    """q at every state of a lattice, so that a step of a path is one look-up."""
    needed = np.arange(rule.lineup.target + 1)
    table = np.zeros((len(rule.lineup.pd), len(needed)))
    for step in range(len(table)):
        propose(rule, step, needed, table[step])
    return table


@kernel
def _walk(
    rule: Rule, table: Floats, count: int, trace: Floats, stride: int, state: State
) -> Floats:
    """Log-scores of `count` paths, which move in step so that one row of a table stays in cache.

    If `trace` has rows, they get the loss still needed after every `stride` obligors.
    """
    needed = np.full(count, rule.lineup.target)
    proposed = np.empty(count)
    weights = np.ones(count)
    log_weights = np.zeros(count)
    stop = 0.0 if rule.closes else -math.inf
    for step in range(len(rule.lineup.pd)):
        pd = rule.lineup.pd[step]
        loss = rule.lineup.loss[step]
        looks_up = len(table) > 0
        if not looks_up:
            propose(rule, step, needed, proposed)
        row = table[step] if looks_up else proposed
        for path in range(count):
            if needed[path] > stop:
                q = row[np.uint64(int(needed[path]) if looks_up else path)]
                u, state = uniform(state)
                if u < q:
                    needed[path] -= loss
                    weights[path] *= pd / q
                    if not 1e-100 < weights[path] < 1e100:
                        log_weights[path] += math.log(weights[path])
                        weights[path] = 1.0
                else:
                    weights[path] *= (1 - pd) / (1 - q)
        if len(trace) and ((step + 1) % stride == 0 or step + 1 == len(rule.lineup.pd)):
            for path in range(count):
                trace[step // stride + 1, path] = needed[path]
    for path in range(count):
        log_weights[path] += math.log(weights[path]) if needed[path] <= 0 else -math.inf
    return log_weights


@kernel
def _exact_cv(rule: Rule, table: Floats) -> float:
    """The thesis's recursion (3.52), for the variance relative to the squared probability.

    That form has no subtraction to lose a tiny variance in, and no square to underflow.
    """
    needed = np.arange(rule.lineup.target + 1)
    chance = np.zeros(len(needed))
    variance = np.zeros(len(needed))
    proposed = needed.copy()
    chance[0] = 1.0
    for step in range(len(rule.lineup.pd) - 1, -1, -1):
        pd = rule.lineup.pd[step]
        loss = int(rule.lineup.loss[step])
        if len(table):
            proposed = table[step]
        else:
            propose(rule, step, needed, proposed)
        for v in range(len(needed) - 1, 0 if rule.closes else -1, -1):
            after = max(v - loss, 0)
            q = proposed[v]
            total = pd * chance[after] + (1 - pd) * chance[v]
            if total > 1e-305:
                defaults = pd * chance[after] / total
                survives = (1 - pd) * chance[v] / total
                scatter = defaults**2 / q * variance[after]
                if q < 1:
                    scatter += (survives**2 * variance[v] + (defaults - q) ** 2 / q) / (1 - q)
                chance[v] = total
                variance[v] = min(scatter, 1e300)
    return math.sqrt(variance[-1]) if chance[-1] > 0 else math.nan


class WalkSampler(Sampler):
    """`table_cells` is the room for a table of q, which pays when a guide is dear to evaluate."""

    def __init__(self, model: Model, rule: Rule, *, table_cells: float = 0) -> None:
        self.model = model
        self.rule = rule
        self.states = len(rule.lineup.pd) * (rule.lineup.target + 1)
        fits = rule.closes and rule.lineup.on_lattice and self.states <= table_cells
        self.table = _tabulate(rule) if fits else _NOTHING
        self.first_round = int(np.clip(2**26 / len(rule.lineup.pd), 512, 4096))

    def batch_size(self, replications: int) -> int:
        # Few paths a batch would read the whole table for little use.
        return max(super().batch_size(replications) // 2, 128)

    def sample(
        self, rng: np.random.Generator, count: int, payoffs: Sequence[Payoff], bins: Bins | None
    ) -> Tally:
        return Tally(
            [ScoreSums.of(_walk(self.rule, self.table, count, _NOTHING, 1, new_state(rng)))]
        )

    def trace(self, rng: np.random.Generator, count: int, stride: int) -> Floats:
        """(stops, count): the loss still needed at the start, and after every `stride` obligors."""
        lineup = self.rule.lineup
        trace = np.full((-(-len(lineup.pd) // stride) + 1, count), lineup.target)
        _walk(self.rule, self.table, count, trace, stride, new_state(rng))
        return trace

    def exact_cv(self, target: float, probability: float) -> float:
        feasible = self.rule.lineup.on_lattice and self.states <= _EXACT_CV_STATES
        return _exact_cv(self.rule, self.table) if feasible else math.nan

    def details(self, rng: np.random.Generator, request: Request) -> dict[Detail, Columns]:
        if "paths" not in request.details:
            return {}
        size = len(self.rule.lineup.pd)
        stride = -(-size // _CORNERS_SHOWN)
        needed = self.trace(rng, _PATHS_SHOWN, stride).T * self.model.book.unit
        path, stop = np.mgrid[:_PATHS_SHOWN, : needed.shape[1]]
        moves = np.diff(needed) != 0
        corner = np.ones(needed.shape, dtype=bool)
        corner[:, 1:-1] = moves[:, 1:] | moves[:, :-1]
        columns: Columns = {
            "path": path[corner].astype(float).tolist(),
            "remaining": np.maximum(size - stride * stop[corner], 0.0).tolist(),
            "needed": needed[corner].tolist(),
        }
        return {"paths": columns}
