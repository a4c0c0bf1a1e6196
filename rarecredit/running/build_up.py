"""How a loss builds up over time: its mean exactly, and its tail well enough for a picture."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.batches import stream
from rarecredit.engine.contract import Task
from rarecredit.grid.cell import Cell
from rarecredit.measures.records import Effort, Request
from rarecredit.methods.inversion.method import invert
from rarecredit.models.base import Model
from rarecredit.models.horizon import TimedSpec
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.numerics.subsample import systematic_sample
from rarecredit.portfolio.portfolio import Portfolio

_MOST_DATES = 5  # with the horizon
_MOST_LOANS = 300  # A date then takes some tens of milliseconds.
_INVERSION_SECONDS = 0.1  # of counted work, for each date
_PRECISION = 0.02  # which is about what a chart shows
_LEAST_ROOT_OF_PD = 0.01  # so that a sample also meets large loans that seldom default


class Tail(NamedTuple):
    """ES up to the end of a `period`, counted from 0."""

    period: int
    es: float
    is_doubted: bool


def loss_by_period(model: Model) -> Floats:
    """The expected loss up to each period's end. Changes of value count at the horizon."""
    loans = model.portfolio
    spec, timeline = _timed(model)
    losses = spec.of_losses(loans, timeline).expected_losses(loans.exposure * loans.lgd)
    return np.append(losses[:-1], model.expected_loss)


def earlier_tails(cell: Cell, level: float, final_es: float) -> list[Tail]:
    """At a few dates before the horizon, from defaults.

    A sample of its loans stands for a large book, and is scaled to the book's ES at the horizon.
    """
    model = cell.model
    spec, timeline = _timed(model)
    loans = model.portfolio
    timeline = spec.of_losses(loans, timeline)
    if is_sampled := len(loans) > _MOST_LOANS:
        rows, weights = _sample(loans)
        loans = _in_pools(loans, rows, weights)
        timeline = timeline.take(rows)
    of_defaults = spec.calibrated(model).of_defaults()
    rng = stream(cell.job.stream)

    def tail(period: int) -> Tail:
        earlier = of_defaults.bind_over(loans, timeline.until(period + 1))
        if not len(earlier.book):
            return Tail(period, earlier.expected_loss, is_doubted=earlier.sd > 0)
        task = Task(earlier, Request(levels=(level,)), rng, effort=Effort(precision=_PRECISION))
        rows = invert(task, _INVERSION_SECONDS).estimates
        es = next(row for row in rows if row.measure == "es")
        return Tail(period, es.estimate, bool(es.caveats))

    count = len(timeline.ends)
    periods = np.unique(np.ceil(np.arange(1, _MOST_DATES) * count / _MOST_DATES).astype(int) - 1)
    tails = [tail(period) for period in periods[periods < count - 1].tolist()]
    if is_sampled and not model.expected_loss_parts and (own := tail(count - 1).es) > 0:
        return [each._replace(es=each.es * final_es / own) for each in tails]
    return tails


def _timed(model: Model) -> tuple[TimedSpec, Timeline]:
    assert isinstance(model.spec, TimedSpec) and model.timeline
    return model.spec, model.timeline


def _sample(loans: Portfolio) -> tuple[Ints, Floats]:
    """Rising rows, and how many loans each stands for.

    Each sector's first loan is there, if for nothing, since a correlation matrix may count on it.
    """
    sectors = loans.columns.get("sector", np.zeros(len(loans), dtype=object))
    _, firsts, sector = np.unique(sectors.astype(str), return_index=True, return_inverse=True)
    order = np.lexsort((loans.pd, sector))
    stakes = np.abs(loans.exposure) * loans.lgd * (np.sqrt(loans.pd) + _LEAST_ROOT_OF_PD) + 1e-300
    chosen, stands_for = systematic_sample(stakes[order], _MOST_LOANS)
    weights = np.zeros(len(loans))
    weights[order[chosen]] = stands_for
    rows = np.union1d(order[chosen], firsts)
    return rows, weights[rows]


def _in_pools(loans: Portfolio, rows: Ints, weights: Floats) -> Portfolio:
    """Each loan becomes a pool of those that it stands for, which keeps the book's granularity."""
    given = {each.name: getattr(loans, each.name) for each in fields(loans)}
    by_loan: dict[str, Any] = {
        name: own[rows] for name, own in given.items() if isinstance(own, np.ndarray)
    }
    copies = np.where(loans.pd[rows] < 1, np.maximum(np.rint(weights), 1), 1).astype(np.int64)
    by_loan["exposure"] = by_loan["exposure"] * weights
    by_loan["pool_size"] = by_loan["pool_size"] * copies
    kept = {"sector", "asset_class", "sales"} & loans.columns.keys()
    return replace(loans, **by_loan, columns={name: loans.columns[name][rows] for name in kept})
