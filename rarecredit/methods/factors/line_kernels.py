"""Kernels that follow the loss along a line through the factors.

With everything else drawn, obligor k defaults on a half-line of the position s: where
pull[k] * s < offset[k] * scale - slope[k] * common - noise[k]. The line carries a grid of nodes
with a random offset, and their weights integrate s out without bias. An obligor only has to find
its cell of the grid; a running sum then gives the loss at every node, with no sort and for pulls
of either sign.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.histogram import record
from rarecredit.numerics.grid import Grid, bin_of
from rarecredit.numerics.jit import kernel, summing_kernel
from rarecredit.numerics.links import LOGIT, PROBIT, fill_noise
from rarecredit.numerics.random import State
from rarecredit.numerics.severity import Severities, draw_severity

NODES = 512
_LGD_REUSE = 4


class Line(NamedTuple):
    """By obligor. `reach` is 1 / pull, and `side` is 0 or, for a negative pull, NODES + 1.

    `loss` has one more entry, for the sure defaults.
    """

    link: int
    offset: Floats
    slope: Floats
    group: Ints
    reach: Floats
    side: np.ndarray
    loss: Floats
    random_lgd: bool
    severities: Severities


class Draws(NamedTuple):
    """By replication: conditions, weight, and the row of `nodes` and `masses` that it uses.

    `spacing` is the distance between nodes if it is constant, and otherwise 0.
    """

    scale: Floats
    common: Floats
    weight: Floats
    row: Ints
    nodes: Floats
    masses: Floats
    spacing: float


@kernel
def _find_cells(
    line: Line, draws: Draws, index: int, work: Floats, cells: np.ndarray, state: State
) -> State:
    """Each obligor's side plus the number of nodes below its breakpoint."""
    noise, breaks = work[0], work[1]
    # Symmetric noise serves twice, mirrored: that halves its cost and cannot add variance to a
    # monotone loss.
    mirrored = index % 2 == 1 and line.link in (PROBIT, LOGIT)
    if not mirrored:
        state = fill_noise(line.link, noise, state)
    offset, slope, group, reach, side = line.offset, line.slope, line.group, line.reach, line.side
    scale, common, nodes = draws.scale[index], draws.common[index], draws.nodes[draws.row[index]]
    sign = -1.0 if mirrored else 1.0
    for k in range(len(noise)):
        breaks[k] = common[np.uint64(group[k])]
    for k in range(len(noise)):
        breaks[k] = (offset[k] * scale - slope[k] * breaks[k] - sign * noise[k]) * reach[k]
    if draws.spacing:
        density, origin = 1 / draws.spacing, 1 - nodes[0] / draws.spacing
        for k in range(len(noise)):
            place = breaks[k] * density + origin
            place = place if place > 0.0 else 0.0
            cells[k] = np.int32(place if place < NODES else float(NODES)) + side[k]
        return state
    # All obligors bisect in step, so that no look-up waits for the one before.
    cells[:] = 0
    half = NODES // 2
    while half:
        for k in range(len(noise)):
            cells[k] += half * (nodes[np.uint64(cells[k] + half - 1)] < breaks[k])
        half //= 2
    for k in range(len(noise)):
        cells[k] += (nodes[np.uint64(cells[k])] < breaks[k]) + side[k]
    return state


@kernel
def _draw_amounts(severities: Severities, amounts: Floats, loss: Floats, state: State) -> State:
    """Each loan's loss if it defaults, and their sum by owner."""
    first, mean, a, b = severities
    for owner in range(len(loss)):
        loss[owner] = 0.0
        for loan in range(first[owner], first[owner + 1]):
            amounts[loan], state = draw_severity(mean[loan], a[loan], b[loan], state)
            loss[owner] += amounts[loan]
    return state


