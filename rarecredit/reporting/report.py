"""What a run has to say: its tables, figures and messages, made once for every medium."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from rarecredit.experiments.cell import Cell
from rarecredit.experiments.findings import Findings
from rarecredit.experiments.grid import Plan
from rarecredit.experiments.views import View
from rarecredit.reporting import summary
from rarecredit.reporting.figures import Picture, default_figures, make_figure
from rarecredit.reporting.selection import captions, describe, row_columns, select
from rarecredit.reporting.tables import NothingToShow, Table, make_table
from rarecredit.reporting.wording import readable


@dataclass
class Report:
    """`tables` become files. `headline` and `comparison` are only shown."""

    headline: list[Table] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    comparison: Table | None = None
    figures: dict[str, Picture] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def make_report(findings: Findings, with_figures: bool) -> Report:
    plan = findings.plan
    report = Report(assumptions=plan.assumptions, skipped=list(plan.skipped))
    if findings.study is not None:
        table = Table(plan.config.title, findings.study, findings.study.map(readable))
        report.tables["estimator_study"] = table
        return report
    rows = select(findings, View())
    if rows["warning"].any():
        named = zip(captions(rows, row_columns(plan)), rows["warning"], strict=True)
        report.warnings = [
            f"{row}: {warning}".removeprefix(": ") for row, warning in named if warning
        ]
    report.notes = _once(note for outcome in findings.outcomes.values() for note in outcome.notes)
    report.failures = _once(
        f"{describe_cell(plan, cell)}: {failure.message}" for cell, failure in findings.failures
    )
    _add_tables(report, findings)
    if with_figures:
        _add_figures(report, findings)
    return report


def _once(messages: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(messages))


def describe_cell(plan: Plan, cell: Cell) -> str:
    request = cell.job.request
    names = [*plan.axes, *["threshold"] * len(request.thresholds), *["level"] * len(request.levels)]
    values = (*map(cell.parameters.get, plan.axes), *request.thresholds, *request.levels)
    return describe(names, values)


def _add_tables(report: Report, findings: Findings) -> None:
    declared = findings.plan.config.tables
    found = {
        "risk": summary.risk_table(findings),
        "tail": summary.tail_table(findings) if not declared else None,
        "largest_contributors": summary.contributors_table(findings, of_groups=False),
        "groups": summary.contributors_table(findings, of_groups=True),
    }
    standard = {name: table for name, table in found.items() if table}
    report.comparison = summary.comparison_table(findings)
    if declared is None:
        report.tables = standard
        return
    report.headline = list(standard.values())
    for name, spec in declared.items():
        try:
            report.tables[name] = make_table(findings, name, spec)
        except NothingToShow as reason:
            report.skipped.append(f"table {name}: {reason}.")


def _add_figures(report: Report, findings: Findings) -> None:
    declared = findings.plan.config.figures
    if declared is None:
        for name, spec in default_figures(findings).items():
            with suppress(NothingToShow):
                report.figures[name] = make_figure(findings, name, spec)
    for name, spec in (declared or {}).items():
        try:
            report.figures[name] = make_figure(findings, name, spec)
        except NothingToShow as reason:
            report.skipped.append(f"figure {name}: {reason}.")
