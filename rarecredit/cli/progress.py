"""A progress bar on a terminal, and plain lines in a batch log, with what a long cell is doing."""

import math
import sys
import time
from typing import Self

from rich import progress as bars
from rich.console import Console

from rarecredit.cli.messages import say
from rarecredit.engine.progress import PREPARING
from rarecredit.errors import Spelling
from rarecredit.grid.cell import Cell
from rarecredit.running.activity import Activity
from rarecredit.wording import counted, exactly, printable
from rarecredit.workflows.run import Audience, Run

_LOG_SECONDS = 10
_LONG_SECONDS = 2  # of a cell, from which on it is described


class Progress(Audience):
    def __init__(self, spell: Spelling) -> None:
        super().__init__(spell)
        self._bar: bars.Progress | None = None
        self._done = self._total = 0
        self._started = self._logged = 0.0
        self._telling_axes: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_bar()

    def say(self, message: str) -> None:
        say(message)

    def begin(self, run: Run) -> None:
        cells = run.grid.cells
        self._telling_axes = [
            name
            for name in run.grid.axes
            if any(cell.parameters.get(name) != cells[0].parameters.get(name) for cell in cells)
        ]

    def start(self, name: str, stored: int, missing: int) -> None:
        cells = counted(stored + missing, "cell")
        say(f"{name}: {cells}, {stored:,} reused from an earlier run, {missing:,} to compute.")
        self._done = 0
        self._total = missing
        self._started = self._logged = time.monotonic()
        if missing and sys.stderr.isatty():
            self._bar = bars.Progress(
                bars.SpinnerColumn(),
                bars.BarColumn(bar_width=16),
                bars.MofNCompleteColumn(),
                bars.TimeElapsedColumn(),
                bars.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task("", total=missing)
            self._bar.start()

    def watch(self, under_way: dict[Cell, Activity]) -> None:
        doing = self._described(under_way)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], description=doing)
        elif doing and self._is_line_due():
            self._log(f"; {doing}")

    def _described(self, under_way: dict[Cell, Activity]) -> str:
        """The cell that has run longest, if that is long."""
        long = [cell for cell, activity in under_way.items() if activity.seconds >= _LONG_SECONDS]
        if not long:
            return ""
        # A scenario that only waits for its base is still preparing.
        cell = min(long, key=lambda c: (under_way[c].phase == PREPARING, under_way[c].started))
        activity = under_way[cell]
        words = activity.phase
        if activity.error is not None and 0 < activity.error < math.inf:
            words += f", error {float(f'{100 * activity.error:.2g}'):g}%"
        values = {name: cell.parameters.get(name) for name in self._telling_axes}
        if named := [f"{name} {exactly(x)}" for name, x in values.items() if x is not None]:
            words += f" ({', '.join(named)})"
        return printable(words)

    def advance(self) -> None:
        self._done += 1
        is_last = self._done == self._total
        if self._bar:
            self._bar.advance(self._bar.task_ids[0])
        if is_last:
            self._stop_bar()
        if is_last or (not self._bar and self._is_line_due()):
            self._log()

    def _is_line_due(self) -> bool:
        return time.monotonic() - self._logged >= _LOG_SECONDS

    def _log(self, more: str = "") -> None:
        self._logged = time.monotonic()
        seconds = self._logged - self._started
        say(f"{self._done:,} of {counted(self._total, 'cell')} in {seconds:.1f} s{more}.")

    def _stop_bar(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None
