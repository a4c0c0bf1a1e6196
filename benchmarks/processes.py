"""Work in other processes, which may be ended if it takes too long."""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_WALL_PER_CPU_SECOND = 20  # ends a run that waits for ever, and spares one on a busy machine


@contextmanager
def fatal_after(cpu_seconds: float | None) -> Iterator[None]:
    """The system ends this process if the block takes longer, even inside a compiled loop."""
    with ExitStack() as stack:
        if cpu_seconds and hasattr(signal, "setitimer"):
            for clock, scale in (
                (signal.ITIMER_PROF, 1),
                (signal.ITIMER_REAL, _WALL_PER_CPU_SECOND),
            ):
                signal.setitimer(clock, scale * cpu_seconds)
                stack.callback(signal.setitimer, clock, 0)
        yield


def in_processes(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    processes: int,
    if_killed: Callable[[Item], Result] | None = None,
) -> Iterator[Result]:
    """With `if_killed`, an item that ends its process gets its result, and the rest go on."""
    if processes == 1 and not if_killed:
        yield from map(work, items)
        return
    pools: dict[int, ProcessPoolExecutor] = {}  # of one process, for each thread

    def in_own_process(item: Item) -> Result:
        thread = threading.get_ident()
        if thread not in pools:
            pools[thread] = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            return pools[thread].submit(work, item).result()
        except BrokenProcessPool:
            pools.pop(thread).shutdown()
            if not if_killed:
                raise
            return if_killed(item)

    try:
        with ThreadPoolExecutor(processes) as threads:
            yield from threads.map(in_own_process, items)
    finally:
        for pool in pools.values():
            pool.shutdown()
