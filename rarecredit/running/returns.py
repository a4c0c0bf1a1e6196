"""The return on capital of every cell that has contributions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from rarecredit.arrays import Floats, Ints
from rarecredit.capital.returns import OTHER_HORIZON, Returns, allocated_capital, is_yearly
from rarecredit.errors import Fault, Key
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Contributions, Outcome
from rarecredit.portfolio.margins import Margins
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.wording import counted


@dataclass
class Earnings:
    """`returns` are by a cell's position, and a record's level and column."""

    returns: dict[tuple[int, float, str | None], Returns] = field(default_factory=dict)
    warnings: list[Fault] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    not_yearly: set[int] = field(default_factory=set)

    def of(self, position: int, part: Contributions) -> Returns:
        return self.returns[position, part.level, part.column]

    def columns(self, position: int, part: Contributions) -> dict[str, Floats]:
        """The last ones of the contribution files."""
        returns = self.of(position, part)
        columns = {"allocated_capital": returns.capital}
        if position in self.not_yearly:
            return columns
        if returns.earned is not None:
            columns["raroc"] = returns.raroc
        return columns | {"break_even_margin": returns.break_even_margin}


def group_places(loans: Portfolio, column: str, groups: tuple[str, ...]) -> Ints:
    """Each loan's place among the groups of a column."""
    labels, index = loans.groups(column)
    return pd.Index(groups).get_indexer(pd.Index(labels))[index]


def assess_earnings(grid: Grid, outcomes: Mapping[int, Outcome]) -> Earnings:
    earnings = Earnings()
    hurdle = grid.config.output.hurdle
    bases = {problem.model: (problem.base or problem).model for problem in grid.problems}
    places = cache(group_places)

    @cache
    def earned_by(loans: Portfolio, base: Portfolio) -> Floats:
        margins = Margins.of(loans)
        earnings.warnings += _warnings(margins, loans, 0 if loans is base else len(base))
        return margins.values * loans.exposure

    for position, outcome in outcomes.items():
        model = grid.cells[position].model
        loans = model.portfolio
        has_margins = "margin" in loans.columns
        if outcome.contributions and not is_yearly(model):
            earnings.not_yearly.add(position)
            if has_margins or "hurdle" in grid.config.output.model_fields_set:
                earnings.skipped = [f"raroc and break_even_margin: {OTHER_HORIZON}."]
            has_margins = False
        at_risk = {row.at: row.estimate for row in outcome.estimates if row.measure == "var"}
        for part in outcome.contributions:
            exposure = loans.exposure
            earned = earned_by(loans, bases[model].portfolio) if has_margins else None
            if part.column is not None:
                index = places(loans, part.column, part.groups)
                exposure = np.bincount(index, exposure).astype(float)
                earned = None if earned is None else np.bincount(index, earned).astype(float)
            capital = allocated_capital(part, at_risk[part.level] - model.expected_loss)
            returns = Returns(exposure, part.expected, capital, earned, hurdle)
            earnings.returns[position, part.level, part.column] = returns
    return earnings


def _warnings(margins: Margins, loans: Portfolio, first: int) -> list[Fault]:
    """On the loans from `first` on. A deal may well have no margin yet."""
    warnings = []
    for said, unusable in margins.faults.items():
        if first:
            unusable = unusable & (loans.columns["margin"] != "")
        if count := int(unusable[first:].sum()):
            whose = f"{counted(count, 'added loan' if first else 'loan')}, and for their groups"
            unused = Key("portfolio.columns", "", "margin")
            parts = f"raroc is blank for {whose}: ", *said, " Or leave it unused with ", unused, "."
            warnings.append(Fault("unusable_margin", parts))
    return warnings
