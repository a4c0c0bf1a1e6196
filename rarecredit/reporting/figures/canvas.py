"""What all figures share: the look, the layout of panels, and users' text kept as text."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from matplotlib import font_manager, rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from rarecredit.config.views import FigureSpec
from rarecredit.reporting.numerals import tick_label
from rarecredit.wording import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
_DASHES = ("-", "--", ":")
_MARKERS = "osD^vPX"
MOST_SERIES = len(_COLOURS) * len(_DASHES)
MOST_PANELS = 9
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


def literal(text: str, width: int = 70) -> str:
    """Text that matplotlib neither typesets as mathematics nor drops from a legend."""
    lines = textwrap.wrap(printable(text), width, max_lines=3, placeholder=" ...")
    escaped = "\n".join(lines).replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int, marked: bool = False) -> dict[str, Any]:
    style = {"color": colour(index), "linestyle": _DASHES[index // len(_COLOURS) % len(_DASHES)]}
    return style | ({"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else {})


class _PowersOfTen(LogFormatter):
    """In plain text. matplotlib's own are set as mathematics, which takes a tenth of a second."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        digits, exponent = f"{x:.6e}".split("e")
        factor = "" if float(digits) == 1 else f"{float(digits):g}\N{MULTIPLICATION SIGN}"
        return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


@cache
def _settings() -> Any:
    """All of them, so that nothing is left to the user's matplotlibrc or notebook."""
    installed = font_manager.get_font_names()
    return {
        **{key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"},
        "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)],
        "font.size": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 10,
        "axes.titley": 1.0,  # where a search at each drawing would put it
        "axes.formatter.useoffset": False,
        "grid.color": "#e8e8e8",
        "legend.frameon": False,
        "legend.fontsize": 9,
    }


def styled() -> Any:
    """A context in which to draw and render."""
    return rc_context(_settings())


@dataclass
class Canvas:
    """One figure. `remark` tells the reader what was left out."""

    figure: Figure
    spec: FigureSpec
    remark: str = ""
    _panels: list[Axes] = field(default_factory=list)

    def first(self, items: Sequence[Any], most: int) -> Sequence[Any]:
        if len(items) > most:
            self.remark = f"The first {most} of {len(items):,}. Choose others with `where`."
        return items[:most]

    def panels(self, titles: Sequence[str], x: str, y: str, shared: bool = True) -> list[Axes]:
        """Axes with these titles, and with the spec's scales. A few that share none are stacked."""
        across = 1 if len(titles) < (2 if shared else 4) else 2 if len(titles) < 5 else 3
        down = math.ceil(len(titles) / across)
        self.figure.set_size_inches(max(3 + 2.5 * across, 7), 1.5 + 2.9 * down)
        panels = self._panels
        for index, title in enumerate(titles):
            lead = panels[0] if panels and shared else None
            axes = self.figure.add_subplot(down, across, index + 1, sharex=lead, sharey=lead)
            axes.set_title(literal(title, 70 if across == 1 else 40))
            axes.set_xlabel(literal(x))
            axes.set_ylabel(literal(y) if index % across == 0 else "")
            axes.set_xscale("log" if "x" in self.spec.log else "linear")
            axes.set_yscale("log" if "y" in self.spec.log else "linear")
            panels.append(axes)
        return panels

    def legend(self, axes: Axes) -> None:
        handles, labels = axes.get_legend_handles_labels()
        if len(handles) > 5:
            self.figure.set_figwidth(self.figure.get_figwidth() + 1.5)
            axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1))
        elif handles:
            axes.legend(handles, labels)

    def png(self, title: str) -> bytes:
        for axes in self._panels:
            if self.spec.x_range:
                axes.set_xlim(self.spec.x_range[0], self.spec.x_range[1])
            if self.spec.y_range:
                axes.set_ylim(self.spec.y_range[0], self.spec.y_range[1])
            for axis in (axes.xaxis, axes.yaxis):
                is_large = 1e5 <= max(map(abs, axis.get_view_interval())) < 1e15
                if is_large and axis.get_scale() == "linear":
                    axis.set_major_formatter(lambda amount, _: tick_label(amount))
                elif axis.get_scale() == "log":
                    axis.set_major_formatter(_PowersOfTen())
                    axis.set_minor_formatter(_PowersOfTen())
        self.figure.suptitle(literal(title), fontsize=11)
        if self.remark:
            self.figure.supxlabel(literal(self.remark), fontsize=8)
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # A glyph that no installed font has; the tables still show it.
            warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
            self.figure.set_dpi(120)
            # savefig would draw everything twice, once just for the layout.
            FigureCanvasAgg(self.figure).print_png(buffer, metadata={"Software": None})  # type: ignore[no-untyped-call]
        return buffer.getvalue()
