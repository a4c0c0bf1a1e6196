"""A progress bar on a terminal, and plain lines in a batch log."""

import sys
import time
from typing import Self

from rich import progress as bars
from rich.console import Console

from rarecredit.cli.messages import say
from rarecredit.errors import Spelling
from rarecredit.wording import counted
from rarecredit.workflows.run import Audience

_LOG_SECONDS = 10


class Progress(Audience):
    def __init__(self, spell: Spelling) -> None:
        super().__init__(spell)
        self._bar: bars.Progress | None = None
        self._done = self._total = 0
        self._started = self._logged = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_bar()

    def say(self, message: str) -> None:
        say(message)

    def start(self, name: str, stored: int, missing: int) -> None:
        cells = counted(stored + missing, "cell")
        say(f"{name}: {cells}, {stored:,} reused from an earlier run, {missing:,} to compute.")
        self._done, self._total = 0, missing
        self._started = self._logged = time.monotonic()
        if missing and sys.stderr.isatty():
            self._bar = bars.Progress(
                bars.SpinnerColumn(),
                bars.BarColumn(),
                bars.MofNCompleteColumn(),
                bars.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task("", total=missing)
            self._bar.start()

    def advance(self) -> None:
        self._done += 1
        now, is_last = time.monotonic(), self._done == self._total
        if self._bar:
            self._bar.advance(self._bar.task_ids[0])
        if is_last:
            self._stop_bar()
        if is_last or (not self._bar and now - self._logged >= _LOG_SECONDS):
            say(f"{self._done:,} of {counted(self._total, 'cell')} in {now - self._started:.1f} s.")
            self._logged = now

    def _stop_bar(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None
