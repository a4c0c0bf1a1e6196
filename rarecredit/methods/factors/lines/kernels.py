"""Kernels that follow the loss along a line through the factors.

With everything else drawn, obligor k defaults on a half-line of the position s: where
pull[k] * s is below its score less its own risk. The line carries a grid of nodes
with a random offset, and their weights integrate s out without bias. An obligor only has to find
its cell of the grid; a running sum then gives the loss at every node, with no sort and for pulls
of either sign.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.histogram import Bins, record
from rarecredit.measures.payoffs import PayoffTable, weigh_payoff
from rarecredit.models.conditional.score import score
from rarecredit.models.severity import Severities, draw_amount
from rarecredit.numerics.grid import Grid
from rarecredit.numerics.guide_table import count_below, guide_tables
from rarecredit.numerics.jit import inlined, kernel, summing_kernel
from rarecredit.numerics.links import LOGIT, PROBIT, fill_idiosyncratic
from rarecredit.numerics.random import State

NODES = 512  # a step of about 0.03 standard deviations
_LGD_REUSE = 4  # replications that share one draw of all LGDs


class Line(NamedTuple):
    """By step in the loss: each obligor's default, and then any further steps, whose obligors are
    `sharing` their own risk with them.

    `offset`, `slope` and `reach` (for the own risk) are already divided by the pull. `side` is 0
    or, for a negative pull, NODES + 1. `loss` is by owner, so it ends with the sure defaults.
    `uncertain` owners have a severity to draw, and `large` ones get theirs from the caller.
    `further` has the further steps' losses, and last what is lost if none is taken. They are at
    mean severities: `at_risk` has the loans, steps and shares by which they follow the drawn ones.
    """

    link: int
    offset: Floats
    slope: Floats
    reach: Floats
    group: np.ndarray
    side: np.ndarray
    loss: Floats
    severities: Severities
    uncertain: Ints
    large: Ints
    sharing: Ints
    further: Floats
    at_risk: tuple[Ints, Ints, Floats]


class Draws(NamedTuple):
    """By replication: conditions, weight, and the row of `nodes` and `masses` that it uses.

    `spacing` is the distance between nodes if it is constant, and otherwise 0.
    """

    scale: Floats
    common: Floats
    weight: Floats
    row: Ints
    nodes: Floats
    scores: Floats
    masses: Floats
    spacing: float
    large_risks: Floats
    large_amounts: Floats


class Wanted(NamedTuple):
    """What to gather; whatever is not wanted has no rows.

    Losses go into `table`. For each of the `payoffs`, the weighted losses of the loans are added to
    `by_loan`. Its next columns get the weights of the further steps, and its last the payoff's own.
    `along` gets the weighted payoff times the normal score of its node.
    """

    payoffs: PayoffTable
    bins: Bins = Bins(Grid(1.0, 0), 0)
    table: Floats = np.empty((0, 0))
    by_loan: Floats = np.empty((0, 0))
    along: Floats = np.empty(0)


@kernel
def _draw_amounts(line: Line, amounts: Floats, loss: Floats, state: State) -> State:
    """Each loan's loss if it defaults, and their sum by owner."""
    first, _, loans, _ = line.severities
    for owner in line.uncertain:
        loss[owner] = 0.0
        for loan in range(first[owner], first[owner + 1]):
            amounts[loan], state = draw_amount(loans, loan, 0.0, state)
            loss[owner] += amounts[loan]
    return state


@kernel
def _take_amounts(line: Line, given: Floats, amounts: Floats, loss: Floats) -> None:
    """Put the large exposures' amounts in place, where they are uncertain."""
    first = line.severities.starts
    column = 0
    for owner in line.large:
        total = 0.0
        varies = False
        for loan in range(first[owner], first[owner + 1]):
            amounts[loan] = given[column]
            total = total + given[column]
            column = column + 1
            varies |= line.severities.loans.a[loan] > 0
        if varies:
            loss[owner] = total


@kernel
def _follow_amounts(line: Line, amounts: Floats, further: Floats) -> None:
    """Bring the further steps to the loans' drawn amounts."""
    loans, steps, shares = line.at_risk
    mean = line.severities.loans.mean
    for step in range(len(further)):
        further[step] = line.further[step]
    for entry, loan in enumerate(loans):
        further[steps[entry]] += shares[entry] * (amounts[loan] - mean[loan])


@inlined
def _add_to_cells(cells: np.ndarray, loss: Floats, sums: Floats) -> None:
    for k in range(np.uint64(len(cells))):
        sums[np.uint32(cells[k])] += loss[k]


@inlined
def _losses_along(sums: Floats, least: float, losses: Floats, both: bool) -> None:
    """Fill in the loss at each node, and leave `sums` at zero. `both` sides may be in use."""
    running = least
    # Four cells at a time, so that only every fourth addition waits for the one before.
    for node in range(NODES - 4, -1, -4):
        one = sums[np.uint64(node + 4)]
        two = one + sums[np.uint64(node + 3)]
        three = two + sums[np.uint64(node + 2)]
        four = three + sums[np.uint64(node + 1)]
        losses[np.uint64(node + 3)] = running + one
        losses[np.uint64(node + 2)] = running + two
        losses[np.uint64(node + 1)] = running + three
        running += four
        losses[np.uint64(node)] = running
    running = 0.0
    for node in range(NODES * both):
        running += sums[np.uint64(NODES + 1 + node)]
        losses[node] += running
    for cell in range((NODES + 1) * (1 + both)):
        sums[cell] = 0.0


