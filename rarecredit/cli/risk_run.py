"""What `rarecredit risk` does: complete a config, check it, write it and run it."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from rarecredit.cli.file_flags import pairs
from rarecredit.cli.running import run_configs
from rarecredit.config.document import make_config
from rarecredit.config.validation import check_choice, validate
from rarecredit.config.written import check_replaceable, config_bytes
from rarecredit.config.yaml_text import as_plain
from rarecredit.errors import InputError
from rarecredit.files import write_atomically
from rarecredit.grid.planning import make_grid
from rarecredit.models import MODELS
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.results.folder import check_spares_inputs, check_writable
from rarecredit.workflows.risk_defaults import complete

CONFIG_NAME = "config.yaml"

_SOURCE = "flags"
_FLAGS = {
    "kind": "model",
    "covariates": "covariate",
    "columns": "column",
    "units": "unit",
    "levels": "level",
    "thresholds": "threshold",
    "contributions_by": "by",
}
_KEY = re.compile(
    r"^(?:(?:model|portfolio)\.(\w+)|(levels|thresholds|contributions_by|columns|units|precision"
    r"|replications|seed|method|model))(?:\.loss)?(?:\.\d+)?(?:\.([^:\n]*))?(?=:)",
    re.MULTILINE,
)


def number_or_text(text: str | None) -> float | str | None:
    with suppress(ValueError):
        return None if text is None else float(text)
    return text


def numbers(name: str, given: list[str] | None) -> Any:
    """One number, or a mapping from repeated NAME=NUMBER. The config's checks refuse other text."""
    if given and len(given) == 1 and "=" not in given[0]:
        return number_or_text(given[0])
    return {key: number_or_text(value) for key, value in pairs(name, given).items()} or None


def run_risk(document: dict[str, Any], folder: Path, jobs: int | None, force: bool) -> int:
    """Paths in `document` are relative to the current folder. Returns the exit status."""
    try:
        document, defaults, inputs = _checked(as_plain(document))
    except InputError as error:
        raise InputError(_in_terms_of_flags(str(error))) from None
    path = folder / CONFIG_NAME
    check_spares_inputs(folder, inputs)
    check_writable(folder)
    check_replaceable(path)
    for block, key in (
        ("portfolio", "file"),
        ("portfolio", "ratings"),
        ("model", "factor_correlation"),
    ):
        if isinstance(document[block].get(key), str):
            document[block][key] = _seen_from(folder, document[block][key])
    earlier_config, earlier_run = _content(path), _content(folder / "run.json")
    usage = f"To run it from this folder: rarecredit run {CONFIG_NAME} --out ."
    write_atomically(path, config_bytes(document, [usage, *defaults]))
    try:
        return run_configs([path], folder, jobs=jobs, force=force, assumptions=defaults)
    finally:
        # Results that stay as they were keep the config that gave them.
        if earlier_config and earlier_run and _content(folder / "run.json") == earlier_run:
            write_atomically(path, earlier_config)


def _checked(document: dict[str, Any]) -> tuple[dict[str, Any], list[str], frozenset[Path]]:
    """The complete config, the defaults that it took, and its input files. Writes nothing."""
    kind = check_choice(document["model"]["kind"], MODELS, "model")
    for key in document["model"]:
        if key not in MODELS[kind].model_fields:
            owners = [name for name, spec in MODELS.items() if key in spec.model_fields]
            raise InputError(
                f"model.{key}: is no parameter of {kind}. Leave it out, or give "
                f"--model {' or '.join(owners)}."
            )
    loans = validate(LoanFile, document["portfolio"], "portfolio")
    portfolio = loans.build(Path())
    defaults = complete(document, portfolio)
    document = {key: value for key, value in document.items() if value is not None}
    grid = make_grid(make_config(document | {"portfolio": portfolio}, path=Path(_SOURCE)))
    return document, defaults, grid.inputs | set(loans.inputs(Path()))


def _in_terms_of_flags(message: str) -> str:
    def as_flag(match: re.Match[str]) -> str:
        key = match[1] or match[2]
        return f"--{_FLAGS.get(key, key).replace('_', '-')} {match[3] or ''}".rstrip()

    message = re.sub(rf"^{_SOURCE}: ", "", message, flags=re.MULTILINE)
    return _KEY.sub(as_flag, re.sub(r" \(in a config, [^()\n]*\)", "", message))


def _seen_from(folder: Path, file: str) -> str:
    target = Path(file).parent.resolve() / Path(file).name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return target.as_posix()


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None
