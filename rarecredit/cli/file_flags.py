"""Flags that `risk` and `fit` share: how to read a file, and NAME=VALUE pairs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rarecredit.errors import InputError


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Out = Annotated[Path | None, flag("DIR", "Results folder. By default results/<file name>.")]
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


def pairs(name: str, given: list[str] | None) -> dict[str, str]:
    """The values of the repeatable flag `name`, each written NAME=VALUE."""
    found: dict[str, str] = {}
    for text in given or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"{name}: write NAME=VALUE, not '{text}'.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{name}: '{key}' is given twice. Keep one.")
    return found


def reading_options(column: list[str] | None, **options: Any) -> dict[str, Any]:
    """The reading flags that were given, as the keys of a config's `portfolio`."""
    columns = {ours: theirs or None for ours, theirs in pairs("--column", column).items()}
    return {key: value for key, value in {"columns": columns, **options}.items() if value}


def results_folder(out: Path | None, file: Path) -> Path:
    return out or Path("results") / (file.stem.strip(". ") or "unnamed")
