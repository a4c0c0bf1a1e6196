"""What the cells that are under way are doing."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from rarecredit.engine.progress import PREPARING
from rarecredit.grid.cell import Cell


@dataclass
class Activity:
    """A cell's latest report. `error` is its relative standard error so far."""

    phase: str = PREPARING
    error: float | None = None
    started: float = field(default_factory=time.monotonic)

    def note(self, phase: str, error: float | None) -> None:
        self.phase = phase
        self.error = error

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started


Watch = Callable[[dict[Cell, Activity]], None]
"""Is shown the cells under way, several times a second, in the thread that waits for them."""
