"""Figures of the extra data that cells keep: loss curves, drawn losses and mixing tails."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from rarecredit.arrays import Floats
from rarecredit.reporting.figures.canvas import (
    MOST_PANELS,
    MOST_SERIES,
    Canvas,
    colour,
    line_style,
    literal,
)
from rarecredit.reporting.selection import captions, one_row_a_cell, row_columns
from rarecredit.reporting.tables.declared import NothingToShow
from rarecredit.running.findings import Findings
from rarecredit.wording import exactly, readable

Data = dict[str, Floats]
_HISTOGRAM_BARS = 80
_MOST_MARKS = 8


def cell_details(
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


def _quantiles(rows: pd.DataFrame) -> list[tuple[float, float]]:
    """VaR and its level, for the first few levels."""
    chosen = rows[rows["measure"] == "var"][:_MOST_MARKS]
    return list(zip(chosen["estimate"], chosen["level"], strict=True))


def _mark(axes: Axes, point: tuple[float, float], text: str, offset: tuple[int, int]) -> None:
    axes.plot(*point, "o", color=colour(1), markersize=5)
    axes.annotate(text, point, offset, textcoords="offset points", fontsize=9)


def tail_curve(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    curves = cell_details(canvas, findings, rows, MOST_SERIES)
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
        for var, level in _quantiles(marked):
            _mark(axes, (var, 1 - level), f"VaR {exactly(level)}", (6, 4))
    axes.set_ylim(min(floor, 0.1), 1.5)
    canvas.legend(axes)


def distribution(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    """A panel for each cell, since estimates of one distribution would hide each other."""
    curves = cell_details(canvas, findings, rows, MOST_PANELS)
    titles = [caption for caption, _, _ in curves]
    panels = canvas.panels(titles, "loss x", "P(L < x), with 95% band")
    for axes, (_, curve, position) in zip(panels, curves, strict=True):
        loss = curve["loss"]
        quantiles = _quantiles(rows.loc[[position]])
        low, high = 1 - curve["ci_high"], 1 - curve["ci_low"]
        if "odds" in canvas.spec.log:
            _stretch(axes, [level for _, level in quantiles])
            low, high = np.clip([low, high], 1e-15, 1 - 1e-15)
        axes.step(loss, 1 - curve["tail"], where="pre", color=colour(0))
        axes.fill_between(loss, low, high, step="pre", color=colour(0), alpha=0.25, linewidth=0)
        for var, level in quantiles:
            _mark(axes, (var, level), f"VaR {readable(var)}", (7, -10))


def _stretch(axes: Axes, levels: list[float]) -> None:
    """A log-odds scale, on which 0.9, 0.99 and 0.999 are about evenly spaced."""
    levels = levels or [0.5, 0.9, 0.99, 0.999]
    axes.set_yscale("logit")
    axes.set_yticks(levels, list(map(exactly, levels)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(min(levels) / 2, 1 - (1 - max(levels)) / 10)


def histogram(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    curves = cell_details(canvas, findings, rows, MOST_PANELS)
    panels = canvas.panels([caption for caption, _, _ in curves], "loss", "probability density")
    for axes, (_, curve, _) in zip(panels, curves, strict=True):
        step = -(-len(curve["loss"]) // _HISTOGRAM_BARS)
        edges, tail = curve["loss"][::step], curve["tail"][::step]
        edges = np.append(edges, edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else 1))
        mass = -np.diff(tail, append=0)
        widths = np.diff(edges)
        bars = {"color": colour(0), "edgecolor": "white", "linewidth": 0.3}
        axes.bar(edges[:-1], mass / widths, widths, align="edge", **bars)  # type: ignore[arg-type]


def sampling_density(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    """Where each method spends its replications, before their weights put that right."""
    samples = cell_details(canvas, findings, rows, MOST_SERIES)
    (axes,) = canvas.panels([""], "loss", "share of the replications, unweighted")
    edges = _bar_edges(np.concatenate([draws["loss"] for _, draws, _ in samples]))
    for index, (caption, draws, _) in enumerate(samples):
        shares = (
            np.histogram(draws["loss"], edges, weights=draws["count"])[0] / draws["count"].sum()
        )
        axes.stairs(shares, edges, color=colour(index), alpha=0.25, fill=True)
        axes.stairs(shares, edges, label=literal(caption, 40), **line_style(index))
    canvas.legend(axes)


def _bar_edges(losses: Floats) -> Floats:
    """On a lattice each bar spans equally many points, or the bars would form a comb."""
    distinct = np.unique(losses)
    span = np.ptp(distinct) or max(abs(distinct[0]), 1.0)
    gap = max(np.diff(distinct).min(initial=span), 1e-9 * span)
    width = gap * np.ceil(span / gap / _HISTOGRAM_BARS)
    return np.asarray(distinct[0] - gap / 2 + width * np.arange(int((span + gap) / width) + 2))


def mixing_tail(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    tails = cell_details(canvas, findings, rows, MOST_SERIES)
    (axes,) = canvas.panels([""], "default probability q", "P(Q > q)")
    axes.set_yscale("log")
    for index, (caption, data, _) in enumerate(tails):
        axes.plot(data["q"], _positive(data["tail"]), label=literal(caption), **line_style(index))
    canvas.legend(axes)