@kernel
def _losses_along(cells: np.ndarray, loss: Floats, sums: Floats, losses: Floats) -> None:
    """Fill in the loss at each node. The last entry of `loss` is sure."""
    sums[:] = 0.0
    for k in range(len(cells)):
        sums[np.uint32(cells[k])] += loss[k]
    running = loss[-1]
    for node in range(NODES):
        running += sums[NODES - node]
        losses[NODES - 1 - node] = running
    if _total(sums[NODES + 1 :]) > 0:
        running = 0.0
        for node in range(NODES):
            running += sums[NODES + 1 + node]
            losses[node] += running


@summing_kernel
def _total(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


@summing_kernel
def _mass_reaching(losses: Floats, masses: Floats, target: float) -> float:
    total = 0.0
    for node in range(len(losses)):
        total += masses[node] * (losses[node] >= target)
    return total


class _Workspace(NamedTuple):
    """What one replication leaves behind, and scratch space."""

    cells: np.ndarray
    amounts: Floats
    losses: Floats
    by_owner: Floats
    noise: Floats
    sums: Floats


@kernel
def _workspace(line: Line) -> _Workspace:
    size = len(line.offset)
    cells, amounts, by_owner = (
        np.empty(size, np.int32),
        line.severities.mean.copy(),
        line.loss.copy(),
    )
    return _Workspace(
        cells, amounts, np.empty(NODES), by_owner, np.empty((2, size)), np.empty(2 * NODES + 2)
    )


@kernel
def _replicate(line: Line, draws: Draws, index: int, space: _Workspace, state: State) -> State:
    state = _find_cells(line, draws, index, space.noise, space.cells, state)
    # Few of the loans default in any one replication, so a set of LGDs can serve several.
    if line.random_lgd and index % _LGD_REUSE == 0:
        state = _draw_amounts(line.severities, space.amounts, space.by_owner, state)
    _losses_along(space.cells, space.by_owner, space.sums, space.losses)
    return state


@kernel
def score_lines(
    line: Line, draws: Draws, targets: Floats, table: Floats, grid: Grid, state: State
) -> Floats:
    """(replications, targets) tail probabilities. Losses go into `table` if it has rows."""
    space = _workspace(line)
    losses, scores = space.losses, np.empty((len(draws.scale), len(targets)))
    for index in range(len(scores)):
        state = _replicate(line, draws, index, space, state)
        masses = draws.masses[draws.row[index]]
        for column in range(len(targets)):
            scores[index, column] = _mass_reaching(losses, masses, targets[column])
        if len(table):
            mass = 0.0
            for node in range(NODES):
                mass += masses[node]
                if node == NODES - 1 or losses[node + 1] != losses[node]:
                    record(table, grid, losses[node], mass * draws.weight[index])
                    mass = 0.0
    return scores


@kernel
def attribute_lines(
    line: Line, draws: Draws, payoffs: Floats, grid: Grid, by_loan: Floats, state: State
) -> Floats:
    """Add each payoff's weighted loan losses to `by_loan`, and return its weighted total."""
    space = _workspace(line)
    cells, amounts, losses = space.cells, space.amounts, space.losses
    first, totals = line.severities.starts, np.zeros(len(payoffs))
    bins, chance = np.empty(NODES, dtype=np.int64), np.zeros(2 * NODES + 2)
    for index in range(len(draws.scale)):
        state = _replicate(line, draws, index, space, state)
        masses, weight = draws.masses[draws.row[index]], draws.weight[index]
        for node in range(NODES):
            bins[node] = bin_of(grid, losses[node], payoffs.shape[1])
        for which in range(len(payoffs)):
            below = above = 0.0
            for node in range(NODES):
                back = NODES - 1 - node
                below += weight * masses[node] * payoffs[which, bins[node]]
                above += weight * masses[back] * payoffs[which, bins[back]]
                chance[node + 1], chance[NODES + 1 + back] = below, above
            totals[which] += below
            for owner in range(len(first) - 1):
                weighted = chance[cells[owner]] if owner < len(cells) else below
                for loan in range(first[owner], first[owner + 1]):
                    by_loan[which, loan] += weighted * amounts[loan]
    return totals
