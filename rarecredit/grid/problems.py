"""The portfolios and models of a grid, each built once and shared by its cells."""

import os
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rarecredit.config.choices import Choice, PortfolioSource
from rarecredit.config.document import Config
from rarecredit.config.paths import with_files
from rarecredit.config.scenarios import BASE, ScenarioChoice
from rarecredit.config.validation import validate
from rarecredit.cores import meanwhile
from rarecredit.errors import InputError, located
from rarecredit.grid.cell import fingerprint
from rarecredit.grid.scenarios import Changed, changed
from rarecredit.limits import MAX_GRID_LOANS
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.kinds.creditrisk_plus import check_poisson_means
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.portfolio import Portfolio

_OF_ONE_FILE = {"sheet", "where", "encoding", "fill_down"}  # A deal does not inherit these.


@dataclass(frozen=True, eq=False)
class Problem:
    """A portfolio under a model, with the choices that it came from.

    A scenario has the problem that it changes as its `base`, and says in `change` what it did.
    """

    portfolio_choice: Choice[PortfolioSource]
    model_choice: Choice[ModelSpec]
    model: Model
    scenario_choice: ScenarioChoice | None = None
    base: "Problem | None" = None
    change: Changed | None = None

    @property
    def scenario(self) -> str:
        return self.scenario_choice.name if self.scenario_choice else BASE

    @property
    def description(self) -> str:
        """The scenario in a sentence."""
        return self.change.description if self.change else ""

    @property
    def changes_loans_only(self) -> bool:
        """Whether it is a scenario under the factors of its base, whose draws it can then share."""
        return self.scenario_choice is not None and not self.scenario_choice.spec.factors

    @cached_property
    def key(self) -> str:
        """Changes with any change of the input."""
        # The mean tells apart two readings of a text column that the model takes as numbers.
        content = self.model.portfolio.digest, f"{self.model.expected_loss:.9e}"
        if self.base and self.scenario_choice:
            states = self.scenario_choice.spec.model_dump(include={"factors"})
            return fingerprint(content, self.base.key, states)
        return fingerprint(content, self.model_choice.identity)

    @cached_property
    def stream_key(self) -> str:
        """Ignores a spare column or a last binary digit, which must not change the draws."""
        loans = (self.base or self).model.portfolio
        expected_loss = float((loans.pd * loans.exposure * loans.lgd).sum())
        # A horizon of one year then repeats the run without one, to the last digit.
        model = self.model_choice.identity_without({"horizon"})
        return fingerprint(len(loans), f"{expected_loss:.9e}", model)


class Portfolios:
    """Builds each portfolio once, and binds each model to it once.

    `inputs` collects the files that were read, from `base`.
    """

    def __init__(self, base: Path) -> None:
        self._base = base
        self._built: dict[str, Portfolio] = {}
        self._bound: dict[tuple[Portfolio, str], Model] = {}
        self._changed: dict[tuple[Model, str], Changed] = {}
        self.inputs: set[Path] = set()

    def get(self, source: PortfolioSource, model: ModelSpec | None) -> Portfolio:
        """The model's transition matrix may give the pds that a loan file lacks."""
        if isinstance(source, Portfolio):
            return source
        rating_pd = model.rating_pd if model else None
        matrix = model.model_dump_json(include={"transitions"}) if model and rating_pd else None
        key = fingerprint(source.model_dump(), matrix)
        if key in self._built:
            return self._built[key]
        if isinstance(source, LoanFile):
            self._built[key] = source.build(self._base, rating_pd)
            self.inputs.update(source.inputs(self._base))
        else:
            self._built[key] = source.build()
        return self._built[key]

    def bound(self, portfolio: Portfolio, choice: Choice[ModelSpec]) -> Model:
        key = portfolio, choice.identity
        if key not in self._bound:
            check_poisson_means(choice.spec, portfolio)
            with meanwhile(lambda: portfolio.digest, rows=len(portfolio)):
                self._bound[key] = choice.spec.bind(portfolio)
        return self._bound[key]

    def changed(self, base: Problem, choice: ScenarioChoice) -> Changed:
        key = base.model, choice.identity
        if key not in self._changed:
            with located(str(choice.source or "")):
                self._changed[key] = changed(base.model, choice, partial(self._deal, base, choice))
        return self._changed[key]

    def _deal(self, base: Problem, choice: ScenarioChoice, given: Any) -> Portfolio:
        """It is read as the book was, but for what it says itself."""
        book = base.portfolio_choice.spec
        own = given if isinstance(given, dict) else {"file": given}
        inherited = {}
        if isinstance(book, LoanFile):
            shared = LoanFile.model_fields.keys() - _OF_ONE_FILE
            inherited = book.model_dump(exclude_defaults=True, include=shared)
        if choice.source:
            beside = Path(os.path.relpath(choice.source.parent, self._base))
            own = with_files({"portfolio": own}, lambda file: str(beside / file))["portfolio"]
        return self.get(validate(LoanFile, inherited | own, "portfolio"), base.model.spec)


class Problems:
    """Builds on demand, within the limit on loans."""

    def __init__(self, config: Config, portfolios: Portfolios) -> None:
        self._portfolios = portfolios
        self._problems: dict[tuple[str, ...], Problem] = {}
        self._loans = 0
        announced = {
            (portfolio.identity, model.identity): getattr(portfolio.spec, "size", 0)
            for experiment in config.experiments
            for portfolio in experiment.portfolios
            for model in experiment.models
        }
        with located(config.source):
            _check_loans(sum(announced.values()))

    def get(
        self, portfolio_choice: Choice[PortfolioSource], model_choice: Choice[ModelSpec]
    ) -> Problem:
        pair = portfolio_choice.identity, model_choice.identity
        if pair not in self._problems:
            portfolio = self._portfolios.get(portfolio_choice.spec, model_choice.spec)
            self._loans += len(portfolio)
            _check_loans(self._loans)
            model = self._portfolios.bound(portfolio, model_choice)
            self._problems[pair] = Problem(portfolio_choice, model_choice, model)
        return self._problems[pair]

    def scenario(self, base: Problem, choice: ScenarioChoice) -> Problem:
        key = base.portfolio_choice.identity, base.model_choice.identity, choice.identity
        if key not in self._problems:
            self._loans += len(base.model.portfolio)
            _check_loans(self._loans)
            change = self._portfolios.changed(base, choice)
            self._problems[key] = replace(
                base, model=change.model, scenario_choice=choice, base=base, change=change
            )
        return self._problems[key]

    def built(self) -> list[Problem]:
        return list(self._problems.values())


def _check_loans(loans: int) -> None:
    if loans > MAX_GRID_LOANS:
        raise InputError.of(
            "grid_too_large",
            f"the grid's portfolios and models hold over {MAX_GRID_LOANS:,} loans in all. "
            "Shorten an axis, or split the config.",
        )
