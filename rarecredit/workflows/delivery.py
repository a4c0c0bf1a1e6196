"""From a finished run to the files of its folder, and to the `Results` that stand for them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.settings import Output
from rarecredit.cores import allowed_cores
from rarecredit.files import Content
from rarecredit.reporting.page.rendering import render_page
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables.typeset import typeset_tables
from rarecredit.results.csv_text import csv_pieces
from rarecredit.results.folder import Begun, is_replaceable, publish
from rarecredit.results.loading import (
    FORMAT_OF_CSV_TEXT,
    FORMAT_WITH_PARQUET,
    FRAMES,
    MESSAGES,
    Results,
    results_of,
)
from rarecredit.results.parquet_file import BY_LOAN, parquet_bytes
from rarecredit.results.workbook import misfit, workbook_bytes
from rarecredit.running.findings import Findings

CONFIG_NAME = "config.yaml"
WORKBOOK_NAME = "results.xlsx"
_LONG_ROWS = 50_000  # They take a tenth of a second to write.


@contextmanager
def begun_files(findings: Findings, folder: Path | None) -> Iterator[dict[str, Begun]]:
    """Making the report keeps one core busy. The others can write the longest file meanwhile."""
    output = findings.grid.config.output
    if not folder or len(findings.contributions) < _LONG_ROWS or allowed_cores() == 1:
        yield {}
        return
    name = _file("contributions", output)
    with closing(Begun(folder, _content(name, findings.contributions, output))) as begun:
        yield {name: begun}


class Delivery:
    """`origin` is the run's provenance. What cannot be delivered joins the report's `skipped`."""

    def __init__(self, findings: Findings, report: Report, origin: dict[str, Any]) -> None:
        self._grid = findings.grid
        self._report = report
        self._origin = origin
        self._output = findings.grid.config.output
        frames = {name: getattr(findings, name) for name in FRAMES} | report.files
        main = {
            _file(name, self._output): frame.reset_index(drop=True)
            for name, frame in frames.items()
        }
        self._main = {name: frame for name, frame in main.items() if len(frame.columns)}
        self._tables = {f"tables/{name}.csv": table.frame for name, table in report.tables.items()}
        self._frames = self._main | self._tables

    def in_memory(self) -> Results:
        return results_of(self._frames, self._record(), None)

    def write(self, folder: Path, config_file: bytes | None, begun: dict[str, Begun]) -> Results:
        contents: dict[str, Content | Begun] = {
            name: _content(name, frame, self._output) for name, frame in self._frames.items()
        }
        contents |= begun
        contents |= typeset_tables(self._report.tables, self._output.table_formats)
        contents |= {f"figures/{name}.png": p.png for name, p in self._report.figures.items()}
        if config_file:
            contents[CONFIG_NAME] = config_file
        if self._output.workbook:
            contents |= self._workbook(folder)
        record = self._record()
        contents["report.html"] = render_page(self._report, record).encode(errors="replace")
        return results_of(self._frames, publish(folder, contents, record), folder)

    def _record(self) -> dict[str, Any]:
        has_parquet = any(name.endswith(".parquet") for name in self._frames)
        version = FORMAT_WITH_PARQUET if has_parquet else FORMAT_OF_CSV_TEXT[self._output.csv_text]
        return {
            "format_version": version,
            **self._origin,
            "cells": len(self._grid.cells),
            **{name: list(map(str, getattr(self._report, name))) for name in MESSAGES},
            "csv_text": self._output.csv_text,
            "text_columns": {name: _text_columns(frame) for name, frame in self._frames.items()},
        }

    def _workbook(self, folder: Path) -> dict[str, bytes]:
        skipped = self._report.skipped
        # People go on working in a workbook, so theirs is never replaced.
        if not is_replaceable(folder, WORKBOOK_NAME):
            skipped.append(
                f"{WORKBOOK_NAME}: was edited, or not written by the last run, so it is kept and "
                "does not hold these results. Move it, and run again."
            )
            return {}
        sheets = []
        for name, frame in (self._tables | self._main).items():
            if reason := misfit(frame):
                skipped.append(f"{WORKBOOK_NAME} has no sheet for {name}: {reason}.")
            else:
                sheets.append((Path(name).stem, frame))
        messages = [(kind, str(text)) for kind in MESSAGES for text in getattr(self._report, kind)]
        sheets.append(("messages", pd.DataFrame(messages, columns=["kind", "message"])))
        return {WORKBOOK_NAME: workbook_bytes(sheets)}


def _file(name: str, output: Output) -> str:
    return f"{name}.{'parquet' if output.parquet and name in BY_LOAN else 'csv'}"


def _content(name: str, frame: pd.DataFrame, output: Output) -> Iterator[bytes]:
    if name.endswith(".parquet"):
        yield parquet_bytes(frame, _text_columns(frame))
    else:
        yield from csv_pieces(frame, output.csv_text)


def _text_columns(frame: pd.DataFrame) -> list[str]:
    numeric = ("integer", "floating", "mixed-integer-float", "empty")
    return [str(name) for name in frame if pd.api.types.infer_dtype(frame[name]) not in numeric]
