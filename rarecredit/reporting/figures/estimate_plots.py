"""Figures of the estimates themselves: lines, contours and contributions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from rarecredit.arrays import Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL
from rarecredit.numerics.runs import largest_rows
from rarecredit.reporting.figures.canvas import (
    MOST_PANELS,
    MOST_SERIES,
    Canvas,
    colour,
    line_style,
    literal,
)
from rarecredit.reporting.selection import (
    captions,
    cell_columns,
    describe,
    keys,
    one_row_a_cell,
    row_columns,
    telling,
)
from rarecredit.reporting.tables.contributors import LARGEST, top_shares
from rarecredit.reporting.tables.declared import NothingToShow
from rarecredit.running.findings import Findings
from rarecredit.running.loan_names import loan_labels
from rarecredit.wording import exactly

_CONTOUR_LEVELS = 20
_AXIS_NAMES = {
    "efficiency": "relative error \N{MULTIPLICATION SIGN} √(CPU seconds)",
    "reference": "reference value",
    "sigma": "standard deviations above the expected loss",
}


def _axis_name(column: str) -> str:
    return _AXIS_NAMES.get(column, column.replace("_", " "))


def _numbers(rows: pd.DataFrame, name: str, positive: bool = False) -> Floats:
    """A column as floats, with NaN for what the scale cannot show."""
    values = np.array([np.nan if key[0] is None else key[0] for key in keys(rows, [name])], float)
    return np.where(np.isfinite(values) & ((values > 0) | (not positive)), values, np.nan)


def _follows(rows: pd.DataFrame, name: str, along: list[str]) -> bool:
    """Whether a column only restates one of `along`, as exposures that fall with the size do."""
    if name in along or not pd.api.types.is_numeric_dtype(rows[name]):
        return name in along
    return any(
        rows[name].nunique() == rows[axis].nunique() == len(set(keys(rows, [name, axis])))
        for axis in along
    )


def _series(
    findings: Findings, rows: pd.DataFrame, along: list[str]
) -> list[tuple[str, list[int]]]:
    """The rows' positions in groups, within each of which only the columns `along` change."""
    columns = [name for name in cell_columns(findings.grid) if not _follows(rows, name, along)]
    names = telling(rows, columns)
    names += telling(rows, row_columns(findings.grid), names + along)
    members: dict[Any, list[int]] = {}
    for at, key in enumerate(keys(rows, names)):
        members.setdefault(key, []).append(at)
    return [(describe(names, key), ats) for key, ats in members.items()]


def _is_doubtful(rows: pd.DataFrame) -> NDArray[np.bool_]:
    """An approximation was asked for as one, so its points need no mark."""
    return ~rows["warning_codes"].isin(["", "approximation"]).to_numpy()


