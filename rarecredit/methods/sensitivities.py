"""A cell's elasticities, whichever method estimated its figures.

They come from the cell's own inversion, or else from one that is made for them alone.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.allowance import Allowance
from rarecredit.engine.batches import TUNING, stream
from rarecredit.engine.contract import Task
from rarecredit.engine.executors import Executor
from rarecredit.engine.progress import report_progress
from rarecredit.errors import InputError
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import groups_of
from rarecredit.measures.records import (
    Change,
    Contributions,
    Elasticity,
    Estimate,
    Input,
    Outcome,
    Request,
    SensitiveMeasure,
)
from rarecredit.methods.inversion.answers import level_rows
from rarecredit.methods.inversion.method import Inversion, first_pass_seconds, invert
from rarecredit.methods.inversion.scenarios.pairing import Stages
from rarecredit.methods.inversion.sensitivities.changes import Changes, LeftOutError
from rarecredit.methods.inversion.sensitivities.inputs import Effect, Inputs
from rarecredit.models.base import Model

_BY_LOAN: dict[Input, str] = {
    "pd": "pd_sensitivities",
    "asset_correlation": "correlation_sensitivities",
}
# They take about as long as five first passes of inversion, and as reading the loans twice.
_QUICK_LOANS, _QUICK_SECONDS = 2000, 0.25
_ASIDE_WORK_LIMIT = 0.25  # of a cell's usual work: a second for a small book
_MEAN_DIGITS = 7  # The mean is linear in pds and LGDs, so its difference has only rounding.

Figures = dict[SensitiveMeasure, Change]
"""VaR, ES and capital at one level, in money."""


def obstacle(model: Model) -> str | None:
    """Why the model can have no sensitivities."""
    if not len(model.book) or model.smallest == model.largest:
        return "no loan's default is in doubt"
    reason = Inversion().unfit(model, Request())
    return reason and f"they come from inversion, and {reason}"


def are_quick(model: Model) -> bool:
    """Whether the model has sensitivities, and as a rule they add under a second."""
    if len(model.portfolio) > _QUICK_LOANS or obstacle(model):
        return False
    return first_pass_seconds(model) < _QUICK_SECONDS


def with_sensitivities(
    model: Model, request: Request, outcome: Outcome, stages: Stages, seed: int, executor: Executor
) -> Outcome:
    """`stages` are those of the cell's inversion, if it made one."""
    if reason := obstacle(model):
        return replace(outcome, notes=[*outcome.notes, f"Sensitivities are left out: {reason}."])
    report_progress("finding sensitivities")
    figures, changes = _inverted(model, request.levels, outcome, stages, seed, executor)
    rows: list[Elasticity] = []
    notes = list(outcome.notes)
    parts = outcome.contributions
    for name, find in Inputs(model, changes, request.levels):
        try:
            effect = find()
        except (LeftOutError, InputError) as error:  # A model may refuse the moved input.
            notes.append(f"The sensitivities to {name} are left out: {str(error).rstrip('.')}.")
            continue
        rows += _elasticities(model, name, effect, figures)
        if name in _BY_LOAN:
            parts = list(_split(model, request, parts, _BY_LOAN[name], effect, figures))
    if any(caveat.code == "var_without_derivative" for row in rows for caveat in row.caveats):
        notes.append("VaR moves in jumps, so it has no derivative in pds and correlations. ES has.")
    return replace(outcome, contributions=parts, notes=notes, elasticities=rows)


def _inverted(
    model: Model,
    levels: tuple[float, ...],
    outcome: Outcome,
    stages: Stages,
    seed: int,
    executor: Executor,
) -> tuple[dict[float, Figures], list[Changes]]:
    """Inversion's own figures, of which the derivatives are; and its passes."""
    rows = [row for row in outcome.estimates if row.chosen == Inversion.name]
    known = {row.at for row in rows if row.measure == "var"}
    known |= {level for stage in stages.own for level in stage.targets.levels}
    aside = Stages()
    if missing := tuple(level for level in levels if level not in known):
        task = Task(model, Request(levels=missing), stream(seed, TUNING), executor=executor)
        task = replace(task, allowance=Allowance.of(model, _ASIDE_WORK_LIMIT))
        rows += invert(aside.recording(task)).estimates
    changes = [
        Changes(model, stage.settled, list(stage.targets.levels), executor)
        for stage in (*stages.own, *aside.own)
        if stage.targets.levels
    ]
    for own in changes:
        rows += [row for level in own.levels for row in level_rows(model, own.current.law, level)]
    figures = {level: _figures(model, rows, level) for level in levels}
    return figures, [own.cheapened() for own in changes]


def _figures(model: Model, rows: list[Estimate], level: float) -> Figures:
    found = {row.measure: Change(row.estimate, row.std_error) for row in rows if row.at == level}
    var = found["var"]
    capital = Change(var.value - model.expected_loss, var.error)
    return {"var": var, "es": found["es"], "economic_capital": capital}


def _elasticities(
    model: Model, name: Input, effect: Effect, figures: dict[float, Figures]
) -> Iterator[Elasticity]:
    unit = model.book.unit

    def row(
        measure: SensitiveMeasure, level: float | None, figure: Change, change: Change | None
    ) -> Elasticity:
        if change is None or abs(figure.value) <= figure.error:
            code = "var_without_derivative" if change is None else "elasticity_of_zero"
            return Elasticity(name, measure, level, math.nan, math.nan, (Caveat(code),))
        ratio = change.value / figure.value
        error = math.hypot(change.error, ratio * figure.error) / abs(figure.value)
        return Elasticity(name, measure, level, ratio + effect.is_beyond_growth + 0.0, error)

    of_mean = row("expected_loss", None, Change(model.expected_loss, 0.0), Change(effect.mean, 0.0))
    yield replace(of_mean, value=round(of_mean.value, _MEAN_DIGITS))
    for level, own in figures.items():
        slopes = effect.by_level[level]
        var = slopes.var and Change(unit * slopes.var.value, unit * slopes.var.error)
        yield row("var", level, own["var"], var)
        yield row("es", level, own["es"], Change(unit * slopes.es.value, unit * slopes.es.error))
        capital = var and Change(var.value - effect.mean, var.error)
        yield row("economic_capital", level, own["economic_capital"], capital)


def _split(
    model: Model,
    request: Request,
    parts: list[Contributions],
    field: str,
    effect: Effect,
    figures: dict[float, Figures],
) -> Iterator[Contributions]:
    """The records with this field filled in. It adds up to their own ES times its elasticity."""
    indices = {column: groups_of(model, column)[1] for column in request.contributions_by}
    by_level: dict[float, Floats] = {}
    for part in parts:
        by_obligor = effect.by_level[part.level].by_obligor
        known: dict[str, Any] = {}
        if by_obligor is not None and part.column is None:
            es = figures[part.level]["es"].value
            ratio = part.values.sum() / es if es else 1.0
            known[field] = by_level[part.level] = _by_loan(model, by_obligor * ratio, part.expected)
        elif by_obligor is not None and part.column is not None:
            known[field] = np.bincount(indices[part.column], by_level[part.level])
        yield replace(part, **known)


def _by_loan(model: Model, by_obligor: Floats, expected: Floats) -> Floats:
    """An obligor's is shared by the size of its loans' expected losses, which may be gains."""
    book = model.book
    sizes = np.abs(expected[book.loan_rows]) + 1e-200
    return book.in_portfolio(
        np.append(by_obligor / book.by_obligor(sizes), 0.0)[book.owner] * sizes
    )
