"""Tranches under a horizon: their undiscounted losses, and their fair spreads.

With E(t) the share of a tranche that is expected to be lost by t, D the discount factor and m the
middle of a period, the fair yearly spread is the protection leg over the premium leg:

    sum dE D(m) / sum (dt (1 - E(t)) D(t) + dt / 2 dE D(m)).

The last term is the premium that has accrued when a loss comes (Hull and White, 2004).
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Estimate, Outcome, Request
from rarecredit.methods.exact.earlier_dates import summed_over_dates
from rarecredit.methods.exact.method import Exact
from rarecredit.models.base import Model
from rarecredit.models.dates import over
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.numerics.jit import cpu_clock


class Solver(Protocol):
    def __call__(self, model: Model, request: Request, number: int, share: float = 1.0) -> Outcome:
        """Each `number` has its own random stream. The run may take a `share` of the work limit."""


# The earlier dates share one work limit. Beyond five years of quarters, work grows with the dates.
_LEAST_SHARE = 0.05
# A date's warnings pass to the spread if its loss, or the loss's error, bears this share of it.
_TELLING = 1e-3


class _Legs(NamedTuple):
    """Summed by parts, both legs are linear in the expected losses at the periods' ends.

    The rows of `slopes` are those of the protection leg and of the premium leg. `riskless` is the
    premium leg if nothing is lost.
    """

    slopes: Floats
    riskless: float

    @classmethod
    def of(cls, timeline: Timeline) -> "_Legs":
        lengths = np.diff(timeline.ends, prepend=0.0)
        at_middle = timeline.discount(timeline.ends - lengths / 2)
        premiums = lengths * timeline.discount(timeline.ends)
        protection = -np.diff(at_middle, append=0.0)
        premium = -np.diff(lengths / 2 * at_middle, append=0.0) - premiums
        return cls(np.array([protection, premium]), float(premiums.sum()))

    def at(self, losses: Floats) -> Floats:
        """(legs, tranches), for (dates, tranches) losses."""
        return np.asarray(self.slopes @ losses + [[0.0], [self.riskless]])


def apart_from_tranches(model: Model, request: Request) -> Request:
    """What the model itself can answer. A tranche absorbs losses that are not discounted."""
    is_discounted = model.timeline and model.timeline.discount_rate
    return replace(request, tranches=()) if is_discounted else request


def with_tranches(model: Model, request: Request, solver: Solver) -> Outcome:
    """For a model with a timeline."""
    timeline = model.timeline
    assert timeline is not None
    own = apart_from_tranches(model, request)
    outcome = solver(model, own, 0)
    tranches = Request(tranches=request.tranches)
    plain = timeline.undiscounted()
    periods = len(timeline.ends)
    at_horizon = model
    if not own.tranches:
        at_horizon = over(model, plain, defaults_only=False)
        outcome.estimates.extend(solver(at_horizon, tranches, periods + 1).estimates)
    final = [row for row in outcome.estimates if row.measure == "tranche_loss"]
    if model.expected_loss_parts:
        at_horizon = over(model, plain, defaults_only=True)
        final = solver(at_horizon, tranches, periods).estimates
        outcome.notes.append("A tranche's spread pays for defaults, and not for changes of rating.")
    priced = replace(timeline, discount_rate=getattr(model.spec, "discount_rate", 0.0))
    spreads = _exact_spreads(at_horizon, priced, tranches, final)
    if not spreads:
        share = max(1 / max(periods - 1, 1), _LEAST_SHARE)
        earlier = []
        for count in range(1, periods):
            by_then = over(model, plain.until(count), defaults_only=True)
            earlier.append(solver(by_then, tranches, count, share).estimates)
        spreads = [_spread(priced, list(rows)) for rows in zip(*earlier, final, strict=True)]
    outcome.estimates.extend(spreads)
    return outcome


def _exact_spreads(
    model: Model, timeline: Timeline, request: Request, final: list[Estimate]
) -> list[Estimate]:
    """Empty unless `exact` gave the `final` losses of this model, and its law serves all dates."""
    if any(row.std_error for row in final) or not any(row.chosen == Exact.name for row in final):
        return []
    started = cpu_clock()
    legs = _Legs.of(timeline)
    losses = np.zeros((len(timeline.ends), len(final)))
    losses[-1] = [row.estimate for row in final]
    # Each leg lies between its values for losses that all come last, and that all come first.
    if_last = legs.at(losses)
    size = np.minimum(if_last, legs.at(np.broadcast_to(losses[-1], losses.shape)))
    earlier = summed_over_dates(model, timeline, request, legs.slopes[:, :-1], size)
    if earlier is None:
        return []
    protection, premium = if_last + earlier
    spreads = (protection / premium).tolist()
    seconds = cpu_clock() - started
    return [
        replace(
            row,
            measure="tranche_spread",
            estimate=spread,
            ci_low=spread,
            ci_high=spread,
            reference=spread,
            cpu_seconds=row.cpu_seconds + seconds,
            setup_seconds=row.setup_seconds + seconds,
        )
        for row, spread in zip(final, spreads, strict=True)
    ]


def _fair_spread(legs: _Legs, losses: Floats) -> tuple[float, Floats]:
    """From the expected losses at the periods' ends; with its slope in each of them."""
    protection, premium = legs.at(losses[:, None]).ravel().tolist()
    spread = protection / premium
    return spread, (legs.slopes[0] - spread * legs.slopes[1]) / premium


def _spread(timeline: Timeline, rows: list[Estimate]) -> Estimate:
    """Sampling errors are independent from date to date. Others may all have one sign."""
    losses = np.array([row.estimate for row in rows])
    legs = _Legs.of(timeline)
    spread, slopes = _fair_spread(legs, losses)
    # Where a sampler saw no loss, only the upper end of its interval is known.
    unseen = np.nan_to_num([row.ci_high for row in rows]) / NORMAL_CRITICAL
    errors = np.array([row.std_error for row in rows])
    errors = np.abs(slopes) * np.where(np.isnan(errors), unseen, errors)
    is_sampled = np.array([bool(row.replications) for row in rows])
    error = float(np.hypot(np.linalg.norm(errors[is_sampled]), errors[~is_sampled].sum()))
    last = rows[-1]
    if np.isnan(last.std_error):
        error = np.nan
    is_telling = np.abs(slopes) * losses + errors >= _TELLING * spread
    caveats = {
        caveat.code: caveat
        for row, tells in zip(rows, is_telling, strict=True)
        for caveat in (row.caveats if tells else ())
    }
    references = np.array([row.reference for row in rows])
    return Estimate(
        "tranche_spread",
        last.at,
        spread,
        error,
        float(np.maximum(spread - NORMAL_CRITICAL * error, 0.0)),
        spread + NORMAL_CRITICAL * error,
        tuple(caveats.values()),
        replications=sum(row.replications or 0 for row in rows) or None,
        cpu_seconds=sum(row.cpu_seconds for row in rows),
        setup_seconds=sum(row.setup_seconds for row in rows),
        reference=_fair_spread(legs, references)[0],
        chosen=" and ".join(dict.fromkeys(row.chosen for row in reversed(rows))),
        approximate=last.approximate,
        detach=last.detach,
    )
