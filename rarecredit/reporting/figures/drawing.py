"""From a figure's declaration to its picture."""

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from rarecredit.config.views import FigureKind, FigureSpec
from rarecredit.reporting.figures import detail_plots, estimate_plots, path_plots
from rarecredit.reporting.figures.canvas import Canvas, literal, styled
from rarecredit.reporting.picture import Picture
from rarecredit.reporting.selection import select
from rarecredit.reporting.tables.declared import NothingToShow
from rarecredit.running.findings import Findings

_PLOTS: dict[FigureKind, Callable[[Canvas, Findings, pd.DataFrame], None]] = {
    "lines": estimate_plots.lines,
    "contour": estimate_plots.contour,
    "contributions": estimate_plots.contributions,
    "tail_curve": detail_plots.tail_curve,
    "distribution": detail_plots.distribution,
    "histogram": detail_plots.histogram,
    "sampling_density": detail_plots.sampling_density,
    "mixing_tail": detail_plots.mixing_tail,
    "paths": path_plots.paths,
    "gamma_paths": path_plots.gamma_paths,
    "gamma_path_3d": path_plots.gamma_path_3d,
    "split_paths": path_plots.split_paths,
}


def make_figure(findings: Findings, name: str, spec: FigureSpec) -> Picture:
    rows = select(findings, spec)
    if rows.empty:
        raise NothingToShow("no estimate matches its `where`")
    title = spec.title or name
    with styled():
        canvas = Canvas(Figure(layout="constrained"), spec)
        _PLOTS[spec.kind](canvas, findings, rows)
        _annotate(canvas.figure, spec)
        return Picture(title, canvas.png(title))


def _annotate(figure: Figure, spec: FigureSpec) -> None:
    """The user's own captions and lines, on each flat panel."""
    for axes in figure.axes:
        if axes.name != "rectilinear" or axes.get_label() == "<colorbar>":
            continue
        if spec.x_label:
            axes.set_xlabel(literal(spec.x_label))
        if spec.y_label and axes.get_ylabel():
            axes.set_ylabel(literal(spec.y_label, 50))
        for height in spec.y_lines:
            axes.axhline(height, color="black", linestyle="--", linewidth=0.8)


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
