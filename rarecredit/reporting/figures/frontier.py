"""The figure of `optimise`: the least ES for each income."""

import numpy as np
from matplotlib.figure import Figure

from rarecredit.config.views import FigureSpec
from rarecredit.reporting.figures.canvas import Canvas, colour, line_style, styled
from rarecredit.reporting.picture import Picture
from rarecredit.running.optimising import Optimised
from rarecredit.wording import exactly


def frontier_picture(found: Optimised) -> Picture:
    title = "The least ES for each income"
    level = exactly(found.settings.level)
    with styled():
        canvas = Canvas(Figure(layout="constrained"), FigureSpec(kind="tail_curve"))
        (axes,) = canvas.panels([""], f"ES at {level}", "Income after expected loss")
        # The new book is a point of the frontier too, which a straight line would pass by.
        curve = np.array(
            [(each.es.estimate, each.income) for each in (*found.frontier, found.best)]
        )
        curve = curve[np.argsort(curve[:, 1], kind="stable")]
        axes.plot(*curve.T, label="frontier", **line_style(0, marked=True))
        marks = {"today": (found.today, "s"), "the new book": (found.best, "D")}
        for place, (label, (holding, marker)) in enumerate(marks.items(), 1):
            point = np.array([holding.es.estimate, holding.income])
            axes.plot(*point, marker, color=colour(place), label=label)
        canvas.legend(axes)
        return Picture(title, canvas.png(title))
