"""Compilation of kernels, and a CPU clock that leaves it out."""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _cache_folder() -> str | None:
    """A writable folder for compiled code, or None.

    numba notices a change to a kernel's own file, but not to a callee's in another. So the folder
    is named after all files that hold kernels.
    """
    here = Path(__file__).parent
    sources = (path.read_bytes() for path in sorted(here.parent.rglob("*.py")))
    source = b"".join(text for text in sources if b"numerics.jit import" in text)
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:12]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (numba.config.CACHE_DIR, here / "__pycache__", Path(user_cache) / "rarecredit"):
        if parent and Path(parent).is_absolute():
            folder = Path(parent) / name
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError:
                continue
            if os.access(folder, os.W_OK):
                return str(folder)
    return None


def _compile(function: F, fastmath: set[str] | bool = False, **options: Any) -> F:
    # Left unset, fastmath would be inherited from whichever caller is compiled first.
    compiled = numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath, **options)
    if (folder := _cache_folder()) and hasattr(compiled, "enable_caching"):
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled.enable_caching()
        except RuntimeError:
            pass  # Nowhere to write after all: the kernel is compiled in each process.
        finally:
            numba.config.CACHE_DIR = previous
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a serial kernel that releases the GIL."""
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, which lets the compiler vectorise them."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: F) -> F:
    """A small helper for the inner loops of kernels."""
    return _compile(function, forceinline=True)


class _CompileTime(threading.local):
    seconds = 0.0
    depth = 0
    since = 0.0


_compiling = _CompileTime()


class _CompileListener(event.Listener):  # type: ignore[misc]
    """numba holds its compiler lock both to compile and to load from the cache."""

    def on_start(self, _: object) -> None:
        if _compiling.depth == 0:
            _compiling.since = time.thread_time()
        _compiling.depth += 1

    def on_end(self, _: object) -> None:
        _compiling.depth -= 1
        if _compiling.depth == 0:
            _compiling.seconds += time.thread_time() - _compiling.since


event.register("numba:compiler_lock", _CompileListener())


def cpu_clock() -> float:
    """CPU seconds that this thread has spent, compilation excluded."""
    return time.thread_time() - _compiling.seconds
