"""Compilation of kernels, and a CPU clock that leaves it out."""

import hashlib
import os
import re
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


_IMPORT = re.compile(
    rb"^\s*(?:from|import) (rarecredit[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE
)
_ROOT = Path(__file__).parents[2]


@cache
def _imports(path: Path) -> tuple[bytes, set[Path]]:
    """A source file's hash, and the files of this package that it imports."""
    source, found = path.read_bytes(), set()
    for module, names in _IMPORT.findall(source):
        home = _ROOT.joinpath(*module.decode().split("."))
        found |= {home.with_suffix(".py"), home / "__init__.py"}
        if home.is_dir():
            found |= {home / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)}
    return hashlib.sha256(source).digest(), set(filter(Path.is_file, found))


def source_hash(path: Path) -> str:
    """Changes with the file, and with any file of this package that it imports at any depth."""
    reached, pending = set(), {path}
    while pending:
        reached |= pending
        pending = set().union(*(_imports(file)[1] for file in pending)) - reached
    return hashlib.sha256(b"".join(sorted(_imports(file)[0] for file in reached))).hexdigest()[:12]


@cache
def _cache_folder(file: str) -> str | None:
    """A writable folder for the compiled code of a source file, or None.

    numba notices a change to a kernel's own file, but not to a callee or a constant in another.
    So the folder is named after all that the file imports.
    """
    if not Path(file).is_file():
        return None
    here, name = Path(__file__).parent, f"kernels-{source_hash(Path(file))}"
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
    if (folder := _cache_folder(function.__code__.co_filename)) and hasattr(
        compiled, "enable_caching"
    ):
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
