"""The folder that `rarecredit fit` writes."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rarecredit.cli.messages import say
from rarecredit.config.written import in_the_way
from rarecredit.files import file_hash
from rarecredit.results.folder import check_writable, locked, publish
from rarecredit.tables.formats.storage import split_sheet
from rarecredit.version import __version__

FIT_FORMAT = 1

TABLE = "fit.csv"
CONFIG = "fitted.yaml"
COHORT = "cohort.csv"
CORRELATION = "correlation.csv"
SECTORS = "sectors.csv"
PAIRS = "pairs.csv"
_RECORD = "fit.json"


def write_fit(
    folder: Path,
    contents: dict[str, bytes],
    history: Path,
    options: dict[str, Any],
    assumptions: Sequence[str],
) -> None:
    """Write the files, with a record of where they came from."""
    source = split_sheet(history)[0]
    record = {
        "format_version": FIT_FORMAT,
        "version": __version__,
        "inputs": {source.name: file_hash(source)},
        "options": options,
        "assumptions": assumptions,
    }
    check_writable(folder)
    with locked(folder, say):
        _write(folder, contents, record)


def _write(folder: Path, contents: dict[str, bytes], record: dict[str, Any]) -> None:
    """Replace or remove only what the last fit wrote, and only while it is unchanged."""
    earlier = _earlier_files(folder / _RECORD)
    new = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    ours = {
        name
        for name in (TABLE, CONFIG, COHORT, CORRELATION, SECTORS, PAIRS)
        if (folder / name).is_file()
        and file_hash(folder / name) in {earlier.get(name), new.get(name)}
    }
    for name in contents.keys() - ours:
        if (folder / name).exists():
            raise in_the_way(folder / name)
    publish(folder, dict(contents), record, _RECORD)
    for name in ours - contents.keys():
        (folder / name).unlink(missing_ok=True)


def _earlier_files(record: Path) -> dict[str, str]:
    if not record.exists():
        return {}
    try:
        earlier = json.loads(record.read_bytes())
        if "format_version" in earlier:
            return {str(name): str(digest) for name, digest in earlier["files"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        pass
    raise in_the_way(record)
