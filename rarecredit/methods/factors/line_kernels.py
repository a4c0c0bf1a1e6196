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
    """By obligor. `offset`, `slope` and `reach` (for the noise) are already divided by the pull.

    `side` is 0 or, for a negative pull, NODES + 1. `loss` has one more entry, for sure defaults.
    """

    link: int
    offset: Floats
    slope: Floats
    reach: Floats
    group: np.ndarray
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


class Wanted(NamedTuple):
    """What to gather; whatever is not wanted has no rows.

    Losses go into `table`. For each of the `payoffs`, the weighted losses of the loans are added to
    `by_loan`, whose last column gets the weighted payoff itself.
    """

    targets: Floats = np.empty(0)
    grid: Grid = Grid(1.0, 0)
    table: Floats = np.empty((0, 0))
    payoffs: Floats = np.empty((0, 0))
    by_loan: Floats = np.empty((0, 0))


@kernel
def _cells_by_bisection(breaks: Floats, nodes: Floats, side: np.ndarray, cells: np.ndarray) -> None:
    """All obligors bisect in step, so that no look-up waits for the one before."""
    cells[:] = 0
    half = NODES // 2
    while half:
        for k in range(len(cells)):
            cells[k] += half * (nodes[np.uint64(cells[k] + half - 1)] < breaks[k])
        half //= 2
    for k in range(len(cells)):
        cells[k] += (nodes[np.uint64(cells[k])] < breaks[k]) + side[k]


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
def _losses_along(
    cells: np.ndarray, loss: Floats, sums: Floats, losses: Floats, both: bool
) -> None:
    """Fill in the loss at each node, and leave `sums` at zero. `both` sides may be in use."""
    for k in range(len(cells)):
        sums[np.uint32(cells[k])] += loss[k]
    running = loss[-1]
    for node in range(NODES):
        running += sums[np.uint64(NODES - node)]
        losses[np.uint64(NODES - 1 - node)] = running
    running = 0.0
    for node in range(NODES * both):
        running += sums[np.uint64(NODES + 1 + node)]
        losses[node] += running
    for cell in range((NODES + 1) * (1 + both)):
        sums[cell] = 0.0


@summing_kernel
def _mass_reaching(losses: Floats, masses: Floats, target: float) -> float:
    total = 0.0
    for node in range(len(losses)):
        total += masses[node] if losses[node] >= target else 0.0
    return total


@kernel
def _record_line(table: Floats, grid: Grid, losses: Floats, masses: Floats, weight: float) -> None:
    mass = 0.0
    for node in range(NODES):
        mass += masses[node]
        if node == NODES - 1 or losses[node + 1] != losses[node]:
            record(table, grid, losses[node], mass * weight)
            mass = 0.0


@kernel
def _attribute_line(
    wanted: Wanted,
    losses: Floats,
    masses: Floats,
    weight: float,
    cells: np.ndarray,
    first: Ints,
    amounts: Floats,
) -> None:
    payoffs, by_loan = wanted.payoffs, wanted.by_loan
    bins, chance = np.empty(NODES, dtype=np.uint64), np.zeros(2 * NODES + 2)
    for node in range(NODES):
        bins[node] = bin_of(wanted.grid, losses[node], payoffs.shape[1])
    for which in range(len(payoffs)):
        below = above = 0.0
        for node in range(NODES):
            back = NODES - 1 - node
            below += weight * masses[node] * payoffs[which, bins[node]]
            above += weight * masses[back] * payoffs[which, bins[back]]
            chance[node + 1], chance[NODES + 1 + back] = below, above
        if below == 0:
            continue
        by_loan[which, -1] += below
        for owner in range(len(first) - 1):
            weighted = chance[np.uint32(cells[owner])] if owner < len(cells) else below
            for loan in range(np.uint64(first[owner]), np.uint64(first[owner + 1])):
                by_loan[which, loan] += weighted * amounts[loan]


@kernel
def follow_lines(line: Line, draws: Draws, wanted: Wanted, state: State) -> Floats:
    """Gather what is wanted, and return the (replications, targets) tail probabilities."""
    link, offset, slope, reach, group, side, mean_loss, random_lgd, severities = line
    scales, common, weights, rows, nodes, masses, spacing = draws
    size, both, targets = len(offset), bool(side.any()), wanted.targets
    noise, breaks, cells = np.empty(size), np.empty(size), np.empty(size, dtype=np.int32)
    amounts, loss = severities.mean.copy(), mean_loss.copy()
    sums, losses = np.zeros(2 * NODES + 2), np.empty(NODES)
    scores = np.empty((len(scales), len(targets)))
    for index in range(len(scales)):
        # Symmetric noise serves twice, mirrored, which halves its cost.
        sign = -1.0 if index % 2 and link in (PROBIT, LOGIT) else 1.0
        if sign > 0:
            state = fill_noise(link, noise, state)
        # Few of the loans default in any one replication, so a set of LGDs can serve several.
        if random_lgd and index % _LGD_REUSE == 0:
            state = _draw_amounts(severities, amounts, loss, state)
        scale, row = scales[index], rows[index]
        for k in range(size):
            breaks[k] = common[index, group[k]]
        if spacing:
            density, origin = 1 / spacing, 1 - nodes[row, 0] / spacing
            for k in range(size):
                place = offset[k] * scale - slope[k] * breaks[k] - sign * reach[k] * noise[k]
                place = place * density + origin
                place = place if place > 0.0 else 0.0
                cells[k] = np.int32(place if place < NODES else float(NODES)) + side[k]
        else:
            for k in range(size):
                breaks[k] = offset[k] * scale - slope[k] * breaks[k] - sign * reach[k] * noise[k]
            _cells_by_bisection(breaks, nodes[row], side, cells)
        _losses_along(cells, loss, sums, losses, both)
        for column in range(len(targets)):
            scores[index, column] = _mass_reaching(losses, masses[row], targets[column])
        if len(wanted.table):
            _record_line(wanted.table, wanted.grid, losses, masses[row], weights[index])
        if len(wanted.payoffs):
            _attribute_line(
                wanted, losses, masses[row], weights[index], cells, severities.starts, amounts
            )
    return scores
