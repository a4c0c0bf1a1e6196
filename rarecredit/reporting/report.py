"""What a run has to say: its tables, figures and messages, made once for every medium."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from rarecredit.config.views import View
from rarecredit.errors import Spelling
from rarecredit.grid.cell import Cell
from rarecredit.grid.planning import Grid
from rarecredit.measures.records import Outcome
from rarecredit.portfolio.basel import correlation_warnings
from rarecredit.reporting.numerals import entry
from rarecredit.reporting.page.charts import Bars
from rarecredit.reporting.page.over_time import over_time
from rarecredit.reporting.page.overview import Overview, make_overview
from rarecredit.reporting.page.return_chart import Scatter, return_chart
from rarecredit.reporting.page.subjects import subjects, without_folder
from rarecredit.reporting.picture import Picture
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
from rarecredit.reporting.tables import summary
from rarecredit.reporting.tables.capital import (
    IRB_ASSUMPTION,
    bridge_table,
    concentration_table,
    irb_file,
)
from rarecredit.reporting.tables.contributors import (
    contribution_warnings,
    contributors_table,
    window_notes,
)
from rarecredit.reporting.tables.declared import NothingToShow, ReportTable, make_table
from rarecredit.reporting.tables.periods import period_table
from rarecredit.reporting.tables.reading import column_map
from rarecredit.reporting.tables.returns import return_tables
from rarecredit.reporting.tables.sensitivities import sensitivity_table
from rarecredit.reporting.tables.stress import base_case, factor_table, scenario_table
from rarecredit.running.capital import Capital, assess_capital
from rarecredit.running.findings import Findings

# A config that declares its tables still gets these, since a key of their own asks for them.
_ASKED_BY_KEY = ("capital", "concentration", "scenarios", "loss_by_period", "sensitivities")
_MOST_COLUMN_MAPS = 4
_MOST_COLUMNS_MAPPED = 100


@dataclass
class Report:
    """`tables` become files under tables/, and `files` beside it. The rest is only shown.

    `standard` are the tables that need no declaration. `plain_assumptions` name no settings, and
    leave the `scenarios` to sentences of their own. `chapters` are further sections of the page,
    by their headings.
    """

    overview: Overview = field(default_factory=Overview)
    standard: dict[str, ReportTable] = field(default_factory=dict)
    tables: dict[str, ReportTable] = field(default_factory=dict)
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    chapters: dict[str, list[ReportTable | Scatter | Bars | Picture | str]] = field(
        default_factory=dict
    )
    comparison: ReportTable | None = None
    columns: list[ReportTable] = field(default_factory=list)  # how each loan file was read
    figures: dict[str, Picture] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    plain_assumptions: list[str] = field(default_factory=list)
    scenarios: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # what of `skipped` is about capital
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def headline(self) -> list[ReportTable]:
        """The standard tables that become no file."""
        return [
            table
            for name, table in self.standard.items()
            if self.tables.get(name) is not table and name not in self.files
        ]


def make_report(findings: Findings, with_figures: bool, spell: Spelling) -> Report:
    grid = findings.grid
    report = Report(assumptions=grid.assumptions, skipped=list(grid.skipped))
    if findings.study is not None:
        table = ReportTable(grid.config.title, findings.study, findings.study.map(entry))
        report.tables["estimator_study"] = table
        return report
    base = base_case(findings)
    plain = grid.assumptions if grid.plain_assumptions is None else grid.plain_assumptions
    report.scenarios = _once(problem.description for problem in grid.problems if problem.base)
    report.plain_assumptions = [
        *subjects([problem for problem in grid.problems if not problem.base]),
        *(assumption for assumption in plain if assumption not in report.scenarios),
    ]
    report.warnings = _once(w.worded(spell) for w in (*grid.warnings, *findings.earnings.warnings))
    report.skipped += findings.earnings.skipped
    capital = _add_capital(report, base, spell)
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
    _add_tables(report, findings, base, capital)
    if with_figures:
        report.overview = make_overview(findings, capital)
        if chart := return_chart(base):
            report.chapters["Return"].insert(0, chart)
        if periods := report.standard.get("loss_by_period"):
            report.chapters["Over time"] = [*over_time(base, periods), periods]
        report.comparison = summary.comparison_table(findings)
        report.columns = column_maps(grid)
        _add_figures(report, findings)
    return report


def column_maps(grid: Grid) -> list[ReportTable]:
    books = {p.portfolio_choice.identity: p.model.portfolio for p in grid.problems if not p.base}
    tables = []
    for loans in [loans for loans in books.values() if loans.origin.uses][:_MOST_COLUMN_MAPS]:
        frame = column_map(loans, _MOST_COLUMNS_MAPPED)
        cut = len(frame) < len(loans.origin.uses)
        which = f"The first {len(frame)} columns" if cut else "The columns"
        title = f"{which} of {without_folder(loans.name)} (rates are shown as fractions)"
        tables.append(ReportTable(title, frame, frame))
    return tables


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


def _add_capital(report: Report, base: Findings, spell: Spelling) -> Capital:
    """And the warnings on the regulator's columns, wherever a figure rests on them."""
    capital = assess_capital(base) if base.grid.config.output.capital else Capital()
    doubts = [warning for irb in capital.irb.values() for warning in irb.warnings]
    doubts += [
        warning
        for problem in base.grid.problems
        if getattr(problem.model.spec, "asset_correlation", None) == "basel"
        for warning in correlation_warnings(problem.model.portfolio)
    ]
    report.warnings += _once(doubt.worded(spell) for doubt in doubts)
    report.left_out = _once(part.worded(spell) for part in capital.skipped)
    report.skipped += report.left_out
    if capital.irb:
        report.files["irb"] = irb_file(base, capital)
        notes = [IRB_ASSUMPTION, *(note for irb in capital.irb.values() for note in irb.notes)]
        notes = [note for note in _once(notes) if note not in report.assumptions]
        report.assumptions = [*report.assumptions, *notes]
        report.plain_assumptions += notes
    return capital


