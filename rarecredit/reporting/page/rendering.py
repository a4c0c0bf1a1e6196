"""report.html: one page that needs no network. Its markup is page.html.jinja.

Its one script, page.js, only sorts and searches. The page's policy lets no other run.
"""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd
import yaml
from markupsafe import Markup

from rarecredit.config.paths import with_files
from rarecredit.reporting.numerals import Numeral, holds_numbers
from rarecredit.reporting.page.subjects import without_folder
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables.declared import STAR_NOTE, ReportTable
from rarecredit.wording import counted, printable, readable

_MOST_ROWS = 300
_MOST_COLUMNS = 60
_MOST_MESSAGES = 100


def render_page(report: Report, record: dict[str, Any]) -> str:
    """`record` is what run.json holds."""
    keys = with_files(record["config"], without_folder)
    config = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True)
    script = files("rarecredit.reporting.page").joinpath("page.js").read_text(encoding="utf-8")
    return _template().render(
        report=report,
        overview=report.overview,
        record=record,
        sections=_sections(report, record),
        config=config,
        script=Markup(script),
        script_hash=hashlib.sha256(script.encode()).digest(),
    )


def _sections(report: Report, record: dict[str, Any]) -> dict[str, list[Any]]:
    """What each section has to show, in the page's order. One without anything is left out."""
    overview = report.overview
    standard = dict(report.standard)
    declared = [table for name, table in report.tables.items() if standard.get(name) is not table]

    def taken(*names: str) -> list[ReportTable]:
        return [standard.pop(name) for name in names if name in standard]

    in_chapters = {id(part) for parts in report.chapters.values() for part in parts}
    bridge = taken("capital")
    largest = taken("largest_contributors")
    groups = taken("groups", "concentration")
    stress = taken("scenarios", "factors")
    if overview.sensitivities:
        taken("sensitivities")  # It stands below its chart.
    return {
        "Failures": report.failures,
        "Warnings": report.warnings,
        "Results": [t for t in (*standard.values(), *declared) if id(t) not in in_chapters],
        "Loss distribution": [overview.distribution] if overview.distribution else [],
        "Capital": bridge,
        "Concentration": groups,
        **report.chapters,
        "Stress": stress,
        "Contributors": largest,
        "Assumptions": report.plain_assumptions,
        "Columns": report.columns,
        "Figures": [
            picture for picture in report.figures.values() if id(picture) not in in_chapters
        ],
        "Methods": [report.comparison] if report.comparison else [],
        "Skipped": report.skipped,
        "Run": _facts(record),
    }


def _facts(record: dict[str, Any]) -> list[str]:
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    inputs = [f"{without_folder(name)}: SHA-256 {sha}" for name, sha in record["inputs"].items()]
    return [f"Seed: {record['seed']}", *inputs, f"Versions: {versions}"]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rarecredit.reporting.page", ""),
        autoescape=True,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.tests["numeral"] = lambda cell: isinstance(cell, Numeral)
    environment.tests["a"] = lambda part, kind: type(part).__name__ == kind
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
