"""The `inversion` method."""

import math

import numpy as np

from rarecredit.engine.contract import Estimator, Plan, Task
from rarecredit.engine.pairing import PairedTask
from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.precision import needed_gain
from rarecredit.measures.records import Contributions, Outcome
from rarecredit.methods.inversion.answers import (
    DEFAULT_PRECISION,
    Found,
    add_zero_var,
    finished,
    least_precision,
    level_rows,
    tail_errors,
)
from rarecredit.methods.inversion.following import (
    Inverted,
    Stage,
    begin,
    follow,
    reaches,
    reaches_var,
)
from rarecredit.methods.inversion.integrals.choice import choose_integral
from rarecredit.methods.inversion.inverse import Inverse
from rarecredit.methods.inversion.refinement import (
    LOWEST,
    Budget,
    Refinement,
    Targets,
    guess_var,
)
from rarecredit.methods.inversion.shares import invert_contributions
from rarecredit.models.traits import Trait

# Counted work is in nanoseconds. Reading a loan takes about as long as polishing it may.
_POLISH, _POLISH_A_LOAN = 3e8, 5e3
_MOST_WORK, _WORK_A_LOAN = 4e10, 1e5
_WORK_A_LOAN_OF_FEW = 5e7  # on a handful of loans, what is still unresolved by then is an atom
_RAREST_THRESHOLD = 1e-9  # assumed of a threshold, whose probability is not known beforehand
_WORSE = 1.8  # times the error of its base, which aimed at half of the precision
_ATTEMPTS = 4  # at the precision that is asked of contributions
_MOSTLY = 0.7  # of an error: half of its square
_MOOT = 1e-7  # of the expected loss: a mean excess that no tranche would notice


class Inversion(Estimator):
    name = "inversion"
    summary = "Inverts the loss's Laplace transform, so that only the factors leave any error"
    needs = (Trait.TRANSFORM,)
    takes_pools = True
    default_precision = DEFAULT_PRECISION

    @property
    def joint(self) -> bool:
        return True

    def prepare(self, task: Task) -> Plan:
        return Plan(task.request, invert(task), self.name)


def invert(task: Task, worth: float | None = None) -> Outcome:
    """Targets of about one size share a contour. The highest is served first.

    `worth` is the work beyond which the caller would rather sample what is flagged as unresolved.
    """
    model, request, found = task.model, task.request, Found()
    members, size = model.book.members, len(model.book)
    most = min(_POLISH + _WORK_A_LOAN_OF_FEW * members, max(_MOST_WORK, _WORK_A_LOAN * size))
    budget = Budget(max(_POLISH, _POLISH_A_LOAN * size), worth or most, bool(worth))
    knots = [k for q in task.questions for k in q.payoff.knots if 0 < k.loss <= model.largest]
    # On a lattice, P(L >= x) is P(L > x - 1).
    tails = {knot.loss - model.book.on_lattice for knot in knots if knot.height}
    excesses = {knot.loss for knot in knots if knot.slope and knot.loss < model.largest}
    levels = sorted(request.levels)
    integral = choose_integral(model, _RAREST_THRESHOLD if knots else 1 - max(levels, default=0))
    own, base = begin(task)
    while levels or tails or excesses:
        rarity = 1 - levels[-1] if levels else _RAREST_THRESHOLD
        refinement = Refinement(task, integral, budget, rarity)
        guide = _guide(refinement, base, len(own.stages), tails, excesses, levels)
        if not guide:
            refinement = Refinement(task, integral, budget, rarity)
        if not guide and levels and not refinement.aim(guess_var(model, levels[-1]), levels[-1]):
            for level in levels:
                add_zero_var(task, level, refinement.integral, refinement.inverse, found)
            levels = []
            continue
        if not (guide or levels):
            top = max(tails | excesses)
            refinement.aim(max(top, 1e-300), None)
        targets = _within_reach(task, refinement.inverse, tails, excesses, levels)
        followed = refinement.inverse
        _serve(task, refinement, targets, found, bool(guide))
        if isinstance(task, PairedTask):
            guide = guide if refinement.inverse is followed else None
            error = refinement.error(targets)
            own.stages.append(Stage(refinement.integral, refinement.inverse, targets, error, guide))
        levels = [level for level in levels if level not in targets.levels]
        tails, excesses = tails - set(found.tails), excesses - set(found.excesses)
    return finished(task, found)


