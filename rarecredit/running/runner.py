"""Computing what a grid lacks, and keeping each cell as soon as it is finished."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

import pandas as pd

from rarecredit.config.document import SeededStudy
from rarecredit.grid.cell import Cell, Failure, code_version, fingerprint
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Outcome
from rarecredit.running.activity import Activity
from rarecredit.running.local import Finished
from rarecredit.running.store import Store, outcome_of, record_of

Backend = Callable[[list[Cell]], Generator[Finished, None, None]]


class Listener:
    """Hears how a run is going. This one ignores it."""

    def say(self, message: str) -> None:
        """Something that the user should know."""

    def start(self, name: str, stored: int, missing: int) -> None:
        """The counts of cells found in the store, and of cells about to be computed."""

    def watch(self, under_way: dict[Cell, Activity]) -> None:
        """What these cells are doing, several times a second."""

    def advance(self) -> None:
        """One more cell is finished."""


def stored_outcomes(grid: Grid, store: Store) -> dict[str, Outcome]:
    records = ((cell.key, store.load(cell.key)) for cell in grid.cells)
    return {key: outcome_of(record) for key, record in records if record}


def compute(
    grid: Grid, store: Store | None, backend: Backend, force: bool, listener: Listener
) -> dict[str, Outcome | Failure]:
    """Each cell's result, by its key."""
    results: dict[str, Outcome | Failure] = {}
    if store and not force:
        results.update(stored_outcomes(grid, store))
    missing = list({cell.key: cell for cell in grid.cells if cell.key not in results}.values())
    listener.start(grid.config.name, len(results), len(missing))
    with closing(backend(missing)) as finished:
        for cell, result in finished:
            results[cell.key] = result
            if store and isinstance(result, Outcome):
                store.save(cell.key, record_of(result))
            listener.advance()
    return results


def compute_study(
    name: str, seeded: SeededStudy, store: Store | None, force: bool, listener: Listener
) -> pd.DataFrame:
    """The estimator study's table, which is stored as one cell."""
    study = seeded.study
    seed = seeded.seed
    key = fingerprint(study.model_dump(), seed, code_version())
    record: dict[str, Any] | None = store.load(key) if store and not force else None
    listener.start(name, int(record is not None), int(record is None))
    if record is None:
        record = {str(column): values.tolist() for column, values in study.run(seed).items()}
        if store:
            store.save(key, record)
        listener.advance()
    return pd.DataFrame(record)