@kernel
def _record_line(table: Floats, bins: Bins, losses: Floats, masses: Floats, weight: float) -> None:
    mass = 0.0
    for node in range(NODES):
        mass += masses[node]
        if node == NODES - 1 or losses[node + 1] != losses[node]:
            record(table, bins, losses[node], mass * weight)
            mass = 0.0


@summing_kernel
def _first_moment(paid: Floats, scores: Floats) -> float:
    total = 0.0
    for node in range(NODES):
        total += paid[node] * scores[node]
    return total


@kernel
def _attribute_line(
    paid: Floats, weight: float, cells: np.ndarray, line: Line, amounts: Floats, by_loan: Floats
) -> None:
    """Add each loan's loss times the payoff at all nodes where it defaults. See `Wanted`."""
    chance = np.zeros(2 * NODES + 2)
    below = 0.0
    above = 0.0
    for node in range(NODES):
        back = NODES - 1 - node
        below += weight * paid[node]
        above += weight * paid[back]
        chance[node + 1] = below
        chance[NODES + 1 + back] = above
    by_loan[-1] += below
    first = line.severities.starts
    obligors = len(first) - 2
    for step in range(obligors, len(cells)):
        by_loan[len(amounts) + step - obligors] += chance[np.uint32(cells[step])]
    for owner in range(obligors + 1):
        weighted = chance[np.uint32(cells[owner])] if owner < obligors else below
        for loan in range(np.uint64(first[owner]), np.uint64(first[owner + 1])):
            by_loan[loan] += weighted * amounts[loan]
    loans, steps, shares = line.at_risk
    for entry in range(len(loans)):
        surprise = amounts[loans[entry]] - line.severities.loans.mean[loans[entry]]
        by_loan[loans[entry]] += chance[cells[obligors + steps[entry]]] * shares[entry] * surprise


@kernel
def follow_lines(line: Line, draws: Draws, wanted: Wanted, state: State) -> Floats:
    """Gather what is wanted, and return the (replications, payoffs) means along each line."""
    link, offset, slope, reach, group, side, mean_loss, severities, _, large, sharing, _, _ = line
    further = line.further.copy()
    scales, common, weights, rows, nodes, scores, masses, spacing, large_risks, large_amounts = (
        draws
    )
    size = len(offset)
    both = bool(side.any())
    own = np.empty(size)
    breaks = np.empty(size)
    cells = np.empty(size, dtype=np.int32)
    risks = own[: size - len(sharing)]
    shared_risks = own[size - len(sharing) :]
    cells_of_defaults = cells[: len(risks)]
    amounts = severities.loans.mean.copy()
    loss = mean_loss.copy()
    sums = np.zeros(2 * NODES + 2)
    losses = np.empty(NODES)
    paid = np.empty(NODES)
    means = np.empty((len(scales), len(wanted.payoffs.starts) - 1))
    padded, below = guide_tables(nodes[: 0 if spacing else len(nodes)])
    for index in range(len(scales)):
        # Antithetic pairs: symmetric own risk serves twice, which halves its cost.
        sign = -1.0 if index % 2 and link in (PROBIT, LOGIT) else 1.0
        if sign > 0:
            state = fill_idiosyncratic(link, risks, state)
        # Few of the loans default in any one replication, so a set of LGDs can serve several.
        if len(line.uncertain) and index % _LGD_REUSE == 0:
            state = _draw_amounts(line, amounts, loss, state)
        if len(large):
            _take_amounts(line, large_amounts[index], amounts, loss)
            for k in range(len(large)):
                own[large[k]] = sign * large_risks[index, k]
        if len(line.at_risk[0]) and (len(large) or index % _LGD_REUSE == 0):
            _follow_amounts(line, amounts, further)
        for k in range(len(sharing)):
            shared_risks[k] = risks[sharing[k]]
        scale = scales[index]
        shared = common[index]
        row = rows[index]
        for k in range(np.uint64(size)):
            breaks[k] = shared[group[k]]
        if spacing:
            density = 1 / spacing
            origin = 1 - nodes[row, 0] / spacing
            for k in range(size):
                place = score(offset[k], slope[k], scale, breaks[k]) - sign * reach[k] * own[k]
                place = place * density + origin
                place = place if place > 0.0 else 0.0
                cells[k] = np.int32(place if place < NODES else float(NODES)) + side[k]
        else:
            for k in range(size):
                breaks[k] = score(offset[k], slope[k], scale, breaks[k]) - sign * reach[k] * own[k]
            count_below(breaks, padded[row], below[row], cells)
            for k in range(size * both):
                cells[k] += side[k]
        _add_to_cells(cells_of_defaults, loss, sums)
        if len(sharing):
            _add_to_cells(cells[len(risks) :], further, sums)
        _losses_along(sums, loss[-1] + further[-1], losses, both)
        for which in range(means.shape[1]):
            means[index, which] = weigh_payoff(wanted.payoffs, which, losses, masses[row], paid)
            if len(wanted.by_loan) and means[index, which]:
                by_loan = wanted.by_loan[which]
                _attribute_line(paid, weights[index], cells, line, amounts, by_loan)
                wanted.along[which] += weights[index] * _first_moment(paid, scores[row])
        if len(wanted.table):
            _record_line(wanted.table, wanted.bins, losses, masses[row], weights[index])
    return means
