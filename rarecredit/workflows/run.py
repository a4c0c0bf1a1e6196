"""Runs from start to finish: check, compute, report and write."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from rarecredit.config.document import load_config
from rarecredit.cores import limited_to, usable_cores
from rarecredit.errors import InputError, Key, Spelling
from rarecredit.grid.planning import Grid, make_grid
from rarecredit.limits import MAX_JOBS
from rarecredit.reporting.report import Report, make_report
from rarecredit.results.folder import check_spares_inputs, check_writable, locked
from rarecredit.results.loading import Results
from rarecredit.results.workbook import MOST_ROWS
from rarecredit.running.cluster import connect, run_on_cluster
from rarecredit.running.findings import Findings, gather
from rarecredit.running.local import run_locally
from rarecredit.running.provenance import provenance
from rarecredit.running.runner import Backend, Listener, compute, compute_study
from rarecredit.running.store import Store
from rarecredit.workflows.delivery import Delivery, begun_files

_SLOW_ROWS = 200_000  # A sheet of these takes a few seconds.


@dataclass(frozen=True)
class Run:
    """A grid, and where its results go. Without a folder nothing is stored, and nothing is drawn.

    `config_file` is the content of a config that was made for this run, to be saved with them.
    """

    grid: Grid
    folder: Path | None
    config_file: bytes | None = None


class Audience(Listener):
    """Whoever asked for the runs. `spell` names settings in their terms. This one hears nothing."""

    def __init__(self, spell: Spelling) -> None:
        self.spell = spell

    def begin(self, run: Run) -> None:
        """All input has been accepted, and this run is next."""

    def end(self, run: Run, report: Report, results: Results) -> None:
        """Its results are written."""


@contextmanager
def using_cores(jobs: int | None) -> Iterator[None]:
    """A context in which `jobs` alone decides how many cores are used."""
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= MAX_JOBS):
        remedy = f": must be a whole number from 1 to {MAX_JOBS:,}, not {jobs!r}."
        raise InputError.of("bad_value", Key("jobs"), remedy)
    with _thread_pools(len(sys.modules)).limit(limits=1), limited_to(jobs):
        yield


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The search for them takes 3 ms, and finds more only once more `modules` are imported."""
    return ThreadpoolController()


@contextmanager
def planning() -> Iterator[None]:
    """A grid within the limits on size may still be too much for this machine."""
    try:
        yield
    except MemoryError:
        raise InputError.of(
            "too_large",
            "the portfolios and models do not fit into memory, so nothing was run. "
            "Use fewer or smaller ones, or a machine with more memory.",
        ) from None


def plan_runs(paths: Sequence[Path], overrides: Mapping[str, Any], out: Path | None) -> list[Run]:
    """A run for each config file. With several, `out` is the parent of their folders."""
    with planning():
        grids = [make_grid(load_config(path, overrides)) for path in paths]
    if out is not None and len(grids) == 1:
        return [Run(grids[0], out)]
    taken: set[str] = set()
    for config in (grid.config for grid in grids):
        if config.name.casefold() in taken or not config.name.strip("."):
            raise InputError.of(
                "no_results_folder",
                f"{config.source}: its name gives it no results folder of its own. "
                "Rename it, or run it alone with ",
                Key("out"),
                ".",
            )
        taken.add(config.name.casefold())
    return [Run(grid, (out or Path("results")) / grid.config.name) for grid in grids]


def check(runs: Sequence[Run]) -> None:
    """The refusals that need neither a cluster nor a write."""
    for run in runs:
        if run.folder:
            check_spares_inputs(run.folder, run.grid.inputs, run.grid.config.output.parquet)


def carry_out(
    runs: Sequence[Run],
    audience: Audience,
    jobs: int | None,
    force: bool,
    scheduler: str | None = None,
) -> list[Results]:
    """Check every run, then do each."""
    check(runs)
    with _backend(jobs, scheduler, audience) as backend:
        for run in runs:
            if run.folder:
                check_writable(run.folder)
        return [_carry_out(run, audience, backend, force) for run in runs]


@contextmanager
def _backend(jobs: int | None, scheduler: str | None, listener: Listener) -> Iterator[Backend]:
    if scheduler is None:
        yield partial(run_locally, jobs=jobs or usable_cores(), watch=listener.watch)
        return
    with connect(scheduler) as client:
        yield partial(run_on_cluster, client=client, say=listener.say, watch=listener.watch)


def _carry_out(run: Run, audience: Audience, backend: Backend, force: bool) -> Results:
    grid = run.grid
    folder = run.folder
    config = grid.config
    store = Store(folder) if folder else None
    audience.begin(run)
    with ExitStack() as stack:
        if folder:
            stack.enter_context(locked(folder, audience.say))
        origin = provenance(grid, folder if run.config_file else None)
        if config.study:
            study = compute_study(config.name, config.study, store, force, audience)
            findings = Findings(grid, study=study)
        else:
            findings = gather(grid, compute(grid, store, backend, force, audience))
        begun = stack.enter_context(begun_files(findings, folder))
        report = make_report(findings, with_figures=folder is not None, spell=audience.spell)
        delivery = Delivery(findings, report, origin)
        # A run in which every cell failed has nothing to put in the place of earlier results.
        if folder and (findings.outcomes or config.study or not (folder / "run.json").exists()):
            if config.output.workbook and _SLOW_ROWS < len(findings.contributions) <= MOST_ROWS:
                remedy = audience.spell(Key("workbook", False))
                audience.say(f"Writing a long workbook, which {remedy} leaves out.")
            results = delivery.write(folder, run.config_file, begun)
        else:
            results = delivery.in_memory()
    audience.end(run, report, results)
    return results
