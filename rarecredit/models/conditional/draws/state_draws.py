"""Kernels that draw each obligor's state given the factors, with or without a tilt.

The `severities` that they take are a `scratch_copy`. A `by_loan` without rows is left alone: the
loans' losses are rarely wanted, and are then drawn again from the same random state.
"""

from functools import partial

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.score import score
from rarecredit.models.conditional.states import NEVER, States, follow_pd, scratch_copy, settle
from rarecredit.models.conditional.tilts.state_cumulants import (
    GROWTH,
    cumulants,
    grow,
    tilt_states,
)
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import EXACT, Severities, draw_amount, own_tilt
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.links import fill_idiosyncratic
from rarecredit.numerics.random import State, new_state, uniform

_UNWANTED = np.empty((0, 0))


@inlined
def _severity(
    at_risk: Floats,
    severities: Severities,
    owner: int,
    end: int,
    tilt: float,
    by_loan: Floats,
    row: int,
    state: State,
) -> tuple[float, State]:
    """What an owner loses of its loans' severities in the state `end`."""
    total = 0.0
    for loan in range(severities.starts[owner], severities.starts[owner + 1]):
        share = at_risk[loan, end]
        if share:
            amount, state = draw_amount(severities.loans, loan, tilt * share, state)
            total += share * amount
            if len(by_loan):
                by_loan[row, loan] += share * amount
    return total, state


@inlined
def _last_at_risk(at_risk: Floats) -> int:
    """The last state in which a severity has to be drawn."""
    last = 0
    for loan in range(len(at_risk)):
        for end in range(last + 1, at_risk.shape[1]):
            if at_risk[loan, end]:
                last = end
    return last


@kernel
def _write_amounts(states: States, starts: np.ndarray, ends: np.ndarray, by_loan: Floats) -> None:
    for obligor in range(len(ends)):
        for loan in range(starts[obligor], starts[obligor + 1]):
            by_loan[loan] += states.amounts[loan, ends[obligor]]


@kernel
def _draw_plain(
    states: States, severities: Severities, conditions: Conditions, by_loan: Floats, state: State
) -> Floats:
    cuts = states.cuts
    slope = states.slope
    group = states.group
    losses = states.losses
    totals = np.empty(len(conditions.scale))
    own = np.empty(len(cuts))
    ends = np.empty(len(cuts), dtype=np.uint32)
    at_risk = states.at_risk
    last = _last_at_risk(at_risk)
    for row in range(len(totals)):
        scale, common = conditions.scale[row], conditions.common[row]
        total = 0.0
        state = fill_idiosyncratic(states.link, own, state)
        for k in range(len(cuts)):
            # The cut whose score equals the own risk; counting those below it needs no branch.
            level = (own[k] - score(0.0, slope[k], scale, common[group[k]])) / scale
            end = 0
            for cut in range(cuts.shape[1]):
                end += cuts[k, cut] <= level
            ends[k] = end
            total += losses[k, ends[k]]
        for k in range(len(cuts) + 1):
            end = int(ends[k]) if k < len(cuts) else 0
            if end <= last:
                if k < len(cuts):
                    pd_score = score(states.cuts[k, 0], slope[k], scale, common[group[k]])
                    follow_pd(states, k, pd_score, severities)
                amount, state = _severity(at_risk, severities, k, end, 0.0, by_loan, row, state)
                total += amount
        if len(by_loan):
            _write_amounts(states, severities.starts, ends, by_loan[row])
        totals[row] = total
    return totals


@kernel
def _draw_tilted(
    states: States,
    severities: Severities,
    conditions: Conditions,
    aims: Floats,
    plain: np.ndarray,
    by_loan: Floats,
    state: State,
) -> Floats:
    """Rows: the losses, the tilts, each tilt times its loss, and log E[exp(tilt L)].

    A `plain` scenario is drawn without the tilt that is solved for it.
    """
    size, count = states.losses.shape
    found = np.zeros((4, len(aims)))
    chances = np.empty((size, count))
    grown = np.empty((size + 1, count, 3))
    ends = np.empty(size, dtype=np.uint32)
    at_risk = states.at_risk
    last = _last_at_risk(at_risk)
    for row in range(len(aims)):
        settle(states, severities, conditions.scale[row], conditions.common[row], chances)
        theta = found[1, row] = tilt_states(states, severities, chances, aims[row], grown)
        if theta:
            grow(states, severities, theta, EXACT, False, grown)
            found[3, row] = cumulants(chances, grown)[0]
        for k in range(size + 1):
            tilt = own_tilt(severities, k, theta)
            end = 0
            loss = 0.0
            if k < size:
                mass = 0.0
                for each in range(count):
                    growth = grown[k, each, GROWTH]
                    mass += chances[k, each] * (growth if theta and not plain[row] else 1.0)
                    chances[k, each] = mass
                u, state = uniform(state)
                for each in range(count - 1):
                    end += chances[k, each] < u * mass
                ends[k] = end
                loss = states.losses[k, end]
            if end <= last:
                applied = 0.0 if plain[row] else tilt
                amount, state = _severity(at_risk, severities, k, end, applied, by_loan, row, state)
                loss += amount
            found[0, row] += loss
            found[2, row] += tilt * loss
        if len(by_loan):
            _write_amounts(states, severities.starts, ends, by_loan[row])
    return found


def draw_states(
    book: Book, states: States, conditions: Conditions, rng: np.random.Generator
) -> Scenarios:
    conditions = conditions._replace(scale=np.maximum(conditions.scale, 1 / NEVER))
    severities = scratch_copy(states, book.severities)
    draw = partial(_draw_plain, states, severities, conditions, state=new_state(rng))
    losses = draw(by_loan=_UNWANTED)
    return _scenarios(book, losses, np.zeros(len(losses)), draw)


def draw_tilted_states(
    book: Book,
    states: States,
    conditions: Conditions,
    aims: Floats,
    plain_share: Floats,
    rng: np.random.Generator,
) -> Scenarios:
    plain = rng.random(len(aims)) < plain_share
    severities = scratch_copy(states, book.severities)
    draw = partial(_draw_tilted, states, severities, conditions, aims, plain, state=new_state(rng))
    losses, thetas, exponents, log_normalisers = draw(by_loan=_UNWANTED)
    tilts = Tilts(thetas, thetas * ~plain, log_normalisers, plain_share)
    return _scenarios(book, losses, tilts.log_weights(exponents), draw)


def _scenarios(
    book: Book, losses: Floats, log_weights: Floats, draw: "partial[Floats]"
) -> Scenarios:
    def by_loan() -> Floats:
        found = np.zeros((len(losses), len(book.loan_rows)))
        draw(by_loan=found)
        return found

    return Scenarios(book.rounded(losses), log_weights, by_loan)
