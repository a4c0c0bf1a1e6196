"""Kernels against plain versions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from rarecredit.methods.splitting.algorithm import advance
from rarecredit.numerics import links, random
from rarecredit.numerics.grid import Grid, points_to, position
from rarecredit.numerics.guide_table import count_below, guide_tables
from rarecredit.numerics.lattice import common_unit
from rarecredit.numerics.log_tails import log_binomial_tail
from rarecredit.numerics.quantiles import LogStableQuantile
from rarecredit.numerics.runs import largest_rows, number_equal_rows, runs_of_equal_rows
from rarecredit.numerics.sobol import normal_scores, scrambled_sobol

COUNT = 4_000_000


def assert_uniform(draws):
    """A chi-square test whose cells shrink toward both tails."""
    low = np.geomspace(50 / len(draws), 0.5, 40)
    edges = np.concatenate([[0], low, 1 - low[-2::-1], [1]])
    counts, _ = np.histogram(draws, edges)
    assert stats.chisquare(counts, np.diff(edges) * len(draws)).pvalue > 1e-4


@pytest.mark.parametrize("link", [links.PROBIT, links.LOGIT, links.CLOGLOG, links.LOGLOG])
def test_noise_has_its_link_as_cdf(link):
    noise = np.empty(COUNT)
    links.fill_idiosyncratic(link, noise, random.new_state(np.random.default_rng(0)))
    assert_uniform(links.probabilities(link, noise))
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 4 / COUNT**0.5


@pytest.mark.parametrize("shape", [0.03, 0.5, 1.0])
def test_gamma_increments(shape):
    draws = advance(np.random.default_rng(0), np.zeros((1, COUNT // 10)), np.zeros(1, int), shape)
    assert_uniform(special.gammainc(shape, draws[0]))


@pytest.mark.parametrize(("a", "b"), [(2.0, 3.0), (0.3, 0.6), (40.0, 0.5)])
def test_beta(a, b):
    rng = np.random.default_rng(0)
    draws = [random.beta(a, b, random.new_state(rng))[0] for _ in range(20_000)]
    assert_uniform(special.betainc(a, b, draws))


def test_normal_cdf_and_its_bounds():
    scores = np.random.default_rng(0).uniform(-37, 9, 5000)
    found = np.array([links.normal_cdf(score) for score in scores])
    assert (np.abs(found / special.ndtr(scores) - 1) < np.where(scores > -5, 1e-8, 2e-5)).all()
    bounds = links.link_bounds(links.PROBIT)[[links.bound_row(score) for score in scores]]
    hazard = -special.log_ndtr(-scores)
    assert ((found <= bounds[:, 0]) & (bounds[:, 2] <= hazard) & (hazard <= bounds[:, 1])).all()


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.floats(0.01, 0.99), st.floats(1, 3000), st.floats(1e-4, 0.99))
def test_binomial_tail_at_a_real_argument(share, trials, pd):
    expected = special.betainc(share * trials, trials - share * trials + 1, pd)
    found = log_binomial_tail(share * trials, trials, pd)
    assert found == pytest.approx(np.log(expected), abs=1e-6) if expected > 1e-250 else found < -570


def test_scrambled_points_are_uniform_and_stratified():
    rng = np.random.default_rng(0)
    points = scrambled_sobol(rng, 256, 6)
    assert (np.sort((points * 256).astype(int), axis=0) == np.arange(256)[:, None]).all()
    assert len(np.unique((points[:, :2] * 16).astype(int), axis=0)) == 256
    assert_uniform(np.array([scrambled_sobol(rng, 4, 2)[2, 1] for _ in range(5000)]))


def test_stable_quantile_of_index_one_half():
    scores = np.linspace(-8, 8, 33)
    expected = -np.log(4 * special.erfcinv(special.ndtr(scores[scores <= 0])) ** 2)
    expected = np.append(
        expected, -np.log(4 * special.erfinv(special.ndtr(-scores[scores > 0])) ** 2)
    )
    assert LogStableQuantile(0.5)(scores) == pytest.approx(expected, abs=1e-7)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 5000), min_size=1, max_size=20), st.floats(1e-3, 1e6))
def test_common_unit(multiples, unit):
    assert common_unit(np.array(multiples) * unit) == pytest.approx(np.gcd.reduce(multiples) * unit)


def test_no_unit_for_real_amounts():
    assert common_unit(np.random.default_rng(0).uniform(1, 2, 10)) is None


def test_grid_positions_invert_its_points():
    grid = Grid(0.25, 3)
    points = points_to(grid, 1000.0)
    assert points[-2] <= 1000 < points[-1]
    assert [position(grid, point) for point in points] == list(range(len(points)))


def test_normal_scores_are_the_quantiles():
    edges = [2.0**-53, 1 / 64, 1 / 64 + 1e-9, 0.5, 63 / 64, 1 - 2.0**-53]
    points = np.append(np.random.default_rng(0).random(20_000), edges).reshape(2, -1)
    assert normal_scores(points) == pytest.approx(special.ndtri(points), abs=1e-9)


@pytest.mark.parametrize("transform", [np.positive, np.exp, np.round, lambda x: np.sinh(40 * x)])
def test_a_guide_table_counts_as_a_search_does(transform):
    rng = np.random.default_rng(0)
    nodes = transform(np.sort(rng.normal(0, 3, (2, 512))))
    for row, *table in zip(nodes, *guide_tables(nodes), strict=True):
        values = np.concatenate([transform(rng.normal(0, 4, 5000)), row, [-np.inf, np.inf]])
        counts = np.empty(len(values), dtype=np.int32)
        count_below(values, *table, counts)
        assert counts.tolist() == np.searchsorted(row, values).tolist()


@pytest.mark.parametrize("size", [0, 1, 7, 500])
def test_equal_rows_and_the_largest_are_those_of_a_stable_sort(size):
    rng = np.random.default_rng(size)
    grade = rng.integers(0, 4, size)
    keys = [grade, 0.1 * grade, rng.random(size) < 0.5, rng.integers(-2, 2, size) * 1.5, -grade]
    rows = list(zip(*keys, strict=True))
    distinct = sorted(set(rows))
    numbers, first = number_equal_rows(*keys)
    assert numbers.tolist() == list(map(distinct.index, rows))
    assert first.tolist() == list(map(rows.index, distinct))
    order, starts = runs_of_equal_rows(*keys)
    assert order.tolist() == np.lexsort(keys[::-1]).tolist()
    assert starts.tolist() == [*map(sorted(rows).index, distinct), size]
    values = np.where(grade == 0, np.nan, keys[3])
    for most in (1, 5, 450):
        expected = np.argsort(-values, kind="stable")[:most]
        assert largest_rows(values, most).tolist() == expected.tolist()
