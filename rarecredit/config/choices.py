"""From the `portfolio`, `model` and `method` keys to validated choices, one a point of the grid."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, Generic, TypeVar

from rarecredit.config.axes import as_axis, axes_of, check_grid_size, combinations, count
from rarecredit.config.loans import holds_a_frame, loan_source
from rarecredit.config.overlay import NAMING_KEY, overlay
from rarecredit.config.settings import Sampling
from rarecredit.config.validation import check_choice, check_keys, refusal, shown, validate
from rarecredit.engine.contract import Method
from rarecredit.errors import Fault, InputError, Key
from rarecredit.measures.records import Effort
from rarecredit.models import MODELS
from rarecredit.models.base import ModelSpec
from rarecredit.options import Options
from rarecredit.plugins.registry import all_methods, given_methods
from rarecredit.portfolio.builtin import PORTFOLIOS, GlassermanLi, Homogeneous
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.loan_frame import FRAME_NAME
from rarecredit.portfolio.model_files import ModelFiles
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.sorting import SORTINGS, THESIS_SORTINGS

Spec = TypeVar("Spec")
PortfolioSource = Portfolio | LoanFile | Homogeneous | GlassermanLi
ENTRY_KEYS = ("name", "label", "sorting", *Sampling.model_fields)
_LONGEST_VALUE = 60


@dataclass(frozen=True, eq=False)
class Choice(Generic[Spec]):
    """One block with a single value for each key. `axes` are the keys that were given lists.

    `files` has what there is to say of the files that a model names.
    """

    name: str
    spec: Spec
    values: Mapping[str, Any]
    axes: tuple[str, ...] = ()
    files: ModelFiles = field(default_factory=ModelFiles)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The values as they appear in a column."""
        return {key: _as_entry(value) for key, value in self.values.items() if key != "kind"}

    @cached_property
    def identity(self) -> str:
        """Leaves out defaults, so that an option added in a later release changes no stream."""
        return self.identity_without(set())

    def identity_without(self, keys: set[str]) -> str:
        spec = self.spec
        options: Any = id(spec)
        if isinstance(spec, Options):
            options = spec.model_dump(exclude_defaults=True, exclude=keys)
        return json.dumps([self.name, options], sort_keys=True)


@dataclass(frozen=True)
class MethodChoice:
    method: Choice[Method]
    sorting: str | None
    effort: Effort
    label: str | None
    effort_axes: tuple[str, ...]


def _as_entry(value: Any) -> Any:
    if not isinstance(value, list | dict):
        return value
    text = json.dumps(value, ensure_ascii=False)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"{text[: _LONGEST_VALUE - 12]}... {hashlib.sha256(ascii(text).encode()).hexdigest():.8}"


