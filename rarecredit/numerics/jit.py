"""Compilation of kernels, and a CPU clock that leaves it out."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from rarecredit.numerics.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
_REORDERED = {"reassoc", "contract", "nsz"}


def _compile(function: F, fastmath: set[str] | bool = False, **options: Any) -> F:
    # Left unset, fastmath and reference counting (`_nrt`) would be inherited from whichever caller
    # is compiled first. No kernel is passed on as a C function, whose wrapper is slow to compile.
    options = {"fastmath": fastmath, "_nrt": True, "no_cfunc_wrapper": True} | options
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(OSError):  # Without its source, a kernel is compiled in each process.
        compiled._cache = KernelCache(cast(FunctionType, function))
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a serial kernel that releases the GIL."""
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, which lets the compiler vectorise them."""
    return _compile(function, fastmath=_REORDERED)


def lean_kernel(function: F) -> F:
    """A `summing_kernel` that makes no array, and so need not count references to any.

    Counting takes an atomic step for each row that is viewed and each array that is passed on.
    """
    return _compile(function, fastmath=_REORDERED, _nrt=False)


def subroutine(function: F) -> F:
    """A `lean_kernel` that only kernels call, which saves compiling its interface to Python."""
    return _compile(function, fastmath=_REORDERED, _nrt=False, no_cpython_wrapper=True)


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
