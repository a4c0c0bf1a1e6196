"""From a config to the cells that it asks for. Every refusal comes here, before any sampling."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from rarecredit.config.choices import MethodChoice
from rarecredit.config.document import Config, Experiment
from rarecredit.config.settings import Targets
from rarecredit.config.validation import check_choice, refusal
from rarecredit.config.views import FigureSpec, View
from rarecredit.errors import Fault, InputError, Key, located
from rarecredit.grid.cell import Cell, Job, code_version, fingerprint
from rarecredit.grid.columns import FIXED_COLUMNS, TEXT_COLUMNS
from rarecredit.grid.paired import PairedJob, SharedBase
from rarecredit.grid.parameters import Parameters
from rarecredit.grid.problems import Portfolios, Problem, Problems
from rarecredit.grid.review import review, without_moot
from rarecredit.measures.records import Request

_Threshold = tuple[float, float | None]  # the loss, and the multiple of sigma that it came from


@dataclass(frozen=True)
class Grid:
    """`axes` are the columns that identify a cell, and `method_columns` those that a method owns.

    `extra_columns` are constant values that a table or figure names. `warnings` are those that
    came with the portfolios. If `assumptions` name the settings that change them,
    `plain_assumptions` are those for a reader who changes none.
    """

    config: Config
    cells: list[Cell] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    axes: tuple[str, ...] = ()
    method_columns: frozenset[str] = frozenset()
    extra_columns: tuple[str, ...] = ()
    skipped: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    inputs: frozenset[Path] = frozenset()
    plain_assumptions: list[str] | None = None


def make_grid(config: Config, portfolios: Portfolios | None = None) -> Grid:
    """A caller that has read a portfolio already passes it on in `portfolios`."""
    if config.study:
        return Grid(config)
    portfolios = portfolios or Portfolios(config.base)
    planner = _Planner(config, portfolios)
    for experiment in config.experiments:
        with located(experiment.place):
            planner.add(experiment)
    cells = list(planner.cells.values())
    axes = planner.parameters.axes()
    if not cells:
        with located(config.source):
            raise InputError.of(
                "nothing_can_run",
                "nothing can run. Choose another ",
                Key("method"),
                ".",
                *(f"\n  {reason}" for reason in planner.skipped),
            )
    problems = planner.problems.built()
    distinct_portfolios = dict.fromkeys(
        problem.model.portfolio for problem in problems if not problem.base
    )
    of_books = [warning for portfolio in distinct_portfolios for warning in portfolio.warnings]
    of_deals = [warning for p in problems if p.change for warning in p.change.warnings]
    with located(config.source):
        named = _check_views(config, cells, [*FIXED_COLUMNS, *planner.parameters.names])
    return Grid(
        config,
        cells,
        problems,
        axes,
        frozenset(planner.parameters.of_methods),
        tuple(name for name in planner.parameters.names if name in named and name not in axes),
        list(planner.skipped),
        list(planner.assumptions),
        without_moot([*of_books, *of_deals, *review(config, problems)], problems),
        config.inputs | portfolios.inputs,
    )


def _views(config: Config) -> dict[str, View]:
    tables = {f"tables.{name}": view for name, view in (config.tables or {}).items()}
    return {**tables, **{f"figures.{name}": view for name, view in (config.figures or {}).items()}}


def _check_views(config: Config, cells: list[Cell], known: list[str]) -> set[str]:
    """The columns that tables and figures name, all of which must exist."""
    named = set()
    for place, view in _views(config).items():
        for key, names in view.named_columns().items():
            named |= {check_choice(name, known, f"{place}.{key}") for name in names}
        for key, name in view.plotted.items() if isinstance(view, FigureSpec) else ():
            if name in TEXT_COLUMNS or any(isinstance(c.parameters.get(name), str) for c in cells):
                remedy = f"'{name}' holds text. Name a column of numbers."
                raise refusal("bad_view", f"{place}.{key}", remedy)
    return named


class _Planner:
    def __init__(self, config: Config, portfolios: Portfolios) -> None:
        self._detailed_views = [view for view in _views(config).values() if view.detail]
        self.problems = Problems(config, portfolios)
        self.parameters = Parameters()
        self._shared: dict[str, SharedBase] = {}
        # Dicts serve as sets that keep their order.
        self.cells: dict[Any, Cell] = {}
        self.skipped: dict[str, None] = {}
        self.assumptions: dict[str, None] = {}

    def add(self, experiment: Experiment) -> None:
        targets = experiment.targets
        for portfolio_choice, model_choice in product(experiment.portfolios, experiment.models):
            problem = self.problems.get(portfolio_choice, model_choice)
            model = problem.model
            for column in targets.contributions_by:
                with located(Key("contributions_by")):
                    model.portfolio.labels(column)
            notes = [*model.portfolio.notes, *model_choice.files.notes, *model.notes]
            self.assumptions |= dict.fromkeys(notes)
            thresholds: list[_Threshold] = [
                *((model.threshold_at(sigma), sigma) for sigma in targets.thresholds.sigma),
                *((loss, None) for loss in targets.thresholds.loss),
            ]
            # A scenario takes the thresholds of its base, so that a change compares like with like.
            family = [problem, *(self.problems.scenario(problem, s) for s in experiment.scenarios)]
            is_followed = any(each.changes_loans_only for each in family)
            for each, entry in product(family, experiment.methods):
                if each.change:
                    self.assumptions |= dict.fromkeys([each.description, *each.change.notes])
                parts = list(self._parts(each, entry, list(dict.fromkeys(thresholds)), targets))
                parameters = self.parameters.of(each, entry) if parts else {}
                is_paired = each.changes_loans_only or (is_followed and each is problem)
                for seed, (request, asked) in product(experiment.seeds, parts):
                    named = parameters | {"seed": seed}
                    self._add_cell(each, entry, request, asked, named, is_paired)

    def _parts(
        self, problem: Problem, entry: MethodChoice, thresholds: list[_Threshold], targets: Targets
    ) -> Iterator[tuple[Request, tuple[_Threshold, ...]]]:
        """The requests that this method can serve, one a cell."""
        method = entry.method.spec
        model = problem.model
        subject = f"{method.name} under the {model.kind} model"
        if problem.base:
            subject += f", in the scenario {problem.scenario}"

        def fits(request: Request) -> bool:
            reason = method.unfit(model, request)
            if reason:
                self.skipped[f"{subject}: {reason}"] = None
            return not reason

        shares = Request(
            contributions=targets.wants_contributions(entry.effort),
            contributions_by=tuple(dict.fromkeys(targets.contributions_by)),
            sensitivities=targets.sensitivities,
        )
        thresholds = [pair for pair in thresholds if fits(Request(thresholds=pair[:1]))]
        levels = [a for a in dict.fromkeys(targets.levels) if fits(replace(shares, levels=(a,)))]
        ends = dict.fromkeys((attach, detach) for attach, detach in targets.tranches)
        tranches = tuple(tranche for tranche in ends if fits(Request(tranches=(tranche,))))
        if not method.joint:
            yield from ((Request(thresholds=pair[:1]), (pair,)) for pair in thresholds)
            yield from ((replace(shares, levels=(level,)), ()) for level in levels)
            yield from ((Request(tranches=(tranche,)), ()) for tranche in tranches)
        elif thresholds or levels or tranches:
            losses = tuple(sorted({loss for loss, _ in thresholds}))
            request = replace(shares, levels=tuple(sorted(levels))) if levels else Request()
            yield replace(request, thresholds=losses, tranches=tranches), tuple(thresholds)

    def _add_cell(
        self,
        problem: Problem,
        entry: MethodChoice,
        request: Request,
        thresholds: tuple[_Threshold, ...],
        parameters: dict[str, Any],
        is_paired: bool,
    ) -> None:
        method = entry.method.spec
        effort = entry.effort
        known = parameters
        target = []
        if not method.joint:
            loss, sigma = thresholds[0] if thresholds else (None, None)
            level = request.levels[0] if request.levels else None
            attach, detach = request.tranches[0] if request.tranches else (None, None)
            place = {"threshold": loss, "level": level, "attach": attach, "detach": detach}
            known = parameters | place | {"sigma": sigma}
            target = [f"{at:.9e}" for at in place.values() if at is not None]
        details = {v.detail for v in self._detailed_views if v.detail and v.may_show(known)}
        request = replace(request, details=frozenset(details))
        stream = fingerprint(
            problem.stream_key,
            entry.method.identity,
            entry.sorting,
            (effort.replications, effort.precision),
            (target, bool(target and request.levels)),
            parameters["seed"],
        )
        asked = vars(request) | {"details": sorted(details)}
        key = fingerprint(stream, problem.key, asked, vars(effort), code_version(), method.revision)
        # A scenario's inputs are supposed, not estimated, so only its base gets sensitivities.
        own = replace(request, sensitivities=False) if problem.base else request
        job = Job(method, own, effort, entry.sorting, int(stream, 16))
        base = problem.base or problem
        if is_paired and not (problem.base and method.unfit(base.model, request)):
            of_base = fingerprint(stream, base.key, asked, vars(effort))
            job = PairedJob(
                **vars(job),
                base=base.model if problem.base else None,
                base_request=request,
                shared=self._shared.setdefault(of_base, SharedBase()),
            )
        self.cells.setdefault(
            (key, thresholds, *parameters.items()),
            Cell(key, problem.model, job, parameters, thresholds),
        )