def _blocks(key: str, value: Any, names: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each name that the key gives, with the options beside it."""
    naming = NAMING_KEY[key]
    for entry in as_axis(value, key):
        block = dict(entry) if isinstance(entry, dict) else {naming: entry}
        if naming not in block:
            needed = f"`{naming}` or `file`" if key == "portfolio" else f"`{naming}`"
            raise refusal("missing_key", key, f"needs {needed}. Choose from: {', '.join(names)}.")
        for name in as_axis(block.pop(naming), key):
            yield check_choice(name, names, key), block


def _expand(
    key: str,
    name: str,
    kind: type[Options],
    block: dict[str, Any],
    already: int,
    new_files: Callable[[], ModelFiles] | None = None,
) -> list[Choice[Any]]:
    prefix = f"{key}." if key else ""
    check_keys(block, kind.model_fields, prefix)
    axes = axes_of(kind, block, prefix)
    check_grid_size(already + count(axes))
    choices = []
    for point in combinations(block, axes):
        files = new_files() if new_files else ModelFiles()
        spec = validate(kind, files.with_contents(point) if new_files else point, key)
        # A file keeps its name in the results, though the spec holds its content.
        written = {k: v for k, v in point.items() if isinstance(v, str)}
        choices.append(Choice(name, spec, spec.model_dump() | written, tuple(axes), files))
    return choices


def settings_choices(kind: type[Options], config: Mapping[str, Any], key: str = "") -> list[Any]:
    """The choices that top-level keys, such as `seed`, make."""
    return _expand(key, key, kind, {k: config[k] for k in kind.model_fields if k in config}, 0)


def portfolio_choices(value: Any) -> list[Choice[PortfolioSource]]:
    choices: list[Choice[PortfolioSource]] = []
    for entry in as_axis(value, "portfolio"):
        if isinstance(entry, Portfolio):
            choices.append(Choice(entry.name, entry, {}))
        elif holds_a_frame(entry):
            name = f"{FRAME_NAME} {len(choices) + 1}" if choices else FRAME_NAME
            source = loan_source(entry if isinstance(entry, dict) else {"file": entry}, name)
            choices.append(Choice("file", source, source.model_dump(exclude={"frame_id"})))
        elif isinstance(entry, dict) and "file" in entry:
            choices += _expand("portfolio", "file", LoanFile, entry, len(choices))
        elif isinstance(entry, str) and "." in entry:
            raise refusal("bad_value", "portfolio", f"to read a file, write {{file: {entry}}}.")
        else:
            for name, block in _blocks("portfolio", entry, PORTFOLIOS):
                choices += _expand("portfolio", name, PORTFOLIOS[name], block, len(choices))
    return choices


def model_choices(
    value: Any, base: Path, inputs: set[Path], loans: PortfolioSource | None = None
) -> list[Choice[ModelSpec]]:
    """Files are looked for in `base`, read with the options of `loans`, and added to `inputs`."""
    read_files = partial(ModelFiles.beside, loans, base, inputs)
    choices: list[Choice[ModelSpec]] = []
    for name, block in _blocks("model", value, MODELS):
        choices += _expand("model", name, MODELS[name], block, len(choices), read_files)
    return choices


def method_choices(config: Mapping[str, Any]) -> list[MethodChoice]:
    """Every method entry, crossed with the sortings that affect it and with its effort."""
    shared_sortings = _sortings(config.get("sorting"), "sorting")
    shared_efforts = settings_choices(Sampling, config)
    choices: list[MethodChoice] = []
    for name, kind, block in _method_blocks(config.get("method", "auto")):
        key = f"method.{name}"
        check_keys(block, (*kind.model_fields, *ENTRY_KEYS), f"{key}.")
        label = block.get("label")
        if label is not None and not isinstance(label, str):
            remedy = f"must be text, not {shown(label)}. Put it in quotes."
            raise refusal("bad_value", f"{key}.label", remedy)
        own_sortings = _sortings(block.get("sorting"), f"{key}.sorting")
        if kind.default_sorting is None and own_sortings:
            remedy = f"the order does not affect {name}. Remove the key."
            raise refusal("conflicting_keys", f"{key}.sorting", remedy)
        sortings = [kind.default_sorting]
        if kind.default_sorting is not None:
            sortings = own_sortings or shared_sortings or sortings
        efforts = shared_efforts
        if own_effort := {k: v for k, v in block.items() if k in Sampling.model_fields}:
            efforts = settings_choices(Sampling, overlay(config, own_effort), key)
        options = {k: v for k, v in block.items() if k not in ENTRY_KEYS}
        methods = _expand(key, name, kind, options, len(choices))
        check_grid_size(len(choices) + len(methods) * len(sortings) * len(efforts))
        choices += [
            MethodChoice(method, sorting, effort.spec.effort(), label, effort.axes)
            for method, sorting, effort in product(methods, sortings, efforts)
        ]
    return choices


def _method_blocks(value: Any) -> list[tuple[str, type[Method], dict[str, Any]]]:
    """Installed plug-ins are imported only for a name that is not known without them."""

    def among(methods: Mapping[str, type[Method]]) -> list[Any]:
        return [(name, methods[name], block) for name, block in _blocks("method", value, methods)]

    with suppress(InputError):
        return among(given_methods())
    methods, troubles = all_methods()
    try:
        return among(methods)
    except InputError as error:
        fault = error.faults[0]
        if fault.code != "unknown_name":
            raise
        advice = (
            " To use a method of your own, install it, or give its file to `run` with ",
            Key("plugins"),
            ".",
        )
        faults = [replace(fault, parts=(*fault.parts, *advice))]
        raise InputError.listing(faults + [Fault("bad_plugin", (t,)) for t in troubles]) from None


def _sortings(value: Any, key: str) -> list[str | None]:
    sortings: list[str | None] = []
    for name in [] if value is None else as_axis(value, key):
        check_choice(name, (*SORTINGS, "all"), key)
        sortings += THESIS_SORTINGS if name == "all" else [name]
    return list(dict.fromkeys(sortings))
