"""What `rarecredit run` does and prints. `rarecredit risk` shares it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rarecredit.cli.messages import say, say_each
from rarecredit.cli.progress import Progress
from rarecredit.errors import InputError
from rarecredit.experiments.config import load_config
from rarecredit.experiments.grid import Plan, make_plan
from rarecredit.experiments.overlay import parse_overrides
from rarecredit.experiments.store import Store
from rarecredit.reporting.folder import check_spares_inputs, check_writable
from rarecredit.reporting.pipeline import carry_out, one_blas_thread, open_backend
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables import STAR_NOTE
from rarecredit.reporting.terminal import print_table
from rarecredit.reporting.wording import counted, exactly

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
        plans = [make_plan(load_config(path, overrides)) for path in paths]
        plans = [replace(plan, assumptions=[*assumptions, *plan.assumptions]) for plan in plans]
        work = list(zip(plans, _folders(plans, out), strict=True))
        failed = False
        with open_backend(jobs, None if dry_run else scheduler, progress) as backend:
            for plan, folder in work:
                check_spares_inputs(folder, plan.inputs)
                if not dry_run:
                    check_writable(folder)
            for plan, folder in work:
                say_each("Assumption", plan.assumptions, _MOST_ASSUMPTIONS)
                say_each("Skipped", plan.skipped, _MOST_ASSUMPTIONS)
                if dry_run:
                    _print_plan(plan, folder, force)
                    continue
                results, report = carry_out(plan, folder, backend, force, progress)
                _print_report(report, skipped_before=len(plan.skipped))
                if results.folder:
                    say(f"Results are in {folder}; open {folder / 'report.html'}")
                else:
                    say(f"No cell finished, so the earlier results in {folder} stay as they were.")
                failed |= bool(results.failures)
    return int(failed)


def _folders(plans: list[Plan], out: Path | None) -> list[Path]:
    if out is not None and len(plans) == 1:
        return [out]
    taken: set[str] = set()
    for config in (plan.config for plan in plans):
        if config.name.casefold() in taken or not config.name.strip("."):
            raise InputError(
                f"{config.source}: its name gives it no results folder of its own. "
                "Rename it, or run it alone with --out."
            )
        taken.add(config.name.casefold())
    return [(out or Path("results")) / plan.config.name for plan in plans]


def _print_plan(plan: Plan, folder: Path, force: bool) -> None:
    if plan.config.study:
        print(f"{plan.config.source}: an estimator study. Nothing was run.")
        return
    store = Store(folder)
    stored = [not force and store.load(cell.key) is not None for cell in plan.cells]
    rows = [
        {name: exactly(cell.parameters.get(name)) for name in plan.axes}
        | {
            "thresholds": " ".join(map(exactly, cell.job.request.thresholds)),
            "levels": " ".join(map(exactly, cell.job.request.levels)),
            "replications": exactly(cell.job.effort.replications),
            "state": "stored" if is_stored else "to compute",
        }
        for cell, is_stored in zip(plan.cells, stored, strict=True)
    ]
    frame = pd.DataFrame(rows)
    print_table(plan.config.source, frame.loc[:, frame.ne("").any()], most_rows=len(frame))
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
