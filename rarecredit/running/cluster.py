"""Running cells on a Dask cluster."""

import logging
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from rarecredit.errors import InputError, Key
from rarecredit.grid.cell import Cell, Failure, code_version
from rarecredit.running.activity import Activity, Watch
from rarecredit.running.local import Finished

_POLL_SECONDS = 0.2
_CONNECT_SECONDS = 10
_TLS = "DASK_DISTRIBUTED__COMM__TLS__"
_LOST = Failure("the scheduler went away. Start it and run again: finished cells are kept.")


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        import dask.config
        from distributed import Client
    except ImportError:
        raise InputError.of(
            "missing_extra",
            Key("scheduler"),
            " needs Dask. Install rarecredit with its extra: pip install '.[dask]'.",
        ) from None
    _check_credentials(address)
    # Dask's own setting wins where the user has changed it from its default.
    patience = dask.config.get("distributed.comm.timeouts.connect")
    timeout = _CONNECT_SECONDS if patience == "30s" else patience
    with _without_logged_tracebacks():
        try:
            if not address.strip():
                raise ValueError("the address is empty")
            client = Client(address, timeout=timeout, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
            remedy = "Start one with `dask scheduler`, and give the address that it prints."
            if _is_encrypted(address):
                remedy = (
                    "Check the address, and that one authority signed both sides' certificates."
                )
            trouble = f" {address}: no Dask scheduler answers ({error}). "
            raise InputError.of("no_scheduler", Key("scheduler"), trouble, remedy) from None
        with client, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # see `send`
            yield client


def _is_encrypted(address: str) -> bool:
    return address.strip().lower().startswith(("tls://", "wss://"))


def _check_credentials(address: str) -> None:
    """Without them Dask keeps trying, and then blames the scheduler."""
    from distributed import Security

    if not _is_encrypted(address):
        return
    try:
        if Security().get_connection_args("client")["ssl_context"]:  # type: ignore[no-untyped-call]
            return
        trouble = "none are set"
    except (OSError, ValueError) as error:
        trouble = f"those that are set cannot be read ({error})"
    raise InputError.of(
        "no_credentials",
        Key("scheduler"),
        f" {address}: needs TLS credentials, and {trouble}. Name their files in Dask's "
        f"configuration, or in {_TLS}CA_FILE, {_TLS}CLIENT__CERT and {_TLS}CLIENT__KEY.",
    )


@contextmanager
def _without_logged_tracebacks() -> Iterator[None]:
    """Dask logs one when a connection fails or is lost, which we report in a sentence."""
    logs = [logging.getLogger(name) for name in ("distributed.client", "tornado.general")]
    levels = [log.level for log in logs]
    try:
        for log in logs:
            log.setLevel(logging.CRITICAL)
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _reports(client: Any) -> dict[str, Activity]:
    """The latest from each long task, by its key, which fills as they arrive."""
    from rarecredit.running.cluster_worker import PROGRESS_TOPIC

    reports: dict[str, Activity] = {}

    def receive(event: tuple[float, Any]) -> None:
        task, phase, error, seconds = event[1]
        reports[task] = Activity(phase, error, time.monotonic() - seconds)

    with suppress(Exception):  # A lost scheduler is reported with the cells.
        client.subscribe_topic(PROGRESS_TOPIC, receive)
    return reports


def run_on_cluster(
    cells: list[Cell], client: Any, say: Callable[[str], None], watch: Watch
) -> Generator[Finished, None, None]:
    """Yield each cell as it finishes. Workers get the models, and never open an input file."""
    from rarecredit.running.cluster_worker import ThreadCount, packed, run_job, send

    thread_count = ThreadCount(client)
    waiting = deque(cells)
    users = Counter(id(cell.model) for cell in cells)
    sent: dict[int, Any] = {}
    running: dict[Any, Cell] = {}
    sent_again: set[str] = set()  # Dask may cancel a task on a healthy cluster.
    done: SimpleQueue[Any] = SimpleQueue()

    def submit(cell: Cell, job: Any) -> None:
        model = id(cell.model)
        if model not in sent:
            sent[model] = send(client, cell.model)
        versions = code_version(), cell.job.method.revision
        future = client.submit(run_job, job, sent[model], *versions, pure=False)
        future.add_done_callback(done.put)
        running[future] = cell
        users[model] -= 1
        if not users[model]:
            del sent[model]

    reports = _reports(client)
    said_waiting = False
    while (waiting or running) and client.status == "running":
        try:
            threads = thread_count.threads()
            # A short queue keeps the scheduler's memory small, however large the grid.
            while waiting and len(running) < 4 * threads + 4:
                job = packed(waiting[0].job)
                if isinstance(job, Failure):
                    yield waiting[0], job
                else:
                    submit(waiting[0], job)
                waiting.popleft()
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError):
                raise
            break
        if not threads and not said_waiting:
            say("Waiting for a worker to join the scheduler.")
        said_waiting = not threads
        watch({cell: reports[task.key] for task, cell in running.items() if task.key in reports})
        try:
            future = done.get(timeout=_POLL_SECONDS)
        except Empty:
            continue
        cell = running.pop(future)
        try:
            result = future.result()
        except Exception as error:  # such as a cell that killed every worker that it was given to
            result = Failure.of(error) if client.status == "running" else _LOST
            if isinstance(error, CancelledError) and cell.key not in sent_again:
                sent_again.add(cell.key)
                sent.pop(id(cell.model), None)  # It may be the model that was lost.
                users[id(cell.model)] += 1
                waiting.append(cell)
                continue
        yield cell, result
    yield from ((cell, _LOST) for cell in [*running.values(), *waiting])
