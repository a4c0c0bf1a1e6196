"""What a Dask worker does with a cell."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from typing import Any, TypeVar

import cloudpickle
from distributed import get_worker, worker_client
from threadpoolctl import threadpool_limits

from rarecredit.engine.progress import watched
from rarecredit.grid.cell import Failure, Job, code_version
from rarecredit.measures.records import Outcome
from rarecredit.running.activity import Activity

Batch = TypeVar("Batch")
_WORTH_SHARING_SECONDS = 1.0  # shorter work is done before the scheduler has placed it
_SHARE_SECONDS = 0.25
_MOST_BATCHES_IN_SHARE = 64
_RECOUNT_SECONDS = 5.0
_REPORT_SECONDS = 2.0
PROGRESS_TOPIC = "rarecredit-progress"


class Pickled:
    """A value that travels as bytes and is unpacked once on each worker.

    Dask's own transport may hand back arrays that are read-only or unaligned, which compiled
    kernels treat as other types.
    """

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    def __reduce__(self) -> tuple[Any, ...]:
        return Pickled, (self._payload,)

    def __sizeof__(self) -> int:
        return len(self._payload)

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self._payload)


def packed(job: Job) -> Pickled | Failure:
    """The scheduler need not understand it. A class from a script or a notebook goes by value."""
    try:
        return Pickled(cloudpickle.dumps(job))
    except Exception as error:  # a plug-in that holds an open file, say
        return Failure(f"it cannot be sent to a worker ({error}). Put its class in a file.")


def send(client: Any, value: Any) -> Any:
    """A future of the value. Unlike scattered data, it survives the worker that held it."""
    return client.submit(Pickled, cloudpickle.dumps(value), pure=False, priority=2)


class ThreadCount:
    """The cluster's thread count, asked for now and then because workers come and go."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._asked = -float("inf")
        self._threads = 0

    def threads(self) -> int:
        if time.monotonic() - self._asked > _RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._asked = time.monotonic()
        return self._threads


@cache
def _use_one_blas_thread() -> None:
    threadpool_limits(1)


def run_job(
    packed_job: Pickled, model: Pickled, expected_code: str, expected_method: str
) -> Outcome | Failure:
    if code_version() != expected_code:
        return Failure(
            "a worker has another version of rarecredit, numba, numpy or scipy. "
            "Install the same versions there, and restart it."
        )
    job: Job = packed_job.value
    if job.method.revision != expected_method:
        return Failure(
            f"a worker has another version of the code behind {job.method.name}. "
            "Install the same there, and restart it."
        )
    _use_one_blas_thread()
    with _reporting():
        return job.run(model.value, _execute)


@contextmanager
def _reporting() -> Iterator[None]:
    """Publish what this task is doing now and then. A short one publishes nothing."""
    worker = get_worker()
    activity = Activity()
    finished = threading.Event()
    task = worker.get_current_task()

    def publish() -> None:
        while not finished.wait(_REPORT_SECONDS):
            error = None if activity.error is None else float(activity.error)
            worker.log_event(PROGRESS_TOPIC, [task, activity.phase, error, activity.seconds])

    threading.Thread(target=publish, name="rarecredit-progress", daemon=True).start()
    try:
        with watched(activity.note):
            yield
    finally:
        finished.set()


def run_batches(task: Pickled, batches: range) -> list[Any]:
    _use_one_blas_thread()
    return [task.value(number) for number in batches]


def _stop_if_abandoned() -> None:
    """Dask cannot interrupt a thread. It only marks a task whose client has left or was killed."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled":
        raise CancelledError


def _execute(task: Callable[[int], Batch], batches: range) -> Iterator[Batch]:
    """Work alone until the rest is known to be long enough to share out."""
    quickest = float("inf")  # the first batch may include compilation
    for done, number in enumerate(batches):
        _stop_if_abandoned()
        if done > 1 and quickest * (len(batches) - done) > _WORTH_SHARING_SECONDS:
            size = int(min(max(_SHARE_SECONDS / quickest, 1), _MOST_BATCHES_IN_SHARE))
            yield from _share_out(task, batches[done:], size)
            return
        start = time.perf_counter()
        result = task(number)
        quickest = min(quickest, time.perf_counter() - start)
        yield result


def _share_out(task: Callable[[int], Batch], batches: range, size: int) -> Iterator[Batch]:
    with worker_client() as client:
        sent = send(client, task)
        thread_count = ThreadCount(client)
        ahead: deque[tuple[range, Any]] = deque()

        def submit(share: range) -> Any:
            with suppress(CancelledError):  # Dask refuses a task whose input it has lost.
                return client.submit(run_batches, sent, share, pure=False, priority=1)
            return None

        def next_share() -> list[Batch]:
            """Even a healthy cluster may lose a share. Its batches come out the same here."""
            _stop_if_abandoned()
            share, future = ahead.popleft()
            if future is not None:
                with suppress(CancelledError):
                    return list(future.result())
                _stop_if_abandoned()
            return list(map(task, share))

        try:
            for first in range(0, len(batches), size):
                share = batches[first : first + size]
                ahead.append((share, submit(share)))
                while len(ahead) > 3 * max(thread_count.threads(), 1):
                    yield from next_share()
            while ahead:
                yield from next_share()
        finally:
            # These belong to the worker's client, which stays.
            for future in (sent, *(future for _, future in ahead if future is not None)):
                future.release()
