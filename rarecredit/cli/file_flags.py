"""Flags that the commands share: how to read a file, and NAME=VALUE pairs."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rarecredit.errors import InputError


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Texts = list[str] | None
Number = float | None
LoanFile = Annotated[
    Path, typer.Argument(metavar="PORTFOLIO_FILE", help="CSV, a workbook, JSON or Parquet.")
]
Out = Annotated[Path | None, flag("DIR", "Results folder. By default results/<file name>.")]
Jobs = Annotated[int | None, flag("N", "Cores to use. By default all.", "--jobs", "-j")]
Column = Annotated[
    list[str] | None,
    flag("OURS=THEIRS", "Name one of the file's columns. OURS= leaves it unused. Repeatable."),
]
Sheet = Annotated[str | None, flag("NAME", "The workbook's sheet.")]
Encoding = Annotated[str | None, flag("NAME", "The text encoding, such as cp1251.")]
Decimal = Annotated[str | None, flag(".|,", "The decimal mark, for numbers such as 1.234.")]
SimilarLabels = Annotated[
    str | None, flag("merge|keep", "Labels that differ only in case or spacing.")
]


def pair_lists(name: str, given: list[str] | None) -> dict[str, list[str]]:
    """The values of the repeatable flag `name`, each written NAME=VALUE, gathered by NAME."""
    found: dict[str, list[str]] = {}
    for text in dict.fromkeys(given or []):
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError.of("bad_value", f"{name}: write NAME=VALUE, not '{text}'.")
        found.setdefault(key, []).append(value)
    return found


def pairs(name: str, given: list[str] | None) -> dict[str, str]:
    """`pair_lists`, where a NAME takes one value."""
    found = pair_lists(name, given)
    for key, values in found.items():
        if len(set(values)) > 1:
            raise InputError.of("bad_value", f"{name}: '{key}' is given twice. Keep one.")
    return {key: values[0] for key, values in found.items()}


def joins(given: list[str] | None) -> list[dict[str, str]]:
    """Each is FILE:COLUMN, or FILE:COLUMN:KEY. A path may have colons of its own."""
    found = []
    for text in given or []:
        file, _, on = text.rpartition(":")
        shorter, _, column = file.rpartition(":")
        if not (file and on):
            said = f"--join: write FILE:COLUMN, such as issuers.csv:obligor, not '{text}'."
            raise InputError.of("bad_value", said)
        is_drive = len(shorter) == 1 and column.startswith(("/", "\\"))
        if shorter and column and not is_drive and not os.path.lexists(file):
            found.append({"file": shorter, "on": column, "key": on})
        else:
            found.append({"file": file, "on": on})
    return found


def reading_options(column: list[str] | None, **options: Any) -> dict[str, Any]:
    """The reading flags that were given, as the keys of a config's `portfolio`."""
    columns = {ours: theirs or None for ours, theirs in pairs("--column", column).items()}
    return {key: value for key, value in {"columns": columns, **options}.items() if value}


def results_folder(out: Path | None, file: Path) -> Path:
    name = re.sub(r"\.(?:gz|bz2|xz|zip)$", "", file.name)
    return out or Path("results") / (Path(name or "unnamed").stem.strip(". ") or "unnamed")


def number_or_text(text: str | None) -> float | str | None:
    with suppress(ValueError):
        return None if text is None else float(text)
    return text


def file_or_numbers(name: str, given: list[str] | None) -> Any:
    if given and len(given) == 1 and ("=" not in given[0] or Path(given[0]).exists()):
        return given[0]
    return numbers(name, given)


def numbers(name: str, given: list[str] | None) -> Any:
    """One number, or a mapping from repeated NAME=NUMBER. The config's checks refuse other text."""
    if given and len(given) == 1 and "=" not in given[0]:
        return number_or_text(given[0])
    return {key: number_or_text(value) for key, value in pairs(name, given).items()} or None
