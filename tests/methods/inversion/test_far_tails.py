"""Tails far below the rounding of an ordinary contour."""

import numpy as np
import pytest
from scipy import special, stats

from rarecredit.methods.inversion.far_tails import chernoff_bound
from rarecredit.portfolio.portfolio import Portfolio
from tests.solving import assert_agrees, bind, run, tail


def pool(size=200, pd=0.01, **more):
    return Portfolio.from_arrays([pd], [size], pool_size=[size], **more)


def one_factor_tail(count, size=200, pd=0.01, loading=0.15):
    z = np.arange(-37, 10, 0.02)
    pds = special.ndtr((special.ndtri(pd) - loading * z) / np.sqrt(1 - loading**2))
    return 0.02 * stats.norm.pdf(z) @ stats.binom.sf(count - 1, size, pds)


def assert_resolved(row, truth, precision=1e-4):
    assert_agrees(row, truth)
    assert row.std_error < precision * truth < 1e-12 and not row.caveats


@pytest.mark.parametrize("count", [25, 60, 100])
def test_independent_defaults(count):
    row = tail(bind(pool()), "inversion", count)
    assert_resolved(row, stats.binom.sf(count - 1, 200, 0.01))


@pytest.mark.parametrize("count", [50, 190])
def test_the_nodes_reach_the_factor_values_that_cause_the_loss(count):
    model = bind(pool(loadings={"market": 0.15}), "gaussian")
    assert_resolved(tail(model, "inversion", count), one_factor_tail(count))
    assert 1 < chernoff_bound(model, count) / one_factor_tail(count) < 1e9


def test_an_enumerated_book_gets_such_nodes_too():
    exposures = 1 + np.sqrt(np.arange(8) / 100)
    model = bind(
        Portfolio.from_arrays(np.full(8, 1e-6), exposures, loadings={"m": 0.5}), "gaussian"
    )
    truth = one_factor_tail(8, size=8, pd=1e-6, loading=0.5)
    assert_resolved(tail(model, "inversion", exposures.sum() - 0.5), truth)


def test_gamma_sectors_stop_short_of_their_pole():
    row = tail(bind(pool(), "creditrisk_plus", variance=0.5), "inversion", 80)
    assert_resolved(row, stats.nbinom.sf(79, 2, 0.5))


def test_random_lgds():
    """A beta of these moments is uniform, so the sum of k of them has Irwin and Hall's law."""
    row = tail(bind(pool(30, lgd=0.5, lgd_sd=12**-0.5)), "inversion", 12)
    counts = np.arange(13, 31)
    beyond = [stats.irwinhall(k).sf(12) for k in counts]
    assert_resolved(row, stats.binom.pmf(counts, 30, 0.01) @ beyond)


@pytest.mark.parametrize("ends", [(0.15, 0.155), (0.15, 0.9)])
def test_a_far_tranche(ends):
    (row,) = run(bind(pool()), "inversion", tranches=[ends]).estimates
    counts = np.arange(201)
    lost = np.clip((counts / 200 - ends[0]) / (ends[1] - ends[0]), 0, 1)
    assert_resolved(row, stats.binom.pmf(counts, 200, 0.01) @ lost)
