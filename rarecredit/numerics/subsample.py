"""Thinning a weighted set without randomness."""

import numpy as np

from rarecredit.arrays import Floats, Ints


def systematic_sample(importance: Floats, size: int) -> tuple[Ints, Floats]:
    """At most `size` indices, chosen in proportion to `importance`; and what each stands for."""
    chance = inclusion_chances(importance, size)
    chosen = systematic_choice(chance)
    return chosen, 1 / chance[chosen]


def inclusion_chances(importance: Floats, size: int) -> Floats:
    """In proportion to `importance` but at most 1, with a sum of at most `size`."""
    chance = np.minimum(importance * size / importance.sum(), 1)
    for _ in range(5):
        # What the certain ones cannot use goes to the others.
        certain = chance == 1
        others = np.where(certain, 0, importance)
        shares = others / max(others.sum(), 1e-300)
        chance = np.where(certain, 1, np.minimum(shares * (size - certain.sum()), 1))
    return np.asarray(chance)


def systematic_choice(chance: Floats) -> Ints:
    """The indices at which the running sum of the chances passes a half."""
    reached = np.floor(np.cumsum(chance) + 0.5)
    return np.flatnonzero(np.diff(reached, prepend=0) > 0)
