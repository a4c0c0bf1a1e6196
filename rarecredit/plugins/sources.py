"""A plug-in's source: importing it, noticing an edit, and pointing at one of its lines."""

import ast
import hashlib
import sys
import sysconfig
import threading
import traceback
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

_LIBRARIES = (
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    Path(__file__).parents[1],
)


@dataclass(frozen=True)
class SourceFile:
    """A plug-in file as it was read."""

    path: Path
    content: bytes

    @property
    def module_name(self) -> str:
        """Never that of a library, nor of the same file before an edit."""
        digest = hashlib.sha256(ascii(self.path.parent).encode() + self.content).hexdigest()
        return f"rarecredit_plugin_{digest:.16}"


_files: dict[str, SourceFile] = {}  # by the name of their module
_importing = threading.RLock()


def import_source(source: SourceFile) -> ModuleType:
    """Run the file once in this process. Like a script, it may import the files beside it."""
    name = source.module_name
    folder = str(source.path.parent)
    with _importing:
        if name in _files:
            return sys.modules[name]
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(source.path)
        _files[name] = source
        sys.path.append(folder)
        try:
            exec(compile(source.content, source.path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name], _files[name]
            raise
        finally:
            sys.path.remove(folder)
        return module


def file_of(kind: type) -> SourceFile | None:
    """The plug-in file at whose top level the class is defined, if there is one."""
    return _files.get(kind.__module__) if "." not in kind.__qualname__ else None


def source_hash(kind: type) -> str | None:
    """A hash of the class's file and of the user's files that this imports, at any depth.

    None if the class may depend on what no file holds, as in a notebook or within a function.
    """
    home = sys.modules.get(kind.__module__)
    if home is None or "<locals>" in kind.__qualname__:
        return None
    package = kind.__module__.partition(".")[0]
    contents = {}
    pending = [home]
    while pending:
        module = pending.pop()
        if module.__name__ not in contents:
            contents[module.__name__] = _content(module)
            pending += [other for other in _imported(module) if _is_users(other, package)]
    if None in contents.values():
        return None
    return hashlib.sha256(ascii(sorted(map(ascii, contents.values()))).encode()).hexdigest()


def _content(module: ModuleType) -> bytes | None:
    if module.__name__ in _files:
        return _files[module.__name__].content
    try:
        return Path(vars(module)["__file__"]).read_bytes()
    except (KeyError, TypeError, OSError):
        return None


def _imported(module: ModuleType) -> list[ModuleType]:
    """The modules that its source imports, as far as Python has loaded them."""
    names: list[str] = []
    package = vars(module).get("__package__")
    with suppress(SyntaxError, ValueError, ImportError):  # such as a compiled extension
        for node in ast.walk(ast.parse(_content(module) or b"")):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return [sys.modules[name] for name in names if name in sys.modules]


def _is_users(module: ModuleType, package: str) -> bool:
    file = vars(module).get("__file__")
    if not file:
        return False
    is_library = any(map(Path(file).is_relative_to, _LIBRARIES)) or "site-packages" in file
    return module.__name__.partition(".")[0] == package or not is_library


def described(error: BaseException, module_name: str) -> str:
    """The error, with the last line of that module through which it came."""
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == module_name
    ]
    return f"{type(error).__name__}: {error}{places[-1] if places else ''}"
