"""The methods that a config can name: ours, the caller's plug-ins, and installed ones."""

import inspect
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import TypeGuard

from rarecredit.engine.contract import Method
from rarecredit.errors import InputError, Key, located
from rarecredit.measures.records import Effort
from rarecredit.methods import METHODS
from rarecredit.plugins.interface import PluginMethod
from rarecredit.plugins.sources import SourceFile, described, import_source
from rarecredit.tables.formats.storage import read_bytes

ENTRY_POINT_GROUP = "rarecredit.methods"
Plugin = str | PathLike[str] | type[PluginMethod]
Methods = dict[str, type[Method]]

_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
_RESERVED_OPTIONS = ("name", "summary", "label", "sorting", "seed", *vars(Effort()))
_plugged_in: ContextVar[Mapping[str, type[Method]]] = ContextVar(
    "plugged_in", default=MappingProxyType({})
)


@contextmanager
def plugged_in(plugins: Plugin | Iterable[Plugin]) -> Iterator[None]:
    """Within this context, configs can name the methods of these files and classes."""
    token = _plugged_in.set(load_plugins(plugins))
    try:
        yield
    finally:
        _plugged_in.reset(token)


def given_methods() -> Methods:
    """Those that are known without a search of the installed packages."""
    return {**METHODS, **_plugged_in.get()}


def all_methods() -> tuple[Methods, list[str]]:
    """Also what is wrong with each installed plug-in that cannot be used."""
    installed: Methods = {}
    troubles = []
    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.value):
        try:
            with located(f"the installed plug-in {point.value}"):
                with _importing(point.module):
                    found = point.load()
                _register(_methods_in(found), installed)
        except InputError as error:
            troubles.append(str(error))
    # A file that is being worked on comes before its installed copy.
    return {**METHODS, **installed, **_plugged_in.get()}, troubles


def load_plugins(plugins: Plugin | Iterable[Plugin]) -> Methods:
    methods: Methods = {}
    is_several = isinstance(plugins, Iterable) and not isinstance(plugins, str | PluginMethod)
    for plugin in plugins if is_several else [plugins]:  # type: ignore[union-attr]
        if isinstance(plugin, str | PathLike):
            source = SourceFile(Path(plugin).resolve(), read_bytes(Path(plugin)))
            with located(str(plugin)):
                with _importing(source.module_name):
                    module = import_source(source)
                _register(_methods_in(module), methods)
        else:
            with located(Key("plugins")):
                _register(_methods_in(plugin), methods)
    return methods


@contextmanager
def _importing(module_name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        trouble = described(error, module_name)
        raise _bad_plugin(f"cannot be imported. Correct this: {trouble}") from error


def _bad_plugin(message: str) -> InputError:
    return InputError.of("bad_plugin", message)


def _is_method(value: object) -> TypeGuard[type[PluginMethod]]:
    return isinstance(value, type) and issubclass(value, PluginMethod)


def _methods_in(found: object) -> list[type[PluginMethod]]:
    """A class, or a module's classes but for those that others build on."""
    values = vars(found).values() if isinstance(found, ModuleType) else [found]
    kinds = [
        kind for kind in filter(_is_method, values) if not kind.__module__.startswith("rarecredit.")
    ]
    if not kinds:
        raise _bad_plugin(
            "gives no method. Give a subclass of rarecredit.ScenarioMethod or "
            "rarecredit.TailMethod, or a file that defines one."
        )
    return [
        kind
        for kind in kinds
        if "name" in vars(kind) or not any(kind in other.__mro__[1:] for other in kinds)
    ]


def _register(kinds: list[type[PluginMethod]], methods: Methods) -> None:
    for kind in kinds:
        with located(kind.__name__):
            _check_class(kind)
            if kind.name in METHODS or methods.get(kind.name, kind) is not kind:
                raise _bad_plugin(f"another method is called '{kind.name}'. Choose another name.")
        methods[kind.name] = kind


def _check_class(kind: type[PluginMethod]) -> None:
    for option in _RESERVED_OPTIONS:
        if option in kind.model_fields:
            remedy = "Leave out its type" if option in ("name", "summary") else "Rename it"
            raise _bad_plugin(f"`{option}` cannot be an option. {remedy}.")
    name = getattr(kind, "name", None)
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise _bad_plugin(
            'needs a name of lower-case letters, digits and _. Write: name = "my_method"'
        )
    if inspect.isabstract(kind):
        raise _bad_plugin(f"lacks the function {min(kind.__abstractmethods__)}. Add it.")
