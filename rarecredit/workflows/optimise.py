"""`optimise`: from a loan file and its limits to the exposures with the least ES."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.validation import check_keys, refusal, validate
from rarecredit.config.yaml_text import as_plain
from rarecredit.cores import in_threads
from rarecredit.engine.progress import watched
from rarecredit.errors import Key, as_keyword, located, spelt
from rarecredit.grid.planning import Grid
from rarecredit.methods.inversion.integrals.choice import has_tables
from rarecredit.optimisation.limits import groups_in
from rarecredit.optimisation.search import GAP
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.reporting.optimisation import optimisation_report, own_file
from rarecredit.results.folder import check_spares_inputs, check_writable, locked
from rarecredit.results.loading import Results
from rarecredit.running.findings import Findings
from rarecredit.running.optimising import Optimising, checked_region, optimised
from rarecredit.running.provenance import provenance
from rarecredit.workflows.delivery import Delivery
from rarecredit.workflows.risk_config import RiskConfig, loan_and_model_keys
from rarecredit.workflows.risk_defaults import MOST_WORKBOOK_ROWS
from rarecredit.workflows.run import Audience, Run, planning, using_cores

_OF_RISK = (
    "model",
    "seed",
    "precision",
    "work_limit",
    "title",
    "workbook",
    "table_formats",
    "csv_text",
    "parquet",
)
# The run's grid needs these, but they are no settings of `optimise`.
_OF_GRID = ("levels", "method", "contributions", "contributions_by", "capital")
_LOG_SECONDS = 10


def optimise(
    portfolio: str | PathLike[str] | pd.DataFrame | Portfolio,
    *,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Results:
    """The exposures with the least ES, as `rarecredit optimise` gives them.

    The total exposure is kept, and with a column `margin` at least today's income. The options are
    `level`, `bounds` (a pair of multiples), `scale_by`, `limits` (a share for each column, also
    spelt `limit`), `turnover` and `frontier`, beside the model's and the reading options of `risk`.
    The answer is in `Results.optimised` and `Results.tables`. Files are written only with `out`.
    """
    if "limits" not in options and "limit" in options:
        options["limits"] = options.pop("limit")
    folder = None if out is None else Path(out)
    with spelt(as_keyword):
        return rebalance(portfolio, options, folder, Audience(as_keyword), jobs)


optimize = optimise


def rebalance(
    loans: str | PathLike[str] | pd.DataFrame | Portfolio,
    options: Mapping[str, Any],
    folder: Path | None,
    audience: Audience,
    jobs: int | None,
) -> Results:
    """`optimise` for any audience. Paths are relative to the current folder."""
    reading_keys, model_keys = loan_and_model_keys()
    check_keys(options, [*Optimising.model_fields, *_OF_RISK, *reading_keys, *model_keys])
    given = {key: value for key, value in options.items() if value is not None}
    own = {key: given.pop(key) for key in Optimising.model_fields if key in given}
    settings = validate(Optimising, as_plain(own))
    with using_cores(jobs):
        with planning():
            grid = _grid(loans, given, settings, audience)
            region = checked_region(grid.cells[0], settings)
        run = Run(grid, folder)
        if folder:
            check_spares_inputs(folder, grid.inputs, False, [own_file(grid)])
            check_writable(folder)
        audience.begin(run)
        with locked(folder, audience.say) if folder else nullcontext():
            origin = _origin(grid, settings)
            executor = partial(in_threads, rows=len(grid.cells[0].model.portfolio))
            with watched(_Log(audience)):
                found = optimised(grid.cells[0], settings, region, executor, audience.say)
            report = optimisation_report(grid, found, folder is not None, audience.spell)
            delivery = Delivery(Findings(grid), report, origin)
            results = delivery.write(folder, None, {}) if folder else delivery.in_memory()
    audience.end(run, report, results)
    return results


def _grid(loans: Any, options: dict[str, Any], settings: Optimising, audience: Audience) -> Grid:
    """Of one cell: `risk` of today's book, with the same defaults."""
    asked = {"levels": [settings.level], "contributions": False, "capital": False}
    config = RiskConfig(loans, options | asked)
    book = config.loans()
    columns = {"scale_by": [settings.scale_by or "id"], "limits": list(settings.limits)}
    for key, names in columns.items():
        with located(Key(key)):
            for name in names:
                groups_in(book, name)
    document = config.document
    # As columns to group by, they count as used.
    named = (name for names in columns.values() for name in names)
    document["contributions_by"] = [name for name in named if name.lower() in book.columns]
    document["title"] = options.get("title", f"Least ES of {Path(book.name).name}")
    document.setdefault("workbook", len(book) <= MOST_WORKBOOK_ROWS)
    grid = config.draft()
    if "precision" not in options and not has_tables(grid.cells[0].model):
        # Where every point visits every loan, `auto` takes no digits beyond those that are asked.
        config.picks = [pick for pick in config.picks if pick[1].path != "precision"]
        document["precision"] = GAP
        grid = config.grid()
    grid = config.with_defaults(grid, audience.spell)
    if len(grid.cells) > 1:
        first, second = (cell.parameters for cell in grid.cells[:2])
        axis = next(name for name in grid.axes if first.get(name) != second.get(name))
        raise refusal("bad_value", axis, "optimise takes one value, and no list. Keep one.")
    return grid


def _origin(grid: Grid, settings: Optimising) -> dict[str, Any]:
    origin = provenance(grid)
    # JSON has no infinity.
    bounds = [end if end < float("inf") else "inf" for end in settings.bounds]
    own = settings.model_dump(exclude_none=True) | {"bounds": bounds}
    shared = {key: value for key, value in origin["config"].items() if key not in _OF_GRID}
    return origin | {"config": shared | own}


class _Log:
    """Says now and then what a long run is doing."""

    def __init__(self, audience: Audience) -> None:
        self._audience = audience
        self._started = self._said = time.monotonic()

    def __call__(self, phase: str, error: float | None) -> None:
        if (now := time.monotonic()) - self._said >= _LOG_SECONDS:
            self._said = now
            self._audience.say(f"After {now - self._started:.0f} s: {phase}.")