def lines(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    spec = canvas.spec
    x_name, y_name = spec.plotted.values()
    xs, ys = _numbers(rows, x_name, "x" in spec.log), _numbers(rows, y_name, "y" in spec.log)
    rows = rows[np.isfinite(xs) & np.isfinite(ys)]
    if rows.empty:
        raise NothingToShow("none of its rows has values that its scales can show")
    (axes,) = canvas.panels([""], _axis_name(x_name), _axis_name(y_name))
    series = canvas.first(_series(findings, rows, [x_name]), MOST_SERIES)
    for index, (caption, ats) in enumerate(series):
        group = rows.iloc[ats]
        group = group.iloc[np.argsort(_numbers(group, x_name), kind="stable")]
        x, y = _numbers(group, x_name), _numbers(group, y_name)
        axes.plot(x, y, label=literal(caption, 40), **line_style(index, marked=True))
        if y_name == "estimate":
            low, high = _numbers(group, "ci_low", "y" in spec.log), _numbers(group, "ci_high")
            axes.fill_between(x, low, high, color=colour(index), alpha=0.2, linewidth=0)
        warned = _is_doubtful(group)
        axes.plot(x[warned], y[warned], "o", color="#b00020", fillstyle="none", markersize=10)
    if _is_doubtful(rows).any():
        canvas.remark = f"{canvas.remark} Ringed points are not to be trusted.".strip()
    canvas.legend(axes)


def contour(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    """Blue below 0 and red above. A `log` of value draws its natural logarithm."""
    spec = canvas.spec
    x_name, y_name, name = spec.plotted.values()
    rows = rows[np.isfinite(_numbers(rows, x_name)) & np.isfinite(_numbers(rows, y_name))]
    surfaces = []
    xs, ys = _numbers(rows, x_name), _numbers(rows, y_name)
    values = _numbers(rows, name, "value" in spec.log)
    for caption, ats in _series(findings, rows, [x_name, y_name]):
        x, across = np.unique(xs[ats], return_inverse=True)
        y, up = np.unique(ys[ats], return_inverse=True)
        heights = np.full((len(y), len(x)), np.nan)
        heights[up, across] = values[ats]
        if "value" in spec.log:
            heights = np.log(heights) + 1e-12  # or a 1 that rounds down would get its own contour
        if min(heights.shape) > 1 and len(np.unique(heights[np.isfinite(heights)])) > 1:
            surfaces.append((caption, x, y, heights))
    if not surfaces:
        raise NothingToShow("contours need values that differ, over at least two x and two y")
    shown = canvas.first(surfaces, MOST_PANELS)
    panels = canvas.panels([s[0] for s in shown], _axis_name(x_name), _axis_name(y_name))
    for axes, (_, x, y, heights) in zip(panels, shown, strict=True):
        finite = heights[np.isfinite(heights)]
        levels = MaxNLocator(_CONTOUR_LEVELS).tick_values(finite.min(), finite.max())
        signed = levels[0] < 0 < levels[-1]
        norm = TwoSlopeNorm(0, levels[0], levels[-1]) if signed else None
        palette = "RdBu_r" if signed else "viridis"
        filled = axes.contourf(x, y, heights, levels=levels, cmap=palette, norm=norm, alpha=0.85)
        axes.contour(x, y, heights, levels=levels, colors="#333333", linewidths=0.3)
        if signed:
            # The colour bar names the other lines, whose labels would collide where they crowd.
            zero = axes.contour(x, y, heights, levels=[0], colors="black", linewidths=1.4)
            axes.clabel(zero, fontsize=9, fmt="%g")
        axes.grid(visible=False)
        label = f"log of {_axis_name(name)}" if "value" in spec.log else _axis_name(name)
        canvas.figure.colorbar(filled, ax=axes, label=literal(label))


def contributions(canvas: Canvas, findings: Findings, rows: pd.DataFrame) -> None:
    """A panel for the largest loans, and one for each column that they are summed by."""
    cells = one_row_a_cell(rows)
    shares = [*top_shares(findings, of_groups=False), *top_shares(findings, of_groups=True)]
    shares = [(position, part) for position, part in shares if position in cells.index]
    if not shares:
        raise NothingToShow("its cells give no contributions")
    cells = cells.loc[list(dict.fromkeys(position for position, _ in shares))]
    caption_of = dict(zip(cells.index, captions(cells, row_columns(findings.grid)), strict=True))
    shown = canvas.first(shares, MOST_PANELS)
    titles = [
        f"By {part.column or 'loan'} at {exactly(part.level)}, {caption_of[at]}".removesuffix(", ")
        for at, part in shown
    ]
    panels = canvas.panels(titles, "contribution to ES, with 95% interval", "", shared=False)
    for axes, (position, part) in zip(panels, shown, strict=True):
        order = largest_rows(part.values, LARGEST)[::-1]
        loans = findings.grid.cells[position].model.portfolio
        names = [part.groups[at] for at in order] if part.groups else loan_labels(loans, order)
        errors = NORMAL_CRITICAL * np.nan_to_num(part.std_errors[order], posinf=0)
        axes.barh(range(len(order)), part.values[order], xerr=errors, color=colour(0))
        axes.set_yticks(range(len(order)), [literal(_short(str(name))) for name in names])
        axes.grid(visible=False, axis="y")


def _short(name: str, most: int = 24) -> str:
    return name if len(name) <= most else f"{name[: most - 3]}..."
