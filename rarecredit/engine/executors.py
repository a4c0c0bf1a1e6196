"""Where numbered pieces of work run: here, in threads, or on a cluster."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from rarecredit.numerics.jit import cpu_clock

T = TypeVar("T")
Executor = Callable[[Callable[[int], Any], range], Iterable[Any]]
"""Maps a picklable task over numbers, and yields the results in order."""


def serial(task: Callable[[int], T], numbers: range) -> Iterable[T]:
    return map(task, numbers)


def _this_thread() -> tuple[int, int]:
    return os.getpid(), threading.get_native_id()


@dataclass(frozen=True)
class _Timed:
    task: Callable[[int], Any]

    def __call__(self, number: int) -> tuple[Any, float, tuple[int, int]]:
        started = cpu_clock()
        return self.task(number), cpu_clock() - started, _this_thread()


class MeteredExecutor:
    """Adds up the CPU time of its tasks, and the part that the calling thread's clock misses."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.seconds = self.seconds_elsewhere = 0.0

    def __call__(self, task: Callable[[int], T], numbers: range) -> Iterator[T]:
        for result, seconds, thread in self._executor(_Timed(task), numbers):
            self.seconds += seconds
            if thread != _this_thread():
                self.seconds_elsewhere += seconds
            yield result
            del result  # It may be large, and the next may be long in coming.
