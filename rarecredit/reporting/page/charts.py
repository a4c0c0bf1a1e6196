"""The geometry of the page's charts. Places and lengths are in percent of the chart's size.

The page draws them as inline SVG, which costs no time and keeps its text legible on a phone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecredit.reporting.numerals import Numeral, tick_label
from rarecredit.running.whole_curve import BARS, NEGLIGIBLE_CHANCE, Curve

_TICKS = 5
_ROOM = 1.12  # times the span up to the last mark


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def holding(cls, values: Sequence[float]) -> "Scale":
        """From 0, or from below it, to the largest."""
        ends = [0.0, *(value for value in values if math.isfinite(value))]
        return cls(min(ends), max(ends) if max(ends) > min(ends) else 1.0)

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def span(self, start: float, end: float) -> "Span":
        """Of no length if an end is unknown."""
        if not math.isfinite(start + end):
            return Span(0.0, 0.0)
        left, right = sorted((self.place(start), self.place(end)))
        return Span(left, round(right - left, 2))

    def ticks(self) -> list[tuple[float, str]]:
        """Round values and their short labels, such as `20m`."""
        rough = (self.high - self.low) / _TICKS
        power = 10.0 ** math.floor(math.log10(rough))
        step = power * next(each for each in (1, 2, 5, 10) if power * each >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.place(n * step), tick_label(n * step)) for n in counts]


class Span(NamedTuple):
    left: float
    width: float


class Bar(NamedTuple):
    """`style` is a class of the page's style sheet."""

    span: Span
    style: str
    figure: Numeral


class Row(NamedTuple):
    """One line of a chart of horizontal bars."""

    label: str
    bars: list[Bar]
    remark: str = ""


class Bars(NamedTuple):
    """`legend` names the styles, and `zero` is the place of 0."""

    title: str
    rows: list[Row]
    zero: float
    legend: dict[str, str]


class Mark(NamedTuple):
    label: str
    figure: Numeral
    place: float


class Histogram(NamedTuple):
    """Each of `columns` has a height. Those from the place `tail` on lie beyond VaR.

    `unresolved` is the stretch below them, with the chance of a loss within it, if that matters.
    """

    columns: list[tuple[Span, float]]
    marks: list[Mark]
    ticks: list[tuple[float, str]]
    tail: float
    unresolved: tuple[Span, float] | None


def paired_bars(
    title: str, legend: Sequence[str], rows: list[tuple[str, list[tuple[float, Numeral]]]]
) -> Bars:
    """Each row has a label, and a value with its entry for each of the legend's one or two."""
    scale = Scale.holding([value for _, pair in rows for value, _ in pair])
    styles = ("first", "second")[: len(legend)]
    drawn = [
        Row(
            label,
            [
                Bar(scale.span(0, value), style, figure)
                for (value, figure), style in zip(pair, styles, strict=True)
            ],
        )
        for label, pair in rows
    ]
    return Bars(title, drawn, scale.place(0), dict(zip(styles, legend, strict=True)))


def waterfall(title: str, steps: list[tuple[str, float, Numeral, str]]) -> Bars:
    """Each step has a label, an amount, its entry and a remark. The outer two are totals."""
    ends = np.cumsum([amount for _, amount, _, _ in steps[:-1]]).tolist()
    scale = Scale.holding(ends)
    rows = []
    for at, (label, amount, figure, remark) in enumerate(steps):
        if at in (0, len(steps) - 1):
            bar = Bar(scale.span(0, amount), "first", figure)
        else:
            bar = Bar(scale.span(ends[at - 1], ends[at]), "up" if amount > 0 else "down", figure)
        rows.append(Row(label, [bar], remark))
    legend = {"first": "total", "up": "adds capital", "down": "saves capital"}
    return Bars(title, rows, scale.place(0), legend)


def histogram(
    curve: Curve, least: float, step: float, marks: list[tuple[str, float, Numeral]], var: float
) -> Histogram | None:
    """No loss is below `least`, and all are multiples of `step` from it, unless that is 0.

    None if the curve is too short to show a shape.
    """
    losses, tail = curve
    places = [value for _, value, _ in marks]
    if len(losses) < 2 or not np.isfinite(places).all():
        return None
    # What lies below this point would not be a pixel high.
    start = float(losses[max(int((tail > tail[0] - 1e-4).sum()) - 1, 0)])
    lacking = 1 - float(tail[0])
    low = min(start, *places)
    is_near = least >= 0 and low - least < (max(places) - low) / 2
    if is_near or (lacking > NEGLIGIBLE_CHANCE and math.isfinite(least)):
        low = least
    high = max(low + _ROOM * (max(places) - low), low + step)
    if high <= low:
        return None
    scale = Scale(low, high)
    width = (high - low) / BARS
    # Where a bar holds a single point of a lattice, it is drawn thin, at that point.
    thin = width if step > width else math.inf
    if step:  # so that each bar holds equally many of the lattice's points
        width = step * math.ceil(width / step)
    if lacking > NEGLIGIBLE_CHANCE and low < start <= low + 2 * width:
        # The stretch below the curve is so short that it makes the first bar.
        width = max(width, start - low)
        losses, tail = np.append(low, losses), np.append(1.0, tail)
        start = low
        lacking = 0.0
    edges = np.arange(start, high + width, width)
    masses = -np.diff(np.interp(edges, [*losses, losses[-1] + width], [*tail, 0.0]))
    if not masses.size or masses.max() <= 0:
        return None
    columns = [
        (scale.span(edge, min(edge + min(width, thin), high)), round(100 * mass / masses.max(), 2))
        for edge, mass in zip(edges[:-1].tolist(), masses.tolist(), strict=True)
        if mass > 0 and edge < high
    ]
    return Histogram(
        columns,
        [Mark(label, figure, scale.place(value)) for label, value, figure in marks],
        scale.ticks(),
        scale.place(var),
        (scale.span(low, start), lacking) if lacking > NEGLIGIBLE_CHANCE else None,
    )
