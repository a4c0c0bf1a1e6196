"""All that a finished run knows, ready for tables, figures and the page."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from rarecredit.grid.cell import Cell, Failure
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Outcome
from rarecredit.running.contributions import contribution_frames
from rarecredit.running.estimates import estimates_frame
from rarecredit.running.factor_means import factors_frame
from rarecredit.running.returns import Earnings, assess_earnings
from rarecredit.running.scenarios import scenarios_frame


@dataclass(frozen=True)
class Findings:
    """Frames are indexed, and `outcomes` is keyed, by a cell's position in the grid."""

    grid: Grid
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    contributions: pd.DataFrame = field(default_factory=pd.DataFrame)
    group_contributions: pd.DataFrame = field(default_factory=pd.DataFrame)
    outcomes: Mapping[int, Outcome] = field(default_factory=dict)
    failures: list[tuple[Cell, Failure]] = field(default_factory=list)
    study: pd.DataFrame | None = None
    scenarios: pd.DataFrame = field(default_factory=pd.DataFrame)
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    earnings: Earnings = field(default_factory=Earnings)


def gather(grid: Grid, results: Mapping[str, Outcome | Failure]) -> Findings:
    outcomes = {key: result for key, result in results.items() if isinstance(result, Outcome)}
    placed = {at: outcomes[cell.key] for at, cell in enumerate(grid.cells) if cell.key in outcomes}
    earnings = assess_earnings(grid, placed)
    return Findings(
        grid,
        estimates_frame(grid, outcomes),
        *contribution_frames(grid, outcomes, earnings),
        placed,
        [(cell, r) for cell in grid.cells if isinstance(r := results[cell.key], Failure)],
        scenarios=scenarios_frame(grid, outcomes),
        factors=factors_frame(grid, outcomes),
        earnings=earnings,
    )
