"""The JSON Schema of a config, from the same classes that validate it.

It serves editors. Since an experiment may leave out any key, it demands none.
"""

from collections.abc import Mapping
from typing import Any

from rarecredit.calibration.study import Study
from rarecredit.config.document import VIEW_NAME
from rarecredit.config.scenarios import Scenario
from rarecredit.config.settings import Output, Sampling, Seed, Targets
from rarecredit.config.views import FigureSpec, TableSpec
from rarecredit.methods import METHODS
from rarecredit.models import MODELS
from rarecredit.models.base import ModelSpec
from rarecredit.options import Options
from rarecredit.portfolio.builtin import PORTFOLIOS
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.model_files import FILE_KEYS
from rarecredit.portfolio.sorting import SORTINGS

Schema = dict[str, Any]


def config_schema(methods: Mapping[str, type[Options]] = METHODS) -> Schema:
    definitions: Schema = {}

    def fields(kind: type[Options], as_axes: bool = False) -> Schema:
        schema = _without_titles(kind.model_json_schema())
        definitions.update(schema.get("$defs", {}))
        properties = schema.get("properties", {})
        for key in properties.keys() & FILE_KEYS if issubclass(kind, ModelSpec) else ():
            properties[key]["anyOf"].append({"type": "string"})
        return {key: _axis(value) if as_axes else value for key, value in properties.items()}

    def named(naming: str, kinds: Mapping[str, type[Options]], shared: Schema) -> list[Schema]:
        blocks = [
            _block(fields(kind, True) | shared | {naming: _this_name(name)})
            | {"description": (kind.__doc__ or name).splitlines()[0]}
            for name, kind in kinds.items()
        ]
        return [{"enum": list(kinds)}, *blocks]

    def views(kind: type[Options]) -> Schema:
        entries = {f"^{VIEW_NAME}$": _block(fields(kind))}
        return {"type": "object", "patternProperties": entries, "additionalProperties": False}

    def reference(name: str) -> Schema:
        return {"$ref": f"#/$defs/{name}"}

    sorting = _axis({"enum": [*SORTINGS, "all"], "description": "Who is simulated first"})
    sampling = {"sorting": sorting, **fields(Sampling, True)}
    definitions |= sampling
    entry = {key: reference(key) for key in sampling} | {"label": {"type": "string"}}
    blocks = {
        "portfolio": [*named("kind", PORTFOLIOS, {}), _block(fields(LoanFile, True))],
        "model": named("kind", MODELS, {}),
        "method": named("name", methods, entry),
    }
    definitions |= {key: {"anyOf": options} for key, options in blocks.items()}
    experiment = {key: _axis(reference(key)) for key in blocks}
    experiment |= {key: reference(key) for key in sampling} | fields(Seed, True) | fields(Targets)
    scenarios = {"type": "object", "additionalProperties": _block(fields(Scenario))}
    experiment["scenarios"] = {"anyOf": [{"type": "string"}, scenarios]}
    whole = {
        "title": {"type": "string", "description": "The report's heading"},
        "experiments": {"type": "array", "items": _block(experiment)},
        "tables": views(TableSpec),
        "figures": views(FigureSpec),
        "study": _block(fields(Study)),
        **fields(Output),
    }
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "rarecredit"}
    return heading | _block(experiment | whole) | {"$defs": definitions}


def _block(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _this_name(name: str) -> Schema:
    return {"anyOf": [{"const": name}, {"type": "array", "contains": {"const": name}}]}


def _axis(schema: Schema) -> Schema:
    """One such value, or a list of them."""
    notes = {key: schema[key] for key in ("description", "default") if key in schema}
    value = {key: item for key, item in schema.items() if key not in notes}
    return notes | {"anyOf": [value, {"type": "array", "items": value, "minItems": 1}]}


def _without_titles(schema: Any) -> Any:
    """pydantic titles every field with its own name, which tells an editor nothing."""
    if isinstance(schema, list):
        return [_without_titles(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    return {
        key: _without_titles(item)
        for key, item in schema.items()
        if not (key == "title" and isinstance(item, str))
    }
