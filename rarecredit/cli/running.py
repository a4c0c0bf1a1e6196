"""What `rarecredit run` does and prints. `rarecredit risk` shares it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rarecredit.cli.messages import say, say_each
from rarecredit.cli.progress import Progress
from rarecredit.config.document import load_config
from rarecredit.config.overlay import parse_overrides
from rarecredit.errors import InputError
from rarecredit.grid.planning import Grid, make_grid
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables import STAR_NOTE
from rarecredit.reporting.terminal import print_table
from rarecredit.results.folder import check_spares_inputs, check_writable
from rarecredit.running.store import Store
from rarecredit.wording import counted, exactly
from rarecredit.workflows.run import carry_out, one_blas_thread, open_backend

_MOST_MESSAGES = 12
_MOST_ASSUMPTIONS = 100


def run_configs(
    paths: list[Path],
    out: Path | None,
    *,
    assignments: Sequence[str] = (),
    jobs: int | None = None,
    dry_run: bool = False,
    force: bool = False,
    scheduler: str | None = None,
    assumptions: Sequence[str] = (),
) -> int:
    """Check every config, then run each. Return the exit status; bad input raises InputError.

    `assumptions` are those that the caller made in writing the configs.
    """
    overrides = parse_overrides(assignments)
    with one_blas_thread(), Progress() as progress:
        grids = [make_grid(load_config(path, overrides)) for path in paths]
        grids = [replace(grid, assumptions=[*assumptions, *grid.assumptions]) for grid in grids]
        work = list(zip(grids, _folders(grids, out), strict=True))
        failed = False
        with open_backend(jobs, None if dry_run else scheduler, progress) as backend:
            for grid, folder in work:
                check_spares_inputs(folder, grid.inputs)
                if not dry_run:
                    check_writable(folder)
            for grid, folder in work:
                say_each("Assumption", grid.assumptions, _MOST_ASSUMPTIONS)
                say_each("Skipped", grid.skipped, _MOST_ASSUMPTIONS)
                if dry_run:
                    _print_grid(grid, folder, force)
                    continue
                results, report = carry_out(grid, folder, backend, force, progress)
                _print_report(report, skipped_before=len(grid.skipped))
                if results.folder:
                    say(f"Results are in {folder}; open {folder / 'report.html'}")
                else:
                    say(f"No cell finished, so the earlier results in {folder} stay as they were.")
                failed |= bool(results.failures)
    return int(failed)


def _folders(grids: list[Grid], out: Path | None) -> list[Path]:
    if out is not None and len(grids) == 1:
        return [out]
    taken: set[str] = set()
    for config in (grid.config for grid in grids):
        if config.name.casefold() in taken or not config.name.strip("."):
            raise InputError(
                f"{config.source}: its name gives it no results folder of its own. "
                "Rename it, or run it alone with --out."
            )
        taken.add(config.name.casefold())
    return [(out or Path("results")) / grid.config.name for grid in grids]


def _print_grid(grid: Grid, folder: Path, force: bool) -> None:
    if grid.config.study:
        print(f"{grid.config.source}: an estimator study. Nothing was run.")
        return
    store = Store(folder)
    stored = [not force and store.load(cell.key) is not None for cell in grid.cells]
    rows = [
        {name: exactly(cell.parameters.get(name)) for name in grid.axes}
        | {
            "thresholds": " ".join(map(exactly, cell.job.request.thresholds)),
            "levels": " ".join(map(exactly, cell.job.request.levels)),
            "replications": exactly(cell.job.effort.replications),
            "state": "stored" if is_stored else "to compute",
        }
        for cell, is_stored in zip(grid.cells, stored, strict=True)
    ]
    frame = pd.DataFrame(rows)
    print_table(grid.config.source, frame.loc[:, frame.ne("").any()], most_rows=len(frame))
    cells, missing = counted(len(stored), "cell"), stored.count(False)
    print(f"\n{cells}, {missing:,} to compute, for {folder}. Nothing was run.")


def _print_report(report: Report, skipped_before: int) -> None:
    tables = [*report.headline, *report.tables.values()]
    for table in tables:
        print_table(table.title, table.shown)
        if table.has_stars:
            print(STAR_NOTE)
    print()
    say_each("Note", report.notes, _MOST_MESSAGES)
    say_each("Skipped", report.skipped[skipped_before:], _MOST_MESSAGES)
    say_each("Warning", report.warnings, _MOST_MESSAGES)
    say_each("Failed", report.failures, _MOST_MESSAGES)
