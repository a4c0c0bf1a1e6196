"""The tables of return on capital: of the book and its groups, of the worst loans, and of deals."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rarecredit.arrays import Ints
from rarecredit.capital.returns import Returns
from rarecredit.measures.records import Contributions
from rarecredit.numerics.runs import largest_rows
from rarecredit.reporting.numerals import Numeral, entry, percent
from rarecredit.reporting.tables.contributors import LARGEST, top_shares
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import beside_cells, cell_names
from rarecredit.running.contributions import doubts_es
from rarecredit.running.findings import Findings
from rarecredit.running.loan_names import loan_ids, loan_labels, loan_rows
from rarecredit.wording import exactly

_MOST_GROUPS = 50  # of a column. group_contributions.csv has them all.


class _Line(NamedTuple):
    """One row of a cell: for the file, and for people."""

    position: int
    numbers: dict[str, Any]
    entries: dict[str, Any]


def return_tables(findings: Findings, base: Findings) -> dict[str, ReportTable]:
    """At each cell's highest level. `base` is without the scenarios."""
    hurdle = f"the hurdle of {exactly(100 * findings.grid.config.output.hurdle)}%"
    after = "income is after expected loss"
    found = {
        "returns": (f"Return on capital, against {hurdle} ({after})", _of_groups(base)),
        "below_hurdle": (f"Loans whose income is furthest below {hurdle}", _below_hurdle(base)),
        "added_loans": (f"Loans that scenarios add, against {hurdle}", _added(findings)),
    }
    tables = {name: _table(findings, title, list(lines)) for name, (title, lines) in found.items()}
    return {name: table for name, table in tables.items() if table}


def _table(findings: Findings, title: str, lines: list[_Line]) -> ReportTable | None:
    if not lines:
        return None
    positions, frame, shown = map(list, zip(*lines, strict=True))
    cells = cell_names(findings, list(dict.fromkeys(positions))).loc[positions]
    cells = cells.drop(columns="scenario", errors="ignore")
    levels = {exactly(numbers["level"]) for numbers in frame}
    if len(levels) == 1:
        title = f"{title}, with capital at {levels.pop()}"
    else:
        shown = [{"level": exactly(line.numbers["level"])} | line.entries for line in lines]
    stars = any(entries["allocated capital"].starred for entries in shown)
    return beside_cells(title, cells, frame, shown, stars)


def with_margins(
    findings: Findings, of_groups: bool
) -> Iterator[tuple[int, Contributions, Returns]]:
    for position, part in top_shares(findings, of_groups):
        if (returns := findings.earnings.of(position, part)).earned is not None:
            yield position, part, returns


def _of_groups(base: Findings) -> Iterator[_Line]:
    for position, part, returns in with_margins(base, of_groups=False):
        yield from _lines(position, part, returns.total(), [{"column": "", "group": "all loans"}])
    for position, part, returns in with_margins(base, of_groups=True):
        order = np.argsort(-returns.capital, kind="stable")[:_MOST_GROUPS]
        names = ({"column": part.column, "group": part.groups[at]} for at in order)
        yield from _lines(position, part, returns.of(order), names)


def _below_hurdle(base: Findings) -> Iterator[_Line]:
    for position, part, returns in with_margins(base, of_groups=False):
        below = np.flatnonzero(returns.raroc < returns.hurdle)
        worst = below[largest_rows(returns.shortfall[below], LARGEST)]
        yield from _loan_lines(base, position, part, worst, {})


def _added(findings: Findings) -> Iterator[_Line]:
    """The largest loans of each deal, and then all of them as one."""
    deals = {problem.model: problem for problem in findings.grid.problems if problem.base}
    for position, part in top_shares(findings, of_groups=False):
        deal = deals.get(findings.grid.cells[position].model)
        if not (deal and deal.base) or position in findings.earnings.not_yearly:
            continue
        first = len(deal.base.model.portfolio)
        added = findings.earnings.of(position, part).of(slice(first, None))
        named = {"scenario": deal.scenario}
        yield from _loan_lines(
            findings, position, part, first + largest_rows(added.capital, LARGEST), named
        )
        if len(added.capital) > 1:
            whole = named | {"id": f"all {len(added.capital):,} loans"}
            yield from _lines(position, part, added.total(), [whole])


def _loan_lines(
    findings: Findings, position: int, part: Contributions, order: Ints, named: dict[str, str]
) -> Iterator[_Line]:
    if not order.size:
        return
    loans = findings.grid.cells[position].model.portfolio
    returns = findings.earnings.of(position, part).of(order)
    names = (named | {"id": label} for label in loan_labels(loans, order))
    lines = _lines(position, part, returns, names)
    for line, id_, row in zip(lines, loan_ids(loans, order), loan_rows(loans)[order], strict=True):
        yield line._replace(numbers=line.numbers | {"id": id_, "row": row})


def _lines(
    position: int, part: Contributions, returns: Returns, names: Iterable[dict[str, Any]]
) -> Iterator[_Line]:
    earned = returns.income + returns.expected_loss
    margins = np.divide(earned, returns.exposure, np.nan * earned, where=returns.exposure != 0)
    columns = {
        "exposure": returns.exposure,
        "income": returns.income,
        "allocated_capital": returns.capital,
        "raroc": returns.raroc,
        "margin": margins,
        "break_even_margin": returns.break_even_margin,
    }
    for at, who in enumerate(names):
        numbers = {name: float(values[at]) for name, values in columns.items()}
        capital = str(entry(numbers["allocated_capital"]))
        entries = {
            "RAROC": percent(numbers["raroc"]),
            "margin": _rate(numbers["margin"]),
            "break-even margin": _rate(numbers["break_even_margin"]),
            "income": entry(numbers["income"]),
            "allocated capital": Numeral(capital, starred=doubts_es(part)),
            "exposure": entry(numbers["exposure"]),
        }
        if returns.earned is None:
            entries = {k: v for k, v in entries.items() if k not in ("income", "RAROC", "margin")}
        labels = {name: entry(text) for name, text in who.items()}
        yield _Line(position, {"level": part.level} | who | numbers, labels | entries)


def _rate(share: float) -> Numeral:
    return Numeral("" if math.isnan(share) else f"{share:z.2%}")
