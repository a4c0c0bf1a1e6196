"""A config file, read and checked in full."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rarecredit.calibration.study import Study
from rarecredit.config.axes import as_axis, check_grid_size
from rarecredit.config.choices import (
    Choice,
    MethodChoice,
    PortfolioSource,
    method_choices,
    model_choices,
    portfolio_choices,
    settings_choices,
)
from rarecredit.config.overlay import overlay, override
from rarecredit.config.scenarios import ScenarioChoice, scenario_choices
from rarecredit.config.settings import Output, Sampling, Seed, Targets, Thresholds
from rarecredit.config.validation import Block, check_keys, refusal, shown, validate
from rarecredit.config.views import FigureSpec, TableSpec
from rarecredit.config.yaml_text import as_plain, load_yaml
from rarecredit.errors import InputError, located
from rarecredit.limits import MAX_VIEWS
from rarecredit.models.base import ModelSpec

EXPERIMENT_KEYS = (
    *("portfolio", "model", "method", "sorting", "seed", "scenarios"),
    *Sampling.model_fields,
    *Targets.model_fields,
)
REPORT_KEYS = ("title", "tables", "figures", *Output.model_fields)
TOP_KEYS = (*EXPERIMENT_KEYS, *REPORT_KEYS, "experiments", "study")
VIEW_NAME = "[a-z0-9][a-z0-9_-]{0,79}"  # also the name of its file, on any file system


@dataclass(frozen=True)
class Experiment:
    """One full cross of choices. `place` says where it stands, for messages."""

    place: str
    portfolios: list[Choice[PortfolioSource]]
    models: list[Choice[ModelSpec]]
    methods: list[MethodChoice]
    seeds: list[int]
    targets: Targets
    scenarios: list[ScenarioChoice] = field(default_factory=list)

    @property
    def size(self) -> int:
        problems = len(self.portfolios) * len(self.models) * (1 + len(self.scenarios))
        return problems * len(self.methods) * len(self.seeds) * self.targets.count


@dataclass(frozen=True)
class SeededStudy:
    study: Study
    seed: int


@dataclass(frozen=True)
class Config:
    """Without `tables` or `figures`, a run has the default ones.

    `source` names the config in messages, and files are looked for in `base`. `document` is the
    config as given, after overrides. It is kept to be shown, and decides nothing.
    """

    name: str
    title: str
    source: str
    base: Path
    document: dict[str, Any]
    output: Output
    experiments: list[Experiment] = field(default_factory=list)
    tables: dict[str, TableSpec] | None = None
    figures: dict[str, FigureSpec] | None = None
    study: SeededStudy | None = None
    inputs: frozenset[Path] = frozenset()


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a YAML file. `overrides` maps dotted keys to values."""
    return make_config(load_yaml(path), overrides, path)


def make_config(
    document: Any,
    overrides: Mapping[str, Any] | None = None,
    path: Path = Path("config"),
    source: str | None = None,
) -> Config:
    """Check a config that is already in memory, as if it had been read from `path`.

    Refusals name `source`, which is by default that path.
    """
    source = str(path) if source is None else source
    with located(source):
        if not isinstance(document, Mapping):
            remedy = "is no config. Write `key: value` lines, as `rarecredit init` shows."
            raise InputError.of("bad_value", remedy)
        document = as_plain(document)
        for key, value in (overrides or {}).items():
            document = override(document, key, as_plain(value))
        document = {key: value for key, value in document.items() if value is not None}
        check_keys(document, TOP_KEYS)
        title = document.get("title", path.stem)
        if not isinstance(title, str):
            remedy = f"must be text, not {shown(title)}. Put it in quotes."
            raise refusal("bad_value", "title", remedy)
        heading = path.stem, title, source, path.parent, document, _settings(Output, document)
        if "study" in document:
            return Config(*heading, study=_study(document))
        tables = _views(document, "tables", TableSpec)
        figures = _views(document, "figures", FigureSpec)
        parts = as_axis(document.get("experiments", {}), "experiments")
    inputs: set[Path] = set()
    experiments = []
    size = 0
    for position, part in enumerate(parts):
        place = f"{source}: experiments.{position}" if "experiments" in document else source
        with located(place):
            if not isinstance(part, dict):
                remedy = f"must be a partial config, with keys, not {shown(part)}."
                raise InputError.of("bad_value", remedy)
            check_keys(part, EXPERIMENT_KEYS)
            experiments.append(_experiment(overlay(document, part), place, path.parent, inputs))
            size += experiments[-1].size
            check_grid_size(size)
    return Config(*heading, experiments, tables, figures, inputs=frozenset(inputs))


def _experiment(keys: dict[str, Any], place: str, base: Path, inputs: set[Path]) -> Experiment:
    if "portfolio" not in keys:
        raise refusal("missing_key", "portfolio", "is missing. Add one, such as {file: loans.csv}.")
    portfolios = portfolio_choices(keys["portfolio"])
    models = model_choices(keys.get("model", "independent"), base, inputs, portfolios[0].spec)
    methods = method_choices(keys)
    seeds = [choice.spec.seed for choice in settings_choices(Seed, keys)]
    if not isinstance(keys.get("thresholds", {}), dict):
        remedy = "needs its unit. Write {loss: [272]} or {sigma: [4]}."
        raise refusal("bad_value", "thresholds", remedy)
    validate(Thresholds, keys.get("thresholds", {}), "thresholds")
    targets = _settings(Targets, keys)
    targets.check(entry.effort for entry in methods)
    scenarios = scenario_choices(keys.get("scenarios", {}), base, inputs)
    return Experiment(place, portfolios, models, methods, seeds, targets, scenarios)


def _settings(kind: type[Block], keys: dict[str, Any]) -> Block:
    """Those of the top-level keys that belong to `kind`."""
    return validate(kind, {key: keys[key] for key in kind.model_fields if key in keys})


def _study(document: dict[str, Any]) -> SeededStudy:
    for key in document:
        if key not in ("study", "seed", "title", *Output.model_fields):
            remedy = "does not go with `study`. Move it to another config."
            raise refusal("conflicting_keys", key, remedy)
    return SeededStudy(validate(Study, document["study"], "study"), _settings(Seed, document).seed)


def _views(document: dict[str, Any], key: str, kind: type[Block]) -> dict[str, Block] | None:
    if key not in document:
        return None
    declared = document[key] if document[key] != [] else {}
    if not isinstance(declared, dict):
        remedy = f"must map each name to its keys, as in `{key}: {{name: {{}}}}`."
        raise refusal("bad_value", key, remedy)
    if len(declared) > MAX_VIEWS:
        raise refusal("config_too_large", key, f"has over {MAX_VIEWS:,} entries. Split the config.")
    for name in declared:
        if not re.fullmatch(VIEW_NAME, name):
            raise refusal(
                "bad_view",
                key,
                f"{shown(name)} cannot name a file. "
                "Use lower-case letters, digits, _ and -, and put other text in `title`.",
            )
    return {
        name: validate(kind, block, f"{key}.{name}")
        for name, block in declared.items()
        if block is not None
    }
