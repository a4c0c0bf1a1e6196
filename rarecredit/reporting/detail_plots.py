"""Figures of the extra data that cells keep: loss curves, mixing tails and paths."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from rarecredit.arrays import Floats
from rarecredit.reporting.canvas import (
    MOST_PANELS,
    MOST_SERIES,
    Canvas,
    colour,
    line_style,
    literal,
)
from rarecredit.reporting.selection import captions, one_row_a_cell, row_columns
from rarecredit.reporting.tables import NothingToShow
from rarecredit.running.findings import Findings
from rarecredit.wording import exactly

Data = dict[str, Floats]
_HISTOGRAM_BARS = 80


def _details(
    canvas: Canvas, findings: Findings, rows: pd.DataFrame, most: int
) -> Sequence[tuple[str, Data, int]]:
    """The caption, the data and the position of each cell that has the figure's detail."""
    detail = canvas.spec.detail
    assert detail is not None
    cells = one_row_a_cell(rows)
    found = {at: findings.outcomes[at].details.get(detail, {}) for at in cells.index}
    found = {at: data for at, data in found.items() if any(len(v) for v in data.values())}
    if not found:
        raise NothingToShow(f"its methods give no {detail.replace('_', ' ')}")
    names = captions(cells.loc[list(found)], row_columns(findings.grid))
    return [
        (caption, {name: np.asarray(values) for name, values in found[at].items()}, at)
        for caption, at in canvas.first(list(zip(names, found, strict=True)), most)
    ]


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def tail_curve(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    curves = _details(canvas, findings, rows, MOST_SERIES)
    tails = np.concatenate([curve["tail"] for _, curve, _ in curves])
    if not (tails > 0).any():
        raise NothingToShow("no loss has a probability above 0")
    (axes,) = canvas.panels([""], "loss x", "P(L ≥ x), with 95% band")
    axes.set_yscale("log")
    marked = rows.loc[[position for _, _, position in curves]]
    levels = sorted(set(marked["level"].dropna()))
    # An exact curve may fall for hundreds of decades past all that was asked for.
    asked = [1 - level for level in levels] + [
        tail for tail in marked["estimate"][marked["measure"] == "tail"] if tail > 0
    ]
    floor = max(tails[tails > 0].min() / 2, min(asked, default=1e-4) / 300)
    for index, (caption, curve, _) in enumerate(curves):
        shown = slice(int((curve["tail"] >= floor).sum()) + 1)
        loss, tail = curve["loss"][shown], _positive(curve["tail"][shown])
        low, high = np.maximum(curve["ci_low"][shown], floor), _positive(curve["ci_high"][shown])
        axes.plot(loss, tail, label=literal(caption, 40), **line_style(index))
        axes.fill_between(loss, low, high, color=colour(index), alpha=0.25, linewidth=0)
    if len(curves) == 1:
        for row in marked[marked["measure"] == "var"][:8].to_dict("records"):
            point = (row["estimate"], 1 - row["level"])
            axes.plot(*point, "o", color=colour(1), markersize=5)
            text = f"VaR {exactly(row['level'])}"
            axes.annotate(text, point, (6, 4), textcoords="offset points", fontsize=9)
    axes.set_ylim(min(floor, 0.1), 1.5)
    canvas.legend(axes)


def distribution(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    curves = _details(canvas, findings, rows, MOST_SERIES)
    (axes,) = canvas.panels([""], "loss x", "P(L < x)")
    for index, (caption, curve, _) in enumerate(curves):
        axes.plot(curve["loss"], 1 - curve["tail"], label=literal(caption, 40), **line_style(index))
    canvas.legend(axes)


def histogram(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    curves = _details(canvas, findings, rows, MOST_PANELS)
    panels = canvas.panels([caption for caption, _, _ in curves], "loss", "probability density")
    for axes, (_, curve, _) in zip(panels, curves, strict=True):
        step = -(-len(curve["loss"]) // _HISTOGRAM_BARS)
        edges, tail = curve["loss"][::step], curve["tail"][::step]
        edges = np.append(edges, edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else 1))
        mass = -np.diff(tail, append=0)
        widths = np.diff(edges)
        bars = {"color": colour(0), "edgecolor": "white", "linewidth": 0.3}
        axes.bar(edges[:-1], mass / widths, widths, align="edge", **bars)  # type: ignore[arg-type]


def mixing_tail(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    tails = _details(canvas, findings, rows, MOST_SERIES)
    (axes,) = canvas.panels([""], "default probability q", "P(Q > q)")
    axes.set_yscale("log")
    for index, (caption, data, _) in enumerate(tails):
        axes.plot(data["q"], _positive(data["tail"]), label=literal(caption), **line_style(index))
    canvas.legend(axes)


def _paths(data: Data, x: str, y: str) -> list[Any]:
    """Each path's points as an array of shape (points, 2)."""
    starts = [0, *np.flatnonzero(data["path"][1:] != data["path"][:-1]) + 1, len(data["path"])]
    points = np.column_stack([data[x], data[y]])
    return [points[start:end] for start, end in pairwise(starts)]


def paths(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    cells = _details(canvas, findings, rows, MOST_PANELS)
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
    cells = _details(canvas, findings, rows, MOST_PANELS)
    panels = canvas.panels([caption for caption, _, _ in cells], "time t", "gamma process Λ(t)")
    for axes, (_, data, _) in zip(panels, cells, strict=True):
        for index, line in enumerate(_paths(data, "time", "value")):
            axes.step(line[:, 0], line[:, 1], where="post", color=colour(index), linewidth=1.1)


def split_paths(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    cells = _details(canvas, findings, rows, MOST_PANELS)
    panels = canvas.panels([caption for caption, _, _ in cells], "time t", "loss", shared=False)
    for axes, (_, data, position) in zip(panels, cells, strict=True):
        segments = np.column_stack([data["time"], data["loss"]]).reshape(-1, 2, 2)
        survived = data["survived"][1::2].astype(bool)
        for chosen, shade, label in (
            (~survived, "#a0a0a0", "dies"),
            (survived, colour(0), "lives"),
        ):
            lines = list(segments[chosen])
            axes.add_collection(LineCollection(lines, colors=shade, linewidths=0.8, label=label))
        for threshold, _ in findings.grid.cells[position].thresholds:
            axes.axhline(threshold, color=colour(1), linestyle="--", label="threshold")
        axes.autoscale()
    canvas.legend(panels[0])
