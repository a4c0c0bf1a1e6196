"""Compiled kernels on disk. Whatever is wrong with this cache, a kernel is just compiled again.

numba's own cache is not used, for three faults. It raises on a full disk or a damaged file. It
misses a change to a callee or a constant in another file. And it numbers its files through a
shared index, so two machines that fill one folder at once can be served each other's code.
"""

import hashlib
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import serialize
from numba.core.compiler import CompileResult

from rarecredit.files import write_atomically
from rarecredit.numerics.compile_ahead import cache_folders, take_turn

_IMPORT = re.compile(
    rb"^\s*(?:from|import) (rarecredit[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE
)
_ROOT = Path(__file__).parents[2]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _imports(path: Path) -> tuple[bytes, set[Path]]:
    """A source file's hash, and the files of this package that it imports."""
    source = path.read_bytes()
    found = set()
    for module, names in _IMPORT.findall(source):
        home = _ROOT.joinpath(*module.decode().split("."))
        found |= {home.with_suffix(".py"), home / "__init__.py"}
        if home.is_dir():
            found |= {home / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)}
    return hashlib.sha256(source).digest(), set(filter(Path.is_file, found))


@cache
def source_hash(path: Path) -> str:
    """Changes with the file, and with any file of this package that it imports at any depth."""
    reached = set()
    pending = {path}
    while pending:
        reached |= pending
        pending = set().union(*(_imports(file)[1] for file in pending)) - reached
    return hashlib.sha256(b"".join(sorted(_imports(file)[0] for file in reached))).hexdigest()[:12]


class KernelCache:
    """What a numba dispatcher asks of its cache.

    A file is named after all that its code depends on, the processor included, and is written
    whole under a checksum. So writers never meet, and damaged machine code is never run.
    """

    cache_path = None

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self.kernel_name = f"{function.__module__}:{function.__qualname__}"
        # Now, since the source may be edited before the kernel's first call.
        self._source = source_hash(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        take_turn(self.kernel_name)
        for folder in cache_folders(numba.config.CACHE_DIR):
            with suppress(Exception):
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(body).digest():
                    stored_signature, parts = pickle.loads(body)
                    if stored_signature == signature:  # two types may print alike
                        context.refresh()
                        return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses within this process
            return
        with suppress(Exception):
            name = self._name(signature, compiled.codegen)
            body = serialize.dumps((signature, compiled._reduce()))
            for folder in cache_folders(numba.config.CACHE_DIR):
                with suppress(OSError):
                    content = hashlib.sha256(body).digest(), body
                    return write_atomically(folder / name, content, durable=False)

    def flush(self) -> None:
        """Nothing goes stale."""

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        facts = (
            self._source,
            function.__code__.co_firstlineno,
            serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            str(signature),
            codegen.magic_tuple(),
            (numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK),
        )
        digest = hashlib.sha256(repr(facts).encode()).hexdigest()
        return f"kernels/{function.__name__.strip('<>')}-{digest:.24}.bin"
