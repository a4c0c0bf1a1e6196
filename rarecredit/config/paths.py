"""The keys of a config that name files."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rarecredit.portfolio.model_files import FILE_KEYS

# Lists and `experiments` add no step to these paths.
_FILE_KEYS = {
    "portfolio.file",
    "portfolio.ratings",
    "portfolio.join.file",
    "scenarios",
    *(f"model.{key}" for key in FILE_KEYS),
}


def with_files(document: Any, rename: Callable[[str], str], path: str = "") -> Any:
    """A copy of a config's keys, in which each file goes by another name."""
    # A scenario's `add` is a loan file, or its name.
    if path.startswith("scenarios.") and path.removeprefix("scenarios.").endswith(".add"):
        path = "portfolio" if isinstance(document, dict) else "portfolio.file"
    if isinstance(document, dict):
        prefix = "" if path in ("", "experiments") else f"{path}."
        return {key: with_files(item, rename, prefix + key) for key, item in document.items()}
    if isinstance(document, list):
        return [with_files(item, rename, path) for item in document]
    return rename(document) if path in _FILE_KEYS and isinstance(document, str) else document


def seen_from(folder: Path, file: str | Path) -> str:
    """The name by which a config in `folder` finds the file."""
    target = Path(file).parent.resolve() / Path(file).name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return target.as_posix()
