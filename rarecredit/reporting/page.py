"""report.html: one page that needs no network and no script. Its markup is page.html.jinja."""

import base64
from functools import cache
from pathlib import PurePath
from typing import Any

import jinja2
import pandas as pd
import yaml
from markupsafe import Markup

from rarecredit.config.paths import with_files
from rarecredit.reporting.numerals import Numeral, holds_numbers
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables import STAR_NOTE
from rarecredit.wording import counted, printable, readable

_MOST_ROWS, _MOST_COLUMNS, _MOST_MESSAGES = 300, 60, 100


def render_page(report: Report, record: dict[str, Any]) -> str:
    """`record` is what run.json holds."""
    sections = {
        "Failures": report.failures,
        "Assumptions": [*report.subjects, *report.assumptions],
        "Results": [*report.headline, *report.tables.values()],
        "Figures": list(report.figures.values()),
        "Methods": report.comparison,
        "Warnings": report.warnings,
        "Skipped": report.skipped,
        "Run": _facts(record),
    }
    keys = with_files(record["config"], _without_folder)
    config = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return _template().render(report=report, record=record, sections=sections, config=config)


def _without_folder(file: str) -> str:
    """The page is sent to others, who need not learn where its inputs are kept."""
    return PurePath(file).name


def _facts(record: dict[str, Any]) -> list[str]:
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    inputs = [f"{_without_folder(name)}: SHA-256 {sha}" for name, sha in record["inputs"].items()]
    return [f"Seed: {record['seed']}", *inputs, f"Versions: {versions}"]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rarecredit.reporting", ""),
        autoescape=True,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.tests["numeral"] = lambda cell: isinstance(cell, Numeral)
    shared = {
        "column_kinds": _column_kinds,
        "counted": counted,
        "cut_short": lambda frame: frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS],
        "most_messages": _MOST_MESSAGES,
        "readable": readable,
        "star_note": STAR_NOTE,
    }
    return environment.get_template("page.html.jinja", globals=shared)


def _visible(value: object) -> object:
    """Escaping leaves control characters as they are, and some of them reorder a line."""
    return value if isinstance(value, Markup) else printable(str(value))


def _column_kinds(frame: pd.DataFrame) -> list[str]:
    return ["number" if holds_numbers(column.tolist()) else "text" for _, column in frame.items()]
