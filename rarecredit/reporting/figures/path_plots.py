"""Figures of sampled paths: through the thesis's state space, and in splitting."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from rarecredit.reporting.figures.canvas import MOST_PANELS, Canvas, colour
from rarecredit.reporting.figures.detail_plots import Data, cell_details
from rarecredit.running.findings import Findings

_GREY = "#a0a0a0"


def _paths(data: Data, x: str, y: str) -> list[Any]:
    """Each path's points as an array of shape (points, 2)."""
    starts = [0, *np.flatnonzero(data["path"][1:] != data["path"][:-1]) + 1, len(data["path"])]
    points = np.column_stack([data[x], data[y]])
    return [points[start:end] for start, end in pairwise(starts)]


def paths(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    cells = cell_details(canvas, findings, rows, MOST_PANELS)
    titles = [caption for caption, _, _ in cells]
    panels = canvas.panels(titles, "obligors still to come", "loss still needed")
    for axes, (_, data, position) in zip(panels, cells, strict=True):
        most = findings.grid.cells[position].job.effort.replications
        lines = _paths(data, "remaining", "needed")[:most]
        colours = [colour(1 if line[-1, 1] <= 0 else 0) for line in lines]
        opacity = min(1, 4 / len(lines) ** 0.5)
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7, alpha=opacity))
        axes.axhline(0, color="black", linewidth=0.8)
        axes.autoscale()
    panels[0].invert_xaxis()
    canvas.remark = f"{canvas.remark} Orange paths reach the event; blue ones do not.".strip()


def gamma_paths(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    cells = cell_details(canvas, findings, rows, MOST_PANELS)
    panels = canvas.panels([caption for caption, _, _ in cells], "time t", "gamma process Λ(t)")
    for axes, (_, data, _) in zip(panels, cells, strict=True):
        for index, line in enumerate(_paths(data, "time", "value")):
            axes.step(line[:, 0], line[:, 1], where="post", color=colour(index), linewidth=1.1)


def gamma_path_3d(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    """The first three processes as the coordinates of one, with a shadow to show its depth."""
    ((_, data, _),) = cell_details(canvas, findings, rows, 1)
    processes = _paths(data, "time", "value")[:3]
    x, y, z = (process[:, 1] for process in processes)
    canvas.figure.set_size_inches(7, 5.5)
    axes: Any = canvas.figure.add_subplot(projection="3d")
    axes.plot(x, y, np.zeros_like(z), color=_GREY, linewidth=0.8, linestyle=":")
    axes.plot(x, y, z, color=_GREY, linewidth=1)
    dots = axes.scatter(x, y, z, c=processes[0][:, 0], s=22, depthshade=False)
    axes.set(xlabel="Λ₁(t)", ylabel="Λ₂(t)", zlabel="Λ₃(t)")
    axes.set_zlim(0, 1.05 * z.max())
    canvas.figure.colorbar(dots, ax=axes, label="time t", shrink=0.7, pad=0.08)


def split_paths(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    cells = cell_details(canvas, findings, rows, MOST_PANELS)
    panels = canvas.panels([caption for caption, _, _ in cells], "time t", "loss", shared=False)
    for axes, (_, data, position) in zip(panels, cells, strict=True):
        segments = np.column_stack([data["time"], data["loss"]]).reshape(-1, 2, 2)
        survived = data["survived"][1::2].astype(bool)
        for chosen, shade, label in (
            (~survived, _GREY, "dies"),
            (survived, colour(0), "lives"),
        ):
            lines = list(segments[chosen])
            axes.add_collection(LineCollection(lines, colors=shade, linewidths=0.8, label=label))
        for threshold, _ in findings.grid.cells[position].thresholds:
            axes.axhline(threshold, color=colour(1), linestyle="--", label="threshold")
        axes.autoscale()
    canvas.legend(panels[0])
