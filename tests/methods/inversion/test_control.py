"""Inversion's controller, on numbers alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit.methods.inversion.control import Goal, Limits, Settings, next_settings
from rarecredit.methods.inversion.errors import Source

NODES = Settings(64, 0.5, 0.5)
SAMPLED = Settings(64, 0.5, 0.0, 2048)
LIMITS = Limits(most_terms=4096)


def goal(tolerance=1e-3, seconds=np.inf, **errors):
    return Goal(np.array([errors.get(s.name.lower(), 0.0) for s in Source]), tolerance, seconds)


def cost(each):
    """1 for the first pass. Nodes and points each cost in proportion to the terms."""
    nodes = 0.5 / each.factor_step * (0.5 / each.shock_step if each.shock_step else 1)
    return each.terms / 64 * (nodes + each.points / 2**14)


def step(now, *goals, limits=LIMITS):
    return next_settings(now, goals, limits, cost)


def test_it_stops_within_the_tolerance():
    assert step(NODES, goal(truncation=5e-4, factor_nodes=5e-4, shock_nodes=5e-4)) is None


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ({"truncation": 1e-5}, Settings(128, 0.5, 0.5)),
        ({"truncation": 1e-2, "factor_nodes": 2e-3}, Settings(128, 0.25, 0.5)),
        ({"factor_nodes": 1e-2, "shock_nodes": 1e-4}, Settings(64, 0.25, 0.5)),
        ({"factor_nodes": 1e-2, "shock_nodes": 5e-3}, Settings(64, 0.25, 0.25)),
    ],
)
def test_it_refines_the_largest_sources(errors, expected):
    assert step(NODES, goal(1e-6, **errors)) == expected


def test_terms_wait_for_nodes_whose_steps_look_like_lumps():
    assert step(NODES, goal(truncation=0.02, factor_nodes=0.01)) == Settings(64, 0.25, 0.5)


def test_a_step_that_is_too_dear_gives_way_to_a_smaller_one():
    errors = {"factor_nodes": 0.05, "shock_nodes": 0.1}
    assert step(NODES, goal(seconds=3, **errors)) == Settings(64, 0.5, 0.25)
    assert step(NODES, goal(seconds=1.5, **errors)) is None


def test_nothing_is_spent_on_errors_far_below_rounding():
    assert step(NODES, goal(1e-9, truncation=1e-6, rounding=1e-4)) is None


def test_the_exact_terms_are_taken_once_they_are_near():
    limits = Limits(most_terms=4096, exact_terms=500)
    assert step(NODES, goal(truncation=0.1), limits=limits).terms == 128
    assert step(Settings(128, 0.5, 0.5), goal(truncation=0.1), limits=limits).terms == 500
    assert step(Settings(500, 0.5, 0.5), goal(truncation=0.1), limits=limits) is None


def test_a_later_goal_is_served_only_within_its_own_budget():
    reached = goal(truncation=1e-5)
    assert step(NODES, reached, goal(1e-7, 2, truncation=1e-5)).terms == 128
    assert step(NODES, reached, goal(1e-7, 1, truncation=1e-5)) is None


def test_nodes_are_settled_before_the_points_are_raised():
    assert step(SAMPLED, goal(sampling=8e-3, factor_nodes=2e-3)) == Settings(64, 0.25, 0.0, 2048)
    assert step(SAMPLED, goal(sampling=7.9e-3, factor_nodes=1e-5)).points == 16 * 2048


def test_points_keep_to_the_users_count_and_cap():
    assert step(SAMPLED, goal(), limits=Limits(4096, points=100)).points == 100
    assert step(SAMPLED, goal(sampling=1.0), limits=Limits(4096, most_points=5000)).points == 5000


def test_points_are_not_spent_beside_an_error_that_cannot_be_mended():
    assert step(SAMPLED, goal(sampling=2e-3, rounding=0.1)) is None


SIZES = st.floats(-9, 0).map(lambda power: 10.0**power)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(SIZES, min_size=4, max_size=4), SIZES, st.floats(1, 1e4), st.floats(0, 4))
def test_every_run_ends_within_its_budget_or_its_tolerance(first, tolerance, seconds, order):
    """The errors of terms and nodes fall as a power that may be 0."""
    now = Settings(64, 0.5, 0.5, 2048)
    for _ in range(100):
        falls = 64 / now.terms, 2 * now.factor_step, 2 * now.shock_step
        errors = np.array([*np.power(falls, order), (2048 / now.points) ** 0.5]) * first
        finer = step(now, Goal(np.append(errors, 0.0), tolerance, seconds))
        if finer is None:
            break
        assert finer.terms >= now.terms and finer.points >= now.points
        assert cost(finer) <= 3 * seconds
        now = finer
    assert finer is None
