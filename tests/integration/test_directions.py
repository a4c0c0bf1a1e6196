import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit.integration.directions import (
    basis_along,
    group_directions,
    guess_modes,
    harmful_direction,
)
from tests.tapes import seeded

SECTORS = np.eye(3)
GROUP = np.array([0, 0, 1, 1])
HARM = np.array([1.0, 2.0, 1.0, -5.0])


def test_the_book_suffers_against_its_net_harm():
    assert harmful_direction(SECTORS, GROUP, HARM) == pytest.approx([-0.6, 0.8, 0])


def test_harm_that_cancels_still_gives_a_direction():
    hedged = np.array([0.1, 0.2, -0.3])
    assert harmful_direction(SECTORS, np.ones(3, int), hedged).tolist() == [-1, 0, 0]


def test_a_group_with_both_signs_can_suffer_at_either_end():
    assert group_directions(SECTORS, GROUP, HARM).tolist() == [[-1, 0, 0], [0, -1, 0], [0, 1, 0]]
    for limit in ({"most": 1}, {"least_harm": 2}):
        assert group_directions(SECTORS, GROUP, HARM, **limit).tolist() == [[-1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("shock", [False, True])
def test_guesses_are_equally_rare_and_begin_with_the_whole_book(shock):
    guesses = guess_modes(SECTORS, GROUP, HARM, shock=shock, depth=4)
    assert guesses.shape == ((6, 4) if shock else (4, 3))
    assert np.linalg.norm(guesses, axis=1) == pytest.approx(4)
    assert guesses[0, 0] / guesses[0, 1] == pytest.approx(-0.75)
    assert (guesses[:, 3:] <= 0).all()


@settings(seeded, max_examples=30)
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8).filter(any))
def test_a_basis_is_orthonormal_and_starts_with_its_direction(entries):
    direction = entries / np.linalg.norm(entries)
    basis = basis_along(direction)
    assert basis[:, 0] == pytest.approx(direction)
    assert basis.T @ basis == pytest.approx(np.eye(len(entries)))
