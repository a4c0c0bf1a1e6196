"""The tables of `optimise`: before and after, the largest trades, the limits and the frontier."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rarecredit.arrays import Floats
from rarecredit.measures.records import Estimate
from rarecredit.numerics.runs import largest_rows
from rarecredit.optimisation.limits import groups_in
from rarecredit.reporting.numerals import Numeral, entry, estimated, percent
from rarecredit.reporting.tables.declared import ReportTable
from rarecredit.reporting.tables.summary import ERROR_NOTE
from rarecredit.running.loan_names import id_column, loan_ids, loan_labels, loan_rows
from rarecredit.running.optimising import Holding, Optimised
from rarecredit.wording import counted, exactly

_MOST_TRADES = 15
_BINDS = 1e-6  # of a limit: what is this near to it, is at it


def figure_of(row: Estimate) -> Numeral:
    return estimated(row.estimate, row.std_error, bool(row.caveats))


def relative_change(before: float, after: float) -> Numeral:
    return Numeral(f"{after / before - 1:+z.1%}" if before > 0 else "")


def sold_share(found: Optimised, holding: Holding) -> float:
    exposure = found.model.portfolio.long_exposure
    return float(exposure @ np.maximum(1 - holding.multiples, 0) / exposure.sum())


def new_exposures(found: Optimised) -> pd.DataFrame:
    loans = found.model.portfolio
    columns = {
        "id": id_column(loans),
        "row": loan_rows(loans),
        "exposure": loans.exposure,
        "new_exposure": loans.exposure * found.best.multiples,
    }
    return pd.DataFrame(columns)


def before_and_after(found: Optimised) -> ReportTable:
    today, best = found.today, found.best
    frame, shown = [], []
    estimates = {("es", "ES"): (today.es, best.es), ("var", "VaR"): (today.var, best.var)}
    for (measure, heading), (old, new) in estimates.items():
        bound = best.lower_bound if measure == "es" else np.nan
        frame.append([measure, old.estimate, new.estimate, new.std_error, bound, old.std_error])
        change = relative_change(old.estimate, new.estimate)
        shown.append([heading, figure_of(old), figure_of(new), change, entry(bound, 6)])
    means = {
        "expected_loss": (today.expected_loss, best.expected_loss),
        "income": (today.income, best.income),
    }
    for measure, (before, after) in means.items():
        if before is not None and after is not None:
            frame.append([measure, before, after, 0.0, np.nan, 0.0])
            amounts = entry(before, 6), entry(after, 6), relative_change(before, after)
            shown.append([measure.replace("_", " "), *amounts, ""])
    names = ["measure", "before", "after", "std_error", "lower_bound", "before_std_error"]
    return ReportTable(
        f"Before and after, at {exactly(found.settings.level)} ({ERROR_NOTE})",
        pd.DataFrame(frame, columns=names),
        pd.DataFrame(shown, columns=["measure", "before", "after", "change", "lower bound"]),
        any(row.caveats for pair in estimates.values() for row in pair),
    )


def largest_trades(found: Optimised) -> ReportTable | None:
    """Of loans, or of the groups that are scaled together."""
    loans = found.model.portfolio
    column = found.settings.scale_by
    index, groups = groups_in(loans, column) if column else (np.arange(len(loans)), None)
    before = np.bincount(index, loans.long_exposure)
    after = np.bincount(index, loans.long_exposure * found.best.multiples)
    order = largest_rows(np.abs(after - before), _MOST_TRADES)
    order = order[after[order] != before[order]]
    if not order.size:
        return None
    heading = "group" if column else "id"
    names = loan_ids(loans, order) if groups is None else groups[order]
    labels = loan_labels(loans, order) if groups is None else names
    amounts = {"exposure": before[order], "new_exposure": after[order]}
    amounts["change"] = after[order] - before[order]
    frame = pd.DataFrame({heading: names, **amounts})
    shown = pd.DataFrame(
        {
            heading: list(map(entry, labels)),
            "change": [Numeral(f"{'+' * (x > 0)}{entry(x)}") for x in amounts["change"].tolist()],
            "exposure": list(map(entry, before[order])),
            "new exposure": list(map(entry, after[order])),
        }
    )
    if not column:
        frame["row"] = loan_rows(loans)[order]
        shown["pd"] = pd.Series(loans.pd[order]).map(entry)
    return ReportTable(f"The largest trades{f', by {column}' if column else ''}", frame, shown)


def limits_table(found: Optimised) -> ReportTable:
    """Each limit. One on a column has the groups at it, or else the group that is nearest."""
    rows = list(_limit_rows(found))
    frame = pd.DataFrame([numbers for numbers, _ in rows])
    shown = pd.DataFrame(
        {
            "limit": entry(numbers["limit"]),
            "on": entry(numbers["on"]),
            "binds": numbers["binds"],
            **{name: worded(numbers[name]) for name in ("allowed", "before", "after")},
        }
        for numbers, worded in rows
    )
    return ReportTable("The limits, and whether they bind", frame, shown)


def _limit_rows(found: Optimised) -> Iterator[tuple[dict[str, Any], Any]]:
    """With the function that words each row's numbers."""
    settings = found.settings
    today, best = found.today, found.best

    def row(limit: str, on: str, allowed: float, before: float, after: float) -> dict[str, Any]:
        binds = abs(after - allowed) <= _BINDS * abs(allowed)
        amounts = {"allowed": allowed, "before": before, "after": after}
        return {"limit": limit, "on": on, **amounts, "binds": "yes" if binds else "no"}

    if today.income is not None and best.income is not None:
        yield row("least income", "the book", today.income, today.income, best.income), entry
    if settings.turnover is not None:
        sold = sold_share(found, best)
        yield row("most sold", "the book", settings.turnover, 0.0, sold), _share
    for group in found.region.groups:
        before, after = (group.shares @ each.multiples for each in (today, best))
        at_limit = np.flatnonzero(after >= (1 - _BINDS) * group.most)
        for at in at_limit if at_limit.size else [after.argmax()]:
            limit = f"most by {group.column}"
            yield row(limit, str(group.names[at]), group.most, before[at], after[at]), _share
    multiples: Floats = 1 + best.trades / found.region.positions.sizes
    noun = "group" if settings.scale_by else "loan"
    ends = {"least multiple": multiples.min(), "most multiple": multiples.max()}
    for (limit, reached), bound in zip(ends.items(), settings.bounds, strict=True):
        count = int(np.isclose(multiples, reached, _BINDS, 0).sum())
        if np.isfinite(bound):
            yield row(limit, counted(count, noun), bound, 1.0, reached), entry


def _share(share: float) -> Numeral:
    return Numeral(f"{100 * share:.3g}%")


def frontier_table(found: Optimised) -> ReportTable | None:
    if not found.frontier:
        return None
    frame = pd.DataFrame(
        {
            "income": each.income,
            "es": each.es.estimate,
            "std_error": each.es.std_error,
            "lower_bound": each.lower_bound,
            "var": each.var.estimate,
            "expected_loss": each.expected_loss,
            "turnover": sold_share(found, each),
        }
        for each in found.frontier
    )
    shown = pd.DataFrame(
        {
            "income": entry(each.income),
            "ES": figure_of(each.es),
            "lower bound": entry(each.lower_bound, 6),
            "expected loss": entry(each.expected_loss),
            "sold": percent(sold_share(found, each)),
        }
        for each in found.frontier
    )
    title = f"The least ES at {exactly(found.settings.level)} for each income ({ERROR_NOTE})"
    return ReportTable(title, frame, shown, any(each.es.caveats for each in found.frontier))
