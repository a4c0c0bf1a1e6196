"""What the page shows a risk committee, for a run of one portfolio, one model and one method."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarecredit.measures.records import Contributions, Outcome
from rarecredit.models.base import Model
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.reporting.numerals import Numeral, headline, percent, share_of
from rarecredit.reporting.page import charts
from rarecredit.reporting.page.ranking import Ranking, rankings
from rarecredit.reporting.page.sensitivities import Sensitivities, sensitivities
from rarecredit.reporting.tables.capital import STEPS, approximation_note, step_entries
from rarecredit.reporting.tables.contributors import group_shares
from rarecredit.reporting.tables.stress import base_case
from rarecredit.reporting.tables.summary import single_case
from rarecredit.running.capital import Bridge, Capital
from rarecredit.running.findings import Findings
from rarecredit.running.whole_curve import Curve, whole_curve
from rarecredit.wording import counted, exactly

_MOST_BARS = 15
_MOST_SCENARIOS = 40


class KeyFigure(NamedTuple):
    heading: str
    figure: Numeral
    remark: str = ""


@dataclass(frozen=True)
class Overview:
    """All is at the highest level, but for the bridge, which says its own."""

    level: str = ""
    key_figures: list[KeyFigure] = field(default_factory=list)
    distribution: charts.Histogram | None = None
    waterfall: charts.Bars | None = None
    groups: list[charts.Bars] = field(default_factory=list)
    scenarios: charts.Bars | None = None
    rankings: list[Ranking] = field(default_factory=list)
    sensitivities: Sensitivities | None = None


def make_overview(findings: Findings, capital: Capital) -> Overview:
    """Empty for a run without levels, or one that compares several cases."""
    rows = single_case(base_case(findings), ["var", "es"])
    if rows.empty:
        return Overview()
    position = rows.index[0]
    level = rows["level"].iloc[0]
    cell = findings.grid.cells[position]
    outcome = findings.outcomes[position]
    loans = cell.model.portfolio
    top = _by_measure(rows)
    if top.keys() != {"var", "es"}:
        return Overview()
    parts = [part for part in outcome.contributions if part.level == level]
    of_groups = [part for part in parts if part.column is not None]
    of_loans = next((part for part in parts if part.column is None), None)
    bridge = next(iter(capital.bridges.values()), None)
    return Overview(
        exactly(level),
        _key_figures(cell.model, top, bridge),
        _distribution(cell.model, top, whole_curve(cell, outcome)),
        _waterfall(bridge) if bridge else None,
        [_group_bars(part, loans) for part in of_groups],
        _scenario_bars(findings, level),
        rankings(loans, of_loans, cell.job.request.contributions_by) if of_loans else [],
        _sensitivities(outcome, cell.model, top),
    )


def _by_measure(rows: pd.DataFrame) -> dict[str, dict[Any, Any]]:
    return {row["measure"]: row for row in rows.to_dict("records")}


def _figure(row: dict[Any, Any], less: float = 0.0) -> Numeral:
    return headline(row["estimate"] - less, row["std_error"], bool(row["warning"]))


def _key_figures(model: Model, top: dict[str, Any], bridge: Bridge | None) -> list[KeyFigure]:
    loans = model.portfolio
    exposure = float(loans.long_exposure.sum())
    expected = model.expected_loss
    var, es = top["var"], top["es"]
    level = exactly(var["level"])
    noun = "long exposure" if loans.has_shorts else "exposure"
    shorts = loans.exposure[loans.exposure < 0]
    held = f"in {counted(len(loans) - len(shorts), 'loan')}"
    if loans.has_shorts:
        held += f", beside {headline(-shorts.sum())} short"

    def key(heading: str, figure: Numeral, amount: float) -> KeyFigure:
        share = f"{share_of(amount, exposure):z.2%} of {noun}" if exposure > 0 else ""
        return KeyFigure(heading, figure, share)

    figures = [
        KeyFigure(noun.capitalize(), headline(exposure), held),
        key("Expected loss", headline(expected), expected),
        key(f"VaR at {level}", _figure(var), var["estimate"]),
        key(f"ES at {level}", _figure(es), es["estimate"]),
        key(f"Economic capital at {level}", _figure(var, expected), var["estimate"] - expected),
    ]
    if parts := model.expected_loss_parts.items():
        split = ", ".join(f"{headline(part)} from {cause}" for cause, part in parts)
        figures[1] = figures[1]._replace(remark=split)
    if bridge:
        irb = bridge.steps[0].amount.value
        figures.append(key("IRB capital", headline(irb), irb))
    return figures


def _sensitivities(outcome: Outcome, model: Model, top: dict[str, Any]) -> Sensitivities | None:
    var, es = top["var"], top["es"]
    capital = var["estimate"] - model.expected_loss
    return sensitivities(outcome.elasticities, var["level"], capital, es["estimate"])


def _distribution(model: Model, top: dict[str, Any], curve: Curve) -> charts.Histogram | None:
    marks = [
        ("Expected loss", model.expected_loss, headline(model.expected_loss)),
        ("VaR", top["var"]["estimate"], _figure(top["var"])),
        ("ES", top["es"]["estimate"], _figure(top["es"])),
    ]
    book = model.book
    least = book.money(model.smallest)
    step = book.unit if book.on_lattice else 0.0
    return charts.histogram(curve, least, step, marks, top["var"]["estimate"])


def _waterfall(bridge: Bridge) -> charts.Bars:
    steps = []
    for (name, amount), figure in zip(bridge.steps, step_entries(bridge), strict=True):
        label, remark = STEPS[name]
        if name == "name_concentration":
            remark = f"{remark} {approximation_note(bridge)}"
        steps.append((label, amount.value, headline(*amount, figure.starred), remark))
    title = f"From IRB capital to economic capital at {exactly(bridge.level)}"
    return charts.waterfall(title, steps)


def _group_bars(part: Contributions, loans: Portfolio) -> charts.Bars:
    """The groups with the largest share of either, and the rest as one."""
    shares = np.column_stack(group_shares(part, loans))
    order = np.argsort(-np.nan_to_num(np.abs(shares)).max(axis=1), kind="stable")
    most = _MOST_BARS - (len(order) > _MOST_BARS)
    shown = sorted(order[:most].tolist(), key=lambda at: -np.nan_to_num(shares[at, 0]))
    pairs = [(part.groups[at] or "(empty)", shares[at]) for at in shown]
    if len(rest := order[most:]):
        pairs.append((f"{len(rest):,} others", shares[rest].sum(axis=0)))
    is_doubted = bool(part.caveats)
    rows = [
        (
            label,
            [
                (float(capital), Numeral(percent(capital).value, starred=is_doubted)),
                (float(exposure), percent(exposure)),
            ],
        )
        for label, (capital, exposure) in pairs
    ]
    legend = "share of economic capital", "share of exposure"
    return charts.paired_bars(f"By {part.column}", legend, rows)


def _scenario_bars(findings: Findings, level: float) -> charts.Bars | None:
    if findings.scenarios.empty:
        return None
    errors, values = (
        {name: _by_measure(rows) for name, rows in own.groupby("scenario", sort=False)}
        for own in (f[f["level"] == level] for f in (findings.estimates, findings.scenarios))
    )
    pairs = []
    for name in list(values)[:_MOST_SCENARIOS]:
        # The table of scenarios has the better estimate: the base plus the change.
        rows = [errors[name][m] | {"estimate": values[name][m]["estimate"]} for m in ("var", "es")]
        pairs.append((str(name), [(row["estimate"], _figure(row)) for row in rows]))
    return charts.paired_bars(f"VaR and ES at {exactly(level)}", ("VaR", "ES"), pairs)
