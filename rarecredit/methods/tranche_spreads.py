"""Tranches under a horizon: their undiscounted losses, and their fair spreads.

With E(t) the share of a tranche that is expected to be lost by t, D the discount factor and m the
middle of a period, the fair yearly spread is the protection leg over the premium leg:

    sum dE D(m) / sum (dt (1 - E(t)) D(t) + dt / 2 dE D(m)).

The last term is the premium that has accrued when a loss comes (Hull and White, 2004).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Estimate, Outcome, Request
from rarecredit.models.base import Model
from rarecredit.models.dates import over
from rarecredit.models.valuation.timeline import Timeline

Solver = Callable[[Model, Request, int], Outcome]
"""The last argument numbers the run, so that each has its own random stream."""

# A date's warnings pass to the spread if its loss, or the loss's error, bears this share of it.
_TELLING = 1e-3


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

    def losses(run: int, periods: int, defaults_only: bool) -> list[Estimate]:
        earlier = over(model, plain.until(periods), defaults_only=defaults_only)
        return solver(earlier, tranches, run).estimates

    if not own.tranches:
        outcome.estimates.extend(losses(periods + 1, periods, defaults_only=False))
    by_date = [losses(count, count, defaults_only=True) for count in range(1, periods)]
    if model.expected_loss_parts:
        by_date.append(losses(periods, periods, defaults_only=True))
        outcome.notes.append("A tranche's spread pays for defaults, and not for changes of rating.")
    else:
        by_date.append([row for row in outcome.estimates if row.measure == "tranche_loss"])
    rate = getattr(model.spec, "discount_rate", 0.0)
    priced = replace(timeline, discount_rate=rate)
    outcome.estimates.extend(_spread(priced, list(rows)) for rows in zip(*by_date, strict=True))
    return outcome


def fair_spread(timeline: Timeline, losses: Floats) -> tuple[float, Floats]:
    """From the expected losses at the periods' ends; with its slope in each of them."""
    lengths = np.diff(timeline.ends, prepend=0.0)
    at_middle = timeline.discount(timeline.ends - lengths / 2)
    premiums = lengths * timeline.discount(timeline.ends)
    # Summed by parts, both legs are linear in the losses.
    protection = -np.diff(at_middle, append=0.0)
    annuity = -np.diff(lengths / 2 * at_middle, append=0.0) - premiums
    premium_leg = premiums.sum() + annuity @ losses
    spread = float(protection @ losses / premium_leg)
    return spread, (protection - spread * annuity) / premium_leg


def _spread(timeline: Timeline, rows: list[Estimate]) -> Estimate:
    """Sampling errors are independent from date to date. Others may all have one sign."""
    losses = np.array([row.estimate for row in rows])
    spread, slopes = fair_spread(timeline, losses)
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
        reference=fair_spread(timeline, references)[0],
        chosen=" and ".join(dict.fromkeys(row.chosen for row in reversed(rows))),
        approximate=last.approximate,
        detach=last.detach,
    )
