"""The damped Fourier series, against laws that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from rarecredit.numerics.laplace import Contour


def test_a_normal_law_is_inverted_from_an_origin_below_zero():
    contour = Contour(period=30.0, damping=14.0, terms=128, origin=-9.0)
    tail = contour.tail_transform(np.exp(contour.s**2 / 2))
    excess = contour.excess_transform(tail, 9.0)
    x = np.array([-2.0, 0.0, 3.0, 5.0])
    assert contour.invert(tail, x, contour.taper()) == pytest.approx(stats.norm.sf(x), rel=1e-5)
    truth = stats.norm.pdf(x) - x * stats.norm.sf(x)
    assert contour.invert(excess, x, contour.taper()) == pytest.approx(truth, rel=1e-4)
    on_grid = contour.on_grid(tail, contour.taper()).real
    inner = contour.grid > -4
    assert on_grid[inner] == pytest.approx(stats.norm.sf(contour.grid[inner]), abs=1e-9)


def test_a_whole_period_of_terms_is_exact_on_a_lattice():
    contour = Contour(period=40, damping=9.0, terms=21, on_lattice=True)
    law, counts = stats.binom(20, 0.3), np.arange(21)
    tail = contour.tail_transform((0.7 + 0.3 * np.exp(-contour.s)) ** 20)
    excess = contour.excess_transform(tail, law.mean())
    assert contour.is_whole and not contour.resolution
    assert contour.on_grid(tail, contour.taper()).real == pytest.approx(
        law.sf(contour.grid), abs=1e-12
    )
    truth = np.maximum(counts - contour.grid[:, None], 0) @ law.pmf(counts)
    assert contour.on_grid(excess, contour.taper()).real == pytest.approx(truth, abs=1e-10)


def test_aliasing_is_what_the_damping_leaves_of_the_next_period():
    contour = Contour(period=4.0, damping=3.0, terms=4096)
    tail = contour.tail_transform(1 / (1 + contour.s))
    expected = np.exp(-2.0) / (1 - np.exp(-3.0 - 4.0))
    assert contour.invert(tail, 2.0, contour.taper()) == pytest.approx(expected, rel=1e-9)
