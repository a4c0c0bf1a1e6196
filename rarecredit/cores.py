"""How many cores this process may use, and sharing work on long arrays among them."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_THREAD_NAME = "rarecredit-arrays"
# Below this many rows a task is mostly Python, of which only one thread runs at a time.
_FEWEST_ROWS = 20_000
_MOST_THREADS = 8  # Such work waits for memory, and each thread holds its own temporary arrays.

_limits: list[int] = []  # of the runs that are under way


@contextmanager
def limited_to(jobs: int | None) -> Iterator[None]:
    """Within it, `in_threads` uses at most so many cores, in whichever thread it is called."""
    _limits.append(limit := jobs or usable_cores())
    try:
        yield
    finally:
        _limits.remove(limit)


def allowed_cores() -> int:
    return min(_limits, default=0) or usable_cores()


def in_threads(
    task: Callable[[Item], Result], items: Iterable[Item], *, rows: int
) -> Iterator[Result]:
    """`map`, for a task that spends its time outside the GIL, on a table of so many `rows`.

    Results come in order, and only a few are made ahead of their use.
    """
    is_nested = threading.current_thread().name.startswith(_THREAD_NAME)
    if rows < _FEWEST_ROWS or is_nested or (threads := min(allowed_cores(), _MOST_THREADS)) == 1:
        yield from map(task, items)
        return
    ahead: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)
    try:
        for item in items:
            ahead.append(pool.submit(task, item))
            if len(ahead) > 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], object], *, rows: int) -> Iterator[None]:
    """During the block, a spare core does `work` on so many `rows`, if that pays.

    It must only fill a cache, so that whoever needs its result does it otherwise, and meets any
    error in it.
    """
    if rows < _FEWEST_ROWS or allowed_cores() == 1:
        yield
        return
    with ThreadPoolExecutor(1, thread_name_prefix="rarecredit-ahead") as pool:
        pool.submit(work)
        yield


def row_blocks(rows: int, size: int) -> list[slice]:
    """Slices of `size` rows that cover them all. They never depend on the number of cores."""
    return [slice(first, min(first + size, rows)) for first in range(0, rows, size)]


def usable_cores() -> int:
    """A batch queue limits which cores, and a container how much of their time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(max(math.ceil(quota), 1) for quota in _quotas())])


def _quotas() -> list[float]:
    """In cores, of this process's control group and of those above it, in either version."""
    quotas: list[float] = []
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            # A container often sees its own group at the top, under the host's name for it.
            group = PurePosixPath(path.lstrip("/"))
            for each in (group, *group.parents):
                quotas += _quota(_CONTROL_GROUPS / ("cpu" if controllers else "") / each)
    return quotas


def _quota(folder: Path) -> list[float]:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # "max" means no limit, and so does -1
            words = b" ".join((folder / name).read_bytes() for name in names).split()
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                return [quota / period]
    return []