def _guide(
    refinement: Refinement,
    base: Inverted | None,
    number: int,
    tails: set[float],
    excesses: set[float],
    levels: list[float],
) -> Stage | None:
    """The base's stage of that number, if it serves a scenario about as well as the base."""
    if not base or number >= len(base.stages):
        return None
    if not follow(refinement, base, guide := base.stages[number]):
        return None
    task, inverse = refinement.task, refinement.inverse
    if not (
        reaches_var(inverse, levels[-1])
        if levels
        else reaches(inverse.contour, max(tails | excesses))
    ):
        return None
    error = refinement.error(_within_reach(task, inverse, tails, excesses, levels))
    return guide if error <= max(_WORSE * guide.error, _tolerance(task) / 10) else None


def _tolerance(task: Task) -> float:
    return (task.effort.precision or DEFAULT_PRECISION) / 2


def _within_reach(
    task: Task, inverse: Inverse, tails: set[float], excesses: set[float], levels: list[float]
) -> Targets:
    """What a contour serves that was fitted to the last level, or else to the highest loss."""
    contour = inverse.contour
    lowest = 0.0 if contour.is_whole else LOWEST * contour.period
    # A far tail can afford less damping than a level, and so needs a contour of its own.
    highest = max(inverse.rough_quantile(1 - levels[-1]), lowest) if levels else math.inf
    near = [
        a
        for a in levels[:-1]
        if inverse.rough_quantile(1 - a) > 1.3 * lowest and inverse.any_loss.value > 1.01 * (1 - a)
    ]
    return Targets(
        tuple(sorted(x for x in tails if lowest <= x <= highest)),
        tuple((x, _MOOT * task.model.mean) for x in sorted(excesses) if lowest <= x <= highest),
        (*near, *levels[-1:]),
    )


def _serve(
    task: Task, refinement: Refinement, targets: Targets, found: Found, is_settled: bool
) -> None:
    effort, tolerance = task.effort, _tolerance(task)
    for attempt in range(_ATTEMPTS):
        if attempt or not is_settled:
            refinement.settle(targets, tolerance)
        inverse = refinement.inverse
        quantiles = {level: inverse.quantile(1 - level) for level in targets.levels}
        rows = {level: level_rows(task, inverse, level, q) for level, q in quantiles.items()}
        parts: list[Contributions] = []
        if not (quantiles and task.request.contributions):
            break
        if refinement.budget.has_fallback and all(
            needed_gain(task.model, three[:2], tail_errors(quantiles), least_precision(task)) > 1
            for three in rows.values()
        ):
            break
        book = task.model.book
        es = {a: (q, book.in_units(rows[a][1].estimate)) for a, q in quantiles.items()}
        parts, numerical = invert_contributions(task, refinement.integral, inverse, es)
        worst = worst_contribution_error(parts)
        gain = worst / (effort.contribution_precision or math.inf)
        if gain <= 1 or attempt == _ATTEMPTS - 1:
            break
        if numerical > _MOSTLY * worst and refinement.sharpen():
            continue
        # The loans' errors fall about as the portfolio's do.
        reached = float(np.linalg.norm(refinement.errors(targets)[0]))
        tolerance = min(tolerance, reached) / (2 * gain)
        refinement.settle(targets, tolerance)
        if refinement.inverse is inverse:
            break
    found.outcome.estimates.extend(row for three in rows.values() for row in three)
    found.outcome.contributions.extend(parts)
    found.tails |= {x: inverse.tail(x) for x in targets.tails}
    found.excesses |= {x: inverse.excess(x) for x, _ in targets.excesses}
    found.tail_errors |= tail_errors(quantiles)
    found.curves.append(inverse.curve())
    found.replications = max(found.replications, refinement.integral.replications or 0)
