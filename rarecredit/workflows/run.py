"""A grid from start to finish: compute, report and write. The command and the API share it."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from rarecredit.errors import InputError
from rarecredit.grid.planning import Grid
from rarecredit.limits import MAX_JOBS
from rarecredit.reporting.page import render_page
from rarecredit.reporting.report import Report, make_report
from rarecredit.results.csv_text import csv_bytes
from rarecredit.results.folder import locked, publish
from rarecredit.results.loading import FRAMES, MESSAGES, RESULTS_FORMAT, Results, results_of
from rarecredit.running.cluster import connect, run_on_cluster
from rarecredit.running.findings import Findings, gather
from rarecredit.running.local import run_locally, usable_cores
from rarecredit.running.provenance import provenance
from rarecredit.running.runner import Backend, Listener, compute, compute_study
from rarecredit.running.store import Store


def one_blas_thread() -> Any:
    """A context in which `jobs` alone decides how many cores are used."""
    return threadpool_limits(1)


@contextmanager
def open_backend(jobs: int | None, scheduler: str | None, listener: Listener) -> Iterator[Backend]:
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= MAX_JOBS):
        raise InputError(f"--jobs: must be a whole number from 1 to {MAX_JOBS:,}, not {jobs!r}.")
    if scheduler is None:
        yield partial(run_locally, jobs=jobs or usable_cores())
        return
    with connect(scheduler) as client:
        yield partial(run_on_cluster, client=client, say=listener.say)


def carry_out(
    grid: Grid, folder: Path | None, backend: Backend, force: bool, listener: Listener
) -> tuple[Results, Report]:
    """Without a folder nothing is stored, and no figure is drawn."""
    config, store = grid.config, Store(folder) if folder else None
    with locked(folder, listener.say) if folder else nullcontext():
        record = {"format_version": RESULTS_FORMAT} | provenance(grid)
        if config.study:
            study = compute_study(config.name, *config.study, store, force, listener)
            findings = Findings(grid, study=study)
        else:
            findings = gather(grid, compute(grid, store, backend, force, listener))
        report = make_report(findings, with_figures=folder is not None)
        frames = {f"{name}.csv": getattr(findings, name).reset_index(drop=True) for name in FRAMES}
        frames = {name: frame for name, frame in frames.items() if len(frame.columns)}
        frames |= {f"tables/{name}.csv": table.frame for name, table in report.tables.items()}
        record |= {"cells": len(grid.cells)} | {name: getattr(report, name) for name in MESSAGES}
        record["text_columns"] = {name: _text_columns(frame) for name, frame in frames.items()}
        # A run in which every cell failed has nothing to put in the place of earlier results.
        if folder and (findings.outcomes or config.study or not (folder / "run.json").exists()):
            contents = {name: csv_bytes(frame) for name, frame in frames.items()}
            contents |= {f"figures/{name}.png": p.png for name, p in report.figures.items()}
            contents["report.html"] = render_page(report, record).encode(errors="replace")
            return results_of(frames, publish(folder, contents, record), folder), report
    return results_of(frames, record, None), report


def _text_columns(frame: pd.DataFrame) -> list[str]:
    numeric = ("integer", "floating", "mixed-integer-float", "empty")
    return [str(name) for name in frame if pd.api.types.infer_dtype(frame[name]) not in numeric]
