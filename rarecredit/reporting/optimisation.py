"""What `optimise` has to say, in the form of every other report."""

from collections.abc import Iterator

import numpy as np

from rarecredit.errors import Spelling
from rarecredit.grid.planning import Grid
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.measures.records import Estimate
from rarecredit.optimisation.limits import groups_in
from rarecredit.reporting.numerals import Numeral, headline, percent
from rarecredit.reporting.page.charts import Bars, paired_bars
from rarecredit.reporting.page.overview import KeyFigure, Overview
from rarecredit.reporting.page.subjects import subjects
from rarecredit.reporting.report import Report, column_maps
from rarecredit.reporting.tables import trades
from rarecredit.running.optimising import Optimised
from rarecredit.wording import counted, exactly

_OWN_FILE = "optimised"
_MOST_BARS = 25  # of a column whose groups are drawn


def own_file(grid: Grid) -> str:
    return f"{_OWN_FILE}.{'parquet' if grid.config.output.parquet else 'csv'}"


def optimisation_report(
    grid: Grid, found: Optimised, with_figures: bool, spell: Spelling
) -> Report:
    own = list(_assumptions(found))
    tables = {
        "optimisation": trades.before_and_after(found),
        "largest_trades": trades.largest_trades(found),
        "limits": trades.limits_table(found),
        "frontier": trades.frontier_table(found),
    }
    report = Report(
        tables={name: table for name, table in tables.items() if table},
        files={_OWN_FILE: trades.new_exposures(found)},
        assumptions=[*grid.assumptions, *own],
        plain_assumptions=[*subjects(grid.problems), *own, *(grid.plain_assumptions or ())],
        notes=[_verdict(found)],
        skipped=[*grid.skipped, *found.skipped],
        warnings=list(dict.fromkeys(w.worded(spell) for w in (*grid.warnings, *found.warnings))),
    )
    if not with_figures:
        return report
    report.overview = Overview(key_figures=_key_figures(found))
    report.columns = column_maps(grid)
    made = report.tables
    all_trades = f"The file {own_file(grid)} has every loan's new exposure."
    report.chapters = {
        "Before and after": [made["optimisation"], *report.notes, *_group_bars(found)],
        "Trades": [made["largest_trades"], all_trades] if "largest_trades" in made else [],
        "Limits": [made["limits"]],
    }
    if found.frontier:
        from rarecredit.reporting.figures.frontier import frontier_picture  # Slow to import.

        report.figures["frontier"] = frontier_picture(found)
        report.chapters["Frontier"] = [report.figures["frontier"], made["frontier"]]
    return report


def _assumptions(found: Optimised) -> Iterator[str]:
    loans = found.model.portfolio
    yield "Trades cost nothing, and each loan keeps today's pd, loadings and any margin."
    if "margin" not in loans.columns:
        yield "There is no margin column, so the new book may earn less than today's."
    if loans.has_shorts:
        yield "Short positions stay as they are."
    if getattr(found.model.spec, "loss_unit", None):
        yield "The search and its lower bound take the losses without rounding, which adds to ES."


def _verdict(found: Optimised) -> str:
    best = found.best
    said = "Both books were calculated afresh, apart from the search."
    if not best.trades.any():
        said = "No better book was found than today's, so nothing is traded."
    elif best.es.estimate > found.today.es.estimate:
        said += " ES rises, since today's book breaks a limit."
    if np.isnan(best.gap):
        return said
    within = _ceiling(best.gap + NORMAL_CRITICAL * np.nan_to_num(best.gap_error))
    return f"{said} The new ES is within {within} of the least that the limits allow."


def _ceiling(share: float) -> str:
    return f"{max(np.ceil(1e4 * share), 1) / 1e4:.2%}"


def _key_figures(found: Optimised) -> list[KeyFigure]:
    today, best = found.today, found.best
    loans = found.model.portfolio
    level = exactly(found.settings.level)
    exposure = float(loans.long_exposure.sum())
    sold = trades.sold_share(found, best)

    def rounded(row: Estimate) -> Numeral:
        return headline(row.estimate, row.std_error, bool(row.caveats))

    def beside(before: float, after: float) -> str:
        change = trades.relative_change(before, after).value
        return f"from {headline(before)}{f', {change}' if change else ''}"

    fewer = counted(int((best.multiples < 1).sum()), "loan")
    figures = [
        KeyFigure(f"Today's ES at {level}", rounded(today.es), f"on {headline(exposure)} lent"),
        KeyFigure(
            f"New ES at {level}", rounded(best.es), beside(today.es.estimate, best.es.estimate)
        ),
        KeyFigure("Lower bound", headline(best.lower_bound), "on the ES of any book in the limits"),
        KeyFigure("Sold, and lent anew", headline(sold * exposure), f"{sold:.1%}, from {fewer}"),
    ]
    means = {
        "New expected loss": (today.expected_loss, best.expected_loss),
        "New income after that": (today.income, best.income),
    }
    for heading, (before, after) in means.items():
        if before is not None and after is not None:
            figures.append(KeyFigure(heading, headline(after), beside(before, after)))
    return figures


def _group_bars(found: Optimised) -> Iterator[Bars]:
    """For the usual columns and those of the limits, if their groups are few."""
    loans = found.model.portfolio
    settings = found.settings
    named = ["sector", "rating", settings.scale_by or "", *settings.limits]
    for column in dict.fromkeys(name.lower() for name in named if name.lower() in loans.columns):
        index, names = groups_in(loans, column)
        if not 1 < len(names) <= _MOST_BARS:
            continue
        shares = loans.long_exposure / loans.long_exposure.sum()
        after, before = (np.bincount(index, shares * m) for m in (found.best.multiples, 1))
        rows = [
            (str(names[at]) or "(empty)", [(x, percent(x)) for x in (after[at], before[at])])
            for at in np.argsort(-after, kind="stable")
        ]
        yield paired_bars(f"Share of exposure by {column}", ("after", "before"), rows)
