"""What a run returns, and reading it back from its folder."""

import csv
import hashlib
import json
import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.settings import CsvText
from rarecredit.errors import InputError
from rarecredit.files import file_hash
from rarecredit.results.csv_text import read_csv
from rarecredit.results.notebook import as_html
from rarecredit.results.parquet_file import read_parquet

# A folder takes the lowest format that describes it, so that earlier releases can open it too.
FORMAT_OF_CSV_TEXT: dict[CsvText, int] = {"spreadsheet": 1, "plain": 2}
FORMAT_WITH_PARQUET = 3
FRAMES = ("estimates", "contributions", "group_contributions")
_TOP_FRAMES = (*FRAMES, "irb", "factors", "optimised")
MESSAGES = ("assumptions", "notes", "skipped", "warnings", "failures")
_LEFT_OUT_OF_NOTEBOOKS = [
    *("expected_loss", "loss_sd", "relative_error", "cv", "exact_cv", "variance_ratio"),
    *("cpu_seconds", "setup_seconds", "reference_source", "warning", "warning_codes"),
]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The content of a results folder. A frame that was not asked for is empty.

    `notes` say what the methods chose, `skipped` what did not fit, and `failures` which cells
    gave no rows. `record` is run.json. `folder` is None when nothing was written.
    """

    estimates: pd.DataFrame
    contributions: pd.DataFrame
    group_contributions: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    assumptions: list[str]
    notes: list[str]
    skipped: list[str]
    warnings: list[str]
    failures: list[str]
    record: dict[str, Any]
    folder: Path | None
    irb: pd.DataFrame = field(default_factory=pd.DataFrame)
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    optimised: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        counts = (
            f"{name}={len(getattr(self, name))}"
            for name in ("estimates", "tables", "warnings", "failures")
        )
        return f"Results({', '.join(counts)})"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        estimates = self.estimates.replace("", None).dropna(axis="columns", how="all")
        shown = estimates.drop(columns=_LEFT_OUT_OF_NOTEBOOKS, errors="ignore")
        frames = self.tables | ({"estimates": shown} if len(shown) else {})
        messages = {name: getattr(self, name) for name in ("failures", "warnings", "skipped")}
        return as_html(self.record.get("title", ""), frames, messages)


def results_of(
    frames: dict[str, pd.DataFrame], record: dict[str, Any], folder: Path | None
) -> Results:
    """`frames` are named by their paths within the folder."""
    top = {Path(name).stem: frame for name, frame in frames.items() if "/" not in name}
    parts: dict[str, Any] = {name: top.get(name, pd.DataFrame()) for name in _TOP_FRAMES}
    tables = {Path(name).stem: frame for name, frame in frames.items() if "/" in name}
    parts |= {name: list(record[name]) for name in MESSAGES}
    return Results(**parts, tables=tables, record=record, folder=folder)


def load_results(folder: str | PathLike[str]) -> Results:
    """Read a results folder that this or an earlier release wrote.

    A file that is not as its run left it earns a `UserWarning`, and a line in `Results.warnings`.
    """
    path = Path(folder) / "run.json"
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] > FORMAT_WITH_PARQUET:
            message = f"{path}: comes from a later release. Upgrade rarecredit."
            raise InputError.of("later_format", message)
        frames = {}
        for name, text_columns in record["text_columns"].items():
            path = Path(folder) / name
            if path.suffix == ".parquet":
                frames[name] = read_parquet(path)
            else:
                frames[name] = read_csv(path, text_columns, record.get("csv_text", "spreadsheet"))
        results = results_of(frames, record, Path(folder))
        changed = _changed(Path(folder), record.get("files", {}))
    except InputError:
        raise
    except OSError as error:
        raise InputError.of(
            "unreadable_file", f"{path}: cannot be read ({error.strerror}). Name a results folder."
        ) from None
    except (ValueError, csv.Error, KeyError, TypeError, AttributeError):
        message = f"{path}: is damaged or was edited. Run its config again."
        raise InputError.of("damaged_results", message) from None
    if changed:
        message = (
            f"{folder}: run.json does not match {', '.join(changed)}, which may have been edited "
            "or belong to another run. Run the config again."
        )
        warnings.warn(message, stacklevel=2)
        results.warnings.append(message)
    return results


def _changed(folder: Path, hashes: dict[str, str]) -> list[str]:
    """People go on working in the workbook and the config, and may delete any file not loaded."""
    return [
        name
        for name, digest in hashes.items()
        if Path(name).suffix not in (".xlsx", ".yaml") and (path := folder / name).is_file()
        if file_hash(path) != digest and _hash_before_checkout(path) != digest
    ]


def _hash_before_checkout(path: Path) -> str:
    """Git on Windows may change the line ends, and nothing else."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
