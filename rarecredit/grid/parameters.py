"""The values that tell one cell from another, and which of them earn a column."""

from collections.abc import Mapping
from typing import Any

from rarecredit.config.choices import MethodChoice
from rarecredit.config.settings import Sampling
from rarecredit.grid.columns import CELL_COLUMNS, CONTRIBUTION_COLUMNS, FIXED_COLUMNS
from rarecredit.grid.problems import Problem

# Names that the result files use for something else.
_TAKEN = {
    *FIXED_COLUMNS,
    *CONTRIBUTION_COLUMNS,
    "portfolio",
    "label",
    "scenario",
    "change",
    "id",
    "row",
    "column",
    "group",
}


class Parameters:
    """Names each cell's values, and keeps track of those that vary over the grid."""

    def __init__(self) -> None:
        self.names: dict[str, None] = {}
        self.of_methods = set(Sampling.model_fields)
        self._varying: set[str] = set()
        self._first: dict[tuple[str, str], Any] = {}

    def of(self, problem: Problem, entry: MethodChoice) -> dict[str, Any]:
        """Every value of a cell but its seed and its targets."""
        portfolio = problem.portfolio_choice
        model = problem.model_choice
        effort = entry.effort
        found = {"method": entry.method.name, "sorting": entry.sorting or "", "model": model.name}
        self._add(found, "", {"label": entry.label, "portfolio": portfolio.name})
        self._add(found, "", {"scenario": problem.scenario})
        if entry.label is not None:
            self._varying.add("label")
        for block, choice in (("portfolio", portfolio), ("model", model), ("method", entry.method)):
            names = {
                key: f"{block}_{key}" if key in _TAKEN or key in found else key
                for key in choice.parameters
            }
            self._add(found, choice.name, {names[k]: v for k, v in choice.parameters.items()})
            self._varying.update(names[key] for key in choice.axes)
            self.of_methods.update(names.values() if block == "method" else ())
        # The replications that were made have a column of their own.
        stopping = {name: value for name, value in vars(effort).items() if name != "replications"}
        self._add(found, entry.method.name, stopping)
        self._varying.update(entry.effort_axes)
        return found

    def _add(self, found: dict[str, Any], kind: str, values: Mapping[str, Any]) -> None:
        """A key varies when blocks of one kind disagree on it, not when another kind lacks it."""
        found.update(values)
        for name, value in values.items():
            self.names[name] = None
            if self._first.setdefault((kind, name), value) != value:
                self._varying.add(name)

    def axes(self) -> tuple[str, ...]:
        """The columns that identify a cell."""
        return (*CELL_COLUMNS, *(name for name in self.names if name in self._varying))
