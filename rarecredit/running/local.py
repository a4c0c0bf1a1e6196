"""Running cells on this machine's cores."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import TypeVar

from rarecredit.engine.progress import watched
from rarecredit.grid.cell import Cell, Failure
from rarecredit.grid.paired import PairedJob
from rarecredit.measures.records import Outcome
from rarecredit.running.activity import Activity, Watch

Batch = TypeVar("Batch")
Finished = tuple[Cell, Outcome | Failure]
_POLL_SECONDS = 0.2  # a wait without a timeout does not notice Ctrl-C on every system


def run_locally(
    cells: list[Cell], jobs: int, watch: Watch | None = None
) -> Generator[Finished, None, None]:
    """Yield each cell as it finishes. Closing the generator stops the work without waiting."""
    pool = ThreadPool(cells, jobs)
    try:
        pool.start()
        for _ in cells:
            yield pool.next_finished(watch)
    finally:
        pool.stop()


class ThreadPool:
    """Up to `jobs` threads take whole cells. Once cores fall idle, cells share out batches."""

    def __init__(self, cells: list[Cell], jobs: int) -> None:
        self._waiting = deque(cells)
        self._jobs = jobs
        self._finished: SimpleQueue[Finished] = SimpleQueue()
        self._under_way: dict[Cell, Activity] = {}
        # Scenarios wait for their base, which leaves their cores to its batches.
        has_scenarios = any(isinstance(cell.job, PairedJob) for cell in cells)
        self._has_idle_cores = len(cells) < jobs or (jobs > 1 and has_scenarios)
        self._stopped = False
        self._batch_threads = ThreadPoolExecutor(jobs, thread_name_prefix="rarecredit-batch")

    def start(self) -> None:
        for _ in range(min(self._jobs, len(self._waiting))):
            threading.Thread(target=self._take_cells, name="rarecredit-cell", daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._waiting.clear()
        self._batch_threads.shutdown(wait=False, cancel_futures=True)

    def next_finished(self, watch: Watch | None) -> Finished:
        while True:
            if watch:
                watch(self._under_way.copy())
            try:
                return self._finished.get(timeout=_POLL_SECONDS)
            except Empty:
                continue

    def _take_cells(self) -> None:
        while True:
            try:
                cell = self._waiting.popleft()
            except IndexError:
                self._has_idle_cores = True
                return
            activity = self._under_way[cell] = Activity()
            try:
                with watched(activity.note):
                    result = cell.job.run(cell.model, self._execute)
            except BaseException as error:  # If this thread died, the run would wait for ever.
                result = Failure.of(error)
            del self._under_way[cell]
            self._finished.put((cell, result))

    def _execute(self, task: Callable[[int], Batch], batches: range) -> Iterator[Batch]:
        ahead: deque[Future[Batch]] = deque()
        try:
            for number in batches:
                if self._stopped:
                    raise CancelledError
                if not ahead and not (self._has_idle_cores and len(batches) > 1):
                    yield task(number)
                    continue
                ahead.append(self._batch_threads.submit(task, number))
                if len(ahead) > 2 * self._jobs:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            for future in ahead:
                future.cancel()
