"""The page's chart of each loan's income against its capital."""

from typing import NamedTuple

import numpy as np

from rarecredit.numerics.runs import largest_rows
from rarecredit.reporting.numerals import percent
from rarecredit.reporting.page.charts import Scale
from rarecredit.reporting.tables.returns import with_margins
from rarecredit.running.findings import Findings
from rarecredit.running.loan_names import loan_labels
from rarecredit.wording import counted, exactly

_MOST_DOTS = 500
_LONGEST_NAME = 60


class Dot(NamedTuple):
    """`style` is a class of the page's style sheet."""

    x: float
    y: float
    style: str
    label: str


class Scatter(NamedTuple):
    """Places are in percent, from the lower left. The hurdle rises from `zero` to `top`."""

    title: str
    dots: list[Dot]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    zero: float
    top: float
    remark: str


def return_chart(base: Findings) -> Scatter | None:
    """For a run of one case, in which some loan has a RAROC."""
    cases = list(with_margins(base, of_groups=False))
    if len(cases) != 1:
        return None
    position, part, returns = cases[0]
    raroc = returns.raroc
    rated = np.flatnonzero(~np.isnan(raroc))
    if not rated.size:
        return None
    drawn = rated[largest_rows(returns.capital[rated], _MOST_DOTS)]
    capital = returns.capital[drawn].tolist()
    income = returns.income[drawn].tolist()
    across = Scale.holding(capital)
    at_hurdle = returns.hurdle * across.high
    up = Scale.holding([*income, at_hurdle])
    labels = loan_labels(base.grid.cells[position].model.portfolio, drawn)
    dots = [
        Dot(
            across.place(x),
            up.place(y),
            "up" if ratio < returns.hurdle else "first",
            f"{str(label)[:_LONGEST_NAME]}: {percent(ratio)}",
        )
        for x, y, ratio, label in zip(capital, income, raroc[drawn].tolist(), labels, strict=True)
    ]
    below = rated[raroc[rated] < returns.hurdle]
    share = returns.capital[below].sum() / returns.capital[rated].sum()
    remark = (
        f"The dashed line is the hurdle of {exactly(100 * returns.hurdle)}%. Below it: "
        f"{len(below):,} of {counted(len(rated), 'loan')} with a RAROC, and {share:.0%} of their "
        "capital."
    )
    if len(drawn) < len(rated):
        remark += f" The chart has the {len(drawn):,} with the most capital."
    title = f"Each loan's income against its capital at {exactly(part.level)}"
    return Scatter(
        title, dots, across.ticks(), up.ticks(), up.place(0), up.place(at_hurdle), remark
    )
