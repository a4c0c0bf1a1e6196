"""A first run compiles its kernels on two cores.

numba compiles one kernel at a time in a process, and only learns its types at its first call. So a
second process compiles those that first_kernels.txt lists, with their types, into the cache.
Each line names the kinds of run that need its kernel, with a star for one that needs it first.
That tells the second process which kind it serves.
A list that is out of date costs only time. `python -m benchmarks.first_kernels` writes it anew.

This module is imported before NumPy and numba, so that the two processes import them at once.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from rarecredit.version import __version__

LIST = Path(__file__).with_name("first_kernels.txt")
FIRST = "*"
_COMMAND = [sys.executable, "-P", "-m", __name__]
_LONGEST_WAIT = 30  # seconds, which is several times what any kernel takes


class _Partner:
    """The second process. Each of the two tells the other which kernel it begins."""

    def __init__(self, command: list[str]) -> None:
        self.process = subprocess.Popen(
            command,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        self.under_way = ""
        self.news = threading.Condition()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def take_turn(self, name: str) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):  # It has ended.
            self.process.stdin.write(f"{name}\n".encode())
        with self.news:
            self.news.wait_for(lambda: self.under_way != name, _LONGEST_WAIT)

    def close(self) -> None:
        with self.process:
            self.process.kill()
            self._listener.join()

    def _listen(self) -> None:
        assert self.process.stdout
        for line in chain(self.process.stdout, [b""]):
            with self.news:
                self.under_way = line.decode(errors="replace").strip()
                self.news.notify_all()


_partners: list[_Partner] = []


def cache_folders(chosen: str | None) -> list[Path]:
    """Where compiled code is kept, in order of preference. `NUMBA_CACHE_DIR` rules out the rest."""
    if chosen:
        return [Path(chosen).absolute()]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = Path(__file__).parent / "__pycache__", Path(user_cache) / "rarecredit"
    return [folder for folder in folders if folder.is_absolute()]


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """It does nothing, unless this release has never run with this cache."""
    with suppress(OSError):
        if _claims_first_run():
            _partners.append(_Partner(_COMMAND))
    try:
        yield
    finally:
        while _partners:
            _partners.pop().close()


def take_turn(name: str) -> None:
    """Before a kernel is looked up: wait if the second process is compiling it, else claim it."""
    for partner in list(_partners):
        partner.take_turn(name)


def _claims_first_run() -> bool:
    for folder in cache_folders(os.environ.get("NUMBA_CACHE_DIR")):
        mark = folder / "kernels" / f"used-by-{__version__}-{sys.implementation.cache_tag}"
        with suppress(OSError):
            if mark.exists():
                return False
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
            return True
    return False


def described(kind: Any) -> Any:
    """A numba type as JSON: an array, a named tuple or a scalar."""
    if hasattr(kind, "layout"):
        return [str(kind.dtype), kind.ndim, kind.layout, not kind.mutable]
    if home := getattr(kind, "instance_class", None):
        return {f"{home.__module__}:{home.__name__}": list(map(described, kind))}
    return str(kind)


def _type(description: Any) -> Any:
    from numba import types

    if isinstance(description, list):
        dtype, dimensions, layout, is_readonly = description
        return types.Array(_type(dtype), dimensions, layout, readonly=is_readonly)
    if isinstance(description, dict):
        ((home, members),) = description.items()
        return types.BaseTuple.from_types(list(map(_type, members)), resolve_name(home))
    return getattr(types, description)


class Listed(NamedTuple):
    runs: set[str]
    name: str
    arguments: str

    @property
    def signature(self) -> tuple[Any, ...]:
        return tuple(map(_type, json.loads(self.arguments)))


def listed_kernels() -> list[Listed]:
    lines = (line.split(" ", 2) for line in LIST.read_text(encoding="utf-8").splitlines())
    return [Listed(set(runs.split(",")), name, arguments) for runs, name, arguments in lines]


def is_awaited(kernel: Listed, listed: list[Listed], claimed: list[str]) -> bool:
    """Whether a run that has `claimed` these kernels, in this order, may yet call this one."""
    runs_of = {each.name: each.runs for each in listed}
    of_first = next((runs_of[name] for name in claimed if name in runs_of), set())
    kinds = {run.removesuffix(FIRST) for run in of_first if run.endswith(FIRST)}
    is_needed = not kinds or any(run.removesuffix(FIRST) in kinds for run in kernel.runs)
    return is_needed and kernel.name not in claimed


def _compile_all() -> None:
    gc.disable()  # Compiling makes millions of lasting objects.
    claimed: list[str] = []

    def listen() -> None:
        for line in sys.stdin:
            claimed.append(line.strip())
        os._exit(0)  # The run has ended, or was killed.

    threading.Thread(target=listen, daemon=True).start()
    listed = listed_kernels()
    for each in listed:
        kernel = resolve_name(each.name)
        if is_awaited(each, listed, claimed):
            print(each.name, flush=True)
            kernel.compile(each.signature)


if __name__ == "__main__":
    _compile_all()
    os._exit(0)  # An ordinary exit would stumble on the thread that reads.
