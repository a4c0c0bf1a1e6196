"""What the figures draw, read from their axes."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import rarecredit
from rarecredit.config.views import FigureSpec
from rarecredit.reporting.figures.canvas import Canvas
from tests.commands import SMALL


@pytest.fixture
def panels(tmp_path, monkeypatch):
    """Run a config with one figure, and return that figure's axes."""

    def drawn(figure, **keys):
        figures, png = [], Canvas.png
        monkeypatch.setattr(
            Canvas, "png", lambda self, title: figures.append(self.figure) or png(self, title)
        )
        config = {key: value for key, value in (SMALL | keys).items() if value is not None}
        rarecredit.run(config | {"figures": {"f": figure}}, out=tmp_path, jobs=1)
        return figures[0].axes

    return drawn


def test_a_distribution_has_a_panel_a_cell_and_marks_its_quantiles(panels):
    figure = {"kind": "distribution", "log": "odds", "y_lines": 0.95, "x_label": "$x^$"}
    exact, crude = panels(figure, method=["exact", "crude"], levels=[0.9, 0.999], thresholds=None)
    assert [text.get_text() for text in exact.texts] == ["VaR 4", "VaR 7"]  # of Binomial(20, 0.1)
    assert crude.get_yscale() == "logit" and crude.get_xlabel() == r"\$x^\$"
    assert list(crude.lines[-1].get_ydata()) == [0.95, 0.95]


def test_the_sampling_density_leaves_the_weights_out(panels):
    (axes,) = panels({"kind": "sampling_density"}, method=["crude", "tilting"])
    means = []
    for patch in axes.patches[1::2]:
        shares, edges, _ = patch.get_data()
        assert shares.sum() == pytest.approx(1) and np.diff(edges) == pytest.approx(1)
        means.append(shares @ (edges[:-1] + 0.5))
    assert means == pytest.approx([2, 6], abs=0.1)


def test_a_column_that_follows_x_does_not_cut_a_line_apart(panels):
    books = [SMALL["portfolio"] | {"size": size, "exposure": 20 / size} for size in (10, 20, 40)]
    figure = {"kind": "lines", "x": "size", "y": "estimate"}
    (axes,) = panels(figure, portfolio=books, method=["exact", "tilting"])
    assert axes.get_legend_handles_labels()[1] == ["exact", "tilting"]


@pytest.mark.parametrize(
    "figure",
    [
        {"kind": "tail_curve", "log": "odds"},
        {"kind": "tail_curve", "y_lines": 0},
        {"kind": "distribution", "log": "odds", "y_range": [0.9, 1]},
    ],
)
def test_what_a_scale_cannot_show_is_refused(figure):
    with pytest.raises(rarecredit.InputError, match=r"figures\.f"):
        rarecredit.run(SMALL | {"figures": {"f": figure}})


def test_a_logarithmic_axis_is_labelled_in_powers_of_ten():
    canvas = Canvas(Figure(), FigureSpec(kind="tail_curve", log=["x", "y"]))
    (axes,) = canvas.panels([""], "x", "y")
    axes.plot([150, 450], [1e-12, 1e-10])
    canvas.png("")
    assert {"10⁻¹²", "10⁻¹⁰"} <= {label.get_text() for label in axes.get_yticklabels()}
    between = {label.get_text() for label in axes.get_xticklabels(minor=True)}
    assert "2\N{MULTIPLICATION SIGN}10²" in between
