"""From the laws that the passes gave to a cell's rows and its tail curve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Task
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import computed_contributions, with_factors
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.precision import with_precision_caveats
from rarecredit.measures.questions import Question
from rarecredit.measures.records import Columns, Contributions, Detail, Estimate, Measure, Outcome
from rarecredit.measures.rounding import OF_SUMS, row_with_rounding
from rarecredit.measures.sampled import curve_indices
from rarecredit.methods.inversion.by_loan.shares import factors_at_least_loss
from rarecredit.methods.inversion.errors import Reading
from rarecredit.methods.inversion.laws.law import Law
from rarecredit.methods.inversion.passes import Pass
from rarecredit.methods.inversion.targets import Targets, just_below
from rarecredit.models.base import Model

DEFAULT_PRECISION = 0.005
# A fixed count of points says nothing of the terms, whose error is flagged beyond this.
_LOOSEST_PRECISION = 0.02
_CURVE_POINTS = 800
_CURVE_PRECISION = 0.1  # a tail that is less sure is not drawn


def flagged_beyond(task: Task) -> float:
    return task.effort.precision or _LOOSEST_PRECISION


@dataclass
class Answers:
    """Gathers what each settled pass tells. `tail_errors` are relative, at each level's VaR."""

    task: Task
    rows: list[Estimate] = field(default_factory=list)
    contributions: list[Contributions] = field(default_factory=list)
    tails: dict[float, Reading] = field(default_factory=dict)
    excesses: dict[float, Reading] = field(default_factory=dict)
    tail_errors: dict[float, float] = field(default_factory=dict)
    curves: list[Floats] = field(default_factory=list)
    points: int = 0

    def add(self, settled: Pass, targets: Targets, contributions: list[Contributions]) -> None:
        law = settled.law
        for level in targets.levels:
            self.rows += level_rows(self.task.model, law, level)
            self.tail_errors[level] = law.quantile(1 - level).tail.error / (1 - level)
        self.contributions += contributions
        self.tails |= {x: law.tail(x) for x in targets.tails}
        self.excesses |= {x: law.excess(x) for x in targets.excesses}
        self.points = max(self.points, settled.integral.points)
        if self.task.request.needs_curve:
            losses, tail, errors = law.tail_curve()
            known = np.flatnonzero(errors < _CURVE_PRECISION * tail)
            if known.size:
                shown = known[:: len(known) // _CURVE_POINTS + 1]
                self.curves.append(np.array([losses[shown], tail[shown], errors[shown]]))

    def add_least_var(self, first: Pass, level: float) -> None:
        """Any loss above the least is rarer than 1 less the level, so ES holds all of the mean."""
        model = self.task.model
        request = self.task.request
        least = model.smallest
        self.rows += [
            _row(model, "var", level, least, 0.0),
            _row(model, "es", level, least + (model.mean - least) / (1 - level), 0.0),
            _row(model, "tail_mean", level, model.mean, 0.0),
        ]
        self.tail_errors[level] = 0.0
        if request.contributions:
            lowest = model.conditional.loan_ranges[0]
            es = lowest + (model.conditional.loan_means - lowest) / (1 - level)
            exact = np.zeros(len(es))
            records = computed_contributions(model, request, level, (es, exact), (lowest, exact))
            factors = factors_at_least_loss(self.task, first, level)
            self.contributions += with_factors(records, *factors)

    def outcome(self) -> Outcome:
        task = self.task
        rows = [answer(task.model, q, self.tails, self.excesses) for q in task.questions]
        rows, contributions = with_precision_caveats(
            task.model,
            rows + [row for row in self.rows if row.measure != "tail_mean"],
            self.contributions,
            self.tail_errors,
            replace(task.effort, precision=flagged_beyond(task)),
            Caveat("inversion_unresolved"),
        )
        # The tail mean follows VaR's atom, which no refinement need resolve; its error says so.
        of_var = {row.at: row.caveats for row in rows if row.measure == "var"}
        rows += [replace(r, caveats=of_var[r.at]) for r in self.rows if r.measure == "tail_mean"]
        rows = [replace(row, replications=self.points or None) for row in rows]
        details: dict[Detail, Columns] = {"curve": self._curve()} if self.curves else {}
        return Outcome(rows, contributions, details)

    def _curve(self) -> Columns:
        """Each contour gives the stretch that no shorter one reaches."""
        pieces = []
        reached = -math.inf
        for curve in sorted(self.curves, key=lambda curve: curve[0, -1]):
            pieces.append(curve[:, curve[0] > reached])
            reached = curve[0, -1]
        losses, tail, errors = np.hstack(pieces)
        shown = curve_indices(losses, tail)
        margin = NORMAL_CRITICAL * errors[shown]
        tail = np.minimum.accumulate(np.minimum(tail[shown], 1))
        return {
            "loss": [self.task.model.book.money(loss) for loss in losses[shown]],
            "tail": tail.tolist(),
            "ci_low": np.maximum(tail - margin, 0).tolist(),
            "ci_high": np.minimum(tail + margin, 1).tolist(),
        }


def _row(model: Model, measure: Measure, level: float, value: float, error: float) -> Estimate:
    book = model.book
    margin = NORMAL_CRITICAL * error
    ends = book.money(max(value - margin, model.smallest)), book.money(value + margin)
    return Estimate(measure, level, book.money(value), book.unit * error, *ends)


def level_rows(model: Model, law: Law, level: float) -> list[Estimate]:
    """VaR, ES, and the tail mean VaR + E[(L - VaR)+] / P(L >= VaR)."""
    quantile = law.quantile(1 - level)
    es = law.expected_shortfall(1 - level)
    mean, *others = (
        loss + max(law.excess(loss).value, 0) / max(chance, quantile.rarity)
        for loss, chance in law.chances_of_reaching(quantile)
    )
    of_atom = max((abs(other - mean) for other in others), default=0.0) / NORMAL_CRITICAL
    if law.is_atomic:
        # P(L >= VaR) is then no given rarity, but has errors of its own.
        atom = law.density(quantile.var)
        chance = max(quantile.tail.value + atom.value, quantile.rarity)
        of_chance = (mean - quantile.var) * (quantile.tail.error + atom.error) / chance
        of_atom = math.hypot(of_atom, of_chance)
    var = _row(model, "var", level, quantile.var, quantile.error)
    return [
        replace(
            var, ci_low=model.book.money(quantile.low), ci_high=model.book.money(quantile.high)
        ),
        _row(model, "es", level, es.value, es.error),
        _row(model, "tail_mean", level, min(mean, es.value), math.hypot(es.error, of_atom)),
    ]


def answer(
    model: Model,
    question: Question,
    tails: Mapping[float, Reading],
    excesses: Mapping[float, Reading],
) -> Estimate:
    """A payoff's mean, from the readings at its knots. One that has none is beyond L's range."""
    value = variance = rounding = 0.0
    for loss, height, slope in question.payoff.knots:
        if loss <= model.smallest:
            value += height + slope * (model.mean - loss)
            rounding += abs(slope) * OF_SUMS * model.book.gains
        readings = (height, tails.get(just_below(model, loss))), (slope, excesses.get(loss))
        for weight, reading in readings:
            if reading and loss > model.smallest:
                value += weight * reading.value
                variance += (weight * reading.error) ** 2
    value = float(np.clip(value, 0, 1))
    error = math.sqrt(variance)
    margin = NORMAL_CRITICAL * error
    row = question.answer(value, error, max(value - margin, 0), min(value + margin, 1))
    return row_with_rounding(row, rounding)
