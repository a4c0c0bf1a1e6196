"""The settings that a message names, as they are typed on the command line."""

import shlex
from collections.abc import Mapping
from typing import Any

from rarecredit.errors import Key, as_config_key

# A flag is its key with hyphens, except that one which can be repeated is in the singular.
_FLAG_OF_KEY = {
    "columns": "column",
    "constants": "constant",
    "contributions_by": "by",
    "covariates": "covariate",
    "levels": "level",
    "limits": "limit",
    "overrides": "set",
    "plugins": "plugin",
    "table_formats": "table-format",
    "thresholds": "threshold",
    "tranches": "tranche",
    "units": "unit",
}
_FLAGS_OF_RUN = ("out", "jobs", "scheduler", "overrides", "plugins")


def as_flag(key: Key) -> str:
    """For `risk` and `fit`, whose every setting is a flag."""
    name, *inner = key.steps
    if name == "scenarios" and inner:
        return ".".join(inner)  # as it stands in their file
    flag = _FLAG_OF_KEY.get(name, name).replace("_", "-")
    if key.entry is not None:
        value = "" if key.value is None else _typed(key.value)
        return f"--{flag} {shlex.quote(f'{key.entry}={value}')}"
    if isinstance(key.value, bool):
        return f"--{flag}" if key.value else f"--no-{flag}"
    if key.value is not None:
        values = key.value if isinstance(key.value, list) else [key.value]
        return " ".join(f"--{flag} {shlex.quote(_typed(value))}" for value in values)
    # The position of a repeated flag's value, and the unit of thresholds, are never typed.
    entries = [] if name == "thresholds" else [step for step in inner if not step.isdigit()]
    return f"--{flag} {'.'.join(entries)}".rstrip()


def as_key_or_flag(key: Key) -> str:
    """For `run`, which has a few flags beside its config."""
    return as_flag(key) if key.path in _FLAGS_OF_RUN else as_config_key(key)


def _typed(value: Any) -> str:
    """Several fields make one word, as in ATTACH:DETACH."""
    fields = value.values() if isinstance(value, Mapping) else value
    return ":".join(map(str, fields)) if isinstance(value, Mapping | list | tuple) else str(value)
