"""Telling whoever watches a cell how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PREPARING = "preparing"  # the phase of a cell until its method names another
Watcher = Callable[[str, float | None], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def report_progress(phase: str, error: float | None = None) -> None:
    """Say what the running cell is doing, and its relative standard error so far, if it has one.

    It only leaves a note, which a display reads at its own pace, so a loop may call it freely.
    """
    if watcher := _watcher.get():
        watcher(phase, error)


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Within this block, the reports of this thread go to `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
