"""What `optimise` finds: the best book and the frontier, each with a fresh calculation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import Field

from rarecredit.arrays import Floats
from rarecredit.capital.returns import OTHER_HORIZON, is_yearly
from rarecredit.engine.batches import BATCHES, stream
from rarecredit.engine.contract import Task
from rarecredit.engine.executors import Executor
from rarecredit.errors import Fault, InputError, Key
from rarecredit.grid.cell import Cell
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Estimate, Request
from rarecredit.methods.inversion.method import Inversion
from rarecredit.models.base import Model
from rarecredit.optimisation.limits import Limits, Region, groups_in
from rarecredit.optimisation.scaling import expected_losses, scaled_model, unrounded
from rarecredit.optimisation.search import GAP, STANDARD_ERRORS, least_es
from rarecredit.portfolio.margins import Margins
from rarecredit.wording import counted, readable

# The search's stream follows those of the calculations that judge it.
_SEARCH = BATCHES + 1
# Of the frontier's range of income. The very highest allows one book, and so has no interior.
_BELOW_HIGHEST = 1e-9


class Optimising(Limits):
    """The settings of `optimise`."""

    level: float = Field(default=0.999, gt=0, lt=1, description="Of ES")
    frontier: int | None = Field(default=None, ge=2, le=100, description="Its levels of income")


@dataclass(frozen=True)
class Holding:
    """A book as `multiples` of today's loans. One that was searched for has a `lower_bound`.

    `gap` is how far its ES is above that, and `gap_error` is the standard error, both as shares.
    """

    trades: Floats
    multiples: Floats
    es: Estimate
    var: Estimate
    expected_loss: float
    income: float | None
    lower_bound: float = np.nan
    gap: float = np.nan
    gap_error: float = np.nan


@dataclass(frozen=True)
class Optimised:
    settings: Optimising
    model: Model
    region: Region
    today: Holding
    best: Holding
    frontier: list[Holding] = field(default_factory=list)

    @property
    def warnings(self) -> list[Fault]:
        named = [("the new book", self.best)]
        named += [(f"the frontier at {readable(each.income)}", each) for each in self.frontier]
        found = [
            Fault(caveat.code, (f"{name} of {whose}: {caveat}",))
            for whose, holding in [("today's book", self.today), *named]
            for name, row in (("ES", holding.es), ("VaR", holding.var))
            for caveat in row.caveats
        ]
        for whose, holding in named:
            es = readable(holding.es.estimate, 6)
            bound = readable(holding.lower_bound, 6)
            if np.isnan(holding.lower_bound):
                said = f"For {whose}, the ES of {es} is below the search's lower bound, which is "
                found.append(Fault("no_lower_bound", (f"{said}therefore left out.",)))
            elif holding.gap - NORMAL_CRITICAL * holding.gap_error > GAP:
                said = (
                    f"For {whose}, the search stopped short: its ES of {es} is {holding.gap:.2%} "
                    f"above the lower bound of {bound}. It keeps every limit, but a better book "
                    "may exist. "
                )
                found.append(Fault("stopped_short", (said, *self._way_to_close_gap)))
        return found + list(self._unlabelled)

    @property
    def _way_to_close_gap(self) -> tuple[str, Key, str]:
        if getattr(self.model.spec, "loss_unit", None):
            unit = Key("model.loss_unit")
            return "The bound leaves out the rounding of losses. Lower ", unit, "."
        return "Allow more work with ", Key("work_limit"), "."

    @property
    def _unlabelled(self) -> Iterator[Fault]:
        """Such loans escape the limit of the group that they truly belong to."""
        settings = self.settings
        for column in dict.fromkeys(filter(None, [*settings.limits, settings.scale_by])):
            index, names = groups_in(self.model.portfolio, column)
            if count := int(np.count_nonzero((names == "")[index])):
                said = (
                    f"{column} is empty for {counted(count, 'loan')}. They count as one group of "
                    "their own, and toward no other. Fill in those cells."
                )
                yield Fault("unlabelled_loans", (said,))

    @property
    def skipped(self) -> list[str]:
        has_margins = "margin" in self.model.portfolio.columns
        if is_yearly(self.model) or not (has_margins or self.settings.frontier):
            return []
        what = (
            "income, its limit and the frontier"
            if self.settings.frontier
            else "income and its limit"
        )
        return [f"{what}: {OTHER_HORIZON}."]


def checked_region(cell: Cell, settings: Optimising) -> Region:
    """Every refusal comes here, before anything is computed."""
    model = cell.model
    loans = model.portfolio
    if reason := Inversion().unfit(model, Request(levels=(settings.level,))):
        raise InputError.of("model_unfit", f"optimise rests on the method inversion, and {reason}.")
    incomes = None
    if "margin" in loans.columns and is_yearly(model):
        margins = Margins.of(loans)
        unused = " Or go without income, with ", Key("portfolio.columns", "", "margin"), "."
        loans.refuse({(*said, *unused): bad for said, bad in margins.faults.items()}, "bad_margin")
        incomes = margins.values * loans.exposure - expected_losses(model)
    elif settings.frontier and is_yearly(model):
        said = f": needs each loan's income, and {loans.name} has no margin. Name its column with "
        named = Key("portfolio.columns", "NAME", "margin")
        raise InputError.of("missing_column", Key("frontier"), said, named, ".")
    region = Region.of(loans, settings, incomes)
    if not len(model.book):
        said = f"{loans.name}: no loan's default is in doubt, so there is no risk to lessen."
        raise InputError.of("nothing_to_optimise", said)
    region.check()
    return region


def optimised(
    cell: Cell, settings: Optimising, region: Region, executor: Executor, say: Callable[[str], None]
) -> Optimised:
    finder = _Finder(cell, settings.level, region, executor)
    best = finder.best(0.0, finder.today)
    found = Optimised(settings, cell.model, region, finder.today, best)
    if not settings.frontier or region.incomes is None:
        return found
    say(f"The frontier: {settings.frontier} more searches.")
    frontier = [finder.best(None, best)]
    richest = region.polytope(None).cheapest(-region.yields)
    assert richest is not None
    lowest, highest = (float(region.yields @ each.trades) for each in (frontier[0], richest))
    highest -= _BELOW_HIGHEST * (highest - lowest)
    for added in np.linspace(lowest, highest, settings.frontier)[1:].tolist():
        frontier.append(finder.best(added, frontier[-1]))
    return replace(found, frontier=frontier)


class _Finder:
    def __init__(self, cell: Cell, level: float, region: Region, executor: Executor) -> None:
        request = Request(levels=(level,))
        self._model = cell.model
        self._job = replace(cell.job, request=request)
        self._region = region
        rng = stream(cell.job.stream, _SEARCH)
        self._task = Task(
            unrounded(cell.model), request, rng, effort=cell.job.effort, executor=executor
        )
        self.today = self._measured(np.zeros(len(region.positions.sizes)))

    def _measured(self, trades: Floats) -> Holding:
        """By `auto`, as `risk` would, and on none of the search's points."""
        multiples = self._region.positions.multiples(trades)
        model = scaled_model(self._model, multiples) if trades.any() else self._model
        rows = {row.measure: row for row in self._job.solve(model, self._task.executor).estimates}
        incomes = self._region.incomes
        income = None if incomes is None else float(incomes @ multiples)
        return Holding(trades, multiples, rows["es"], rows["var"], model.expected_loss, income)

    def best(self, added_income: float | None, start: Holding) -> Holding:
        """Today's book, if that is allowed and no worse than what the search finds."""
        today = self.today
        allowed = self._region.polytope(added_income)
        positions = self._region.positions
        optimum = least_es(self._task, positions, allowed, start.trades, today.es.estimate)
        found = self._measured(optimum.trades) if optimum.trades.any() else today
        if allowed.holds(today.trades) and today.es.estimate <= found.es.estimate:
            found = today
        es = found.es.estimate
        if optimum.lower_bound > es + STANDARD_ERRORS * found.es.std_error:
            return found
        bound = min(optimum.lower_bound, es)
        gap = optimum.share(es - bound, es)
        error = optimum.share(found.es.std_error, es)
        return replace(found, lower_bound=bound, gap=gap, gap_error=error)