def _add_tables(report: Report, findings: Findings, base: Findings, capital: Capital) -> None:
    declared = findings.grid.config.tables
    found = {
        "risk": _risk_table(findings, base),
        "tail": summary.tail_table(findings) if not declared else None,
        "tranches": summary.tranche_table(findings),
        "tranche_spreads": summary.spread_table(findings),
        "loss_by_period": period_table(base),
        "sensitivities": sensitivity_table(base),
        "largest_contributors": contributors_table(base, of_groups=False),
        "groups": contributors_table(base, of_groups=True),
        "capital": bridge_table(base, capital),
        "concentration": concentration_table(base, capital),
        "scenarios": scenario_table(findings),
        "factors": factor_table(base),
    }
    returns = return_tables(findings, base)
    report.chapters["Return"] = list(returns.values())
    report.standard = {name: table for name, table in found.items() if table} | returns
    report.files["factors"] = findings.factors
    for name, table in report.standard.items():
        is_asked = declared is None or (name in _ASKED_BY_KEY and name not in declared)
        if is_asked and name not in report.files:
            report.tables[name] = table
    for name, spec in (declared or {}).items():
        try:
            report.tables[name] = make_table(findings, name, spec)
        except NothingToShow as reason:
            report.skipped.append(f"table {name}: {reason}.")


def _risk_table(findings: Findings, base: Findings) -> ReportTable | None:
    """Its file has the scenarios too. People find them in a table of their own."""
    table = summary.risk_table(findings)
    of_base = summary.risk_table(base) if len(findings.scenarios) else None
    return replace(of_base, frame=table.frame) if table and of_base else table


def _add_figures(report: Report, findings: Findings) -> None:
    from rarecredit.reporting.figures.drawing import default_figures, make_figure  # Slow to import.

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
