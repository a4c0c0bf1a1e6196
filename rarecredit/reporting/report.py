"""What a run has to say: its tables, figures and messages, made once for every medium."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath

import pandas as pd

from rarecredit.config.views import View
from rarecredit.errors import Spelling
from rarecredit.grid.cell import Cell
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Outcome
from rarecredit.reporting import summary
from rarecredit.reporting.contributors import (
    contribution_warnings,
    contributors_table,
    window_notes,
)
from rarecredit.reporting.figures import Picture, default_figures, make_figure
from rarecredit.reporting.numerals import Numeral, entry
from rarecredit.reporting.selection import (
    RowKey,
    captions,
    cell_columns,
    describe,
    keys,
    one_row_a_cell,
    row_columns,
    select,
    telling,
)
from rarecredit.reporting.tables import NothingToShow, ReportTable, make_table
from rarecredit.running.findings import Findings
from rarecredit.wording import counted, readable

_MOST_SUBJECTS = 8


@dataclass
class Report:
    """`tables` become files. `key_figures`, `headline` and `comparison` are only shown."""

    key_figures: dict[str, Numeral] = field(default_factory=dict)
    headline: list[ReportTable] = field(default_factory=list)
    tables: dict[str, ReportTable] = field(default_factory=dict)
    comparison: ReportTable | None = None
    figures: dict[str, Picture] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def make_report(findings: Findings, with_figures: bool, spell: Spelling) -> Report:
    grid = findings.grid
    report = Report(assumptions=grid.assumptions, skipped=list(grid.skipped))
    if findings.study is not None:
        table = ReportTable(grid.config.title, findings.study, findings.study.map(entry))
        report.tables["estimator_study"] = table
        return report
    report.subjects = _subjects(grid)
    report.warnings = _once(warning.worded(spell) for warning in grid.warnings)
    rows = select(findings, View())
    if rows["warning"].any():
        named = zip(captions(rows, row_columns(grid)), rows["warning"], strict=True)
        report.warnings += [_under(row, warning) for row, warning in named if warning]
    cells = one_row_a_cell(rows)
    report.warnings += _by_cells(findings, cells, contribution_warnings)
    report.notes = _by_cells(findings, cells, lambda found: [*found.notes, *window_notes(found)])
    report.failures = _once(
        f"{describe_cell(grid, cell)}: {failure.message}" for cell, failure in findings.failures
    )
    _add_tables(report, findings)
    if with_figures:
        _add_figures(report, findings)
    return report


def _subjects(grid: Grid) -> list[str]:
    """Each portfolio and model in a sentence, unless the grid has too many."""
    if len(grid.problems) > _MOST_SUBJECTS:
        return [f"The grid has {len(grid.problems):,} portfolios and models: see its config below."]
    subjects = []
    for problem in grid.problems:
        model, loans = problem.model, problem.model.portfolio
        given = {
            key: value
            for key, value in problem.model_choice.parameters.items()
            if key in problem.model_choice.spec.model_fields_set and key != "factor_correlation"
        }
        parameters = describe(list(given), tuple(given.values()))
        subjects.append(
            f"{PurePath(loans.name).name}: {counted(len(loans), 'loan')} with a total exposure of "
            f"{readable(loans.exposure.sum(), 6)}, under the {model.kind} model"
            f"{f' ({parameters})' if parameters else ''}. The loss has mean "
            f"{readable(model.expected_loss, 6)} and standard deviation "
            f"{readable(model.loss_sd, 6)}."
        )
    return subjects


def _by_cells(
    findings: Findings, cells: pd.DataFrame, messages_of: Callable[[Outcome], list[str]]
) -> list[str]:
    """Each message once, under what its cells have in common and the others do not."""
    names = telling(cells, cell_columns(findings.grid))
    owners: dict[str, list[RowKey]] = {}
    for position, key in zip(cells.index, keys(cells, names), strict=True):
        for message in messages_of(findings.outcomes[position]):
            owners.setdefault(message, []).append(key)
    messages = []
    for message, found in owners.items():
        common = [
            values[0] if len(set(values)) == 1 else None for values in zip(*found, strict=True)
        ]
        messages.append(_under(describe(names, tuple(common)), message))
    return messages


def _under(caption: str, message: str) -> str:
    return f"{caption}: {message}" if caption else message


def _once(messages: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(messages))


def describe_cell(grid: Grid, cell: Cell) -> str:
    request = cell.job.request
    pairs = [(name, cell.parameters.get(name)) for name in grid.axes]
    pairs += [("threshold", loss) for loss in request.thresholds]
    pairs += [("level", level) for level in request.levels]
    for attach, detach in request.tranches:
        pairs += [("attach", attach), ("detach", detach)]
    return describe([name for name, _ in pairs], tuple(value for _, value in pairs))


def _add_tables(report: Report, findings: Findings) -> None:
    declared = findings.grid.config.tables
    found = {
        "risk": summary.risk_table(findings),
        "tail": summary.tail_table(findings) if not declared else None,
        "tranches": summary.tranche_table(findings),
        "largest_contributors": contributors_table(findings, of_groups=False),
        "groups": contributors_table(findings, of_groups=True),
    }
    standard = {name: table for name, table in found.items() if table}
    if "risk" in standard:
        report.key_figures = summary.key_figures(standard["risk"])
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
    declared = findings.grid.config.figures
    if declared is None:
        for name, spec in default_figures(findings).items():
            with suppress(NothingToShow):
                report.figures[name] = make_figure(findings, name, spec)
    for name, spec in (declared or {}).items():
        try:
            report.figures[name] = make_figure(findings, name, spec)
        except NothingToShow as reason:
            report.skipped.append(f"figure {name}: {reason}.")
