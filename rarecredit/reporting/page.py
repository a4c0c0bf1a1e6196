"""report.html: one page that needs no network and no script. Every text passes through `_text`."""

import base64
import html
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import yaml

from rarecredit.reporting.figures import Picture
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables import STAR_NOTE, ReportTable
from rarecredit.reporting.terminal import is_figures
from rarecredit.wording import counted, printable

_MOST_ROWS = 300
_MOST_COLUMNS = 60
_MOST_MESSAGES = 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_FILE_KEYS = ("file", "ratings", "factor_correlation")
_CARDS = ("expected loss", "VaR", "ES", "economic capital")


def render_page(report: Report, record: dict[str, Any]) -> str:
    """`record` is what run.json holds."""
    tables = [*report.headline, *report.tables.values()]
    sections = {
        "Failures": _list(report.failures),
        "Assumptions": _list([*report.subjects, *report.assumptions]),
        "Results": "".join(map(_table, tables)),
        "Figures": "".join(map(_figure, report.figures.values())),
        "Methods": (_table(report.comparison) if report.comparison else "") + _list(report.notes),
        "Warnings": _list(report.warnings),
        "Skipped": _list(report.skipped),
        "Run": _provenance(record),
    }
    sections = {heading: body for heading, body in sections.items() if body}
    links = "".join(f'<a href="#{heading.lower()}">{heading}</a>' for heading in sections)
    body = "\n".join(f'<h2 id="{name.lower()}">{name}</h2>\n{sections[name]}' for name in sections)
    style = files("rarecredit.reporting").joinpath("page.css").read_text(encoding="utf-8")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{_text(record["title"])}</title>
<style>{style}</style>
</head>
<body><main>
<h1>{_text(record["title"])}</h1>
<p class="small">{_text(record["started"][:10])}, rarecredit {record["versions"]["rarecredit"]}</p>
<nav>{links}</nav>
{_alert(report)}{_cards(tables)}
{body}
</main></body>
</html>
"""


def _text(text: object) -> str:
    return html.escape(printable(str(text)))


def _alert(report: Report) -> str:
    parts = [
        f'<a href="#{noun}s">{counted(len(messages), noun)}</a>'
        for noun, messages in (("failure", report.failures), ("warning", report.warnings))
        if messages
    ]
    return f'<p class="alert">This run has {" and ".join(parts)}.</p>' if parts else ""


def _cards(tables: list[ReportTable]) -> str:
    """The figures at the highest level, when there is just one portfolio, model and method."""
    risk = next((table for table in tables if list(table.shown) == ["level", *_CARDS]), None)
    if risk is None:
        return ""
    row = risk.shown.iloc[int(risk.frame["level"].argmax())]
    cards = []
    for name in _CARDS:
        value, sign, error = row[name].partition(" ± ")
        heading = name[0].upper() + name[1:] + f" at {row['level']}" * (name != _CARDS[0])
        spread = f'<dd class="small">± {_text(error)}</dd>' if sign else ""
        cards.append(f"<div><dt>{_text(heading)}</dt><dd>{_text(value)}</dd>{spread}</div>")
    return f'<dl class="cards">{"".join(cards)}</dl>'


def _list(messages: list[str]) -> str:
    items = [f"<li>{_text(message)}</li>" for message in messages[:_MOST_MESSAGES]]
    if len(messages) > _MOST_MESSAGES:
        items.append(f"<li>And {len(messages) - _MOST_MESSAGES:,} more, in run.json.</li>")
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _figures(cell: str) -> str:
    """The error apart from its value, so that a narrow screen can put it on its own line."""
    value, sign, error = cell.partition(" ± ")
    return _text(value) + f'<span class="error">{sign}{_text(error)}</span>' * bool(sign)


def _table(table: ReportTable) -> str:
    shown = table.shown.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    kinds = ["number" if is_figures(column.tolist()) else "text" for _, column in shown.items()]

    def row(tag: str, cells: Any) -> str:
        entries = (
            f'<{tag} class="{kind}{" starred" * (table.has_stars and cell.endswith("*"))}">'
            f"{_figures(cell) if kind == 'number' else _text(cell)}</{tag}>"
            for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(entries)}</tr>\n"

    remarks = [STAR_NOTE] * table.has_stars
    if shown.shape != table.shown.shape:
        remarks.append(f"Cut short: the files hold all {len(table.shown):,} rows.")
    body = "".join(row("td", cells) for cells in shown.itertuples(index=False))
    return (
        f"<h3>{_text(table.title)}</h3>\n"
        f'<div class="scroll" tabindex="0"><table><thead>{row("th", shown.columns)}</thead>'
        f"<tbody>{body}</tbody></table></div>\n"
        + "".join(f'<p class="small">{_text(remark)}</p>\n' for remark in remarks)
    )


def _figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    return f'<figure><img alt="{_text(picture.title)}" src="{source}"></figure>\n'


def _without_folders(value: Any, key: str = "") -> Any:
    """The page is sent to others, who need not learn where its inputs are kept."""
    if isinstance(value, dict):
        return {name: _without_folders(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_folders(item, key) for item in value]
    return PurePath(value).name if key in _FILE_KEYS and isinstance(value, str) else value


def _provenance(record: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    inputs = [f"{PurePath(name).name}: SHA-256 {sha}" for name, sha in record["inputs"].items()]
    keys = _without_folders(record["config"])
    config = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return (
        _list([f"Seed: {record['seed']}", *inputs, f"Versions: {versions}"])
        + f"<details><summary>Config</summary><pre>{html.escape(config)}</pre></details>"
    )
