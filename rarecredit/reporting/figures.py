"""From a figure's declaration to its picture."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from rarecredit.config.views import FigureKind, FigureSpec
from rarecredit.reporting import detail_plots, estimate_plots
from rarecredit.reporting.canvas import Canvas, styled
from rarecredit.reporting.selection import select
from rarecredit.reporting.tables import NothingToShow
from rarecredit.running.findings import Findings

_PLOTS: dict[FigureKind, Callable[[Canvas, Findings, pd.DataFrame], None]] = {
    "lines": estimate_plots.lines,
    "contour": estimate_plots.contour,
    "contributions": estimate_plots.contributions,
    "tail_curve": detail_plots.tail_curve,
    "distribution": detail_plots.distribution,
    "histogram": detail_plots.histogram,
    "mixing_tail": detail_plots.mixing_tail,
    "paths": detail_plots.paths,
    "gamma_paths": detail_plots.gamma_paths,
    "split_paths": detail_plots.split_paths,
}


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes


def make_figure(findings: Findings, name: str, spec: FigureSpec) -> Picture:
    rows = select(findings, spec)
    if rows.empty:
        raise NothingToShow("no estimate matches its `where`")
    title = spec.title or name
    with styled():
        canvas = Canvas(Figure(layout="constrained"), spec)
        _PLOTS[spec.kind](canvas, findings, rows)
        return Picture(title, canvas.png(title))


def default_figures(findings: Findings) -> dict[str, FigureSpec]:
    """The tail, from a curve if any cell gave one, and the contributions."""
    figures = {}
    if any("curve" in outcome.details for outcome in findings.outcomes.values()):
        figures["tail_curve"] = FigureSpec(kind="tail_curve", title="Tail of the loss distribution")
    elif findings.estimates["threshold"].nunique() > 1:
        title = "P(L ≥ threshold), with 95% band"
        figures["tail_curve"] = FigureSpec(
            kind="lines", x="threshold", y="estimate", log=["y"], title=title
        )
    if len(findings.contributions):
        figures["contributions"] = FigureSpec(
            kind="contributions", title="Largest contributions to ES"
        )
    return figures
