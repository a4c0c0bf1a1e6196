"""The few nodes of a large table at which its small obligors must be evaluated.

Under the t model a table has thousands of nodes. But each obligor's cumulants are smooth in the
factor and the shock, and all obligors' lie close to a space of some two hundred functions. So do
their sums. A loan is then evaluated at as many nodes, however fine the table is.

The space is learnt from a sample of the obligors. Every obligor's chances are then checked against
it, and the worst of those that fail join the sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.executors import Executor
from rarecredit.models.conditional.transforms.ladder_parts import LadderPart
from rarecredit.models.conditional.transforms.obligors import by_group, state_chances
from rarecredit.models.conditional.transforms.series_part import unit_series
from rarecredit.models.factors import Conditions
from rarecredit.numerics.skeleton import Skeleton, find_skeleton

USUAL_POINTS = 200  # of a skeleton, by which work is counted before it is known
_MOST_POINTS = 600
# Learning costs about as much as one pass over so many obligors at all nodes.
_FEWEST_OBLIGORS = 2000
_SAMPLE = 160  # obligors, at first and in each further round
_MOST_ROUNDS = 4
# Errors are relative to a function's mean, and are weighted by the root of a node's mass. The first
# tolerance is a little above the noise of the tabulated normal cdf. The second is the least error
# that inversion ever claims.
_LEARNT_TO = 1e-7
_CHECKED_TO = 1e-6
_LEAST_WEIGHT = 1e-3
_BLOCK_CELLS = 2**17


def wants_skeleton(parts: Sequence[LadderPart], nodes: int) -> bool:
    """A linked LGD moves with the factors too, which the check would not see."""
    is_large = sum(len(part.obligors) for part in parts) >= _FEWEST_OBLIGORS
    is_linked = any(part.obligors.is_linked for part in parts)
    return is_large and nodes > _MOST_POINTS + USUAL_POINTS and not is_linked


@dataclass(frozen=True)
class _Grid:
    """The `conditions` that each part sees at all nodes, and those nodes' masses and weights."""

    parts: Sequence[LadderPart]
    conditions: Sequence[Conditions]
    masses: Floats
    weights: Floats

    def functions(self, chosen: Ints) -> Floats:
        """The cumulants of some obligors, which are numbered through all parts."""
        ends = np.cumsum([len(part.obligors) for part in self.parts])
        part_of = np.searchsorted(ends, chosen, "right")
        found = []
        for number in np.unique(part_of).tolist():
            obligors = self.parts[number].obligors
            some, _ = obligors.take(chosen[part_of == number] - ends[number] + len(obligors))
            series = unit_series(some, self.conditions[number])
            means = np.abs(series[:, :2] @ self.masses) + 1e-300
            series[:, :1] /= means[:, :1, None]
            series[:, 1:] /= means[:, 1:, None]
            found.append(series.reshape(-1, len(self.masses)))
        return np.vstack(found)


@dataclass(frozen=True)
class _Misfits:
    grid: _Grid
    skeleton: Skeleton

    def __call__(self, number: int) -> Floats:
        """By obligor of a part: the error of its chances, beside that of leaving its best state."""
        skeleton = self.skeleton
        obligors = self.grid.parts[number].obligors
        conditions = by_group(self.grid.conditions[number].at(np.append(*skeleton[::2])))
        masses = skeleton.interpolation @ self.grid.masses
        size = max(_BLOCK_CELLS // (len(masses) * obligors.states.amounts.shape[1]), 1)
        found = []
        for first in range(0, len(obligors), size):
            block = obligors.span(first, min(first + size, len(obligors)))
            chances = state_chances(block, conditions)[:, :-1]
            flat = chances.reshape(-1, chances.shape[2])
            errors = skeleton.misfit(flat, self.grid.weights).reshape(len(block), -1)
            means = np.abs(flat[:, : len(masses)] @ masses).reshape(len(block), -1)
            found.append(errors.max(axis=1) / (means.sum(axis=1) + 1e-300))
        return np.concatenate(found)


def table_skeleton(
    parts: Sequence[LadderPart],
    conditions: Sequence[Conditions],
    masses: Floats,
    executor: Executor,
) -> Skeleton | None:
    """None if the obligors are too unlike, or their slopes too steep, for few nodes to serve."""
    grid = _Grid(
        parts, conditions, masses, np.maximum(np.sqrt(masses / masses.max()), _LEAST_WEIGHT)
    )
    count = sum(len(part.obligors) for part in parts)
    functions = grid.functions(np.linspace(0, count - 1, _SAMPLE).astype(np.int64))
    for _ in range(_MOST_ROUNDS):
        skeleton = find_skeleton(functions, grid.weights, _LEARNT_TO, _MOST_POINTS)
        if skeleton is None:
            break
        misfits = np.concatenate(list(executor(_Misfits(grid, skeleton), range(len(parts)))))
        failed = np.flatnonzero(~(misfits <= _CHECKED_TO))
        if not failed.size:
            return skeleton
        # The very worst are often alike, so the sample is spread over all that failed.
        ranks = np.unique(np.geomspace(1, len(failed), _SAMPLE).astype(np.int64)) - 1
        worst = failed[np.argsort(-misfits[failed], kind="stable")[ranks]]
        functions = np.vstack([functions, grid.functions(worst)])
    return None
