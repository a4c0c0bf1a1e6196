"""Laying one partial config over another: `experiments:` and `--set`."""

from collections.abc import Iterable, Mapping
from typing import Any

from rarecredit.config.settings import RIVALS
from rarecredit.config.yaml_text import parse_yaml
from rarecredit.errors import InputError, Key
from rarecredit.limits import MAX_CONFIG_DEPTH

# The key that a bare name stands for: `model: t` is `model: {kind: t}`.
NAMING_KEY = {"portfolio": "kind", "model": "kind", "method": "name"}


def overlay(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Keys of `above` replace those below, except that blocks of the same kind are merged."""
    displaced = {
        rival for key, value in above.items() if value is not None for rival in RIVALS.get(key, ())
    }
    merged = {key: value for key, value in below.items() if key not in displaced}
    for key, value in above.items():
        under = _as_block(key, merged.get(key))
        is_block = key in NAMING_KEY and isinstance(value, dict) and isinstance(under, dict)
        merged[key] = overlay(under, value) if is_block and _same_kind(key, under, value) else value
    return {key: value for key, value in merged.items() if value is not None}


def _as_block(key: str, value: Any) -> Any:
    return {NAMING_KEY[key]: value} if key in NAMING_KEY and isinstance(value, str) else value


def _same_kind(key: str, below: Mapping[str, Any], above: Mapping[str, Any]) -> bool:
    if "file" in above:
        return "file" in below
    naming = NAMING_KEY[key]
    return naming not in above or above[naming] == below.get(naming)


def _refusal(given: str, remedy: str) -> InputError:
    return InputError.of("bad_override", Key("overrides"), f" {given}: {remedy}")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """From `KEY=VALUE` arguments, whose values are YAML."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise _refusal(assignment, "write KEY=VALUE, such as portfolio.size=200.")
        overrides[key.strip()] = parse_yaml(text, f"--set {key}")
    return overrides


def override(config: dict[str, Any], dotted_key: str, value: Any) -> dict[str, Any]:
    """Set a key at the top level, and in each experiment that would otherwise hide it."""
    path = dotted_key.split(".")
    if len(path) > MAX_CONFIG_DEPTH or not all(path):
        raise _refusal(dotted_key, "is no key. Write one like portfolio.size.")
    experiments = config.get("experiments")
    if path[0] == "experiments" or not isinstance(experiments, list):
        return dict(_assign(config, path, value, dotted_key))
    hiding = {path[0], *RIVALS.get(path[0], ())}
    experiments = [
        _assign(experiment, path, value, dotted_key)
        if isinstance(experiment, dict) and hiding & experiment.keys()
        else experiment
        for experiment in experiments
    ]
    return {**_assign(config, path, value, dotted_key), "experiments": experiments}


def _assign(node: Any, path: list[str], value: Any, dotted_key: str) -> Any:
    """A changed copy, because YAML aliases share their values."""
    if not path:
        return value
    key, *rest = path
    if isinstance(node, list):
        if key not in map(str, range(len(node))):
            raise _refusal(
                dotted_key,
                f"a list stands before '{key}'. "
                f"Name an item by its position, 0 to {len(node) - 1}, or set the whole list.",
            )
        return [
            _assign(item, rest, value, dotted_key) if str(position) == key else item
            for position, item in enumerate(node)
        ]
    if node is not None and not isinstance(node, dict):
        raise _refusal(dotted_key, f"'{node}' has no keys. Set the whole value.")
    block = dict(node or {})
    for rival in RIVALS.get(key, ()) if value is not None else ():
        block.pop(rival, None)
    inner = block.get(key)
    if rest and isinstance(inner, list):
        inner = [_as_block(key, item) for item in inner]
    block[key] = _assign(_as_block(key, inner), rest, value, dotted_key)
    return block
